"""Three orthogonal slices of the MNI template, with ROIs outlined and a source map in colour."""

import math
from collections.abc import Sequence

import numpy as np
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import (
    QColor,
    QImage,
    QMouseEvent,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QPen,
    QTransform,
)
from PyQt6.QtWidgets import QSizePolicy, QWidget

from closedloop.arrays import Array
from closedloop.console.messages import Anatomy, Region
from closedloop.console.plots.plot import small_font
from closedloop.console.plots.sections import IN_PLANE, Overlay, cut, picture, runs, tinted

OUTLINE = "#22ff88"
_TEXT = QColor("#e6e9ee")
_CROSSHAIR = QColor(255, 255, 255, 110)
_SIDES = (("Back", "Front"), ("L", "R"), ("L", "R"))
_LINE_PX = 14
_SCALE_PX = 20
_SCALE_LABEL_PX = 95
_TOP = Qt.AlignmentFlag.AlignTop
_LEFT, _RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight


class Slices(QWidget):
    """Shows the brain from the right, from behind and from above, cut through `place_mm`.

    The participant's left is on the left. An ROI has a solid outline where a slice cuts it, and a
    dotted one where it lies before or behind the slice. `clicked` gives a click's place in whole
    MNI millimetres, and moves nothing by itself.
    """

    clicked = pyqtSignal(tuple, arguments=["mni_mm"])

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(220, 130)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.place_mm: tuple[float, ...] = (0, -18, 18)
        self._anatomy: Anatomy | None = None
        self._overlay: Overlay | None = None
        self._regions: tuple[Region, ...] = ()
        # Both are made when they are first painted, by the axis that a slice cuts.
        self._pictures: dict[int, QImage] = {}
        self._outlines: dict[int, list[tuple[QPainterPath, bool]]] = {}

    def show_anatomy(self, anatomy: Anatomy) -> None:
        self._anatomy = anatomy
        self._pictures = {}
        self.update()

    def show_overlay(self, overlay: Overlay | None) -> None:
        """Colour the slices by a source map, or with None by nothing."""
        self._overlay = overlay
        self._pictures = {}
        self.update()

    def look_at(self, mni_mm: Sequence[float]) -> None:
        """Cut all three slices through this place, and put the crosshair there."""
        if (place_mm := tuple(map(float, mni_mm))) != self.place_mm:
            self.place_mm = place_mm
            self._pictures = {}
            self._outlines = {}
            self.update()

    def outline(self, regions: Sequence[Region]) -> None:
        """Outline these ROIs and no others. A sphere is `Region(name, centre_mm, radius_mm)`."""
        self._regions = tuple(regions)
        self._outlines = {}
        self.update()

    def pixel_of(self, mni_mm: Sequence[float], axis: int) -> QPointF:
        """Return where a place is drawn in the slice that cuts `axis`, which is 0 for x."""
        across, up = IN_PLANE[axis]
        return self._to_pixels(axis).map(QPointF(mni_mm[across], mni_mm[up]))

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if not (event and self._anatomy and event.button() == Qt.MouseButton.LeftButton):
            return
        for axis, (across, up) in enumerate(IN_PLANE):
            point = self._to_pixels(axis).inverted()[0].map(event.position())
            if self._extent_mm(axis).contains(point):
                place_mm = list(self.place_mm)
                place_mm[across], place_mm[up] = point.x(), point.y()
                self.clicked.emit(tuple(map(round, place_mm)))
                return

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.setFont(small_font())
            if self._anatomy is None:
                return
            for axis in range(3):
                self._paint_slice(painter, self._anatomy, axis)
                self._label(painter, axis)
            if self._overlay:
                self._paint_scale(painter, self._overlay)

    def _extent_mm(self, axis: int) -> QRectF:
        assert self._anatomy
        across, up = IN_PLANE[axis]
        origin_mm, shape = self._anatomy.origin_mm, self._anatomy.voxels.shape
        return QRectF(origin_mm[across] - 0.5, origin_mm[up] - 0.5, shape[across], shape[up])

    def _to_pixels(self, axis: int) -> QTransform:
        """Lay the slices out in a row, or with the first two stacked if that makes them larger."""
        extents = [self._extent_mm(each) for each in range(3)]
        room_px = self.height() - _SCALE_PX * bool(self._overlay)

        def zoom_of(columns: list[list[int]]) -> float:
            heights = (
                (room_px - 2 * _LINE_PX * len(column)) / sum(extents[at].height() for at in column)
                for column in columns
            )
            return min(self.width() / sum(extents[each[0]].width() for each in columns), *heights)

        columns = max([[0], [1], [2]], [[0, 1], [2]], key=zoom_of)
        zoom = zoom_of(columns)
        widths = [extents[column[0]].width() for column in columns]
        at, column = next((at, each) for at, each in enumerate(columns) if axis in each)
        x = self.width() * (sum(widths[:at]) + widths[at] / 2) / sum(widths)
        y = room_px * (column.index(axis) + 0.5) / len(column)
        centre = extents[axis].center()
        return QTransform(zoom, 0, 0, -zoom, x - zoom * centre.x(), y + zoom * centre.y())

    def _paint_slice(self, painter: QPainter, anatomy: Anatomy, axis: int) -> None:
        at_mm, extent = self.place_mm[axis], self._extent_mm(axis)
        if axis not in self._pictures:
            self._pictures[axis] = _image(picture(anatomy, self._overlay, axis, at_mm))
        if axis not in self._outlines:
            self._outlines[axis] = [_outline(each, axis, at_mm) for each in self._regions]
        painter.save()
        painter.setTransform(self._to_pixels(axis))
        painter.setClipRect(extent)
        painter.drawImage(extent, self._pictures[axis])
        x, y = (self.place_mm[each] for each in IN_PLANE[axis])
        painter.setPen(_pen(_CROSSHAIR, 1))
        painter.drawLine(QLineF(x, extent.top(), x, extent.bottom()))
        painter.drawLine(QLineF(extent.left(), y, extent.right(), y))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for path, is_cut in self._outlines[axis]:
            style, width_px = (Qt.PenStyle.SolidLine, 2) if is_cut else (Qt.PenStyle.DotLine, 1.2)
            shadow = _pen(QColor(0, 0, 0, 170), width_px + 1.5)  # so that it shows on any colour
            painter.strokePath(path, shadow)
            painter.strokePath(path, _pen(QColor(OUTLINE), width_px, style))
        painter.restore()

    def _label(self, painter: QPainter, axis: int) -> None:
        frame = self._to_pixels(axis).mapRect(self._extent_mm(axis))
        frame.adjust(8, -_LINE_PX, -8, _LINE_PX)
        painter.setPen(_TEXT)
        for side, name in zip((_LEFT, _RIGHT), _SIDES[axis], strict=True):
            painter.drawText(frame, side | _TOP, name)
        plane = f"{'xyz'[axis]} = {round(self.place_mm[axis])} mm".replace("-", "−")
        painter.drawText(frame, Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom, plane)

    def _paint_scale(self, painter: QPainter, overlay: Overlay) -> None:
        bar = QRectF(0.3 * self.width(), self.height() - _SCALE_PX + 5, 0.4 * self.width(), 10)
        bar.setRight(min(bar.right(), self.width() - _SCALE_LABEL_PX))
        shares = np.linspace(-overlay.signed, 1, 128)[:, None]
        painter.drawImage(bar, _image(tinted(np.full(shares.shape, 130), shares)))
        largest = np.format_float_positional(overlay.largest, 3, fractional=False, trim="-")
        lowest = f"−{largest}" if overlay.signed else "0"
        painter.setPen(_TEXT)
        before = QRectF(0, bar.top() - 2, bar.left() - 6, _LINE_PX)
        painter.drawText(before, _RIGHT | _TOP, lowest)
        after = before.translated(bar.right() + 6, 0)
        painter.drawText(after, _LEFT | _TOP, f"{largest} {overlay.unit}")


