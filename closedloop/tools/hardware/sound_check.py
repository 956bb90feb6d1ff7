"""`closedloop device` for the sound card: a few sounds, by which to set their level."""

import math

from closedloop.drivers.source import Clock
from closedloop.drivers.stimulators.sound import SoundPlayer
from closedloop.protocol.profile import Profile
from closedloop.stimulation.command import Command

_SOUNDS = 3
_APART_S = 1.0


def play_sounds(profile: Profile, device: str, clock: Clock) -> str:
    """Play the profile's sound as a session would, and return the finding."""
    player = SoundPlayer(device, profile, clock.now)
    receipts = []
    try:
        player.open()
        for _ in range(_SOUNDS):
            player.send(Command(clock.now() + player.lead_s, math.nan, 1.0, 0.0, 0.0))
            clock.sleep(_APART_S)
            receipts += player.poll()
    finally:
        player.close()
    played = sum(each.outcome != "skipped" for each in receipts)
    return (
        f"The card played {played} of {_SOUNDS} sounds in time. They are planned "
        f"{1000 * player.lead_s:.0f} ms ahead. Set their level with `volume` in the profile."
    )
