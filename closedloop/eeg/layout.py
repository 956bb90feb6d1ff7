"""Which of a source's channels are what, under which names, and in which unit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg import units
from closedloop.eeg.electrodes import builtin_montage, standard_positions
from closedloop.eeg.labels import (
    bare,
    cap_labels,
    kind_from_label,
    numbered_cap,
    same_channel,
    standard_label,
)
from closedloop.eeg.stream import Header, Montage
from closedloop.errors import InputError, listing, suggest
from closedloop.protocol import limits
from closedloop.protocol.schema import Signal

_BODY_KINDS = ("eeg", "eog", "emg", "ecg", "excluded")
_DECLARED_KINDS = {"eog": "eog", "emg": "emg", "ecg": "ecg", "stim": "trigger", "trg": "trigger"}


@dataclass(frozen=True)
class Layout:
    header: Header
    names: tuple[str, ...]  # a channel's standard spelling, where it has one
    kinds: tuple[str, ...]  # eeg, eog, emg, ecg, reference, trigger, misc or excluded
    restored: str | None  # the amplifier's own reference: an EEG channel of zeros, put last
    montage: Montage | None  # None if the labels are standard, or if nothing places them
    scales: tuple[float | None, ...] = ()  # µV per unit; None for what is no voltage
    notes: tuple[str, ...] = ()

    @property
    def rate_hz(self) -> float:
        return self.header.rate_hz

    def columns(self, kind: str) -> Array:
        return self._columns.get(kind, np.empty(0, int))

    @cached_property
    def eeg_names(self) -> tuple[str, ...]:
        streamed = tuple(self.names[column] for column in self.columns("eeg"))
        return (*streamed, self.restored) if self.restored else streamed

    def stored(self, data: Array) -> Array:
        """Samples as `raw.eeg` holds them: float32, voltages in µV.

        The loop works from these, so a replay of the folder sees what the session saw.
        """
        stored: Array = (data * self._factors).astype(np.float32)
        return stored

    def eeg(self, stored: Array) -> Array:
        """The EEG in volts, in the order of `eeg_names`."""
        volts, columns = np.zeros((len(stored), len(self.eeg_names))), self.columns("eeg")
        volts[:, : len(columns)] = stored.take(columns, axis=1)
        volts *= 1e-6
        return volts

    def describe(self) -> str:
        others = [
            f"{kind}: {listing(self.header.labels[column] for column in self.columns(kind))}"
            for kind in dict.fromkeys(self.kinds)
            if kind != "eeg"
        ]
        return "; ".join([f"{len(self.eeg_names)} EEG channels at {self.rate_hz:g} Hz", *others])

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {kind: np.flatnonzero(np.array(self.kinds) == kind) for kind in set(self.kinds)}

    @cached_property
    def _factors(self) -> Array:
        return np.array([scale or 1.0 for scale in self.scales])


def read_labels(header: Header, signal: Signal, electrodes: Montage | None = None) -> Layout:
    """All that can be decided before a sample has arrived."""
    _check_limits(header, signal)
    labels = signal.labels or header.labels
    cap = signal.montage or numbered_cap(labels)
    montage = electrodes or (builtin_montage(cap) if cap else header.montage)
    spellings = cap_labels(cap) if cap else {}
    names = [spellings.get(bare(label)) or standard_label(label) or label for label in labels]
    placed = {same_channel(name): at for name, at in montage.electrodes.items()} if montage else {}

    known = [bool(standard_label(name)) or same_channel(name) in placed for name in names]
    kinds = _kinds(names, header.types, known)
    for kind, key, wanted in (
        ("eog", "eog", signal.eog),
        ("emg", "emg", signal.emg),
        ("excluded", "exclude", signal.exclude),
        ("reference", "stimulation_reference", filter(None, [signal.stimulation_reference])),
    ):
        for label in wanted:
            kinds[find_channel(label, names, f"signal.{key}", labels)] = kind

    layout = Layout(header, tuple(names), tuple(kinds), None, None)
    if signal.recording_reference:
        restored = standard_label(signal.recording_reference) or signal.recording_reference
        if restored in layout.eeg_names or not (
            standard_label(restored) or bare(restored) in placed
        ):
            raise InputError(
                f"signal.recording_reference: '{restored}' must be a standard site that the "
                "source doesn't stream, such as FCz. Correct it or remove the key."
            )
        layout = replace(layout, restored=restored)
    _check_eeg(layout)
    notes = (f"The labels were matched to the montage {cap}.",) if cap else ()
    return replace(layout, montage=_positions(layout, montage, placed, electrodes), notes=notes)


def read_content(layout: Layout, signal: Signal, preview: Array) -> Layout:
    """Complete a layout from the first samples: counters and triggers in disguise, and the unit."""
    kinds = list(layout.kinds)
    for column in layout.columns("eeg"):
        if not (layout.montage or standard_label(layout.names[column])):
            kinds[column] = _kind_from_content(preview[:, column]) or "eeg"
    layout = replace(layout, kinds=tuple(kinds))
    _check_eeg(layout)

    declared = [layout.header.units[column] for column in layout.columns("eeg")]
    usual = Counter(declared).most_common(1)[0][0]
    scale, note = signal.uv_per_count or units.microvolts_in(signal.unit or ""), None
    if scale is None:
        size = units.background_size(preview[:, layout.columns("eeg")], layout.rate_hz)
        scale, note = units.infer_scale(usual, size, _stimulated(layout, preview))
    scales: list[float | None] = []
    for kind, unit in zip(layout.kinds, layout.header.units, strict=True):
        own = None if kind == "trigger" else units.microvolts_in(unit)
        scales.append(scale if kind in _BODY_KINDS and (unit == usual or not own) else own)
    return replace(layout, scales=tuple(scales), notes=(*layout.notes, *filter(None, [note])))


def find_channel(label: str, names: Sequence[str], key: str, aliases: Sequence[str] = ()) -> int:
    for candidates in (aliases, names):
        if label in candidates:
            return candidates.index(label)
    for candidates in (names, aliases):
        keys = [same_channel(name) for name in candidates]
        if same_channel(label) in keys:
            return keys.index(same_channel(label))
    raise InputError(f"{key}: the source has no such channel as '{label}'. {suggest(label, names)}")


def _kinds(names: Sequence[str], types: Sequence[str], known: Sequence[bool]) -> list[str]:
    told = [
        kind_from_label(name) or _DECLARED_KINDS.get(declared.casefold())
        for name, declared in zip(names, types, strict=True)
    ]
    untold = [column for column, kind in enumerate(told) if kind is None]
    labelled = 2 * sum(known[column] for column in untold) >= len(untold)
    typed = any(types[column].casefold() == "eeg" for column in untold)
    kinds = [kind or "misc" for kind in told]
    for column in untold:
        said_to_be_eeg = types[column].casefold() == "eeg" or not typed
        if known[column] or (said_to_be_eeg and not labelled):
            kinds[column] = "eeg"
    return kinds


def _kind_from_content(values: Array) -> str | None:
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 16 or not steps.any():
        return None
    if np.median(steps) > 0 and np.isclose(steps, np.median(steps), rtol=0.05).mean() > 0.9:
        return "misc"
    rarely_changes = (steps != 0).mean() < 0.1
    return "trigger" if rarely_changes and (values == np.round(values)).all() else None


def _stimulated(layout: Layout, preview: Array) -> bool:
    """Whether the reference channel's waveform dominates the EEG."""
    if not len(reference := layout.columns("reference")) or len(preview) < 16:
        return False
    steps = np.diff(np.nan_to_num(preview[:, [*reference, *layout.columns("eeg")]]), axis=0)
    norms = np.linalg.norm(steps, axis=0)
    return bool(np.median(np.abs(steps[:, 0] @ steps) - 0.5 * norms[0] * norms) > 0)


