"""A field for each key of one table, made from what the key says of itself."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QLineEdit, QPushButton, QVBoxLayout, QWidget

from closedloop.console.designer.draft import Draft
from closedloop.console.designer.mistakes import Finding
from closedloop.console.designer.outline import adding_button
from closedloop.console.designer.pickers import BRAIN_KEYS, SCALP_KEYS
from closedloop.console.designer.places import Place, at, entries, is_within
from closedloop.console.designer.starters import keys_at, noun, table_at, takes_at
from closedloop.console.typed import field_text, key_label, parsed, spelt
from closedloop.console.widgets import (
    Choice,
    FormField,
    Mistake,
    browse,
    button,
    line,
    rich_tip,
    row,
    text,
)
from closedloop.protocol.base import Table
from closedloop.protocol.keys import TableKey, Takes, about, keys_of, kinds_of
from closedloop.protocol.paths import CHIME, is_path
from closedloop.protocol.tables.feedback import DISPLAYS
from closedloop.protocol.tables.rois import NAMED
from closedloop.protocol.tables.stimulation import StimulationBlock

_LABEL_PX = 150
# These lead a form, written or not, since most people must choose them.
_LEADING = (
    *("description", "kind", "strategy", "label", "channels", "roi", "rois", "band_hz"),
    *("biomarker", "direction", "duration_s", "repeats", "conditions"),
)
_FOLDER_KEYS = ("session", "sessions")


class TableForm(QWidget):
    """Shows the table at a place of a draft. An empty field shows its default, in grey."""

    typed = pyqtSignal(tuple, object, arguments=["place", "value"])
    kind_chosen = pyqtSignal(str, str, arguments=["key", "kind"])
    add_asked = pyqtSignal(tuple, object, arguments=["place", "starter"])
    pick_asked = pyqtSignal(str, arguments=["key"])

    def __init__(self, draft: Draft, place: Place) -> None:
        super().__init__()
        self.place = place
        self.edits: dict[str, QLineEdit | Choice] = {}
        self.fields: dict[str, FormField] = {}
        self.buttons: dict[str, QPushButton] = {}
        self.mistake = Mistake()
        self._draft = draft
        self._values = values = draft.values
        self._layout = layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 8, 0)
        layout.setSpacing(6)
        table = table_at(values, place)
        own = keys_at(values, place[:-1]).get(str(place[-1])) if place else None
        layout.addWidget(text(_plain(own.meaning if own else about(table) if table else "")))
        layout.addWidget(self.mistake)
        self._keys: dict[str, TableKey] = {}
        if table:
            self._add_keys(table)
        elif own and takes_at(values, place):
            self.buttons[own.name] = self._adder(own)
            layout.addWidget(row(self.buttons[own.name], None))
        layout.addStretch(1)

    def show_values(self) -> None:
        """Fill the fields again, after the draft was changed from outside them."""
        values = self._draft.values
        for name, edit in self.edits.items():
            content = field_text(at(values, (*self.place, name)), self._keys[name].takes)
            edit.blockSignals(True)
            if isinstance(edit, Choice):
                edit.setCurrentText(content)
            else:
                edit.setText(content)
            if inner := edit.lineEdit() if isinstance(edit, Choice) else edit:
                inner.setCursorPosition(0)
            edit.blockSignals(False)

    def blame(self, findings: Iterable[Finding]) -> None:
        """Show each of this table's mistakes under its field, or else at the top."""
        told: dict[str | int, str] = {}
        for finding in findings:
            if is_within(finding.place, self.place):
                name = (*finding.place, "")[len(self.place)]
                told.setdefault(name if name in self.fields else "", finding.message)
        self.mistake.tell(told.get("", ""))
        for name, field in self.fields.items():
            field.mistake.tell(told.get(name, ""))

    def _add_keys(self, table: type[Table]) -> None:
        keys, written = keys_at(self._values, self.place), entries(at(self._values, self.place))
        # A key that has no effect here is shown too, or it could never be cleared.
        stray = TableKey("", "This table has no use for this key.", Takes("any"), None, False)
        keys |= {str(name): stray for name in written if name not in keys}
        self._keys = {
            name: key
            for name, key in keys.items()
            if not (name == "kind" and len(key.takes.words) == 1)
            and not (not self.place and (key.takes.tables or name == "format"))
        }
        leading = [name for name in _LEADING if name in self._keys]
        main = [n for n, key in self._keys.items() if key.required or n in written]
        main = list(dict.fromkeys([*leading, *main]))
        others = [name for name in self._keys if name not in main]
        for name in [*main, *others]:
            if main and others and name == others[0]:
                self._layout.addWidget(text("More settings", "heading"))
            self._add_field(name, self._keys[name], table)
        self.show_values()

    def _add_field(self, name: str, key: TableKey, table: type[Table]) -> None:
        if key.takes.tables:
            self.buttons[name] = adder = self._adder(key, name)
            there = key.takes.form == "table" and at(self._values, (*self.place, name)) is not None
            adder.setEnabled(not there)
            field = FormField(key_label(name), adder, None, label_px=_LABEL_PX)
        else:
            self.edits[name] = edit = self._editor(name, key, table)
            # A display's file is a program, which nobody should mistake for a picture or a film.
            if is_path(name, "any file"):
                fill = partial(self._browsed, name)
                self.buttons[name] = browse(fill, key_label(name), name in _FOLDER_KEYS)
            elif name in SCALP_KEYS | BRAIN_KEYS:
                self.buttons[name] = button("Pick", partial(self.pick_asked.emit, name))
            beside = [self.buttons[name]] if name in self.buttons else []
            field = FormField(key_label(name), (edit, 1), *beside, label_px=_LABEL_PX)
        field.explain(_plain(key.hint))
        field.setToolTip(rich_tip(f"{name}: {_plain(key.meaning)} It takes {key.takes}."))
        self.fields[name] = field
        self._layout.addWidget(field)

    def _adder(self, key: TableKey, *within: str) -> QPushButton:
        caption = "Add" if key.takes.form == "table" else f"Add {noun(key.name)}"
        return adding_button(
            caption, key.takes, lambda starter: self.add_asked.emit((*self.place, *within), starter)
        )

    def _editor(self, name: str, key: TableKey, table: type[Table]) -> QLineEdit | Choice:
        usual = spelt(key.default) or self._unwritten(name) or _example(key.takes)
        naming, kinds = kinds_of(table)
        offered = list(kinds) if name == naming else self._offered(name, key.takes, table)
        if not offered:
            edit = line(hint=usual)
            edit.textChanged.connect(partial(self._typed, name))
            return edit
        box = Choice(["", *offered][name == naming :])
        box.hint(usual)
        if name == naming and (inner := box.lineEdit()):  # each kind has a form of its own
            for signal in (box.activated, inner.editingFinished):
                signal.connect(lambda: self.kind_chosen.emit(name, box.typed))
        else:
            box.currentTextChanged.connect(partial(self._typed, name))
        return box

    def _unwritten(self, name: str) -> str:
        """Say what holds in a block or a condition for a key that has no default of its own."""
        if self.place[-2:-1] == ("conditions",) and name in keys_at(self._values, self.place[:-2]):
            return "as in the block"
        return "the first that suits" * (name == "biomarker" and self.place[:1] == ("blocks",))

    def _offered(self, name: str, takes: Takes, table: type[Table]) -> list[str]:
        biomarkers, rois = (entries(self._values.get(each)) for each in ("biomarkers", "rois"))
        by_name: dict[str, Iterable[Any]] = {
            "biomarker": biomarkers,
            "peak_of": biomarkers,
            "roi": [*rois, *NAMED],
            "name": NAMED if "mni_mm" in keys_of(table) else (),
            "display": DISPLAYS,
            "reward_sound": [CHIME],
            "strategy": kinds_of(StimulationBlock)[1],
        }
        words = (True, False) if takes.form == "flag" else takes.words
        return list(dict.fromkeys(map(spelt, words or by_name.get(name, ()))))

    def _typed(self, name: str, content: str) -> None:
        self.typed.emit((*self.place, name), parsed(content, self._keys[name].takes))

    def _browsed(self, name: str, chosen: str) -> None:
        place, path = (*self.place, name), self._draft.path_to(chosen)
        earlier = at(self._draft.values, place)
        several = self._keys[name].takes.form == "list"
        self.typed.emit(
            place, [*(earlier if isinstance(earlier, list) else ()), path] if several else path
        )
        self.show_values()


def _plain(markdown: str) -> str:
    return markdown.replace("`", "")


def _example(takes: Takes) -> str:
    """Return how to type what has several parts, for a field that has no default to show."""
    if takes.form == "named":
        return f"name = {_example(takes.parts[0]) or 'value'}; name = …"
    if takes.form == "fixed":
        return ", ".join(["…"] * len(takes.parts))
    return "…, …" * (takes.form == "list")
