"""What the window's process is told once, before it opens."""

from dataclasses import dataclass, field

from closedloop.drivers.display import Look
from closedloop.drivers.window.following import place_names
from closedloop.protocol.tables.feedback import Screen


@dataclass(frozen=True)
class Staging:
    """The screen, every look that the session will need, and the points of earlier sessions."""

    screen: Screen
    looks: list[Look]
    earlier_points: tuple[int, ...] = ()
    # All that keeps its place from trial to trial, in the order of the shared record's `places`.
    kept: list[str] = field(init=False)

    def __post_init__(self) -> None:
        names = dict.fromkeys(name for look in self.looks for name in place_names(look))
        object.__setattr__(self, "kept", list(names))
