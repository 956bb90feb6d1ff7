"""Picking channels on a head, and ROIs on the brain."""

from collections.abc import Collection, Mapping
from typing import Any

from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPolygonF
from PyQt6.QtWidgets import QStackedWidget, QVBoxLayout, QWidget

from closedloop.console.designer.places import Place, at, entries, everything_in
from closedloop.console.designer.starters import keys_at, unused
from closedloop.console.look import BLUE, GREY, INK
from closedloop.console.messages import Atlas, Region
from closedloop.console.plots.plot import small_font
from closedloop.console.plots.slices import Slices
from closedloop.console.typed import key_label
from closedloop.console.widgets import Choice, button, column, row, text
from closedloop.protocol.tables.rois import NAMED, Roi

SCALP_KEYS = frozenset(
    {"channels", "weights", "reference", "exclude", "eog", "bad_channels", "site"}
)
BRAIN_KEYS = frozenset({"roi", "rois", "mni_mm"})
# A table gives its place by one key of such a set, so picking by one clears the others.
_RIVALS = ({"channels", "weights", "roi", "rois"}, {"site", "mni_mm", "name", "mask"})
_SITE_RADIUS = 0.105  # of the head's


class ScalpPicker(QWidget):
    """Shows the 10-10 sites from above, and tells which one is clicked."""

    clicked = pyqtSignal(str, arguments=["site"])

    def __init__(self) -> None:
        super().__init__()
        self.sites: Mapping[str, tuple[float, float]] = {}
        self._picked: set[str] = set()

    def mark(self, names: Collection[str]) -> None:
        self._picked = {name.casefold() for name in names}
        self.update()

    def pixel_of(self, name: str) -> QPointF:
        return self._pixel(*self.sites[name])

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and self.sites:
            away = {n: (self.pixel_of(n) - event.position()).manhattanLength() for n in self.sites}
            if away[nearest := min(away, key=away.__getitem__)] < 1.5 * _SITE_RADIUS * self._radius:
                self.clicked.emit(nearest)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(GREY))
            rim = 1.14 * self._radius
            painter.drawEllipse(self._pixel(0, 0), rim, rim)
            nose = [self._pixel(*each) for each in ((-0.1, 1.135), (0, 1.24), (0.1, 1.135))]
            painter.drawPolyline(QPolygonF(nose))
            painter.drawText(self._pixel(-1.25, 0.95), "Left")
            painter.drawText(self._pixel(0.95, 0.95), "Right")
            size = _SITE_RADIUS * self._radius
            painter.setFont(small_font(max(8, round(0.68 * size))))
            for name in self.sites:
                picked, centre = name.casefold() in self._picked, self.pixel_of(name)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(BLUE if picked else "#e4e8ed"))
                painter.drawEllipse(centre, size, size)
                painter.setPen(QColor("white" if picked else INK))
                box = QRectF(centre.x() - 2 * size, centre.y() - size, 4 * size, 2 * size)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, name)

    @property
    def _radius(self) -> float:
        return min(self.width() / 2.85, self.height() / 2.45)

    def _pixel(self, x: float, y: float) -> QPointF:
        radius = self._radius
        return QPointF(self.width() / 2 + x * radius, self.height() / 2 - (y - 0.04) * radius)


