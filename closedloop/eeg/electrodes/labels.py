"""Matching an electrode file's labels to a source's. Order alone is never trusted."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.labels import bare, cap_labels, numbered_cap, same_channel, standard_label
from closedloop.eeg.stream import Montage
from closedloop.errors import InputError, listing

_SAME_PLACE_M = 0.002


def relabelled(file: Montage, names: Sequence[str], labels: Sequence[str]) -> Montage:
    """Return the file's montage with its electrodes renamed to the channels' `names`.

    `labels` are the source's own for those channels.
    """
    own = list(file.electrodes)
    cap = numbered_cap(list(file.electrodes))
    sites = cap_labels(cap, own) if cap in ("biosemi32", "biosemi64") else {}
    renamed = {label: sites.get(bare(label), label) for label in own}
    present = {same_channel(label) for label in renamed.values()}
    unplaced = {
        label: name
        for label, name in zip(labels, names, strict=True)
        if same_channel(name) not in present and not standard_label(label)
    }
    spelt = {bare(label): label for label in own}
    renamed |= {spelt[bare(old)]: name for old, name in unplaced.items() if bare(old) in spelt}
    numbered = _by_number(own)
    channels = _by_number(labels)
    # Ch1, Ch2, … only count columns, which proves nothing unless the file counts the same.
    counted = any(bare(label).startswith("ch") for label in channels.values())
    if not counted or numbered.keys() == channels.keys():
        both = [n for n in numbered if channels.get(n) in unplaced]
        renamed |= {numbered[n]: unplaced[channels[n]] for n in both}

    places: dict[str, list[Array]] = {}
    for label, name in renamed.items():
        places.setdefault(same_channel(name), []).append(file.electrodes[label])
    used = [key for key in map(same_channel, names) if key in places]
    if len(used) < 2:
        raise InputError(
            f"The electrode file's labels ({listing(own, most=4)}) don't match the cap's "
            f"({listing(names, most=4)}), and their order proves nothing. Give this cap's file, or "
            "write the channels' labels into it, or give the file's in signal.labels."
        )
    # Lists of sites often give T7 again as T3.
    if twice := [key for key in used if np.ptp(places[key], axis=0).max() > _SAME_PLACE_M]:
        raise InputError(
            f"The electrode file has more than one position for {listing(twice)}, under different "
            "spellings. Remove the wrong one."
        )
    return replace(file, electrodes={renamed[label]: file.electrodes[label] for label in own})


def _by_number(labels: Iterable[str]) -> dict[int, str]:
    """Return the numbered labels by their number: `EEG001`, `E1`, `Ch 1` and `1` are all 1.

    The result is empty if two labels share a number.
    """
    found = (
        (re.fullmatch(r"(?:e|ch|chan|channel)?[\s_.-]*(\d+)", bare(label)), label)
        for label in labels
    )
    pairs = [(int(match[1]), label) for match, label in found if match]
    return dict(pairs) if len(dict(pairs)) == len(pairs) else {}
