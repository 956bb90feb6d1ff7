"""From resting EEG to a Calibration."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.calibration.calibration import Calibration, RestingEeg
from closedloop.calibration.guided import CLEARLY_MUSCLE, CUED_MUSCLE, at_rest, during, rises_on_cue
from closedloop.calibration.judging.bad_channels import find_bad_channels, least_correlations
from closedloop.calibration.judging.components import EYES, Verdict, judge
from closedloop.calibration.judging.iclabel import judge_by_iclabel
from closedloop.dsp.decompositions import decompose
from closedloop.dsp.filters import Filter, find_line, loop_sections
from closedloop.dsp.quality.channel_watch import MAX_BAD_FRACTION
from closedloop.dsp.repair import Repair, scalp_covariance
from closedloop.eeg.labels import same_channel
from closedloop.eeg.lookup import find_channel
from closedloop.eeg.wiring import FEWEST_TO_SEPARATE
from closedloop.errors import InputError, listing
from closedloop.progress import step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import MUSCLE_CUES

_UPHEAVAL_RATIO = 6.0


def fit_settings(protocol: Protocol) -> dict[str, Any]:
    """Return the protocol's settings that a fit depends on.

    A saved calibration is fitted again when a protocol differs in any of these.
    """
    signal = protocol.signal.model_dump(mode="json", include={"band_hz", "line_hz"})
    settings = signal | protocol.cleaning.model_dump(mode="json", include={"decomposition"})
    listed = protocol.cleaning.bad_channels
    spelt_alike = None if listed is None else sorted(set(map(same_channel, listed)))
    return settings | {"bad_channels": spelt_alike}


def fit(resting: RestingEeg, protocol: Protocol, seed: int) -> Calibration:
    """Find the mains frequency, the bad channels and the artifact components of resting EEG."""
    band_hz = protocol.signal.band_hz
    rate_hz = resting.rate_hz
    rest, every = at_rest(resting), decimation(band_hz, rate_hz)
    with step("Calibrating", total=3) as advance:
        asked = protocol.signal.line_hz
        first_minute = rest.eeg[: round(60 * rate_hz)]
        line_hz = (
            find_line(first_minute, rate_hz)
            if asked == "auto"
            else None
            if asked == "off"
            else asked
        )
        filtered = band_passed(rest.eeg, band_hz, line_hz, rate_hz)
        bad = _bad_channels(rest, filtered, protocol.cleaning.bad_channels)
        advance()
        if rest is not resting:  # the components are learnt from the guided artifacts too
            filtered = band_passed(resting.eeg, band_hz, line_hz, rate_hz)
        eeg = first_repair(resting, bad)(filtered[::every])
        calm = calm_samples(eeg, rate_hz / every) | during(resting, MUSCLE_CUES)[::every]
        good = [name not in bad for name in resting.names]
        # Fitted on the good channels, so that a repaired one can come back without upsetting it.
        among_good = eeg[calm][:, good]
        if resting.wiring.averageable:
            among_good = among_good - among_good.mean(axis=1, keepdims=True)
        weights, _ = decompose(among_good, protocol.cleaning.decomposition, seed)
        unmixing = np.zeros((len(good), weights.shape[1]))
        unmixing[good] = weights
        maps = np.linalg.lstsq(eeg[calm] @ unmixing, eeg[calm])[0]
        advance()
        fitted = Calibration(
            resting, fit_settings(protocol), line_hz, bad, unmixing, maps, (), None
        )
        return complete(fitted, protocol)


def complete(calibration: Calibration, protocol: Protocol) -> Calibration:
    """Choose the artifact components as the protocol says."""
    verdicts = calibration.verdicts
    settings = calibration.settings
    choice = protocol.cleaning.model_dump(mode="json")["components"]
    if settings.get("components") != choice:
        verdicts = tuple(_choose(calibration, protocol))
        settings = settings | {"components": choice}
    return replace(calibration, settings=settings, verdicts=verdicts)


def band_passed(microvolts: Array, band_hz: Band, line_hz: float | None, rate_hz: float) -> Array:
    """Filter samples × channels as the loop does, and return them in volts."""
    return Filter(loop_sections(band_hz, line_hz, rate_hz))(microvolts.astype(float) * 1e-6)


def first_repair(resting: RestingEeg, bad: dict[str, str], averages: bool = True) -> Repair:
    """Return a repair that goes by electrode positions, for use before a covariance is known.

    If it `averages`, it ends in the average reference, on channels that can have one.
    """
    covariance = scalp_covariance(resting.positions, len(resting.names))
    columns = [resting.names.index(name) for name in bad]
    shared = resting.wiring.averageable
    return Repair(covariance, columns, interpolates=shared, averages=averages and shared)


def decimation(band_hz: Band, rate_hz: float) -> int:
    """Return the stride for thinning EEG. Closer samples tell a covariance nothing new."""
    return max(1, int(rate_hz / max(3 * band_hz[1], 125)))


def calm_samples(eeg: Array, rate_hz: float) -> Array:
    """Return a mask that is False for seconds in which most channels jump.

    That happens when the head moves. Blinks are kept.
    """
    seconds = np.array_split(np.arange(len(eeg)), round(len(eeg) / rate_hz))
    levels = np.array([np.median(eeg[second].std(axis=0)) for second in seconds])
    return np.repeat(levels <= _UPHEAVAL_RATIO * np.median(levels), [len(s) for s in seconds])


def listed_bad(labels: Iterable[str], names: Sequence[str]) -> list[int]:
    """Return the columns of `cleaning.bad_channels`, and refuse a list too long to repair."""
    columns = sorted({find_channel(label, names, "cleaning.bad_channels") for label in labels})
    if _too_many(len(columns), len(names)):
        raise InputError(
            f"cleaning.bad_channels lists {len(columns)} of {len(names)} channels, too many to "
            "repair from the others. List fewer, or mend the cap and calibrate again."
        )
    return columns


def _too_many(bad: int, count: int) -> bool:
    return bad > MAX_BAD_FRACTION * count or (count - bad < 2 < count)


def _bad_channels(
    resting: RestingEeg, filtered: Array, listed: Sequence[str] | None
) -> dict[str, str]:
    streamed = slice(-1 if resting.restored else None)
    least_r = least_correlations(resting.names, resting.wiring)
    found = find_bad_channels(
        resting.eeg[:, streamed], filtered[:, streamed], resting.rate_hz, least_r
    )
    if listed is not None:
        columns = listed_bad(listed, resting.names)
        found = {column: found.get(column, "listed in the protocol") for column in columns}
    bad = {resting.names[column]: reason for column, reason in found.items()}
    count = len(resting.names)
    if _too_many(len(bad), count):
        raise InputError(
            f"{len(bad)} of {count} channels are flat or noisy in the calibration "
            f"({listing(bad)}). Check the cap, its ground and its reference, and calibrate again."
        )
    return bad


def _choose(calibration: Calibration, protocol: Protocol) -> list[Verdict]:
    choice = protocol.cleaning.components
    count = len(calibration.maps)
    if isinstance(choice, tuple):
        if max(choice, default=0) >= count:
            raise InputError(
                f"cleaning.components lists {max(choice)}, but the calibration has components 0 to "
                f"{count - 1}. Take the numbers from its report."
            )
        return [Verdict(component, "listed in the protocol") for component in sorted(set(choice))]

    if len(calibration.resting.names) < FEWEST_TO_SEPARATE:
        return []  # any component of so few channels is mostly brain
    resting = calibration.resting
    band_hz = protocol.signal.band_hz
    every = decimation(band_hz, resting.rate_hz)

    def filtered(microvolts: Array) -> Array:
        return band_passed(microvolts, band_hz, calibration.line_hz, resting.rate_hz)[::every]

    eeg = first_repair(resting, calibration.bad)(filtered(resting.eeg))
    rate_hz = resting.rate_hz / every
    if choice == "iclabel" and resting.positions is not None:
        return judge_by_iclabel(
            eeg, calibration.unmixing, calibration.maps, resting.positions, rate_hz
        )
    recorded = {"EOG": resting.eog, "EMG": resting.emg}
    body = {name: filtered(channels) for name, channels in recorded.items() if channels.size}
    sources = eeg @ calibration.unmixing
    verdicts = judge(sources, calibration.maps, eeg, body, resting.positions, rate_hz)
    found = {each.component: each for each in verdicts}
    for component, rise in enumerate(rises_on_cue(resting, sources, every).tolist()):
        # A frown shows in the eyes' components too, which keep their name.
        is_ocular = component in found and found[component].reason.startswith(EYES)
        if rise > CLEARLY_MUSCLE and not is_ocular:
            found[component] = Verdict(component, f"{CUED_MUSCLE} {rise:.0f}-fold when asked for")
    return [found[component] for component in sorted(found)]
