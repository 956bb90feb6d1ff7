"""A session's ROIs and its source maps, on slices of the template's brain."""

from collections.abc import Callable, Sequence

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QPushButton, QSizePolicy

from closedloop.arrays import Array
from closedloop.console.messages import Begun, MapNews, Region
from closedloop.console.plots.latency import LatencyPicker, in_ms
from closedloop.console.plots.sections import FADE_IN, Overlay
from closedloop.console.plots.slices import Slices
from closedloop.console.widgets import button, column, row, text
from closedloop.protocol.schema import Protocol

_OLD_S = 5
# The slices stay on a source while it has this share of the peak, or they would never rest.
_NEAR_PEAK = 0.9


class BrainPlot:
    """Outlines the ROIs on the brain, and colours it by the chosen map if there is one.

    The slices follow the map's peak, until the operator clicks a place or asks for an ROI.
    """

    def __init__(self) -> None:
        self.slices = Slices()
        self.slices.clicked.connect(self._look_at)
        self.latency = LatencyPicker(self._paint)
        self.words = _one_line("heading")
        self.legend = _one_line("aside")
        self.next_map = _small_button("Next map", self._turn_map)
        self.to_roi = _small_button("Go to ROI", self._turn_roi)
        self.to_peak = _small_button("Follow the peak", self._follow_peak)
        self.widget = column(
            self.words,
            (row((self.slices, 2), (self.latency.widget, 1)), 1),
            row((self.legend, 1), self.next_map, self.to_roi, self.to_peak),
        )
        self._name = ""
        self._regions: Sequence[Region] = ()
        self._news: dict[str, MapNews] = {}
        self._heard_s: dict[str, float] = {}
        self._stale = False
        self._words = ""
        self._now_s = 0.0

    def begin(self, begun: Begun, protocol: Protocol) -> None:
        self._protocol = protocol
        self._regions = begun.regions
        self._name = next(iter(protocol.maps), "")
        self._news = {}
        self._visits = 0
        if begun.anatomy:
            self.slices.show_anatomy(begun.anatomy)
        self.slices.outline(begun.regions)
        if begun.regions:
            self.slices.look_at(begun.regions[0].centre_mm)
        self.next_map.setVisible(len(protocol.maps) > 1)
        self.to_roi.setVisible(bool(begun.regions))
        self.to_peak.setVisible(bool(protocol.maps))
        self._follow_peak()

    def follow(self, protocol: Protocol) -> None:
        """Take up a changed protocol, and drop the maps if they were made with other settings."""
        before, self._protocol = self._protocol, protocol
        if (before.maps, before.inverse) != (protocol.maps, protocol.inverse):
            self._news = {}
            self._stale = True

    def push(self, maps: dict[str, MapNews], onset_s: float) -> None:
        self._news = self._news | maps
        self._now_s = onset_s
        self._heard_s |= dict.fromkeys(maps, onset_s)
        self._stale |= self._name in maps

    def draw(self) -> None:
        if self._stale:
            self._paint()
        # Under a hold no epoch is kept, and an old map must not pass for a new one.
        age_s = self._now_s - self._heard_s[self._name] if self._name in self._news else 0
        self.words.setText(f"({age_s:.0f} s old) " * (age_s > _OLD_S) + self._words)

    def _paint(self) -> None:
        self._stale = False
        name, news = self._name, self._news.get(self._name)
        self.latency.widget.setVisible(bool(news and self._protocol.maps[name].averages_signal))
        if news:
            self._words = self._paint_map(news)
        else:
            self.slices.show_overlay(None)
            waiting = f"Map '{name}': waiting for its first clean epoch"
            self._words = waiting if name else "ROIs on the MNI template; no live map"
        self.to_peak.setEnabled(not self._following or self.latency.held_ms is not None)
        self.draw()

    def _paint_map(self, news: MapNews) -> str:
        """Colour the slices, and return the words that say by what."""
        settings = self._protocol.maps[self._name]
        unitless = (settings.inverse or self._protocol.inverse).method in ("sloreta", "lcmv")
        unit = "a.u." if unitless else "nAm"
        frame = 0
        if settings.averages_signal:
            frame = self.latency.show(news, unit)
            what = f"response ({unit}) at {in_ms(news.times_ms[news.samples[frame]])}"
        else:
            unit = "%" if settings.is_percent_change else f"{unit}²"
            what = f"{'change of ' * settings.is_percent_change}power ({unit})"
        shares = news.shares[frame].astype(float)
        values, signed = shares * news.largest, settings.is_percent_change
        self.slices.show_overlay(Overlay(news.points_mm, values, news.largest, unit, signed))
        if self._following:
            self._move_to_peak(news.points_mm, np.abs(shares))
        named = f"{self._name}: " * (len(self._protocol.maps) > 1)
        low_hz, high_hz = settings.band_hz
        return f"{named}{low_hz:g}–{high_hz:g} Hz {what}, mean of {news.trials}"

    def _move_to_peak(self, points_mm: Array, sizes: Array) -> None:
        """A frame that is too weak to be coloured has no peak worth going to."""
        here = np.linalg.norm(points_mm - self.slices.place_mm, axis=1).argmin()
        if sizes[here] < _NEAR_PEAK * sizes.max() and sizes.max() > FADE_IN[0]:
            self.slices.look_at(points_mm[sizes.argmax()].tolist())

    def _follow_peak(self) -> None:
        self._following = True
        self.latency.follow_peak()
        self._name_outlines()
        self._paint()

    def _look_at(self, place_mm: Sequence[float]) -> None:
        self._following = False
        self.slices.look_at(place_mm)
        self.to_peak.setEnabled(True)
        self._name_outlines()

    def _turn_roi(self) -> None:
        region = self._regions[self._visits % len(self._regions)]
        self._visits += 1
        self._look_at(region.centre_mm)
        self.legend.setText(f"At the ROI {region.name}")

    def _turn_map(self) -> None:
        names = list(self._protocol.maps)
        self._name = names[(names.index(self._name) + 1) % len(names)]
        self._follow_peak()

    def _name_outlines(self) -> None:
        names = ", ".join(region.name for region in self._regions)
        self.legend.setText(f"Green: {names} (dotted if off the slice)" * bool(names))


def _one_line(role: str) -> QLabel:
    """A long name must not push the other plots aside."""
    label = text(role=role, wrap=False)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return label


def _small_button(caption: str, action: Callable[[], None]) -> QPushButton:
    """These are buttons and not lists, since an open list would swallow the Esc that stops."""
    made = button(caption, action)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setStyleSheet("padding: 1px 6px; font-size: 12px;")
    return made
