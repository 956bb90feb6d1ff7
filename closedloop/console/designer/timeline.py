"""A draft's blocks from left to right, with their trials and conditions."""

from collections import defaultdict
from typing import Any

from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QWidget

from closedloop.console.designer.places import Place, at, entries, is_within
from closedloop.console.look import BLUE, GREY, INK
from closedloop.console.plots.plot import small_font
from closedloop.protocol.schedule import Step, schedule
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import Prompt, is_open_ended

_FILLS = {"calibration": "#e3f2e9", "feedback": "#dcebf7", "stimulation": "#fde7d3"}
_PLAIN = "#eceef1"
_CONDITIONS = ("#0072b2", "#b85c00", "#007a58", "#9b4f80", "#56606c", "#7a6a00")
_LEAST_PX, _CHIP_PX, _GAP_PX = 118, 64, 4
_HEIGHT_PX = 78


def _minutes(duration_s: float) -> str:
    return "{}:{:02}".format(*divmod(round(duration_s), 60))


class BlockTimeline(QWidget):
    """Draws each block the wider the longer it is. A click chooses a block or a condition.

    Dragging one onto another of its kind moves it there. The trials show one possible order.
    """

    chosen = pyqtSignal(tuple, arguments=["place"])
    dragged = pyqtSignal(tuple, int, arguments=["place", "steps"])

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_HEIGHT_PX)
        self.length = ""  # of the whole session, in words
        self._blocks: list[Any] = []
        self._steps: dict[int, list[Step]] = {}
        self._shares: list[float] = []  # of the spare width
        self._chosen: Place = ()
        self._held: Place | None = None

    def lay_out(self, values: dict[str, Any], protocol: Protocol | None, chosen: Place) -> None:
        """Show a draft. Without its `protocol`, since it has a mistake, the times are unknown."""
        blocks = values.get("blocks")
        self._blocks = blocks if isinstance(blocks, list) else []
        self._chosen = chosen
        self._steps = defaultdict(list)
        self.length = ""
        if protocol:
            labels = (each.variants() for each in protocol.whole_stimulation_blocks)
            arm = next((next(iter(each)) for each in labels if "" not in each), None)
            for step in schedule(protocol, 0, arm=arm):
                self._steps[step.number - 1].append(step)
            steps = [step for own in self._steps.values() for step in own]
            self.length = f"{_length(steps)} in all"
        indexes = range(len(self._blocks))
        if protocol or len(self._shares) != len(indexes):  # a half-typed number moves no block
            times_s = [_timed_s(self._steps[index]) or 1.0 for index in indexes]
            self._shares = [each / sum(times_s) for each in times_s]
        self.setMinimumWidth(sum(map(self._least_px, indexes)))
        self.update()

    def boxes(self) -> dict[Place, QRectF]:
        """Return where each block is drawn, and after it each of its conditions."""
        indexes = range(len(self._blocks))
        spare_px = max(0, self.width() - sum(map(self._least_px, indexes)))
        boxes: dict[Place, QRectF] = {}
        left = 1.0
        for index in indexes:
            width = self._least_px(index) + spare_px * self._shares[index] - _GAP_PX
            boxes["blocks", index] = QRectF(left, 1, width, _HEIGHT_PX - 2)
            count = len(self._labels(index))
            chip_px = min(130, (width - 8) / max(1, count))
            for n in range(count):
                chip = QRectF(left + 6 + n * chip_px, _HEIGHT_PX - 27, chip_px - _GAP_PX, 20)
                boxes["blocks", index, "conditions", n] = chip
            left += width + _GAP_PX
        return boxes

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._held = self._under(event.position()) if event else None
        if self._held:
            self.chosen.emit(self._held)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if self._held:
            self.setCursor(Qt.CursorShape.ClosedHandCursor)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self.unsetCursor()
        held, self._held = self._held, None
        if event and held and (onto := self._under(event.position())):
            onto = onto[: len(held)]
            if onto[:-1] == held[:-1] and onto != held:
                self.dragged.emit(held, int(onto[-1]) - int(held[-1]))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(small_font(12))
            if not self._blocks:
                painter.setPen(QPen(QColor(GREY), 1, Qt.PenStyle.DashLine))
                painter.drawRoundedRect(QRectF(self.rect()).adjusted(1, 1, -1, -1), 4, 4)
                advice = "A session is a row of blocks. Add a calibration first, and then feedback."
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, advice)
            for place, box in self.boxes().items():
                chosen = is_within(self._chosen, place)
                painter.setPen(QPen(QColor(INK), 2) if chosen else QPen(Qt.PenStyle.NoPen))
                if len(place) == 2:
                    self._paint_block(painter, int(place[1]), box)
                else:
                    painter.setBrush(_colour(int(place[3])))
                    painter.drawRoundedRect(box, 9, 9)
                    _write(painter, box, self._labels(int(place[1]))[int(place[3])], "white")

    def _paint_block(self, painter: QPainter, index: int, box: QRectF) -> None:
        kind, steps = str(at(self._blocks, (index, "kind"))), self._steps.get(index, [])
        painter.setBrush(QColor(_FILLS.get(kind, _PLAIN)))
        painter.drawRoundedRect(box, 4, 4)
        trials = sum(step.part == "trial" for step in steps)
        facts = [_length(steps)] * bool(steps) + [f"{trials} trials"] * (trials > 1)
        line = QRectF(box.left(), box.top() + 2, box.width(), 16)
        _write(painter, line, f"{index + 1}  {kind}", INK)
        _write(painter, line.translated(0, 15), ", ".join(facts), "#56606c")
        labels, left = self._labels(index), box.left() + 6
        for step in steps if trials else ():
            width = (box.width() - 12) * _timed_s([step]) / _timed_s(steps)
            if step.part == "trial":
                colour = _colour(labels.index(step.condition)) if labels else QColor(BLUE)
                painter.fillRect(QRectF(left, box.top() + 37, max(0.5, width - 1), 8), colour)
            left += width

    def _labels(self, index: int) -> list[str]:
        conditions = at(self._blocks, (index, "conditions"))
        listed = entries(conditions) if isinstance(conditions, list) else []
        return [str(at(conditions, (n, "label")) or "") for n in listed]

    def _least_px(self, index: int) -> int:
        return max(_LEAST_PX, _CHIP_PX * len(self._labels(index)) + 12)

    def _under(self, point: QPointF) -> Place | None:
        return next((p for p, box in reversed(self.boxes().items()) if box.contains(point)), None)


def _timed_s(steps: list[Step]) -> float:
    return sum(s.block.duration_s or 0 for s in steps if not isinstance(s.block, Prompt))


def _length(steps: list[Step]) -> str:
    parts = [f"{_minutes(timed_s)} min"] if (timed_s := _timed_s(steps)) else []
    if any(getattr(step.block, "count", None) for step in steps):
        parts = [f"up to {parts[0]}"]
    parts += ["waiting"] * any(isinstance(step.block, Prompt) for step in steps)
    parts += ["no set end"] * any(is_open_ended(step.block) for step in steps)
    return " + ".join(parts)


def _colour(number: int) -> QColor:
    return QColor(_CONDITIONS[number % len(_CONDITIONS)])


def _write(painter: QPainter, box: QRectF, words: str, colour: str) -> None:
    box = box.adjusted(7, 0, -3, 0)
    painter.setPen(QColor(colour))
    fitted = painter.fontMetrics().elidedText(words, Qt.TextElideMode.ElideRight, int(box.width()))
    painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, fitted)
