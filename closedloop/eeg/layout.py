"""Which of a source's channels are what, under which names, and in which unit."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg import units
from closedloop.eeg.channel_types import is_analog, kinds_from_content, kinds_from_labels
from closedloop.eeg.electrodes.labels import relabelled
from closedloop.eeg.electrodes.montages import builtin_montage, standard_positions
from closedloop.eeg.labels import (
    bare,
    cap_labels,
    is_on_the_scalp,
    numbered_cap,
    same_channel,
    shared_reference,
    site_names,
    site_pair,
    standard_label,
)
from closedloop.eeg.lookup import find_channel
from closedloop.eeg.stream import Header, Montage, RateChange
from closedloop.eeg.wiring import Wiring
from closedloop.errors import InputError, listing
from closedloop.protocol import limits
from closedloop.protocol.tables.signal import Signal

_BODY_KINDS = ("eeg", "eog", "emg", "movement", "ecg", "excluded")
_SMALLEST_CAP = 8
_MOST_SITES_PER_PAIR = 2
_NUMBERED_EEG = re.compile(r"e(eg)?[\s_.-]*\d+", re.I)


@dataclass(frozen=True)
class Layout:
    """Says what each of a source's channels is: its name, its kind, its unit and its place.

    `names`, `kinds` and `scales` have one entry for each column of the source, in its order.
    `read_labels` makes a layout, and `read_content` completes it.
    """

    header: Header
    names: tuple[str, ...]  # a channel's standard spelling, where it has one
    kinds: tuple[str, ...]  # eeg, eog, emg, movement, ecg, reference, trigger, misc or excluded
    restored: str | None  # the amplifier's own reference: an EEG channel of zeros, put last
    montage: Montage | None  # None if the labels are standard, or if nothing places them
    scales: tuple[float | None, ...] = ()  # µV per unit; None for what is no voltage
    notes: tuple[str, ...] = ()
    digitised: Montage | None = None  # all points of the file or the source, under these names
    labelled_against: str | None = None  # the reference that a whole cap's labels name
    wired_as: Wiring | None = None  # in a replay, what the session took its wiring to be
    rate_change: RateChange | None = None  # if the header's rate is lower than the amplifier's

    @property
    def rate_hz(self) -> float:
        return self.header.rate_hz

    @property
    def delay_s(self) -> float:
        """Resampling makes each sample this much older by the time that the loop has it."""
        return self.rate_change.delay_s if self.rate_change else 0.0

    @property
    def as_sampled(self) -> "Layout":
        """These are the same channels at the amplifier's own rate."""
        if self.rate_change is None:
            return self
        header = replace(self.header, rate_hz=self.rate_change.from_hz)
        return replace(self, header=header, rate_change=None)

    def resampled(self, change: RateChange) -> "Layout":
        return replace(self, header=replace(self.header, rate_hz=change.to_hz), rate_change=change)

    def columns(self, kind: str) -> Array:
        return self._columns.get(kind, np.empty(0, int))

    @cached_property
    def eeg_names(self) -> tuple[str, ...]:
        streamed = tuple(self.names[column] for column in self.columns("eeg"))
        return (*streamed, self.restored) if self.restored else streamed

    @cached_property
    def wiring(self) -> Wiring:
        return self.wired_as or Wiring.of(self.eeg_names, self.labelled_against)

    @property
    def doubtful(self) -> list[int]:
        """These are the columns that pass for EEG only because nothing says otherwise."""
        placed = self.montage.electrodes if self.montage else {}
        return [
            column
            for column in self.columns("eeg").tolist()
            if (name := self.names[column]) not in placed and not is_on_the_scalp(name)
        ]

    def retyped(self, kinds: Mapping[int, str]) -> "Layout":
        """Return a copy in which the given columns have the given kinds."""
        return replace(self, kinds=tuple(kinds.get(*each) for each in enumerate(self.kinds)))

    def stored(self, data: Array) -> Array:
        """Convert the source's samples × channels to what `raw.eeg` holds: float32, in µV.

        Channels that are no voltage keep their numbers. The loop works from these, so a replay of
        the folder sees what the session saw.
        """
        stored: Array = (data * self._factors).astype(np.float32)
        return stored

    def eeg(self, stored: Array) -> Array:
        """Return the EEG of stored samples in volts, as samples × `eeg_names`."""
        volts = np.zeros((len(stored), len(self.eeg_names)))
        columns = self.columns("eeg")
        volts[:, : len(columns)] = stored.take(columns, axis=1)
        volts *= 1e-6
        return volts

    def describe(self) -> str:
        others = [
            f"{kind}: {listing(self.header.labels[column] for column in self.columns(kind))}"
            for kind in dict.fromkeys(self.kinds)
            if kind != "eeg"
        ]
        count = len(self.eeg_names)
        eeg = f"{count} EEG channel{'s' * (count != 1)} at {self.as_sampled.rate_hz:g} Hz"
        if self.rate_change:
            eeg += f", processed at {self.rate_hz:g} Hz and so {1000 * self.delay_s:.0f} ms later"
        return "; ".join([eeg, *others])

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {kind: np.flatnonzero(np.array(self.kinds) == kind) for kind in set(self.kinds)}

    @cached_property
    def _factors(self) -> Array:
        return np.array([scale or 1.0 for scale in self.scales])


