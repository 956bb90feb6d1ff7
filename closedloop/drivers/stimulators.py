"""The drivers that a profile can name."""

from closedloop.control.command import Stimulator
from closedloop.drivers.generator import Generator
from closedloop.drivers.serial_line import SerialLine
from closedloop.drivers.source import Clock
from closedloop.plugins import Factory, find
from closedloop.protocol.profile import Profile

_BUILT_IN: dict[str, Factory] = {"closedloop": Generator}


def make_stimulator(profile: Profile, line: SerialLine, clock: Clock) -> Stimulator:
    stimulator: Stimulator = find("stimulator", profile.driver, _BUILT_IN)(line, profile, clock)
    return stimulator
