"""Biomarkers, reward rules and controls in plain words."""

from pathlib import Path

from closedloop.protocol.describe_channels import describe_referral, describe_weights
from closedloop.protocol.paths import CHIME
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.feedback import (
    DISPLAYS,
    HEARD,
    PLAYED,
    Control,
    FeedbackBlock,
    Screen,
)
from closedloop.protocol.tables.maps import Inverse
from closedloop.protocol.tables.rois import Roi
from closedloop.protocol.tables.trials import InTrials


def describe_biomarker(biomarker: Biomarker, protocol: Protocol) -> str:
    if biomarker.formula:
        return biomarker.formula
    places = [_region(name, protocol.rois[name]) for name in biomarker.regions]
    place = f"in {places[0]}" if places else f"at {', '.join(biomarker.channels)}"
    if biomarker.spatial_filter:
        place = f"through {_spatial_filter(biomarker)}"
    elif biomarker.weights:
        place = f"of {describe_weights(biomarker.weights)}"
    elif biomarker.spans_nodes:
        place = f"among the nodes of {places[0]}"
    elif biomarker.paired:
        *others, last = places or biomarker.channels
        place = "between" if len(others) == 1 else "in the mean over each two of"
        place += f" {', '.join(others)} and {last}"
    if (
        places
        and (by := (biomarker.inverse or protocol.inverse).describe()) != Inverse().describe()
    ):
        place += f", by {by}"
    if biomarker.labels or biomarker.spatial_filter:
        place += f", {describe_referral(biomarker, protocol.signal.reference)}"
    elif protocol.signal.reference:
        place += ", which no reference affects"
    band = "{:g}–{:g} Hz".format(*biomarker.band_hz)
    if biomarker.around_peak_hz:
        peak = f"'{biomarker.peak_of}'" if biomarker.peak_of else f"the {band} peak"
        low_hz, high_hz = biomarker.around_peak_hz
        band = f"({low_hz:+g} to {high_hz:+g} Hz from {peak} at rest)"
    return f"the {biomarker.describe(band, protocol.signal.band_hz)} {place}"


def describe_trials(block: InTrials, trials: int, conditions: int) -> str:
    """Return what follows "Feedback for 10 s", if the block has trials, cues or rests."""
    text = ""
    if trials > 1:
        text = f" a trial, {trials} trials" + f" in {block.order} order" * (conditions > 1)
    if block.cue_s:
        text += f", after a cue of {block.cue_s:g} s"
    if block.rest_s:
        lengths = block.rest_s if isinstance(block.rest_s, tuple) else [block.rest_s]
        text += f", with {'–'.join(f'{each:g}' for each in lengths)} s of rest afterwards"
    if block.questions:
        text += f", followed by the questions {', '.join(each.name for each in block.questions)}"
    return text


def describe_feedback(block: FeedbackBlock, protocol: Protocol) -> str:
    """Return a block's aims and its reward rule, beginning with a colon."""
    aims = [
        f"({label}) " * bool(label) + _aim(variant, protocol)
        for label, variant in block.variants().items()
    ]
    return f": {'; '.join(aims)}. {_threshold(block)}{_playing(block)}"


def describe_progress(screen: Screen) -> list[str]:
    """Return a line for each kind of progress that the participant sees, beyond their points."""
    within = "The participant sees which trial it is, and how much of the session is left."
    across = (
        "The participant sees the points of their earlier sessions, which are found by their id in "
        "the folders next to this session's. A video, music or the game goes on where it was left."
    )
    return [within] * screen.progress + [across] * screen.history


def describe_control(control: Control) -> str:
    if control.stimulation:
        sealed = "which condition a session gets"
        if control.stimulation == "shuffled":
            sealed = "the order of the conditions"
        if control.key:
            return f"Double-blind: a sealed key decides {sealed}."
        return f"A rehearsal of blinding: {sealed} is sealed, but real stimulation needs a key."
    shown = f"feedback on '{control.biomarker}' instead"
    if control.sessions:
        shown = "another session's feedback (a yoked sham)"
    if control.key:
        return f"Double-blind: by a sealed key, half of the participants get {shown}."
    return f"Control: every participant gets {shown}."


