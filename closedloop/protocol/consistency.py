"""What must hold between the tables of a protocol. Each check raises ValueError."""

import re

from closedloop.errors import suggest
from closedloop.protocol import limits
from closedloop.protocol.contents import ProtocolContents, need_of, suits
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.blocks import feedback_in, is_open_ended
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.responses import TRIAL_COLUMNS
from closedloop.protocol.tables.rois import NAMED, Roi
from closedloop.protocol.tables.safety import against_carrier
from closedloop.protocol.tables.stimulation import StimulationBlock


def check_biomarkers(protocol: ProtocolContents) -> None:
    for name in (*protocol.rois, *protocol.biomarkers):
        if name == "onset" or not re.fullmatch(r'[^\x00-\x1f"]{1,100}', name):
            raise ValueError(
                f"{name!r} can't head a table's column. Choose a name other than 'onset', of "
                "at most 100 characters, with no tab, line break or double quote"
            )
    low, high = protocol.signal.band_hz
    earlier: dict[str, Biomarker] = {}
    for name, biomarker in protocol.biomarkers.items():
        for roi in set(biomarker.regions) - protocol.rois.keys():
            hint = suggest(roi, [*protocol.rois, *NAMED])
            raise ValueError(f"biomarkers.{name}: there is no ROI '{roi}'. {hint}")
        _check_networks(name, biomarker, [protocol.rois[each] for each in biomarker.regions])
        for key in ("band_hz", "over_hz") if biomarker.has_band else ():
            if (band := getattr(biomarker, key)) and (band[0] < low or band[1] > high):
                raise ValueError(
                    f"biomarkers.{name}: {key} reaches outside the {low:g}–{high:g} Hz that "
                    "signal.band_hz lets through. Move it inside, or widen signal.band_hz (which "
                    "must stay below the Nyquist frequency, half the sampling rate)"
                )
        for other in sorted(biomarker.inputs - earlier.keys()):
            hint = "Move it up" if other in protocol.biomarkers else suggest(other, earlier)
            raise ValueError(f"biomarkers.{name}: no biomarker above it is named '{other}'. {hint}")
        if biomarker.peak_of and not earlier[biomarker.peak_of].finds_peak:
            raise ValueError(f'biomarkers.{name}: peak_of must name a "peak-frequency" biomarker')
        earlier[name] = biomarker


def _check_networks(name: str, biomarker: Biomarker, rois: list[Roi]) -> None:
    if biomarker.spans_nodes:
        if rois[0].node or not rois[0].mask:
            raise ValueError(
                f'biomarkers.{name}: "{biomarker.kind}" compares two places or more. Give two '
                "rois or channels, or as roi a network's whole map"
            )
    elif not biomarker.takes_networks and any(roi.is_network for roi in rois):
        raise ValueError(
            f'biomarkers.{name}: "{biomarker.kind}" needs one place, and a network has several. '
            "Add node = 1 to its ROI, for the highest peak"
        )


def check_maps(protocol: ProtocolContents) -> None:
    low, high = protocol.signal.band_hz
    files = {name.casefold() for name in protocol.maps}
    for name, each in protocol.maps.items():
        if not re.fullmatch(r"\w{1,60}", name) or len(files) < len(protocol.maps):
            raise ValueError(
                f"the map {name!r} can't name a file. Use letters, digits and _, and let names "
                "differ by more than case"
            )
        if each.band_hz[1] > high or (each.band_hz[0] < low and not each.averages_signal):
            raise ValueError(f"maps.{name}: band_hz reaches outside signal.band_hz. Widen that")


def check_blocks(protocol: ProtocolContents) -> None:
    for number, block in enumerate(protocol.blocks, start=1):
        place = f"blocks #{number}"
        if is_open_ended(block) and number < len(protocol.blocks):
            raise ValueError(f"{place}: only the last block may omit duration_s")
        before = protocol.blocks[: number - 1] if block.kind == "calibration" else ()
        if any(earlier.kind not in ("rest", "wait", "rating") for earlier in before):
            raise ValueError(f"{place}: calibrate once, before any feedback or stimulation")
        if isinstance(block, StimulationBlock):
            for variant in block.variants().values():
                _check_use(protocol, place, protocol.biomarker_of(variant), variant)
            for name in block.when or ():
                _check_use(protocol, f"{place}.when", name, FeedbackBlock(kind="feedback"))
        if feedback := feedback_in(block):
            _check_reward(protocol, place, feedback)
            rests = (
                getattr(block, "rest_s", 0) or protocol.blocks[max(0, number - 2)].kind == "rest"
            )
            if feedback.baseline == "rest" and not rests:
                raise ValueError(f'{place}: baseline = "rest" needs a rest before it')