def _positions(
    layout: Layout, montage: Montage | None, placed: dict[str, Array], file: Montage | None
) -> Montage | None:
    missing = [name for name in layout.eeg_names if same_channel(name) not in placed]
    if file and missing:
        raise InputError(
            f"The electrode file has no position for {listing(missing)}. "
            "Add them to it, or list them in signal.exclude."
        )
    if montage is None or (
        missing and all(name in standard_positions() for name in layout.eeg_names)
    ):
        return None
    found = {name: placed[same_channel(name)] for name in layout.eeg_names if name not in missing}
    return Montage(found, montage.fiducials) if found else None


def _check_eeg(layout: Layout) -> None:
    if len(layout.eeg_names) < 2:
        raise InputError(
            f"{layout.header.name} has fewer than 2 EEG channels ({layout.describe()}). "
            "If their labels mislead, give the right ones in signal.labels."
        )
    if twice := [name for name, count in Counter(layout.eeg_names).items() if count > 1]:
        raise InputError(
            f"{layout.header.name} has more than one channel labelled {listing(twice)}. "
            "Give each its own label in signal.labels."
        )


def _check_limits(header: Header, signal: Signal) -> None:
    count, rate_hz = len(header.labels), header.rate_hz
    if count > limits.MAX_CHANNELS:
        raise InputError(
            f"{header.name} has {count} channels; the limit is {limits.MAX_CHANNELS}. Send fewer."
        )
    if not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            f"{header.name} is sampled at {rate_hz:g} Hz. Use EEG sampled at "
            f"{limits.MIN_RATE_HZ:g} to {limits.MAX_RATE_HZ:g} Hz."
        )
    if signal.band_hz[1] >= rate_hz / 2:
        raise InputError(
            f"signal.band_hz reaches {signal.band_hz[1]:g} Hz, but at {rate_hz:g} samples a second "
            f"nothing lies above the Nyquist frequency, {rate_hz / 2:g} Hz. Lower the band's edge."
        )
    if signal.labels and len(signal.labels) != count:
        raise InputError(
            f"signal.labels has {len(signal.labels)} labels for the {count} channels of "
            f"{header.name}. Give one for each, in the source's order."
        )