class Pickers(QWidget):
    """Shows the head or the brain for one key of a table, and says what a pick would write."""

    picked = pyqtSignal(object, arguments=["values"])

    def __init__(self) -> None:
        super().__init__()
        self.scalp = ScalpPicker()
        self.slices = Slices()
        self.regions = Choice(["Named regions", *NAMED], editable=False)
        self.regions.setMinimumContentsLength(12)
        self.use = button("", self._use_place)
        self._heading = text(role="heading")
        self._pages = QStackedWidget()
        self._pages.addWidget(self.scalp)
        self._pages.addWidget(column((self.slices, 1), row(self.regions, (self.use, 1))))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._heading)
        layout.addWidget(self._pages, 1)
        self._values: dict[str, Any] = {}
        self._key: Place = ()
        self._cursor_mm: tuple[float, ...] = NAMED["occipital"]
        self.scalp.clicked.connect(self._toggle)
        self.slices.clicked.connect(self._move_cursor)
        self.regions.activated.connect(self._to_region)

    def take(self, atlas: Atlas) -> None:
        self.scalp.sites = atlas.sites
        self.slices.show_anatomy(atlas.anatomy)
        self.update()

    def aim(self, values: dict[str, Any], place: Place, key: str | None = None) -> None:
        """Pick for a key of the table at a place: by default, for the one that gives its place."""
        keys = [name for name in keys_at(values, place) if name in SCALP_KEYS | BRAIN_KEYS]
        keys = [name for name in keys if not keys_at(values, place)[name].takes.tables]
        keys.sort(key=lambda name: (at(values, (*place, name)) is None, name != "channels"))
        key = key or next(iter(keys), None)
        self._key = (*place, key) if key else ()
        self.setVisible(bool(key))
        self._values = values
        if key in BRAIN_KEYS and (regions := self._regions()):
            self._cursor_mm = regions[-1].centre_mm
            self.regions.setCurrentIndex(0)
        self.follow(values)

    def follow(self, values: dict[str, Any]) -> None:
        """Show what the draft now has under the key."""
        self._values = values
        if not self._key:
            return
        key = str(self._key[-1])
        on_brain = key in BRAIN_KEYS
        self._pages.setCurrentIndex(on_brain)
        how = "click the brain, or choose a region" if on_brain else "click to pick or to drop"
        self._heading.setText(f"{key_label(key)}: {how}")
        self.scalp.mark(self._names())
        self.slices.outline(self._regions())
        self.slices.look_at(self._cursor_mm)
        spot = "MNI {:g}, {:g}, {:g}".format(*self._cursor_mm)
        self.use.setText(f"{'Add' if key == 'rois' else 'Use'} {self._region or spot}")

    @property
    def _region(self) -> str | None:
        return self.regions.currentText() if self.regions.currentIndex() else None

    def _names(self) -> list[str]:
        written = at(self._values, self._key)
        names = written if isinstance(written, list | dict) else [written] * bool(written)
        return list(map(str, names))

    def _regions(self) -> list[Region]:
        if self._key[-1] == "mni_mm":
            tables = {"": at(self._values, self._key[:-1])}
        else:
            names = self._names()
            tables = {name: at(self._values, ("rois", name)) or {"name": name} for name in names}
        return [region for each in tables.items() if (region := _sphere(*each))]

    def _move_cursor(self, mni_mm: tuple[float, ...]) -> None:
        self._cursor_mm = mni_mm
        self.regions.setCurrentIndex(0)
        self.follow(self._values)

    def _to_region(self) -> None:
        self._cursor_mm = NAMED.get(self._region or "", self._cursor_mm)
        self.follow(self._values)

    def _toggle(self, site: str) -> None:
        key, written = self._key[-1], at(self._values, self._key)
        names = self._names() if isinstance(written, list | dict) else []
        kept = [name for name in names if name.casefold() != site.casefold()]
        names = kept if kept != names else [*names, site]
        value: Any = site if key == "site" else names
        if key == "weights":
            value = {name: at(written, (name,)) or 1 for name in names}
        self._write(value or None)

    def _use_place(self) -> None:
        key, centre = self._key[-1], list(self._cursor_mm)
        if key == "mni_mm":
            return self._write(centre)
        name, rois = self._region, entries(self._values.get("rois"))
        new: dict[Place, Any] = {}
        if name is None or name in rois:  # a table of that name would stand in for the region
            name = self._own_sphere() or unused("roi", rois)
            new = {("rois", name, "mni_mm"): centre}
        return self._write(
            list(dict.fromkeys([*self._names(), name])) if key == "rois" else name, new
        )

    def _own_sphere(self) -> str | None:
        """Return the ROI that a pick moves: the biomarker's, if no other shares it."""
        name = at(self._values, self._key)
        written = everything_in(self._values["biomarkers"])
        users = [place for place, value in written if value == name and BRAIN_KEYS & {*place[1:]}]
        keys = set(entries(at(self._values, ("rois", name)))) if isinstance(name, str) else set()
        return name if len(users) == 1 and keys - {"radius_mm"} == {"mni_mm"} else None

    def _write(self, value: Any, others: Mapping[Place, Any] = {}) -> None:
        *table, key = self._key
        rivals = next((each for each in _RIVALS if key in each), set()) - {key}
        self.picked.emit({self._key: value, **others, **{(*table, n): None for n in rivals}})


def _sphere(name: str, table: Any) -> Region | None:
    """Return a table's sphere, or None while it is a mask or has a mistake."""
    written = {key: at(table, (key,)) for key in ("mni_mm", "name", "radius_mm")}
    try:
        roi = Roi.model_validate({key: each for key, each in written.items() if each is not None})
    except ValueError:
        return None
    return Region(name, roi.mni_mm, roi.radius_mm)