def read_labels(
    header: Header, signal: Signal, electrodes: Montage | None = None, wanted: Collection[str] = ()
) -> Layout:
    """Return as much of a layout as can be decided before a sample has arrived.

    `wanted` are the labels that the protocol's biomarkers name.
    """
    _check_limits(header, signal)
    labels = signal.labels or header.labels
    cap = signal.montage or numbered_cap(labels)
    spellings = cap_labels(cap, labels) if cap else {}
    names = [
        spellings.get(bare(label), name)
        for label, name in zip(labels, site_names(labels), strict=True)
    ]
    if electrodes:
        electrodes = relabelled(electrodes, names, header.labels)
    montage = electrodes or (builtin_montage(cap) if cap else header.montage)
    placed = {same_channel(name): at for name, at in montage.electrodes.items()} if montage else {}

    known = [bool(standard_label(name)) or same_channel(name) in placed for name in names]
    if signal.montage and not electrodes and not any(same_channel(n) in placed for n in names):
        raise InputError(
            f"signal.montage: the {len(placed)} sites of {cap} match neither the labels of "
            f"{header.name} ({listing(labels, most=4)}) nor their number. Name the right cap, or "
            "give each channel's site in signal.labels."
        )
    if electrodes and cap:  # a site that the file lacks is still EEG, and must be missed
        known = [was or bare(label) in spellings for was, label in zip(known, labels, strict=True)]
    elif electrodes:
        known = [
            was or bool(_NUMBERED_EEG.fullmatch(n)) for was, n in zip(known, names, strict=True)
        ]
    kinds = kinds_from_labels(names, header.types, _with_bipolar(known, names, wanted))
    for kind, key, listed in (
        ("eog", "eog", signal.eog),
        ("emg", "emg", signal.emg),
        ("excluded", "exclude", signal.exclude),
        ("movement", "movement_emg", signal.movement_emg),
        ("reference", "stimulation_reference", filter(None, [signal.stimulation_reference])),
    ):
        for label in listed:
            kinds[find_channel(label, names, f"signal.{key}", labels)] = kind

    layout = Layout(
        header, tuple(names), tuple(kinds), None, None, labelled_against=shared_reference(labels)
    )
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
    first = layout.columns("eeg")[0]
    example = "" if labels[first] == names[first] else f": {labels[first]} is {names[first]}"
    notes = (f"The labels were matched to the montage {cap}{example}.",) if cap else ()
    digitised = electrodes
    if header.montage and not (electrodes or signal.montage):
        with suppress(InputError):  # the source's own positions need not be of any use
            digitised = relabelled(header.montage, names, header.labels)
    montage = _positions(layout, montage, placed, electrodes)
    return replace(layout, montage=montage, notes=(*header.notes, *notes), digitised=digitised)


