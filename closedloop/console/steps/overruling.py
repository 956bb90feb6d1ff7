"""A calibration's bad channels and components, each with a tick that the operator may change."""

from collections.abc import Callable, Iterable

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QListWidget, QListWidgetItem

from closedloop.console.messages import Fitted
from closedloop.console.plots.scalp import CapMap, ComponentView
from closedloop.console.widgets import column, row, text

_TICKED, _CLEAR = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class Ticks(QListWidget):
    """A list with a check box on each line. Lines are numbered in the order given to `fill`.

    Those that start ticked are shown first, so that nobody has to scroll for them.
    """

    def fill(self, lines: list[str], ticked: Iterable[int]) -> None:
        chosen = set(ticked)
        self.clear()
        self._items = [QListWidgetItem(line) for line in lines]
        self._order = sorted(range(len(lines)), key=lambda number: number not in chosen)
        for number in self._order:
            self._items[number].setCheckState(_TICKED if number in chosen else _CLEAR)
            self.addItem(self._items[number])

    def ticked(self) -> list[int]:
        return [number for number, item in enumerate(self._items) if item.checkState() == _TICKED]

    def toggle(self, number: int) -> None:
        item = self._items[number]
        item.setCheckState(_CLEAR if item.checkState() == _TICKED else _TICKED)
        self.scrollToItem(item)

    def number_at(self, row: int) -> int:
        """Return the number of the line that is shown in this row."""
        return self._order[row]


class Overruling:
    """Shows a calibration's channels and components, ticked if repaired or removed.

    `touched` is called whenever a tick changes.
    """

    def __init__(self, touched: Callable[[], None]) -> None:
        self.channels = Ticks()
        self.components = Ticks()
        self.components.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._map = CapMap(self.channels.toggle, ("good", "bad"))
        self._view = ComponentView()
        self._reason = text()
        self._reason.setMinimumHeight(50)
        self.widget = row(
            (column(text("Ticked channels are repaired", "heading"), self.channels), 3),
            (self._map.widget, 5),
            (column(text("Ticked components are removed", "heading"), self.components), 4),
            (column(self._reason, (self._view.widget, 1)), 4),
        )
        self.channels.itemChanged.connect(self._mark)
        self.components.currentRowChanged.connect(self._select)
        for ticks in (self.channels, self.components):
            ticks.itemChanged.connect(lambda: touched())

    def show(self, fitted: Fitted) -> None:
        self._fitted = fitted
        bad = fitted.bad
        lines = [f"{name}: {bad[name]}" if name in bad else name for name in fitted.names]
        self.channels.fill(lines, map(fitted.names.index, bad))
        origins = [reason.partition(":")[0] for reason in fitted.reasons]
        self.components.fill([f"{n}: {each}" for n, each in enumerate(origins)], fitted.removed)
        self.components.setCurrentRow(0)
        self._map.place(fitted.names, fitted.flat)
        self._mark()

    @property
    def bad_channels(self) -> list[str]:
        return [self._fitted.names[number] for number in self.channels.ticked()]

    def _mark(self) -> None:
        bad = self.bad_channels
        self._map.mark(["bad" if name in bad else "good" for name in self._fitted.names])

    def _select(self, at: int) -> None:
        if at >= 0:
            fitted = self._fitted
            number = self.components.number_at(at)
            self._reason.setText(f"Component {number}, {fitted.reasons[number]}.")
            image = None if fitted.maps is None else fitted.maps[number]
            self._view.show(image, fitted.frequencies_hz, fitted.spectra_db[number])
