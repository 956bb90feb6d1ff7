"""What a channel carries, judged by its label, its declared type and its samples."""

import re
from collections.abc import Sequence

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.labels import bare, kind_from_label, sites_named_in
from closedloop.eeg.units import background_size

_DECLARED = {"eog": "eog", "emg": "emg", "ecg": "ecg", "ekg": "ecg"} | dict.fromkeys(
    ("stim", "trg", "trig", "trigger", "marker", "markers"), "trigger"
)
# Such as Ch7, E112, 3LD or 17: these may be electrodes that no montage of ours has.
_SERIAL = re.compile(r"(channel|[a-z]{0,4})[\s_.-]*\d+[a-z]{0,2}")
_FEWEST_SAMPLES = 16
_TOO_SMALL_FOR_EEG = 0.02


def kinds_from_labels(
    names: Sequence[str], types: Sequence[str], known: Sequence[bool]
) -> list[str]:
    """Return each channel's kind ("eeg", "eog", "trigger" …) by its label and declared type.

    `known` says which channels have a place on the head.
    """
    told = [
        _told(kind_from_label(name), _DECLARED.get(declared.casefold()))
        for name, declared in zip(names, types, strict=True)
    ]
    if sum(kind is None for kind in told) < 2 and not any(known):  # every input is called ExG
        told = [None if bare(n).startswith("exg") else k for n, k in zip(names, told, strict=True)]
    untold = [column for column, kind in enumerate(told) if kind is None]
    labelled = 2 * sum(known[column] for column in untold) >= len(untold)
    typed = any(types[column].casefold() == "eeg" for column in untold)
    kinds = [kind or "misc" for kind in told]
    for column in untold:
        said_to_be_eeg = types[column].casefold() == "eeg" or not typed
        # Beside even one site, a word or a site's own second column is no electrode.
        name = names[column]
        plausible = not any(known) or (_SERIAL.fullmatch(bare(name)) and not sites_named_in(name))
        if known[column] or (said_to_be_eeg and plausible and not labelled):
            kinds[column] = "eeg"
    return kinds


def kinds_from_content(preview: Array, rate_hz: float) -> list[str]:
    """Return "eeg", "trigger" or "misc" for each column of `preview` (samples × channels).

    It is for channels that only pass for EEG: counters, triggers and motion sensors are among them.
    """
    kinds = [_by_steps(values) for values in preview.T]
    sizes = np.array(
        [
            background_size(values[:, None], rate_hz) if kind == "eeg" else 0.0
            for values, kind in zip(preview.T, kinds, strict=True)
        ]
    )
    least = _TOO_SMALL_FOR_EEG * np.median(sizes[sizes > 0]) if sizes.any() else 0
    return ["misc" if 0 < size < least else kind for size, kind in zip(sizes, kinds, strict=True)]


def is_analog(values: Array) -> bool:
    """Return whether a channel changes at most of its samples.

    Such a channel, whatever its label, would give a marker at nearly every sample.
    """
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) >= _FEWEST_SAMPLES and bool((steps != 0).mean() > 0.5)


def _told(by_label: str | None, declared: str | None) -> str | None:
    """Choose between the kind that a label implies and the declared one.

    `EXG1` or `AUX2` names a socket, so a declared type says more.
    """
    return declared if declared and by_label in (None, "misc") else by_label


def _by_steps(values: Array) -> str:
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < _FEWEST_SAMPLES or not steps.any():
        return "eeg"
    if np.median(steps) > 0 and np.isclose(steps, np.median(steps), rtol=0.05).mean() > 0.9:
        return "misc"
    if (steps != 0).mean() < 0.1 and (values == np.round(values)).all() and values.min() == 0:
        return "trigger"
    return "eeg"
