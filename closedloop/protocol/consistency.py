"""What must hold between the tables of a protocol. Each check raises ValueError."""

import re

from closedloop.errors import suggest
from closedloop.protocol import limits
from closedloop.protocol.contents import ProtocolContents, need_of, suits
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.rois import NAMED, Roi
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
        if block.duration_s is None and number < len(protocol.blocks):
            raise ValueError(f"blocks #{number}: only the last block may omit duration_s")
        before = protocol.blocks[: number - 1] if block.kind == "calibration" else ()
        if any(earlier.kind != "rest" for earlier in before):
            raise ValueError(
                f"blocks #{number}: calibrate once, before any feedback or stimulation"
            )
        if isinstance(block, StimulationBlock):
            _check_use(protocol, f"blocks #{number}", protocol.biomarker_of(block), block)
        if isinstance(block, FeedbackBlock):
            for name in (*map(protocol.biomarker_of, block.variants().values()), *block.inhibit):
                _check_use(protocol, f"blocks #{number}", name, block)
            after_rest = block.rest_s or protocol.blocks[max(0, number - 2)].kind == "rest"
            if block.baseline == "rest" and not after_rest:
                raise ValueError(f'blocks #{number}: baseline = "rest" needs a rest before it')


def check_feedback(protocol: ProtocolContents) -> None:
    blocks = [block for block in protocol.blocks if isinstance(block, FeedbackBlock)]
    if (trials := sum(block.trials for block in blocks)) > limits.MAX_TRIALS:
        raise ValueError(f"there are {trials} trials; the limit is {limits.MAX_TRIALS}. Use fewer")
    if not protocol.control:
        return
    if not blocks:
        raise ValueError("[control] acts on feedback blocks, and there is none. Remove it")
    if name := protocol.control.biomarker:
        _check_use(protocol, "control", name, blocks[0])
        if name in map(protocol.biomarker_of, protocol.feedback_blocks):
            raise ValueError(f"control: '{name}' is trained by a block too. Name another biomarker")
    elif any(block.duration_s is None for block in blocks):
        raise ValueError("a yoked sham needs a duration_s in every feedback block. Add it")


def check_stimulation(protocol: ProtocolContents) -> None:
    blocks, safety = protocol.stimulation_blocks, protocol.safety
    if (minutes := sum(block.duration_s for block in blocks) / 60) > safety.max_minutes:
        raise ValueError(
            f"stimulation adds up to {minutes:.1f} minutes, over the limit of "
            f"{safety.max_minutes:g}. Shorten it"
        )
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
