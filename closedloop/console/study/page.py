"""The study view's page."""

from contextlib import suppress
from pathlib import Path

from PyQt6.QtCore import QTimer, pyqtSignal

from closedloop.console.clerk import Clerk
from closedloop.console.desk import Desk, against_id
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.study.blinding import BlindingPanel
from closedloop.console.study.roster import Member, Outcome, Visit, members
from closedloop.console.study.tables import Participants, Visits
from closedloop.console.typed import number
from closedloop.console.widgets import (
    Choice,
    FormField,
    Mistake,
    browse,
    button,
    column,
    line,
    path_in,
    row,
    scrolling,
    show_in_browser,
    text,
)
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.toml_files import bundled

_TYPING_MS = 300
_MOST_SESSIONS = 1000
_REPORT = "study.html"


class StudyView(StepPage):
    """Shows a study's participants and their sessions, its key, and its report."""

    title = "Study"
    session_asked = pyqtSignal(str, int, arguments=["participant", "period"])
    design_asked = pyqtSignal(str, tuple, arguments=["protocol", "place"])

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.folder = line()
        self.protocol = Choice(bundled("protocol"))
        self.planned = line()
        self.planned.setFixedWidth(55)
        self.design = button("Edit", lambda: self.design_asked.emit(self.protocol.typed, ()))
        self.participants = Participants(self._begin)
        self.newcomer = line(hint="A new participant's id, then Enter")
        self.visits = Visits()
        self.blinding = BlindingPanel()
        self.notes = text(role="aside")
        self.findings = text()
        self.mistake = Mistake()
        self.report = button("Write and open the study report", self._report)
        self.session_report = button("Open this session's report", self._open_session)
        self.members: list[Member] = []
        self._whose = text(role="heading")
        self.clerk = Clerk(desk)
        self._lull = QTimer(self)
        self._lull.setSingleShot(True)
        self._found: list[Visit] | None = None  # None until the folder has been read
        self._loaded: Protocol | None = None
        self._arrange()
        self._lull.timeout.connect(self._survey)
        self.folder.textEdited.connect(self._folder_changed)
        self.protocol.currentTextChanged.connect(self._protocol_changed)
        self.planned.textEdited.connect(self._plan)
        self.newcomer.returnPressed.connect(self._enrol)
        self.participants.itemSelectionChanged.connect(self._show_member)
        self.visits.table.cellDoubleClicked.connect(self._open_session)
        self.blinding.keyed.connect(self._take_protocol)
        self.blinding.control_asked.connect(
            lambda: self.design_asked.emit(self.protocol.typed, ("control",))
        )

    def enter(self) -> None:
        self.folder.setText(self.desk.memory.folder)
        self.findings.clear()
        self._take_protocol(self.desk.memory.protocol)

    def offer(self) -> Offer:
        if self._found is None:
            return Offer("Reading the study's folder …", "Next session")
        if not self._loaded:
            return Offer("Correct the field that has a message under it.", "Next session")
        if not (member := self._member) or member.name not in self.participants.begin:
            return Offer("Add a participant, or choose one.", "Next session")
        advice = f"{member.name} has done {member.done} of {self._planned} sessions."
        return Offer(advice, "Next session", lambda: self._begin(member))

    def draw(self) -> None:
        self.report.setEnabled(bool(self._included) and not self.desk.awaited)
        self.session_report.setEnabled(self.visits.table.rowCount() > 0)

    def _arrange(self) -> None:
        def chosen(folder: str) -> None:
            self.folder.setText(folder)
            self._folder_changed()

        protocol = browse(self.protocol.setCurrentText, "A protocol")
        self.fields = {
            "folder": FormField(
                "Study folder", self.folder, browse(chosen, "The study's folder", True), label_px=85
            ),
            "protocol": FormField(
                "Protocol", (self.protocol, 1), protocol, self.design, label_px=60
            ),
            "planned": FormField("Sessions each", self.planned, label_px=95),
            "newcomer": FormField("Enrol", self.newcomer, label_px=45),
        }
        fields = [column(self.fields[name], None) for name in ("folder", "protocol", "planned")]
        left = column(
            *(text("Participants", "heading"), (self.participants, 1), self.fields["newcomer"]),
            *(self.notes, self.blinding),
        )
        findings = scrolling(column(self.findings, None))
        findings.setMaximumHeight(90)
        right = column(
            *(row((self._whose, 1), self.session_report), (self.visits.widget, 1)),
            *(row(self.report, None), self.mistake, findings),
        )
        top, body = row((fields[0], 1), (fields[1], 1), fields[2]), row((left, 1), (right, 1))
        for layout in filter(None, (top.layout(), body.layout())):
            layout.setSpacing(24)
        self.fill(column(top, (body, 1)))

    @property
    def _member(self) -> Member | None:
        row = self.participants.currentRow()
        return self.members[row] if 0 <= row < len(self.members) else None

    @property
    def _planned(self) -> int:
        key = self.blinding.key
        return max(self.desk.study.sessions, len(key.arms) if key and key.crossover else 1)

    @property
    def _included(self) -> list[Path]:
        return [v.folder for member in self.members for v in member.visits if not v.left_out]

    def _folder_changed(self) -> None:
        memory = self.desk.memory
        memory.folder = path_in(self.folder)
        known = memory.studies.get(str(self.desk.study_folder))
        self._take_protocol((known and known.protocol) or memory.protocol)

    def _take_protocol(self, name: str) -> None:
        self.protocol.blockSignals(True)
        self.protocol.setCurrentText(name)
        self.protocol.blockSignals(False)
        self._protocol_changed()

    def _protocol_changed(self) -> None:
        self.desk.memory.protocol = name = self.protocol.typed
        self._loaded = None
        try:
            self._loaded = load(Protocol, name)
            self.fields["protocol"].mistake.tell()
        except InputError as error:
            self.fields["protocol"].mistake.tell(str(error))
        self.blinding.follow(name, self._loaded, self.desk.study_folder)
        self.planned.setText(str(self._planned))
        self.mistake.tell()
        self._found = None
        self.clerk.withdraw("survey_study")
        self._list()
        self._lull.start(_TYPING_MS)

    def _plan(self) -> None:
        count = number(self.planned.text().strip())
        usable = isinstance(count, int) and 1 <= count <= _MOST_SESSIONS
        self.fields["planned"].mistake.tell(f"Give 1 to {_MOST_SESSIONS}." * (not usable))
        if usable:
            self.desk.remember_study(sessions=count)
            self._list()

    def _enrol(self) -> None:
        name = self.newcomer.text().strip()
        self.fields["newcomer"].mistake.tell(mistake := against_id(name))
        if name and not mistake:
            self.desk.remember_study(enrolled=[*self.desk.study.enrolled, name])
            self.newcomer.clear()
            self._list(name)

    def _survey(self) -> None:
        def found(survey: tuple[list[Visit], list[str]]) -> None:
            self._found = survey[0]
            self.notes.setText(" ".join(survey[1]))
            if any(visit.key_id and not visit.rehearsal for visit in self._found):
                self.blinding.forbid_a_new_key()
            self._list(self.desk.booking.participant)

        mistake = self.fields["folder"].mistake
        mistake.tell("Choose the folder in which sessions are kept." * (not path_in(self.folder)))
        if self.isVisible() and path_in(self.folder):
            self.clerk.ask("survey_study", self.desk.study_folder, done=found, failed=mistake.tell)

    def _list(self, chosen: str = "") -> None:
        """List the participants, and choose the one named or else the first who is not done."""
        key, known = self.blinding.key, self._found is not None and self._loaded is not None
        chosen = chosen or (self._member.name if self._member else "")
        self.members = members(self._found or [], key, self.desk.study.enrolled) if known else []
        self.participants.list_members(self.members, key, self._planned)
        self.fields["newcomer"].setVisible(not key)
        self.notes.setVisible(known and bool(self.notes.text()))
        rows = range(len(self.members))
        with suppress(ValueError):
            self.participants.selectRow(
                max(
                    rows,
                    key=lambda row: (
                        self.members[row].name.casefold() == chosen.casefold(),
                        self.members[row].done < self._planned,
                    ),
                )
            )
        self._show_member()

    def _show_member(self) -> None:
        member, key = self._member, self.blinding.key
        visits = member.visits if member else []
        opened = key.id if key and key.opened else None
        sealed = any(visit.key_id not in (None, opened) for visit in visits)

        def show(outcomes: list[Outcome]) -> None:
            self.visits.list_visits(visits, outcomes, sealed)

        self._whose.setText(f"{member.name}'s sessions" if member else "Sessions")
        self.clerk.withdraw("read_outcomes")
        show([])
        if visits:
            arguments = ([visit.folder for visit in visits], self.protocol.typed, opened)
            self.clerk.ask("read_outcomes", *arguments, done=show, failed=self.mistake.tell)

    def _begin(self, member: Member) -> None:
        period = member.next_period(self.blinding.key, self._planned)
        self.session_asked.emit(member.name, period or 0)

    def _open_session(self) -> None:
        if (member := self._member) and member.visits:
            visit = member.visits[self.visits.table.currentRow()]  # with none chosen, the last
            show_in_browser(visit.folder / "report.html", self.mistake)

    def _report(self) -> None:
        def done(findings: list[str]) -> None:
            self.findings.setText(" ".join(findings))
            show_in_browser(out, self.mistake)

        assert self._loaded
        out = self.desk.study_folder / _REPORT
        key = self._loaded.control.key if self._loaded.control else None
        self.mistake.tell()
        self.findings.clear()
        self.desk.start(
            "Writing the study report",
            "report_study",
            self._included,
            out,
            key,
            done=done,
            failed=self.mistake.tell,
        )
