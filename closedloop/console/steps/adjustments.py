"""The main settings that an operator changes for one participant, without changing the protocol."""

import zlib
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal

from closedloop.console import settings
from closedloop.console.desk import Desk
from closedloop.console.memory import RememberedEdits
from closedloop.console.widgets import Mistake, SettingsForm, button, column, row, scrolling, text
from closedloop.errors import InputError
from closedloop.protocol.schema import Protocol


class Adjustments(QObject):
    """Shows a protocol's main settings, and keeps each participant's changes to them apart.

    A participant gets their own changes back, with a notice. Anyone else's are only offered.
    """

    changed = pyqtSignal(arguments=[])
    saving_asked = pyqtSignal(object, arguments=["values"])

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.form: SettingsForm | None = None
        self.edited: Protocol | None = None  # None while a field has a mistake
        self.notice = Mistake("badge")
        self.accept = button("Use these changes", self._accept)
        self.restore = button("Restore the protocol's values", partial(self._fill, {}))
        self.save = button("Put them in the protocol", self._save)
        self._area = scrolling()
        buttons = row(self.restore, self.save, None)
        self.widget = column(self.notice, row(self.accept, None), (self._area, 1), buttons)
        self._desk = desk
        self._name = ""
        self._protocol: Protocol | None = None
        self._as_written: dict[str, str] = {}
        self._participant = ""
        self._owner: str | None = None  # whose the changes are; None if they were just typed
        self._offered: dict[str, str] = {}

    @property
    def edits(self) -> dict[str, str]:
        """The text of each field that differs from the protocol, by its key."""
        typed = {key: edit.text() for key, edit in self.form.edits.items()} if self.form else {}
        return {key: content for key, content in typed.items() if content != self._as_written[key]}

    def show_protocol(self, name: str, protocol: Protocol | None) -> None:
        self._name = name
        self._protocol = protocol
        self.form = self.edited = self._owner = None
        if protocol:
            self.form = SettingsForm(protocol, settings.main_settings(protocol), 170)
            self._as_written = {key: edit.text() for key, edit in self.form.edits.items()}
            for key, edit in self.form.edits.items():
                edit.textChanged.connect(partial(self._validate, key))
        self._area.setWidget(self.form or text())
        self.follow(self._participant)

    def follow(self, participant: str) -> None:
        """Take up a participant's own changes, and drop those that belong to another."""
        self._participant = participant
        own = self._desk.remembered(participant).edits.get(self._name)
        # A key such as blocks.3.duration_s may mean another block once the protocol has changed.
        still_fits = own and self._protocol and own.checksum == _checksum(self._protocol)
        if self._owner is not None or not self.edits:
            self._owner = participant if own and own.texts and still_fits else None
            self._fill(own.texts if own and self._owner is not None else {})
        last = self._desk.memory.edits.get(self._name, {})
        self._offered = {} if still_fits else own.texts if own else last
        self._tell()

    def remember(self) -> None:
        """Keep the changes as this participant's."""
        assert self._protocol
        self._owner = self._participant
        self._offered = {}
        self._desk.memory.edits[self._name] = self.edits
        kept = RememberedEdits(texts=self.edits, checksum=_checksum(self._protocol))
        self._desk.person.edits[self._name] = kept
        self._tell()

    def _fill(self, texts: dict[str, str]) -> None:
        for key, edit in self.form.edits.items() if self.form else ():
            edit.blockSignals(True)
            edit.setText(texts.get(key, self._as_written[key]))
            edit.blockSignals(False)
        self._validate(next(iter(self.edits), ""))

    def _accept(self) -> None:
        self._owner = self._participant or None
        self._fill(self.edits | self._offered)

    def _save(self) -> None:
        self.saving_asked.emit(settings.by_place(self.edits))

    def _validate(self, last: str) -> None:
        edits = self.edits
        if self._protocol and self.form:
            for key, edit in self.form.edits.items():
                edit.setStyleSheet("font-weight: bold" * (key in edits))
            try:
                self.edited = settings.edited(self._protocol, edits)
                self.form.blame(None)
            except InputError as error:
                self.edited = None
                self.form.blame(settings.culprit(self._protocol, edits, last), str(error))
        self.restore.setEnabled(bool(edits))
        self.save.setEnabled(bool(edits and self.edited))
        self._tell()
        self.changed.emit()

    def _tell(self) -> None:
        fields = self.form.edits if self.form else {}
        unused = {k: v for k, v in self._offered.items() if k in fields and fields[k].text() != v}
        self.accept.setVisible(bool(unused))
        if unused:
            words = f"Changed in an earlier session, but not in this one: {self._said(unused)}."
        elif self.edits and self._owner:
            words = f"Changed for {self._owner} alone: {self._said(self.edits)}."
        else:
            words = ""
        self.notice.tell(words)

    def _said(self, texts: dict[str, str]) -> str:
        assert self._protocol
        return "; ".join(settings.said(key, each, self._protocol) for key, each in texts.items())


def _checksum(protocol: Protocol) -> int:
    return zlib.crc32(protocol.to_toml().encode(errors="replace"))