def _check_reward(protocol: ProtocolContents, place: str, block: FeedbackBlock) -> None:
    trained = list(map(protocol.biomarker_of, block.variants().values()))
    for name in (*trained, *block.further_names):
        _check_use(protocol, place, name, block)
    if twice := block.also.keys() & trained:
        raise ValueError(f"{place}: '{min(twice)}' is the trained biomarker. Take it out of also")
    in_microvolts = [name for name, each in block.also.items() if each.threshold_uv is not None]
    in_microvolts += block.inhibit_uv
    if block.threshold_uv is not None:
        in_microvolts += filter(None, trained)
        if protocol.control and protocol.control.biomarker:
            raise ValueError(
                f"{place}: threshold_uv is not supported with a control biomarker, whose size "
                "differs. Use success_percent"
            )
    for name in in_microvolts:
        if protocol.biomarkers[name].unit != "µV":
            raise ValueError(
                f"{place}: '{name}' is not in µV, as an amplitude at channels is. Give its "
                "threshold as a percentage"
            )


def check_feedback(protocol: ProtocolContents) -> None:
    blocks = [
        each for each in protocol.blocks if isinstance(each, FeedbackBlock | StimulationBlock)
    ]
    if (trials := sum(block.trials for block in blocks)) > limits.MAX_TRIALS:
        raise ValueError(f"there are {trials} trials; the limit is {limits.MAX_TRIALS}. Use fewer")
    if not protocol.control or protocol.seals_stimulation:
        return
    if any(block.feedback for block in protocol.stimulation_blocks) and protocol.control.sessions:
        raise ValueError(
            "a yoked sham during stimulation is not supported. Use a control biomarker"
        )
    if not protocol.feedback_blocks:
        raise ValueError(
            "[control] acts on feedback blocks, and there is none. Remove it, or blind the "
            'stimulation with stimulation = "allocated" or "shuffled"'
        )
    if name := protocol.control.biomarker:
        _check_use(protocol, "control", name, protocol.feedback_blocks[0])
        if name in map(protocol.biomarker_of, protocol.feedback_blocks):
            raise ValueError(f"control: '{name}' is trained by a block too. Name another biomarker")
    elif any(block.duration_s is None for block in blocks):
        raise ValueError("a yoked sham needs a duration_s in every feedback block. Add it")


def check_stimulation(protocol: ProtocolContents) -> None:
    blocks, safety = protocol.stimulation_blocks, protocol.safety
    whole = protocol.whole_stimulation_blocks
    if len({block.stimulus for block in blocks}) > 1:
        raise ValueError(
            "two kinds of stimulus in one session are not supported. Give every stimulation block "
            "the same"
        )
    most = safety.max_minutes
    if protocol.stimulus == "sound" and safety.is_usual("max_minutes"):
        most = limits.MAX_SOUND_S / 60
    if (minutes := sum(map(protocol.stimulation_s, whole)) / 60) > most:
        raise ValueError(
            f"stimulation adds up to {minutes:.1f} minutes, over the limit of {most:g}. Shorten it"
        )
    if (pulses := sum(block.count or 0 for block in whole)) > (safety.max_pulses or pulses):
        raise ValueError(f"the counts add up to {pulses}, over safety.max_pulses. Lower them")
    if blocks and protocol.signal.chunk_ms > (longest := limits.MAX_STIMULATION_CHUNK_MS):
        raise ValueError(f"with stimulation, set chunk_ms to {longest:g} or less")
    lowest_hz, highest_hz = limits.MIN_FREQUENCY_HZ, safety.max_frequency_hz
    for block in blocks:
        if block.current_ma_pp > safety.max_current_ma_pp:
            raise ValueError(
                f"current_ma_pp = {block.current_ma_pp:g} is over safety.max_current_ma_pp. "
                "Lower it"
            )
        band_hz = protocol.stimulation_band_hz(block)
        if band_hz is None and block.current != "unknown":
            raise ValueError(f'the "{block.strategy}" block needs frequency_hz. Add it')
        if band_hz and not lowest_hz <= band_hz[0] <= band_hz[1] <= highest_hz:
            raise ValueError(
                f"stimulation must stay within {lowest_hz:g}–{highest_hz:g} Hz. "
                "Change frequency_hz or the biomarker's band"
            )
        if block.carrier_hz:
            _check_carrier(protocol, block.carrier_hz, band_hz)