def read_content(layout: Layout, signal: Signal, preview: Array) -> Layout:
    """Complete a layout from the first samples: counters and triggers in disguise, and the unit."""
    kinds = list(layout.kinds)
    preview = preview.astype(float)
    columns = layout.columns("eeg")
    if doubtful := layout.doubtful:
        found = dict(
            zip(columns, kinds_from_content(preview[:, columns], layout.rate_hz), strict=True)
        )
        for column in doubtful:
            kinds[column] = found[column]
    for column in layout.columns("trigger"):
        kinds[column] = "misc" if is_analog(preview[:, column]) else "trigger"
    layout = replace(layout, kinds=tuple(kinds))
    _check_eeg(layout)

    declared = [layout.header.units[column] for column in layout.columns("eeg")]
    usual = Counter(declared).most_common(1)[0][0]
    stated = signal.uv_per_count or units.microvolts_in(signal.unit or "")
    supposed = units.microvolts_in(usual) or stated or 1.0
    scale, note = units.infer_scale(
        usual,
        units.size_for_unit(preview[:, layout.columns("eeg")], layout.rate_hz, supposed),
        _stimulated(layout, preview),
        stated,
        layout.header.converted,
    )
    scales: list[float | None] = []
    for kind, unit in zip(layout.kinds, layout.header.units, strict=True):
        own = None if kind == "trigger" else units.microvolts_in(unit)
        scales.append(scale if kind in _BODY_KINDS and (unit == usual or not own) else own)
    return replace(layout, scales=tuple(scales), notes=(*layout.notes, *filter(None, [note])))


def _with_bipolar(known: list[bool], names: Sequence[str], wanted: Collection[str]) -> list[bool]:
    """Count bipolar channels as EEG, unless they are a few beside a cap and nobody asks for them.

    Those are usually the eyes, and would take the average reference and the ROIs from the cap.
    """
    bipolar = [bool(site_pair(name)) for name in names]
    beside_a_cap = sum(known) > _MOST_SITES_PER_PAIR * sum(bipolar) and sum(known) >= _SMALLEST_CAP
    asked = set(map(same_channel, wanted))
    return [
        was or (is_pair and (not beside_a_cap or same_channel(name) in asked))
        for was, is_pair, name in zip(known, bipolar, names, strict=True)
    ]


def _stimulated(layout: Layout, preview: Array) -> bool:
    """Return whether the reference channel's waveform dominates the EEG."""
    if not len(reference := layout.columns("reference")) or len(preview) < 16:
        return False
    both = preview[:, [*reference, *layout.columns("eeg")]]
    steps = np.nan_to_num(np.diff(np.where(np.isfinite(both), both, np.nan), axis=0))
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
    if not len(layout.columns("eeg")):
        raise InputError(
            f"{layout.header.name} has no EEG channel ({layout.describe()}). "
            "If its labels mislead, give the right ones in signal.labels."
        )
    if twice := [name for name, count in Counter(layout.eeg_names).items() if count > 1]:
        raise InputError(
            f"{layout.header.name} has more than one channel labelled {listing(twice)}. "
            "Give each its own label in signal.labels."
        )


def _check_limits(header: Header, signal: Signal) -> None:
    count = len(header.labels)
    rate_hz = header.rate_hz
    if count > limits.MAX_CHANNELS:
        raise InputError(
            f"{header.name} has {count} channels; the limit is {limits.MAX_CHANNELS}. Send fewer."
        )
    if not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            f"{header.name} declares a sampling rate of {rate_hz:g} Hz. Use EEG sampled at "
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
