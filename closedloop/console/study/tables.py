"""The study view's two tables: its participants, and one participant's sessions."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from PyQt6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QProgressBar,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
)

from closedloop.console.look import BLUE
from closedloop.console.plots.plot import entitle, new_plot
from closedloop.console.study.roster import Member, Outcome, Visit
from closedloop.console.widgets import button, column, rich_tip
from closedloop.feedback.allocation import Key

_CURVE = "The trained biomarker, against each session's own calibration"


class _Listing(QTableWidget):
    """A table that can't be edited, in which one row is chosen."""

    def __init__(self, headings: Sequence[str], stretched: int) -> None:
        super().__init__(0, len(headings))
        self.setHorizontalHeaderLabels(headings)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None
        assert down is not None
        down.hide()
        across.setHighlightSections(False)
        across.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        across.setSectionResizeMode(stretched, QHeaderView.ResizeMode.Stretch)

    def put_row(self, row: int, cells: Sequence[str]) -> None:
        for number, content in enumerate(cells):
            self.setItem(row, number, item := QTableWidgetItem(content))
            item.setToolTip(rich_tip(content))


class Participants(_Listing):
    """Lists everyone with their progress, and a button that begins their next session."""

    def __init__(self, begin: Callable[[Member], None]) -> None:
        super().__init__(("Participant", "Sessions done", "Last session", "Group", "Next"), 1)
        self.begin: dict[str, QPushButton] = {}
        self._begin = begin

    def list_members(self, members: list[Member], key: Key | None, planned: int) -> None:
        groups = key.groups() if key and key.opened else {}
        self.setColumnHidden(3, not key)
        self.clearContents()
        self.setRowCount(len(members))
        self.begin = {}
        for row, member in enumerate(members):
            last = f"{member.visits[-1].started:%Y-%m-%d}" if member.visits else ""
            listed = not key or member.name in key.participants
            group = groups.get(member.name, "sealed") if listed else "not in the key"
            self.put_row(row, (member.name, "", last, group, ""))
            bar = QProgressBar()
            bar.setRange(0, planned)
            bar.setValue(min(member.done, planned))
            bar.setFormat(f"{member.done} of {planned}")
            self.setCellWidget(row, 1, bar)
            period = member.next_period(key, planned)
            caption = (
                f"Start session {member.done + 1}" if member.done < planned else "Add a session"
            )
            caption += f", in period {period}" * bool(period)
            if listed:
                self.begin[member.name] = button(caption, partial(self._begin, member))
                self.setCellWidget(row, 4, self.begin[member.name])


class Visits:
    """Lists one participant's sessions, and plots their feedback from session to session."""

    def __init__(self) -> None:
        headings = ("Started", "Minutes", "Shift (SD)", "On target", "Held", "Remarks")
        self.table = _Listing(headings, 5)
        self.plot = new_plot(_CURVE, "Session", "Shift towards the aim (SD)")
        self.plot.addLine(y=0, pen="#c3c8cf")
        self.curve = self.plot.plot(pen=BLUE, symbol="o", symbolBrush=BLUE, antialias=True)
        self.widget = column((self.table, 1), (self.plot, 1))

    def list_visits(self, visits: list[Visit], outcomes: list[Outcome], sealed: bool) -> None:
        """Show sessions, with their `outcomes` once those have been worked out."""
        self.table.setRowCount(len(visits))
        shifts = []
        for row, visit in enumerate(visits):
            outcome = outcomes[row] if outcomes else Outcome(math.nan, math.nan, math.nan, [])
            remarks = [f"not counted: {visit.left_out}" if visit.left_out else ""]
            remarks += ["a rehearsal" * (visit.rehearsal and not visit.left_out)]
            remarks += [f"period {visit.period}" * bool(visit.period)]
            remarks += [visit.ended * (visit.ended != "completed"), *outcome.differences]
            numbers = (
                (outcome.mean_z, "+.2f"),
                (outcome.on_target_share, ".0%"),
                (outcome.held_share, ".0%"),
            )
            cells = [f"{visit.started:%Y-%m-%d %H:%M}", f"{visit.duration_s / 60:.1f}"]
            cells += [
                format(value, form) if math.isfinite(value) else "" for value, form in numbers
            ]
            self.table.put_row(row, [*cells, "; ".join(filter(None, remarks))])
            shifts += [outcome.mean_z] * visit.counts
        known = [(n, shift) for n, shift in enumerate(shifts, 1) if math.isfinite(shift)]
        self.curve.setData([n for n, _ in known], [shift for _, shift in known])
        self.plot.setXRange(0.5, max(len(shifts), 2) + 0.5, padding=0)
        numbered = range(1, len(shifts) + 1, 1 + len(shifts) // 20)
        self.plot.getAxis("bottom").setTicks([[(n, str(n)) for n in numbered]])
        entitle(self.plot, "Learning is not shown while the key is sealed" if sealed else _CURVE)
