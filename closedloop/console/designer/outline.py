"""A draft's tables as a tree, and the menu that adds to it."""

from collections.abc import Callable, Iterator
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QMenu, QPushButton, QTreeWidget, QTreeWidgetItem

from closedloop.console.designer.places import Place, at, entries, is_within
from closedloop.console.designer.starters import Starter, keys_at, starters
from closedloop.console.typed import key_label
from closedloop.console.widgets import rich_tip
from closedloop.protocol.keys import Takes, about

# What every protocol is made of comes first, and the rest follows in the schema's order.
_FIRST = ("biomarkers", "blocks")


def title(values: dict[str, Any], place: Place) -> str:
    """Return what the table at a place is called, as in "2  feedback"."""
    if not place:
        return "Protocol"
    if isinstance(part := place[-1], str):
        return key_label(part) if part in keys_at(values, place[:-1]) else part
    names = (at(values, (*place, key)) for key in ("label", "name", "site", "kind"))
    return f"{part + 1}  {next(filter(None, names), '')}"


def tables_in(values: dict[str, Any], place: Place = ()) -> Iterator[tuple[Place, Place]]:
    """Give each table below a place, with the one under which it is listed.

    The protocol's own tables are there even while nothing is written in them.
    """
    keys = keys_at(values, place)
    for name in sorted(keys, key=lambda name: (*_FIRST, name).index(name) - 2 * (name in _FIRST)):
        takes, inner = keys[name].takes, (*place, name)
        written = at(values, inner)
        if not takes.tables or (place and written is None):
            continue
        several = takes.form != "table"
        if not (place and several):
            yield inner, place
        for entry in [(*inner, part) for part in entries(written)] if several else [inner]:
            if several:
                yield entry, place or inner
            yield from tables_in(values, entry)


class Outline(QTreeWidget):
    """Lists a draft's tables. One that has a mistake is marked with "!"."""

    chosen = pyqtSignal(tuple, arguments=["place"])

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderHidden(True)
        self.setRootIsDecorated(False)
        self.setItemsExpandable(False)
        self.setIndentation(16)
        self.nodes: dict[Place, QTreeWidgetItem] = {}
        self.currentItemChanged.connect(self._moved)

    def list_tables(self, values: dict[str, Any], chosen: Place, mistaken: list[Place]) -> None:
        tables = [((), ()), *tables_in(values)]
        self.blockSignals(True)
        if [place for place, _ in tables] != list(self.nodes):
            self.clear()
            self.nodes = {}
            for place, under in tables:
                self.nodes[place] = QTreeWidgetItem(self.nodes[under] if under else self)
            self.expandAll()
        marked = {self.nearest(place) for place in mistaken}
        for place, node in self.nodes.items():
            node.setText(0, title(values, place) + "   !" * (place in marked))
            font = node.font(0)
            font.setBold(len(place) < 2 and bool(at(values, place)))
            node.setFont(0, font)
        self.setCurrentItem(self.nodes[self.nearest(chosen)])
        self.blockSignals(False)

    def nearest(self, place: Place) -> Place:
        """Return the innermost listed table that holds a place."""
        return max((each for each in self.nodes if is_within(place, each)), key=len, default=())

    def _moved(self, node: QTreeWidgetItem | None) -> None:
        for place in [place for place, each in self.nodes.items() if each is node]:
            self.chosen.emit(place)


def adding_button(caption: str, takes: Takes, add: Callable[[Starter], None]) -> QPushButton:
    """Return a button that adds a table, from a menu if it may be of several kinds."""
    made, choices = QPushButton(caption), starters(takes)
    if len(choices) == 1:
        made.clicked.connect(lambda: add(choices[0]))
        return made
    menu = QMenu(made)
    menu.setToolTipsVisible(True)
    for starter in choices:
        if action := menu.addAction(starter.kind):
            action.setToolTip(rich_tip(about(starter.table)))
            action.triggered.connect(lambda _, starter=starter: add(starter))
    made.setMenu(menu)
    return made