def _outline(region: Region, axis: int, at_mm: float) -> tuple[QPainterPath, bool]:
    """Return an ROI's edge in a slice and True, or its silhouette and False if that misses it."""
    across, up = IN_PLANE[axis]
    path = QPainterPath()
    if (mask := region.mask) is None:
        squared = region.radius_mm**2 - (region.centre_mm[axis] - round(at_mm)) ** 2
        radius_mm = math.sqrt(squared) if squared > 0 else region.radius_mm
        centre = QPointF(region.centre_mm[across], region.centre_mm[up])
        path.addEllipse(centre, radius_mm, radius_mm)
        return path, squared > 0
    inside = cut(mask, axis, at_mm)
    is_cut = bool(inside.any())
    for x, y, length in runs(inside if is_cut else mask.voxels.max(axis=axis)).tolist():
        path.addRect(mask.origin_mm[across] + x - 0.5, mask.origin_mm[up] + y - 0.5, 1, length)
    return path.simplified(), is_cut


def _pen(colour: QColor, width_px: float, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    pen = QPen(colour, width_px, style)
    pen.setCosmetic(True)
    return pen


def _image(pixels: Array) -> QImage:
    """Return pixels (across × up × red, green and blue) as an image whose rows run upward."""
    width, height, _ = pixels.shape
    rows = pixels.swapaxes(0, 1).tobytes()
    return QImage(rows, width, height, 3 * width, QImage.Format.Format_RGB888).copy()
