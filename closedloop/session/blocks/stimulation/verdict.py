"""Whether a block's current was locked to the brain, and not to its own artifact."""

import cmath
import math
from typing import cast

from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.base import Setup
from closedloop.store.summary import BlockResults, PartResults

_MIN_OWN_PLV = 0.5
MIN_TRUSTED_SHARE = 0.8


class LockVerdict:
    """Keeps count over one part of a block, and judges it afterwards. It affects no command."""

    def __init__(self, setup: Setup, follows_phase: bool, onset_s: float) -> None:
        self.onset_s = onset_s
        self._frequency_hz = setup.frequency_hz
        self._follows_phase = follows_phase
        self.locking = setup.block.locks  # whether there is a lock to judge
        self._settled = 0  # chunks
        self._trusted = 0
        self._flowing = 0
        self._own_lock = 0j

    def note(self, request: Request) -> None:
        """Any strategy that sets the phase of continuous current by a rhythm claims a lock."""
        sets_a_phase = request.burst_s is None and request.phase_deg is not None
        self.locking |= self._follows_phase and sets_a_phase

    def tally(self, trusted: bool, lag_rad: float) -> None:
        """Count a settled chunk. `lag_rad` is the current's phase minus the rhythm's, or NaN."""
        self._settled += 1
        self._trusted += trusted
        if math.isfinite(lag_rad):
            self._flowing += 1
            self._own_lock += cmath.rect(1, lag_rad)

    def results(self, evidence: dict[str, float] | None) -> PartResults:
        """Return the part's results, given the evidence on its biomarker."""
        results: PartResults = {"onset_s": self.onset_s, "settled": self._settled > 0}
        if math.isfinite(self._frequency_hz):
            results["frequency_hz"] = self._frequency_hz
        if evidence is None:
            return results
        trusted_share = self._trusted / max(self._settled, 1)
        results["evidence"] = evidence | {"trusted_share": trusted_share}
        if self.locking:
            own_plv = results["evidence"]["own_plv"] = abs(self._own_lock) / max(self._flowing, 1)
            results["lock_verified"] = (
                bool(evidence.get("continuous"))
                and trusted_share >= MIN_TRUSTED_SHARE
                and own_plv >= _MIN_OWN_PLV
            )
        return results


def verdict_of(parts: list[PartResults]) -> BlockResults:
    """Return what speaks for a whole block: its first settled part that isn't verified, if any."""
    judged = [part for part in parts if part["settled"]] or parts
    shown = next((part for part in judged if not part.get("lock_verified", True)), judged[-1])
    of_a_part = ("onset_s", "settled")
    return cast(BlockResults, {key: each for key, each in shown.items() if key not in of_a_part})
