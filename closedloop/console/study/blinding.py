"""A study's control and key: what they mean for its participants, and making and opening a key."""

from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from closedloop.console.designer.draft import Draft
from closedloop.console.typed import number
from closedloop.console.widgets import Mistake, button, line, row, text
from closedloop.errors import InputError
from closedloop.feedback.allocation import REAL, SHAM, Key, describe_opened, seal, unblind
from closedloop.launch.allocation import arms_of, key_of
from closedloop.protocol.base import load
from closedloop.protocol.describe_feedback import describe_control
from closedloop.protocol.schema import Protocol

_MOST_PARTICIPANTS = 10_000


def warning_of(protocol: Protocol) -> str:
    """Return what an operator must know of a control that has no key, or else ""."""
    if not protocol.control or protocol.control.key:
        return ""
    if protocol.seals_stimulation:
        return describe_control(protocol.control)
    return (
        "Everyone would get the control, and nobody real feedback, since the protocol has a "
        "control but no key."
    )


def make_key(protocol: str, folder: Path, count: int, prefix: str, crossover: bool) -> Path:
    """Make a key, name it in the protocol's file, and return that file.

    A bundled protocol is first copied into the study's `folder`.
    """
    draft, plan = Draft.of(protocol), load(Protocol, protocol)
    assert plan.control
    file = draft.own_file or folder / f"{Path(protocol).stem}.toml"
    if not draft.own_file and file.exists():
        raise InputError(f"{file} exists already. Choose it as the protocol, or move it away.")
    draft.save(file)
    key_file = Path(plan.control.key or file.with_suffix(".key"))
    try:
        seal(key_file, count, prefix, None, tuple(arms_of(plan) or (REAL, SHAM)), crossover)
    except InputError:
        if file != Path(protocol).resolve():
            file.unlink()
        raise
    draft.put({("control", "key"): draft.path_to(key_file)})
    draft.save(file)
    return file


class BlindingPanel(QWidget):
    """Says who gets what, and offers the next thing to do about it."""

    control_asked = pyqtSignal(arguments=[])
    keyed = pyqtSignal(str, arguments=["protocol"])

    def __init__(self) -> None:
        super().__init__()
        self.key: Key | None = None
        self.alarm = Mistake("alarm")
        self.state = text()
        self.mistake = Mistake()
        self.add_control = button("Add a control in the designer", self.control_asked.emit)
        self.count = line("20")
        self.prefix = line("P")
        self.crossover = QCheckBox("Crossover")
        self.crossover.setToolTip("Give everyone every arm, in a sealed order")
        self.make = button("Make the key", self._make)
        self.word = line(hint="Type 'unblind'")
        self.open = button("Open the key for good", self._open)
        for edit, width_px in ((self.count, 55), (self.prefix, 55), (self.word, 130)):
            edit.setFixedWidth(width_px)
        self._adding = row(self.add_control, None)
        self._making = row(
            *(text("Participants", wrap=False), self.count),
            *(text("Ids begin with", wrap=False), self.prefix, self.crossover, self.make, None),
        )
        self._opening = row(self.word, self.open, None)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        parts = (self.alarm, self.state, self._adding, self._making, self._opening, self.mistake)
        for part in (text("Control and blinding", "heading"), *parts):
            layout.addWidget(part)
        layout.addStretch(1)
        self._name = ""
        self._folder = Path()
        self._protocol: Protocol | None = None

    def follow(self, name: str, protocol: Protocol | None, folder: Path) -> None:
        """Show the state of a protocol, which is None if `name` couldn't be read."""
        self._name = name
        self._protocol = protocol
        self._folder = folder
        self.key = None
        control, state, mistake = protocol and protocol.control, "", ""
        try:
            self.key = key_of(protocol) if protocol else None
        except InputError as error:
            mistake = str(error)
        if protocol and not control:
            state = "The protocol has no control, so nothing is kept from anyone."
        elif control and self.key:
            first, last = self.key.participants[0], self.key.participants[-1]
            state = f"{describe_control(control)} Enrol {first} to {last} in that order, and keep "
            state += f"a copy of {Path(control.key or '').name}."
            state = describe_opened(self.key.opened) if self.key.opened else state
        self.alarm.tell(warning_of(protocol) if protocol else "")
        self.state.setText(state)
        self.state.setVisible(bool(state))
        self.mistake.tell(mistake)
        self.word.clear()
        self._adding.setVisible(bool(protocol and not control))
        self._making.setVisible(bool(control and not Path(control.key or "/").is_file()))
        self.crossover.setVisible(bool(protocol and arms_of(protocol)))
        self._opening.setVisible(bool(self.key and not self.key.opened))

    def forbid_a_new_key(self) -> None:
        """Refuse to replace a lost key, since it alone knows the groups of the sessions so far."""
        if (
            self._protocol
            and self._protocol.control
            and self._protocol.control.key
            and not self.key
        ):
            self._making.hide()
            self.mistake.tell(
                f"The key {self._protocol.control.key} is missing or can't be used, and sessions "
                "have been run with one. Restore it from its copy: a new key gives other groups."
            )

    def _make(self) -> None:
        count = number(self.count.text().strip())
        crossover = self.crossover.isVisible() and self.crossover.isChecked()
        try:
            if not isinstance(count, int) or count > _MOST_PARTICIPANTS:
                raise InputError(f"Give the number of participants, up to {_MOST_PARTICIPANTS}.")
            file = make_key(self._name, self._folder, count, self.prefix.text().strip(), crossover)
        except InputError as error:
            self.mistake.tell(str(error))
        else:
            self.keyed.emit(str(file))

    def _open(self) -> None:
        assert self._protocol
        assert self._protocol.control
        try:
            if self.word.text().strip().casefold() != "unblind":
                raise InputError("This ends the blinding, and the key will say so. Type 'unblind'.")
            unblind(Path(self._protocol.control.key or ""))
        except InputError as error:
            self.mistake.tell(str(error))
        else:
            self.keyed.emit(self._name)
