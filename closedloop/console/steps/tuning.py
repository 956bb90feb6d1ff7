"""The settings that may change while a session runs."""

from functools import partial
from pathlib import Path

from closedloop.console import settings
from closedloop.console.desk import Desk
from closedloop.console.messages import as_dict
from closedloop.console.typed import spelt
from closedloop.console.widgets import SettingsForm, column, scrolling, text
from closedloop.eeg.stream import Event
from closedloop.errors import InputError
from closedloop.protocol.live_changes import changeable, changed, needs_fitting
from closedloop.protocol.schema import Protocol


class Tuning:
    """Shows the settings that may change during a session, and sends it the operator's changes.

    It takes one change at a time, since each is fitted for the protocol that the last one left.
    """

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._area = scrolling()
        self._advice = text(role="aside")
        self.widget = column(self._advice, (self._area, 1))
        self.form: SettingsForm | None = None
        self._pending: str | None = None

    def begin(self, protocol: Protocol, folder: Path | None) -> None:
        """Build the form for the session in `folder`. With None, the settings are only shown."""
        self._first = self._now = protocol
        self._folder = folder
        self._pending = None
        self.form = SettingsForm(protocol, changeable(protocol), 150)
        self.form.setEnabled(folder is not None)
        for key, edit in self.form.edits.items():
            edit.returnPressed.connect(partial(self._ask, key))
            edit.editingFinished.connect(self._restore)
        self._area.setWidget(self.form)
        advice = "Type a value; Enter applies it." if folder else "The settings in force:"
        self._advice.setText(advice if self.form.edits else "No setting can change as this runs.")

    def follow(self, protocol: Protocol) -> None:
        """Show the settings of the protocol that is now in force."""
        self._now = protocol
        self._pending = None
        self._restore()

    def hear(self, event: Event) -> None:
        """Settle the pending change, if this event says that it was made or refused."""
        if event.kind == "refused" and self._pending:
            self._refuse(self._pending, event.value)
        elif event.kind == "change":
            self._pending = None

    def _restore(self) -> None:
        """Put the value in force back into every field but the one whose change is pending."""
        for key, value in changeable(self._now).items():
            if self.form and key != self._pending and key in self.form.edits:
                self.form.edits[key].setText(spelt(value))

    def _refuse(self, key: str, message: str) -> None:
        if key == self._pending:
            self._pending = None
        self._restore()
        if self.form:
            self.form.blame(key, message)

    def _ask(self, key: str) -> None:
        assert self.form
        typed = self.form.edits[key].text()
        if typed == spelt(changeable(self._now)[key]) or key == self._pending:
            return
        if self._pending:
            self._refuse(key, "Another change is under way. Type this one again after it.")
            return
        value = settings.parsed(key, typed)
        try:
            changed(self._now, key, "" if value is None else value, self._first)
        except InputError as error:
            self._refuse(key, str(error))
            return
        self._pending = key
        self.form.blame(None)
        self.form.edits[key].clearFocus()  # so that the space bar stops again
        if not needs_fitting(key):
            self._desk.order("set", (key, value))
            return
        self._desk.start(
            "Preparing the change",
            "fit_change",
            *(self._folder, as_dict(self._now), as_dict(self._first), key, value),
            done=partial(self._desk.order, "change"),
            failed=partial(self._refuse, key),
            cancelled=partial(self._refuse, key, ""),
        )
