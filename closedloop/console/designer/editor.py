"""The designer's timeline, outline, form and pickers, kept in step with one draft."""

from functools import partial
from typing import Any

from PyQt6.QtCore import QObject, Qt, QTimer, pyqtSignal

from closedloop.console.designer.draft import Draft
from closedloop.console.designer.form import TableForm
from closedloop.console.designer.mistakes import Finding, examined
from closedloop.console.designer.outline import Outline, adding_button, title
from closedloop.console.designer.pickers import Pickers
from closedloop.console.designer.places import Place, at, entries, is_within
from closedloop.console.designer.starters import Starter, keys_at, noun, takes_at, unused
from closedloop.console.designer.timeline import BlockTimeline
from closedloop.console.widgets import Mistake, button, column, line, row, scrolling, text
from closedloop.errors import InputError
from closedloop.protocol.keys import keys_of
from closedloop.protocol.schema import Protocol

_NAMING_KEYS = ("label", "name")  # by which the entries of a list must differ


class Editor(QObject):
    """Turns clicks and typing into edits of a draft, and shows the draft's mistakes in place."""

    changed = pyqtSignal(arguments=[])

    def __init__(self, draft: Draft) -> None:
        super().__init__()
        self.draft = draft
        self.place: Place = ()
        self.protocol: Protocol | None = None
        self.findings: list[Finding] = []
        self.timeline = BlockTimeline()
        self.outline = Outline()
        self.pickers = Pickers()
        self.form = TableForm(draft, ())
        self.adders = {
            name: adding_button(f"Add {noun(name)}", key.takes, partial(self._add, (name,)))
            for name, key in keys_of(Protocol).items()
            if name in ("biomarkers", "blocks")
        }
        self.name = line()
        self.earlier = button("Earlier", partial(self._step, -1))
        self.later = button("Later", partial(self._step, 1))
        self.copy = button("Copy", self._copy)
        self.remove = button("Remove", self._remove)
        self.naming = Mistake()
        self._title = text(role="title", wrap=False)
        self._length = text(role="aside", wrap=False)
        self._form_area = scrolling()
        self._typed_at: Place = ()

        strip = scrolling(self.timeline)
        strip.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        strip.setFixedHeight(self.timeline.height() + 12)
        self.top = row(column(self.adders["blocks"], self._length, None), (strip, 1))
        self.left = column(self.adders["biomarkers"], (self.outline, 1))
        self.left.setFixedWidth(200)
        self.adders["blocks"].setFixedWidth(200)
        actions = (self.earlier, self.later, self.copy, self.remove)
        heading = row(self._title, (self.name, 2), None, *actions)
        self.middle = column(heading, self.naming, (self._form_area, 1))
        self.timeline.chosen.connect(self.go_to)
        self.timeline.dragged.connect(self._move)
        self.outline.chosen.connect(self.go_to, Qt.ConnectionType.QueuedConnection)
        self.pickers.picked.connect(self._put)
        self.name.editingFinished.connect(self._rename)

    def reload(self, place: Place | None = None) -> None:
        """Show the draft anew, after a change that was not typed into the form."""
        self._typed_at = ()
        self._examine()
        self.go_to(self.place if place is None else place)

    def go_to(self, place: Place) -> None:
        """Show the form of the table that holds a place."""
        self._rename()
        values = self.draft.values
        self.place = self.outline.nearest(place)
        self.form.blockSignals(True)
        self.form = form = TableForm(self.draft, self.place)
        form.typed.connect(self._type)
        form.pick_asked.connect(lambda key: self.pickers.aim(self.draft.values, self.place, key))
        # These replace the form, which must not happen within one of its own events.
        form.add_asked.connect(self._add, Qt.ConnectionType.QueuedConnection)
        form.kind_chosen.connect(self._change_kind, Qt.ConnectionType.QueuedConnection)
        self._form_area.setWidget(form)
        self.pickers.aim(values, self.place)
        self._head(values)
        self._show()
        if field := form.fields.get(str((*place, "")[len(self.place)])):
            QTimer.singleShot(0, partial(self._reveal, form, field))

    def tell(self, finding: Finding) -> None:
        """Show a mistake that only the whole check could find."""
        self.findings = [finding]
        self._show()

    def _reveal(self, form: TableForm, field: Any) -> None:
        if form is self.form:
            self._form_area.ensureWidgetVisible(field)

    def _head(self, values: dict[str, Any]) -> None:
        around = takes_at(values, self.place[:-1])
        form = around.form if around and self.place else "table"
        siblings = entries(at(values, self.place[:-1])) if form != "table" else []
        self.name.setVisible(form == "named")
        self.name.setText(str(self.place[-1]) if form == "named" else "")
        self.naming.tell()
        what = noun(str(self.place[-2])) if siblings else ""
        name = title(values, self.place) * (form != "named")
        self._title.setText(f"{what[:1].upper()}{what[1:]} {name}".strip())
        for control in (self.earlier, self.later, self.copy):
            control.setVisible(bool(siblings))
        if siblings:
            self.earlier.setEnabled(self.place[-1] != siblings[0])
            self.later.setEnabled(self.place[-1] != siblings[-1])

    def _examine(self) -> None:
        earlier = {each.message: each for each in self.findings}
        values = self.draft.values
        self.protocol, found = examined(values, self.draft.folder)
        # A mistake that names no key of the table in hand came with the last thing typed.
        self.findings = [
            earlier.get(each.message)
            or (Finding(self._typed_at, each.message) if self._came_by_typing(each) else each)
            for each in found
        ]
        if not self._typed_at:
            self.findings = found
        self._show()
        self.changed.emit()

    def _came_by_typing(self, finding: Finding) -> bool:
        return bool(self._typed_at) and is_within(self._typed_at[:-1], finding.place)

    def _show(self) -> None:
        values = self.draft.values
        self.outline.list_tables(values, self.place, [each.place for each in self.findings])
        self.timeline.lay_out(values, self.protocol, self.place)
        self._length.setText(self.timeline.length)
        self.pickers.follow(values)
        self.form.blame(f for f in self.findings if self.outline.nearest(f.place) == self.place)
        self.remove.setVisible(bool(self.place) and at(values, self.place) is not None)

    def _type(self, place: Place, value: Any) -> None:
        self.draft.type(place, value)
        self._typed_at = place
        self._examine()

    def _put(self, values: dict[Place, Any]) -> None:
        self.draft.put(values)
        self._typed_at = ()
        self.form.show_values()
        self._examine()

    def _add(self, place: Place, starter: Starter) -> None:
        self._insert(
            place, {k: v for k, v in starter.values.items() if len(place) < 2 or k != "kind"}
        )

    def _insert(self, place: Place, table: dict[str, Any], stem: str = "") -> None:
        """Add a table under a key: after the chosen entry if that is there, or else at the end."""
        values = self.draft.values
        takes, siblings = takes_at(values, place), at(values, place)
        stem = stem or noun(str(place[-1])).lower()
        if takes is None or takes.form == "table":
            self.draft.put({place: table})
        elif takes.form == "named":
            place += (unused(stem, entries(siblings)),)
            self.draft.put({place: table})
        elif siblings is None or isinstance(siblings, list):
            for key in _NAMING_KEYS:
                if any(key in keys_of(t) and keys_of(t)[key].required for t in takes.tables):
                    table |= {key: unused(stem, [at(each, (key,)) for each in siblings or ()])}
            within = is_within(self.place, place) and self.place != place
            place += (int(self.place[len(place)]) + 1 if within else len(siblings or ()),)
            self.draft.insert(place, table)
        self.reload(place)

    def _copy(self) -> None:
        stem = self.place[-1] if isinstance(self.place[-1], str) else ""
        if isinstance(table := at(self.draft.values, self.place), dict):
            self._insert(self.place[:-1], table, stem)

    def _remove(self) -> None:
        place = self.place
        if len(place) > 1 and isinstance(place[-1], int):  # an empty list is not the same as none
            place = place[:-1] if len(at(self.draft.values, place[:-1])) == 1 else place
        self.draft.put({place: None})
        self.name.hide()
        self.reload(self.place[:-1] or self.place)

    def _step(self, steps: int) -> None:
        self._rename()
        self._move(self.place, steps)

    def _move(self, place: Place, steps: int) -> None:
        self.draft.move(place, steps)
        self.reload((*place[:-1], place[-1] + steps) if isinstance(place[-1], int) else place)

    def _rename(self) -> None:
        if not self.name.isModified():
            return
        self.name.setModified(False)
        name, place = self.name.text().strip(), self.place
        try:
            self.draft.rename(place, name or str(place[-1]))
        except InputError as error:
            self.name.setText(str(place[-1]))
            self.naming.tell(str(error))
            return
        # The form stays, since the click that ended the typing may be on its way to a field.
        self.place = self.form.place = (*place[:-1], name or place[-1])
        self._typed_at = ()
        self.naming.tell()
        self.pickers.aim(self.draft.values, self.place)
        self._examine()

    def _change_kind(self, naming: str, kind: str) -> None:
        """Take another kind, and drop the keys that only the old one read."""
        values, place = self.draft.values, self.place
        if not kind or kind == at(values, (*place, naming)) or naming not in keys_at(values, place):
            return
        old = keys_at(values, place)
        at(values, place)[naming] = kind
        idle = old.keys() - keys_at(values, place).keys()
        self.draft.put({(*place, naming): kind} | {(*place, key): None for key in idle})
        self.reload()
