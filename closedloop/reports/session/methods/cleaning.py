"""A session's filters, reference, bad channels and artifact removal."""

from collections.abc import Iterator

from closedloop.calibration.calibration import Calibration
from closedloop.calibration.guided import CLEARLY_MUSCLE, CUED_MUSCLE, at_rest
from closedloop.calibration.loop_filters import blinks_are_held
from closedloop.dsp.filters import carrier_stop, notches
from closedloop.eeg.derivations import derivations_of
from closedloop.eeg.wiring import FEWEST_TO_SEPARATE
from closedloop.protocol.describe_channels import describe_reference
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.phrases import counted, lasting, series, was

_DECOMPOSITIONS = {
    "picard": "independent component analysis (Picard; Ablin et al., 2018)",
    "fastica-deflation": "independent component analysis (FastICA by deflation; Hyvärinen, 1999)",
    "fastica-symmetric": "independent component analysis (symmetric FastICA; Hyvärinen, 1999)",
    "infomax": "independent component analysis (extended Infomax; Lee et al., 1999)",
    "jade": "independent component analysis (JADE; Cardoso, 1999)",
    "pca": "principal component analysis",
    "cca": "canonical correlation analysis (De Clercq et al., 2006)",
}
_BSS_REG = "blind source separation with regression (BSS-REG; Guarnieri et al., 2018)"
_AC_REG = "alternating-current regression (AC-REG; Guarnieri, Brancucci, et al., 2020)"


def cleaning(conduct: Conduct) -> Iterator[str]:
    yield _filters(conduct)
    if not (calibration := conduct.applied):
        return
    when = "in this session" if conduct.calibrated_here else "beforehand"
    yield (
        f"All later steps were fitted to {lasting(calibration.resting.duration_s)} of calibration "
        f"EEG, acquired {when}."
    )
    if (rest := at_rest(calibration.resting)) is not calibration.resting:
        yield (
            "For part of it the participant made artifacts on cue, and only the remaining "
            f"{lasting(rest.duration_s)} of rest gave the baselines."
        )
    yield from _bad_channels(conduct, calibration)
    yield _reference(conduct)
    yield from _bss_reg(conduct, calibration)
    yield from _stimulation_artifact(conduct)
    percent = conduct.protocol.cleaning.muscle_percent
    if percent != "off" and not all(each.slow for each in conduct.protocol.biomarkers.values()):
        phase = any(each.gives_phase for each in conduct.protocol.biomarkers.values())
        yield (
            "Remaining muscle activity was estimated from the high frequencies of each biomarker's "
            "own signal, where the recording allowed. Values were not acted on while those had at "
            f"least doubled and muscle was estimated to add over {percent:g}% to the resting power "
            f"of the biomarker's band{' (three times as much for a phase)' * phase}."
        )


def _filters(conduct: Conduct) -> str:
    band_hz, rate_hz = conduct.protocol.signal.band_hz, conduct.summary["rate_hz"]
    filters = [
        f"a second-order Butterworth high-pass at {band_hz[0]:g} Hz",
        f"a fourth-order Butterworth low-pass at {band_hz[1]:g} Hz",
    ]
    if calibration := conduct.applied:
        if count := len(notches(calibration.line_hz, band_hz, rate_hz)):
            at = series(
                f"{multiple * (calibration.line_hz or 0):g}" for multiple in range(1, count + 1)
            )
            filters.append(f"{'a notch' if count == 1 else 'notches'} at {at} Hz")
        if len(carrier_stop(conduct.protocol.carriers_hz, band_hz, rate_hz)):
            filters.append("a Chebyshev low-pass against the stimulation's carrier")
    return f"The signal was filtered with {series(filters)}."


def _bad_channels(conduct: Conduct, calibration: Calibration) -> Iterator[str]:
    bad = calibration.bad
    fate = "left out"
    if calibration.resting.wiring.averageable:
        fate = "replaced by a prediction from the other channels"
    if conduct.protocol.cleaning.bad_channels is not None:
        found = (
            f"{series(bad)} as bad, which {was(len(bad))} {fate}" if bad else "no channel as bad"
        )
        yield f"The experimenter marked {found}."
    else:
        yield (
            "Channels were screened for being flat, and for being robust outliers in amplitude, "
            "high-frequency noise or correlation with the others (adapted from Guarnieri, Zhao, "
            "et al., 2020)."
        )
        yield f"{series(bad)} {was(len(bad))} found bad and {fate}." if bad else "None was bad."
    if conduct.sealed:  # only real current saturates a channel
        return
    events = conduct.session.events.query("kind == 'channel'").value
    failed = [
        name
        for name in conduct.summary["eeg_channels"]
        if name not in bad and events.str.startswith((f"{name} repaired", f"{name} left out")).any()
    ]
    if failed:
        subject = f"During the session, {series(failed)} failed"
        yield f"{subject} and {was(len(failed))} {fate} for as long as that lasted."


