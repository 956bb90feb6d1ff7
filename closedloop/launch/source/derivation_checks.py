"""Whether a protocol's channels and reference make sense on a source's cap."""

from itertools import combinations

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.base import MeasuredBiomarker
from closedloop.calibration.loop_filters import blinks_are_held
from closedloop.eeg.derivations import Derivations
from closedloop.eeg.labels import named_reference, site_pair, standard_label
from closedloop.eeg.layout import Layout
from closedloop.eeg.lookup import find_channel, look_up_channel
from closedloop.eeg.wiring import FEWEST_TO_SEPARATE
from closedloop.errors import InputError
from closedloop.protocol.describe_channels import describe_reference
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.formula import Formula

_ONE_VALUE = "its formula gives one value whatever the EEG does"
_ROUNDING = 1e-9
_TRIED_VALUES = 200


def check_derivations(protocol: Protocol, layout: Layout) -> list[str]:
    """Refuse channels that the cap lacks and biomarkers that can't vary, and return notes."""
    reference = protocol.signal.reference
    for label in reference if isinstance(reference, tuple) else ():
        _refuse_other_types(label, layout, "signal.reference")
    derivations = Derivations(layout.eeg_names, layout.wiring, reference)
    # What each recorded channel adds to each of the protocol's. A restored reference adds nothing.
    mixing = derivations.from_recorded(np.eye(len(layout.eeg_names))[: len(layout.columns("eeg"))])
    signals = {}
    for name, biomarker in protocol.biomarkers.items():
        key = f"biomarkers.{name}.{'weights' if biomarker.weights else 'channels'}"
        for label in biomarker.labels:
            _refuse_other_types(label, layout, key)
            _refuse_a_dropped_reference(label, layout, key)
        if biomarker.labels:
            signals[name] = mixing @ derivations.weights(name, biomarker)
    require_varying(protocol, signals, describe_reference(derivations.reference))
    return _notes(protocol, layout)


def require_varying(protocol: Protocol, signals: dict[str, Array], reference: str = "") -> None:
    """Refuse a biomarker that is constant by construction, since its rounding would be rewarded.

    `signals` has, for biomarkers on channels, the weights (recorded channels × signals) of each.
    """
    random = np.random.default_rng(0)
    tried: dict[str, Array] = {}  # made-up values, which are equal where the true ones must be
    for name, biomarker in protocol.biomarkers.items():
        own = signals.get(name)
        if biomarker.formula:
            tried[name] = _evaluated(Formula(biomarker.formula), tried)
            why = _ONE_VALUE if _is_constant(tried[name]) else ""
        else:
            twins = (other for other in tried if _must_be_equal(protocol, signals, name, other))
            values = random.choice([-1, 1], _TRIED_VALUES) * 10 ** random.uniform(
                -4, 6, _TRIED_VALUES
            )
            tried[name] = tried[twin] if (twin := next(twins, None)) else values
            why = _why_constant(biomarker, own, protocol)
        if why:
            against = f" against {reference}" * bool(reference and signals)
            raise InputError(
                f"biomarkers.{name} could never change{against}: {why}. Choose other channels or "
                "bands, or another signal.reference."
            )


def require_eeg(label: str, layout: Layout, key: str) -> None:
    """Refuse a label that names no EEG channel of the source, and say what it names instead."""
    _refuse_other_types(label, layout, key)
    find_channel(label, layout.eeg_names, key)


def _refuse_other_types(label: str, layout: Layout, key: str) -> None:
    if look_up_channel(label, layout.eeg_names) is not None:
        return
    column = look_up_channel(label, layout.names, layout.header.labels)
    if (pair := site_pair(label)) and (column is None or pair[1] == layout.labelled_against):
        for side in pair if column is None else pair[:1]:
            _refuse_other_types(side, layout, key)
        return
    if column is None:
        return
    if (kind := layout.kinds[column]) == "eeg":
        raise InputError(f"{key}: '{label}' is read as '{layout.names[column]}'. Use that name.")
    reason = "listed in signal.exclude" if kind == "excluded" else f"typed as {kind}, not EEG"
    raise InputError(f"{key}: '{label}' is {reason}. Choose an EEG channel.")


