"""Step 1: who, with which protocol, from which source."""

from contextlib import suppress

from PyQt6.QtGui import QHideEvent
from PyQt6.QtWidgets import QCheckBox, QComboBox, QPlainTextEdit

from closedloop.console.desk import Desk, against_id
from closedloop.console.jobs import Job
from closedloop.console.messages import as_dict
from closedloop.console.steps.adjustments import Adjustments
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.study.blinding import warning_of
from closedloop.console.widgets import (
    Choice,
    FormField,
    Mistake,
    Printout,
    SettingsForm,
    browse,
    button,
    column,
    line,
    path_in,
    row,
    scrolling,
    text,
)
from closedloop.drivers.brainflow.address import COMMON_BOARDS
from closedloop.drivers.display import has_psychopy
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.describe import describe
from closedloop.protocol.schema import Protocol
from closedloop.protocol.toml_files import bundled

_KINDS = {
    "sim": "The simulator",
    "lsl": "An LSL stream",
    "file": "A recording",
    "brainflow": "A BrainFlow board",
}
_LIVE_KINDS = ("lsl", "brainflow")
_SPEEDS = {"Real time": 1.0, "2 times as fast": 2.0, "5 times as fast": 5.0}


class SetupPage(StepPage):
    """Takes the participant, protocol, EEG source and stimulator, and has them checked."""

    title = "Setup"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        memory = desk.memory
        self.folder = line(memory.folder)
        self.participant = line(hint="An id, such as P01")
        self.period = Choice(["", *map(str, range(1, 9))], editable=False)
        self.protocol = Choice(bundled("protocol"), memory.protocol)
        self.kind = Choice(_KINDS.values(), _KINDS.get(memory.source_kind, ""), False)
        self.source = Choice([])
        self.speed = Choice(_SPEEDS, editable=False)
        self.stimulator = Choice(bundled("profile"), memory.stimulator)
        self.port = Choice([""], memory.port)
        self.stimulator.hint("The usual one for this protocol")
        self.port.hint("None: a dry run, with no current")
        self.shows_window = QCheckBox("Open the participant's window")
        self.shows_window.setChecked(memory.window and has_psychopy())
        self.live_map = QCheckBox("Add a live source map, if the protocol has none")
        self.live_map.setChecked(memory.live_map)
        self._browse = browse(self.source.setCurrentText, "A recording, or a scenario")
        self.search = button("Search", self._find)
        self.inspect = button("Inspect", self._inspect)
        self.inspection = Printout(self, "How the source is understood")
        self.check_computer = button("Check this computer", self._check_computer)
        self.checkup = Printout(self, "This computer")
        self._streams: list[str] = []
        self._searching: Job | None = None
        self.fields = self._fields()
        self.adjustments = Adjustments(desk)
        self.warning = Mistake("alarm")
        self._words = QPlainTextEdit()
        self._words.setReadOnly(True)
        self._loaded: Protocol | None = None
        self._stimulus: str | None = None

        choices = column(
            text("Session", "heading"), *self.fields.values(), None, row(self.check_computer, None)
        )
        words = column(text("What the protocol will do", "heading"), self.warning, self._words)
        content = row((scrolling(choices), 5), (self.adjustments.widget, 4), (words, 4))
        if layout := content.layout():
            layout.setSpacing(24)
        self.fill(content)
        self._switch_source()
        self._connect()
        self._load_protocol()

    @property
    def form(self) -> SettingsForm | None:
        return self.adjustments.form

    def offer(self) -> Offer:
        if not self.participant.text().strip():
            return Offer("Type the participant's id.", "Next: Head")
        if not self.source.typed:
            return Offer("Choose the source of the EEG.", "Next: Head")
        if not self.adjustments.edited or any(each.mistake.text() for each in self.fields.values()):
            return Offer("Correct the field that has a message under it.", "Next: Head")
        advice = self._rehearsal or "Check the settings, then go on."
        return Offer(advice, "Next: Head", self._check)

    def enter(self) -> None:
        self.participant.setFocus()

    def hideEvent(self, event: QHideEvent | None) -> None:
        self.inspection.hide()  # another window could take the keys that stop a session
        self.checkup.hide()
        super().hideEvent(event)

    def next_participant(self) -> None:
        self.participant.clear()

    def catch_up(self) -> None:
        """Take over the folder and the protocol, which the other views may have changed."""
        memory, loaded = self.desk.memory, None
        folder, protocol = memory.folder, memory.protocol
        if folder != path_in(self.folder):
            self.folder.setText(folder)
        with suppress(InputError):
            loaded = load(Protocol, protocol)
        if protocol != self.protocol.typed:
            self.protocol.setCurrentText(protocol)
        elif loaded != self._loaded:
            self._load_protocol()

    def begin(self, participant: str, period: int) -> None:
        """Book a participant's next session, and go on unless there is something to look at."""
        self.participant.clear()
        self.participant.setText(participant)
        self.period.setCurrentIndex(period)
        noticed = self.adjustments.notice.text() or self.warning.text()
        # The last rehearsal's choices must not carry a real participant past this page unseen.
        if (check := self.offer().action) and not (noticed or self._rehearsal):
            check()

    def _fields(self) -> dict[str, FormField]:
        folder = browse(self.folder.setText, "The study's folder", folder=True)
        protocol = browse(self.protocol.setCurrentText, "A protocol")
        profile = browse(self.stimulator.setCurrentText, "A stimulator's profile")
        return {
            "folder": FormField("Study folder", self.folder, folder),
            "participant": FormField("Participant", self.participant),
            "protocol": FormField("Protocol", (self.protocol, 1), protocol),
            "period": FormField("Crossover period", (self.period, 1)),
            "kind": FormField("EEG from", (self.kind, 1), self.inspect),
            "source": FormField("", (self.source, 1), self._browse, self.search),
            "speed": FormField("Pace", (self.speed, 1)),
            "stimulator": FormField("Stimulator", (self.stimulator, 1), profile),
            "port": FormField("Its port", (self.port, 1), button("Search", self._find)),
            "window": FormField("", (self.shows_window, 1)),
            "map": FormField("", (self.live_map, 1)),
        }

    def _connect(self) -> None:
        for signal in (
            *(self.folder.textChanged, self.participant.textChanged),
            *(box.currentTextChanged for box in self.findChildren(QComboBox)),
            *(self.shows_window.toggled, self.live_map.toggled),
        ):
            signal.connect(self._touched)
        self.protocol.currentTextChanged.connect(self._load_protocol)
        self.folder.textChanged.connect(self._move_folder)
        self.participant.textChanged.connect(self._change_participant)
        self.adjustments.changed.connect(self._describe)
        self.kind.currentTextChanged.connect(self._switch_source)

    def _touched(self) -> None:
        """Clear the fields' messages after an edit, and check the id and the folder.

        Only the worker's check can tell whether a mistake is gone, so it may be run again.
        """
        self.desk.cancel_all(but=self._searching)
        for name, field in self.fields.items():
            if name != "protocol" or self._loaded:
                field.mistake.tell()
        self.fields["participant"].mistake.tell(against_id(self.participant.text().strip()))
        if not path_in(self.folder):
            self.fields["folder"].mistake.tell("Choose the folder in which sessions are kept.")
        self.altered.emit()

    @property
    def _kind(self) -> str:
        return list(_KINDS)[self.kind.currentIndex()]

    @property
    def _rehearsal(self) -> str:
        """Say why the session would be no real one, if so."""
        if self._kind not in _LIVE_KINDS:
            return "This is a rehearsal, since the EEG is not live. Check the settings, then go on."
        if self._loaded and self._loaded.stimulation_blocks and not self.port.typed:
            return "This is a dry run, since the stimulator has no port. Check, then go on."
        return ""

    @property
    def _address(self) -> str:
        source = self.source.typed
        return source if self._kind == "file" else f"{self._kind}:{source}"

    def _switch_source(self) -> None:
        kind = self._kind
        self.source.clear()
        offered = {
            "sim": [*bundled("scenario")],
            "lsl": self._streams,
            "brainflow": [*COMMON_BOARDS],
        }
        self.source.addItems(offered.get(kind, []))
        self.source.setCurrentText(self.desk.memory.sources.get(kind, ""))
        self._browse.setVisible(kind not in _LIVE_KINDS)
        self.search.setVisible(kind == "lsl")
        self.fields["speed"].setVisible(kind not in _LIVE_KINDS)
        if kind == "lsl":
            self._find()

    def _find(self) -> None:
        mistake = self.fields["source"].mistake

        def found(devices: tuple[list[str], list[str]]) -> None:
            self._streams = devices[0]
            port = self.port.typed
            chosen = self.source.typed
            self.port.clear()
            self.port.addItems(["", *devices[1]])
            self.port.setCurrentText(port)
            if self._kind == "lsl":
                self.source.clear()
                self.source.addItems(self._streams)
                self.source.setCurrentText(chosen or next(iter(self._streams), ""))
                if not self._streams:
                    mistake.tell("No LSL stream found. Start the amplifier's connector; Search.")

        mistake.tell()
        self.desk.cancel_all()
        self._searching = self.desk.start(
            "Looking for streams and ports", "find_devices", done=found, failed=mistake.tell
        )

    def _check_computer(self) -> None:
        self.desk.cancel_all()
        show = self.checkup.present
        folder = path_in(self.folder)
        self.desk.start("Checking this computer", "check_computer", folder, done=show, failed=show)

    def _inspect(self) -> None:
        mistake = self.fields["source"].mistake
        if not self.source.typed:
            mistake.tell("Choose the source of the EEG first.")
            return
        mistake.tell()
        self.desk.cancel_all()
        self.desk.start(
            "Reading the source",
            "inspect_source",
            self._address,
            as_dict(edited) if (edited := self.adjustments.edited) else None,
            done=self.inspection.present,
            failed=mistake.tell,
        )

    def _load_protocol(self) -> None:
        self.desk.memory.protocol = name = self.protocol.typed
        self._loaded = None
        try:
            self._loaded = protocol = load(Protocol, name)
        except InputError as error:
            self.fields["protocol"].mistake.tell(str(error))
            self.warning.tell()
            self._words.clear()
        else:
            self.fields["protocol"].mistake.tell()
            self.warning.tell(warning_of(protocol))
            for field in ("stimulator", "port"):
                self.fields[field].setVisible(bool(protocol.stimulation_blocks))
            self.fields["period"].setVisible(protocol.blinded)
            self._recall_stimulator(protocol.stimulus)
        self.adjustments.show_protocol(name, self._loaded)

    def _recall_stimulator(self, stimulus: str | None) -> None:
        """Triggers and sounds each have a stimulator of their own, and never another's port."""
        if stimulus != self._stimulus:
            self._stimulus = stimulus
            profile, port = self.desk.memory.stimulator_for(stimulus)
            self.stimulator.setCurrentText(profile)
            self.port.setCurrentText(port)

    def _move_folder(self) -> None:
        self.desk.memory.folder = path_in(self.folder)
        self._change_participant()

    def _change_participant(self) -> None:
        self.period.setCurrentIndex(0)
        self.adjustments.follow(self.participant.text().strip())

    def _describe(self) -> None:
        if edited := self.adjustments.edited:
            self._words.setPlainText("\n\n".join(describe(edited)))
        self._touched()

    def _check(self) -> None:
        desk, edited = self.desk, self.adjustments.edited
        assert edited
        stimulates = bool(edited.stimulation_blocks)
        desk.book(
            protocol=as_dict(edited),
            source=self._address,
            participant=self.participant.text().strip(),
            stimulator=self.stimulator.typed or None if stimulates else None,
            port=self.port.typed or None if stimulates else None,
            display="psychopy" if self.shows_window.isChecked() else "none",
            speed=_SPEEDS[self.speed.currentText()],
            period=int(self.period.currentText() or 0) or None if edited.blinded else None,
            calibration=None,
        )
        self._remember()

        def checked(mistakes: dict[str, str]) -> None:
            for name, message in mistakes.items():
                self.fields[name].mistake.tell(message)
            if not mistakes:
                self.finished.emit()

        desk.start(
            "Checking the protocol and the source",
            "check_setup",
            desk.booking,
            desk.folder / "next",
            done=checked,
            failed=self.fields["protocol"].mistake.tell,
        )

    def _remember(self) -> None:
        memory = self.desk.memory
        self.adjustments.remember()
        self.desk.remember_study()
        memory.source_kind = self._kind
        memory.sources[self._kind] = self.source.typed
        if self._stimulus:
            memory.pulse_stimulators[self._stimulus] = (self.stimulator.typed, self.port.typed)
        else:
            memory.stimulator = self.stimulator.typed
            memory.port = self.port.typed
        memory.window = self.shows_window.isChecked()
        memory.live_map = self.live_map.isChecked()
        memory.keep()
