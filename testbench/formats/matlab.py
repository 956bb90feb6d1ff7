"""MATLAB's files of versions 6, 7 and 7.3, and EEGLAB's datasets in them."""

import h5py
import numpy as np
from scipy.io import savemat


def write_mat(path, variables, version=7):
    """A dict is a structure, an array of objects a cell, and one of records many structures."""
    if version != 7.3:
        savemat(path, variables, appendmat=False, do_compression=version == 7)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def write_eeglab(path, microvolts, labels, rate_hz, events=(), version=7, nested=True, fdt=False):
    """`events` are (type, latency, duration), in samples from 1. Recent files are not `nested`."""
    data = microvolts.astype("<f4", copy=False)
    if fdt:
        data.tofile(path.with_suffix(".fdt"))
    dataset = {
        "nbchan": float(len(labels)),
        "pnts": float(len(data)),
        "trials": 1.0,
        "srate": float(rate_hz),
        "data": f"{path.stem}.fdt" if fdt else data.T,
        "chanlocs": np.array([(label,) for label in labels], [("labels", object)]),
    }
    if events:
        fields = [(name, object) for name in ("type", "latency", "duration")]
        dataset["event"] = np.array(list(events), fields)
    return write_mat(path, {"EEG": dataset} if nested else dataset, version)


def _store(group, name, value):
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for key, each in value.items():
            _store(item, key, each)
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.c_[[*map(ord, value)]], dtype="u2"), "char"
    elif (value := np.atleast_2d(value)).dtype == object:
        held = group.file.require_group("#refs#")
        links = [[_store(held, str(len(held)), each).ref] for each in value.ravel()]
        item, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
    else:
        item = group.create_dataset(name, data=value.T, chunks=True)
        kind = "single" if value.dtype == "f4" else "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
