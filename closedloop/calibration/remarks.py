"""What the operator should know of a calibration before going on: muscle, and unheeded cues."""

import numpy as np
from scipy import signal

from closedloop.calibration.calibration import Calibration
from closedloop.calibration.fit import first_repair
from closedloop.calibration.guided import CUED_MUSCLE, at_rest, during
from closedloop.dsp.quality.muscle import clear_of_mains, highest_recorded_hz, listening_band
from closedloop.errors import listing
from closedloop.protocol.tables.blocks import MUSCLE_CUES

_BETA_HZ = (13.0, 25.0)
# A channel has muscle in a second if its high frequencies are this dense, and this level with beta.
_LEAST_UV2_PER_HZ = 4.0
_LEAST_SHARE_OF_BETA = 0.6
_SHARE_OF_CHANNELS = 0.1
_SHARE_OF_SECONDS = 1 / 3
_LONGEST_S = 120
_MOST_NAMED = 6


def calibration_remarks(calibration: Calibration) -> list[str]:
    """Return a sentence, without its full stop, for each thing that is amiss."""
    return [each for each in (_muscle_at_rest(calibration), _unlearnt(calibration)) if each]


def _muscle_at_rest(calibration: Calibration) -> str | None:
    resting = at_rest(calibration.resting)
    rate_hz = resting.rate_hz
    eeg = resting.eeg[: round(_LONGEST_S * rate_hz)]
    eeg = first_repair(resting, calibration.bad, resting.wiring.repairable)(eeg)
    if not (band_hz := listening_band(highest_recorded_hz(eeg, rate_hz), 0)):
        return None
    frequencies, _, power = signal.spectrogram(eeg.T, rate_hz, "hann", round(rate_hz), 0)
    high, beta = (
        power[:, (frequencies >= low) & (frequencies <= top) & clear_of_mains(frequencies)].mean(1)
        for low, top in (band_hz, _BETA_HZ)
    )
    tense = (high > _LEAST_UV2_PER_HZ) & (high > _LEAST_SHARE_OF_BETA * beta)
    if (share := np.mean(tense.mean(axis=0) >= _SHARE_OF_CHANNELS)) < _SHARE_OF_SECONDS:
        return None
    worst = np.argsort(-(high * tense).mean(axis=1))[: min(_MOST_NAMED, tense.any(axis=1).sum())]
    return (
        f"The calibration is full of muscle, or of other broadband noise: in {share:.0%} of its "
        f"seconds, most at {listing(resting.names[each] for each in worst)}. Its baselines are "
        "then too high at beta and above, and relaxing would pass for learning. Ask the "
        "participant to loosen their jaw and forehead, and calibrate again"
    )


def _unlearnt(calibration: Calibration) -> str | None:
    if not during(calibration.resting, MUSCLE_CUES).any():
        return None
    if any(each.reason.startswith(CUED_MUSCLE) for each in calibration.verdicts):
        return None
    if calibration.settings.get("components") != "criteria":
        return None
    return (
        "BSS-REG learnt no muscle from the guided calibration, so muscle will mostly be held and "
        "not removed. Either the participant didn't follow the cues, or the channels are too few "
        "or too far from the muscles"
    )
