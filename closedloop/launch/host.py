"""Where a session is run from: a terminal here, and a lab's script or the console elsewhere."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from closedloop.drivers.display import Display
from closedloop.drivers.operator import KEYS_HELP, Operator, listening
from closedloop.drivers.terminal import Terminal
from closedloop.eeg.layout import Layout
from closedloop.launch.stimulator.connection import Arming
from closedloop.progress import tell
from closedloop.protocol.schema import Protocol
from closedloop.session.monitor import Monitor
from closedloop.stimulation.waveform import Segment
from closedloop.store.summary import Facts


@dataclass(frozen=True)
class Opening:
    """What a host is told of a session that is about to take its first chunk."""

    protocol: Protocol
    layout: Layout
    facts: Facts
    operator: Operator
    playing: Callable[[], tuple[float, list[Segment]]] | None = None  # the gate's, if there is one


@dataclass(frozen=True)
class Watchers:
    """How a host follows a session."""

    display: Display | None = None
    monitor: Monitor | None = None
    in_real_time: bool = True  # whether a recording or a simulation is slowed down for it


class Host(ABC):
    """Gives a session its operator, and watches it."""

    display = "none"  # the participant's, as `--display` names it
    draws = False  # whether the host shows the participant their feedback itself
    arming: Arming | None = None  # how it asks for real current, if not in the terminal

    @abstractmethod
    def operator(self, real_current: bool, cleanup: ExitStack) -> Operator:
        """Return where the operator's orders will wait, from now until `cleanup` closes."""

    @abstractmethod
    def watch(self, opening: Opening) -> Watchers:
        """Begin to follow the session."""


class TerminalHost(Host):
    """The command line, or a call of `run` or `replay`: keys, signals and a line of status."""

    def __init__(self, display: str = "none") -> None:
        self.display = display

    def operator(self, real_current: bool, cleanup: ExitStack) -> Operator:
        operator = cleanup.enter_context(listening(keys=self.display != "none" or real_current))
        if operator.present:
            tell(KEYS_HELP)
        return operator

    def watch(self, opening: Opening) -> Watchers:
        stimulator = opening.facts.get("stimulator")
        emulated = not stimulator or stimulator["emulated"]
        terminal = Terminal(opening.protocol.blinded, emulated) if self.display != "none" else None
        return Watchers(terminal, None, self.display == "terminal" and opening.operator.present)
