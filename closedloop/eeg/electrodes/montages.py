"""Electrode positions: MNE's built-in caps, and files."""

from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.electrodes.files import read_file
from closedloop.eeg.stream import Montage
from closedloop.errors import InputError, suggest


def from_mne(montage: Any) -> Montage:
    found = montage.get_positions()
    electrodes = {
        name: position
        for name, position in found["ch_pos"].items()
        if np.isfinite(position).all() and position.any()
    }
    landmarks = {name: found[name] for name in ("lpa", "nasion", "rpa") if found[name] is not None}
    return Montage(electrodes, landmarks if len(landmarks) == 3 else {})


@cache
def builtin_montage(name: str) -> Montage:
    known = mne.channels.get_builtin_montages()
    if name not in known:
        raise InputError(f"There is no montage '{name}'. {suggest(name, known)}")
    return from_mne(mne.channels.make_standard_montage(name))


@cache
def standard_positions() -> dict[str, Array]:
    """Return the 10-05 sites on the template, in MNI metres.

    Colin27 adds the mastoids and ear lobes.
    """
    sites = {
        **builtin_montage("colin27_1005").electrodes,
        **builtin_montage("fsaverage_1005").electrodes,
    }
    return {name: site for name, site in sites.items() if name not in ("T3", "T4", "T5", "T6")}


def read_electrodes(path: Path) -> Montage:
    """Read an electrode file as a montage in metres, whatever its format and unit."""
    return read_file(path)