def _spatial_filter(biomarker: Biomarker) -> str:
    channels = ", ".join(biomarker.channels) or "all channels"
    if biomarker.between:
        return "this person's CSP filter of {} for '{}' over '{}'".format(
            channels, *biomarker.between
        )
    return f"this person's SSD filter of {channels}"


def _region(name: str, roi: Roi) -> str:
    sphere = f"{roi.radius_mm:g} mm around MNI {', '.join(f'{x:g}' for x in roi.mni_mm)}"
    if not roi.mask:
        return f"'{name}' ({sphere})"
    what = Path(roi.mask).name + f", labels {', '.join(map(str, roi.labels))}" * bool(roi.labels)
    if roi.network or roi.volume:
        what = f"'{roi.network}' in {what}" if roi.network else f"volume {roi.volume} of {what}"
    if roi.node:
        what = f"node {roi.node} of {what}" + f": {sphere}" * any(roi.mni_mm)
    return f"'{name}' ({what})"


def _aim(block: FeedbackBlock, protocol: Protocol) -> str:
    side = "above" if block.direction == "up" else "below"
    target = f"'{protocol.biomarker_of(block)}' is {side} its threshold"
    if block.transfer:
        return f"no feedback (transfer), but scored while {target}"
    look = _look(block, block.display)
    if block.heard and block.display not in HEARD:
        look += f" with {_look(block, block.heard)}"
    elif block.display == "video" and block.video:
        look += " without its sound" if block.sound else " with any sound that it has"
    return f"{look} rewards while {target}"


def _look(block: FeedbackBlock, display: str) -> str:
    if display in PLAYED:
        file = getattr(block, display)
        return f"the {display} {Path(file).name}" if file else f"the built-in {display}"
    return f"a {display}" if display in DISPLAYS else f"the program {display}"


def _playing(block: FeedbackBlock) -> str:
    """Return the sentences on a video, music and a reward sound, each after a full stop."""
    shown = [each for each in block.variants().values() if not each.transfer]
    dimmed = {"video": "goes on darker", "music": "goes on softer"}
    doings = [
        f"the {kind} {'pauses' if block.without_reward == 'pause' else dimmed[kind]}"
        for kind in PLAYED
        if any(kind in (each.display, each.heard) for each in shown)
    ]
    text = f". Without a reward, {' and '.join(doings)}" * bool(doings)
    if block.reward_sound and shown:
        sound = "a chime" if block.reward_sound == CHIME else Path(block.reward_sound).name
        text += f". A reward plays {sound}, at most once a second"
    return text


def _threshold(block: FeedbackBlock) -> str:
    baseline = "the calibration" if block.baseline == "calibration" else "the latest rest"
    text = f"The threshold is passed {block.success_percent:g}% of the time in {baseline}"
    if block.z is not None:
        text = f"The threshold lies {block.z:g} SD beyond the mean of {baseline}"
    if block.threshold_uv is not None:
        text = f"The threshold is {block.threshold_uv:g} µV"
    if block.adapt_s:
        text += f", and then in the last {block.adapt_s:g} s"
    if block.dwell_s:
        text += f"; it must be passed for {block.dwell_s:g} s on end"
    for name, percentile in block.inhibit.items():
        text += f"; '{name}' inhibits above its resting percentile {percentile:g}"
    for name, microvolts in block.inhibit_uv.items():
        text += f"; '{name}' inhibits above {microvolts:g} µV"
    for name, band in block.also.items():
        side = "above" if band.direction == "up" else "below"
        level = f"{band.threshold_uv:g} µV" if band.threshold_uv is not None else ""
        level = level or f"the level that it passes {band.success_percent:g}% of the time at rest"
        text += f"; '{name}' must also be {side} {level}"
    if block.dwell_s or block.further_names:
        text += ". All this makes a reward rarer; the calibration will say how rare"
    return text