def _check_carrier(
    protocol: ProtocolContents, carrier_hz: float, band_hz: tuple[float, float] | None
) -> None:
    safety = protocol.safety
    if why := against_carrier(carrier_hz, safety.max_carrier_hz, safety.max_frequency_hz):
        raise ValueError(f"carrier_hz = {carrier_hz:g} is over safety.{why}")
    if band_hz and carrier_hz < (least_hz := limits.MIN_CARRIER_CYCLES * band_hz[1]):
        raise ValueError(
            f"carrier_hz = {carrier_hz:g} is too slow for an envelope of up to {band_hz[1]:g} Hz. "
            f"Set it to at least {least_hz:g}"
        )
    if protocol.biomarkers and carrier_hz < 2 * (top_hz := protocol.signal.band_hz[1]):
        raise ValueError(
            f"carrier_hz = {carrier_hz:g} can't be filtered out of EEG that reaches {top_hz:g} Hz. "
            f"Raise it, or end signal.band_hz at {carrier_hz / 2:g} or below"
        )


def check_blinding(protocol: ProtocolContents) -> None:
    if not protocol.seals_stimulation:
        return
    if protocol.signal.movement_emg:
        raise ValueError(
            "signal.movement_emg is not supported with blinded stimulation, which can show in the "
            "EMG and so in its markers. Remove it, and list the channel in signal.exclude"
        )
    whole = protocol.whole_stimulation_blocks
    if not (blocks := [block for block in whole if len(block.conditions) > 1]):
        raise ValueError("control.stimulation needs a stimulation block with conditions. Add some")
    allocated = filter(protocol.is_allocated, whole)
    if len({frozenset(block.variants()) for block in allocated}) > 1:
        raise ValueError("the key's arms are the conditions' labels. Give each block the same")
    for block in blocks:
        if any(each.cue or each.instruction for each in block.conditions):
            raise ValueError("a condition's cue or instruction would give it away. Remove it")
        if not block.is_usual("order"):
            raise ValueError("under [control], the key decides the conditions. Remove order")
        if len({bool(each.count) for each in block.variants().values()}) > 1:
            raise ValueError("count would end some trials early, and give them away. Remove it")


def check_responses(protocol: ProtocolContents) -> None:
    asked = {each.name: each for each in protocol.questions}
    for name, response in protocol.responses.items():
        if not re.fullmatch(r"\w{1,60}", name) or name in TRIAL_COLUMNS:
            raise ValueError(
                f"the response {name!r} can't head a column of trials.tsv. Choose another name, "
                "of letters, digits and _"
            )
        if not protocol.stimulation_blocks:
            raise ValueError(f"responses.{name} has no effect without stimulation. Remove it")
        if response.channel and not any(each.may_pulse for each in protocol.stimulation_blocks):
            raise ValueError(f"responses.{name}: a channel's response needs pulses. Remove it")
        if response.rating and response.rating not in asked:
            hint = suggest(response.rating, asked)
            raise ValueError(f"responses.{name}: no question is named '{response.rating}'. {hint}")


def _check_use(
    protocol: ProtocolContents,
    place: str,
    name: str | None,
    block: FeedbackBlock | StimulationBlock,
) -> None:
    need = need_of(block)
    if name is None:
        if not need.optional:
            raise ValueError(f'{place} needs a biomarker of kind "{need.usual_kind}". Add one')
    elif name not in protocol.biomarkers:
        hint = suggest(name, protocol.biomarkers)
        raise ValueError(f"{place}: there is no biomarker '{name}'. {hint}")
    elif not suits(protocol.biomarkers[name], block):
        raise ValueError(
            f"{place} can't use '{name}'. Name one of kind \"{need.usual_kind}\", in a fixed band"
        )