def _refuse_a_dropped_reference(label: str, layout: Layout, key: str) -> None:
    """`E12-A1` must not quietly become `E12`, unless that is how the source spells it."""
    column = look_up_channel(label, layout.names, layout.header.labels)
    if not (wanted := named_reference(label)) or column is None:
        return
    spelt = named_reference(layout.header.labels[column]) == wanted
    if not spelt and look_up_channel(wanted, layout.eeg_names) is None:
        raise InputError(
            f"{key}: there is no channel '{label}', nor an EEG channel '{wanted.upper()}' to "
            f"subtract. Name '{layout.names[column]}', and set signal.reference."
        )


def _why_constant(biomarker: Biomarker, signals: Array | None, protocol: Protocol) -> str:
    if signals is None:
        return biomarker.why_constant(False, protocol.signal.band_hz) or ""
    if isinstance(biomarker, MeasuredBiomarker) and biomarker.channels_as == "mean":
        signals = signals.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(signals, axis=0)
    scale = max(map(abs, biomarker.weights.values())) if biomarker.weights else 1
    silent = sizes <= _ROUNDING * scale
    if silent.all() or (biomarker.paired and silent.any()):
        return "its signal is zero"
    directions = (signals[:, ~silent] / sizes[~silent]).T
    pairs = combinations(directions, 2) if biomarker.paired else ()
    proportional = any(abs(one @ other) > 1 - _ROUNDING for one, other in pairs)
    return biomarker.why_constant(proportional, protocol.signal.band_hz) or ""


def _must_be_equal(protocol: Protocol, signals: dict[str, Array], name: str, other: str) -> bool:
    """Whether two biomarkers do the same to the same signals, or to their mirror images."""
    first, second = protocol.biomarkers[name], protocol.biomarkers[other]
    if name not in signals or other not in signals:
        return first == second
    place = {"channels", "weights"}
    if first.model_dump(exclude=place) != second.model_dump(exclude=place):
        return False
    signed = isinstance(first, MeasuredBiomarker) and first.channels_as == "mean"
    return signals[name].shape == signals[other].shape and any(
        np.allclose(signals[name], sign * signals[other], 0, _ROUNDING)
        for sign in ((1,) if signed else (1, -1))
    )


def _evaluated(formula: Formula, tried: dict[str, Array]) -> Array:
    moments = ({name: tried[name][at] for name in formula.names} for at in range(_TRIED_VALUES))
    return np.array([formula(values) for values in moments])


def _is_constant(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > _TRIED_VALUES / 20 and np.ptp(known) <= _ROUNDING * np.abs(known).max()


def _notes(protocol: Protocol, layout: Layout) -> list[str]:
    names, wiring = layout.eeg_names, layout.wiring
    notes = []
    if protocol.signal.reference is None and wiring.usual_reference == "recorded":
        if wiring.labelled_against:
            why = f"The labels say that the cap is against {wiring.labelled_against}"
        elif bipolar := next(filter(site_pair, names), None):
            why = f"There are bipolar channels, such as {bipolar}"
        else:
            why = "There are fewer than three EEG channels"
        notes.append(f"{why}, so the reference is kept as recorded, and no average is taken.")
    for label in dict.fromkeys(protocol.channel_labels):
        column = look_up_channel(label, names)
        if column is not None and standard_label(label) and site_pair(names[column]):
            notes.append(f"'{label}' is taken to mean the channel {names[column]}.")
    automatic = not isinstance(protocol.cleaning.components, tuple)
    if len(names) < FEWEST_TO_SEPARATE and automatic and protocol.cleaning.bss_reg != "off":
        instead = "A blink raises a hold instead."
        if not blinks_are_held(protocol, wiring, len(names)):
            instead = "Only the largest blinks raise a hold, since a biomarker follows slow waves."
        notes.append(f"So few channels can't tell artifacts apart, so BSS-REG is idle. {instead}")
    following = (block for block in protocol.stimulation_blocks if protocol.biomarker_of(block))
    if len(names) < FEWEST_TO_SEPARATE and any(
        block.current == "continuous" for block in following
    ):
        notes.append(
            "On so few channels AC-REG copes with an artifact of about 100 times the EEG. Expect a "
            "hold under a larger one: keep the electrodes far from the pads, or use more."
        )
    if protocol.biomarkers and not wiring.repairable:
        notes.append("No channel here can stand in for another, so a bad one holds its biomarkers.")
    return notes