def _reference(conduct: Conduct) -> str:
    protocol, reference = conduct.protocol, derivations_of(conduct.summary).reference
    if reference == "average":
        return "The EEG was re-referenced to the common average."
    text = f"Channels were referenced to {describe_reference(reference)}"
    if reference == "recorded":
        text = "Channels kept the reference with which they were recorded"
    return text + ", but source estimates used the common average" * protocol.needs_sources + "."


def _bss_reg(conduct: Conduct, calibration: Calibration) -> Iterator[str]:
    settings, resting = conduct.protocol.cleaning, calibration.resting
    removed = len(calibration.removed(settings.bss_reg))
    listed = isinstance(settings.components, tuple)
    if settings.bss_reg == "off":
        yield "Ocular and muscle artifacts were not corrected."
        return
    if len(resting.names) < FEWEST_TO_SEPARATE and not removed:
        held = blinks_are_held(conduct.protocol, resting.wiring, len(resting.names))
        instead = ", so blinks were only detected, by their size below 5 Hz" * held
        yield f"The channels were too few to separate artifacts from brain activity{instead}."
        return
    chosen = (
        "met the criteria for an artifact: a 1/f spectrum, high kurtosis or a correlation with "
        "ocular or muscle activity, together with the features of eyes, muscle or a single "
        "electrode and no alpha peak"
    )
    if any(each.reason.startswith(CUED_MUSCLE) for each in calibration.verdicts):
        chosen += f", or rose over {CLEARLY_MUSCLE:g}-fold in power when muscles were tensed on cue"
    if listed:
        chosen = f"{was(removed or 1)} marked as artifact by the experimenter"
    elif settings.components == "iclabel" and resting.positions is not None:
        chosen = (
            f"{was(removed or 1)} classed as artifact by ICLabel (Pion-Tonachini et al., 2019) "
            "with a probability of at least 0.7"
        )
    yield (
        f"The calibration was decomposed into {counted(len(calibration.maps), 'component')} by "
        f"{_DECOMPOSITIONS[settings.decomposition]}, of which {removed or 'none'} {chosen}."
    )
    if not removed:
        yield "No component was therefore removed."
        return
    subject = "This component was" if removed == 1 else "These components were"
    yield f"{subject} removed online by {_BSS_REG}."
    if settings.bss_reg == "published":
        yield f"As published, the regression used only the latest {settings.buffer_ms:g} ms."
    else:
        yield (
            "To preserve brain rhythms, and unlike the published method, the regression over the "
            f"latest {settings.buffer_ms:g} ms was regularised by the calibration's statistics, "
            "which counted for 50 s, and a component was subtracted only to the extent that it "
            "exceeded its resting level."
        )


def _stimulation_artifact(conduct: Conduct) -> Iterator[str]:
    mode, buffer_ms = conduct.protocol.cleaning.ac_reg, conduct.protocol.cleaning.buffer_ms
    if conduct.gave_triggers and conduct.summary["stimulator"].get("blanks_pulses"):
        yield (
            "Any artifact after a trigger was replaced, before filtering, by the time-reversed EEG "
            "that preceded it."
        )
    recorded = conduct.records_current and not conduct.protocol.carriers_hz
    signal = "the recorded stimulator output" if recorded else "the commanded waveform"
    if not (conduct.gave_current or _met_other_current(conduct)):
        return
    if mode == "off":
        yield "The stimulation artifact was not removed."
    elif mode == "published":
        yield (
            f"The stimulation artifact was removed by {_AC_REG} as published, which projects out "
            f"those principal components of the latest {buffer_ms:g} ms that correlate with "
            f"{signal}."
        )
    else:
        yield f"The stimulation artifact was removed by a modified form of {_AC_REG}."
        if not conduct.of_an_earlier_release:
            yield (
                "The published method projects out principal components that correlate with the "
                "current, which in a closed loop also removes the targeted rhythm. Here the EEG "
                f"was instead regressed on {signal} after autoregressive whitening, with gains "
                "that Kalman filters tracked as the electrodes drifted."
            )


def _met_other_current(conduct: Conduct) -> bool:
    """AC-REG also acts on the recorded output of a stimulator that something else drives."""
    ranks = conduct.session.quality.get("ac_reg_rank")
    return not conduct.stimulation and ranks is not None and bool((ranks > 0).any())
