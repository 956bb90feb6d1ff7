"""Amplifiers on LSL and in XDF files, made without any of the package's code."""

import struct
import threading
from contextlib import contextmanager
from uuid import uuid4

import mne
import numpy as np
import pylsl

from tests.kit.eeg import resting

CAP_8 = ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"]


def microvolts(duration_s=22, rate_hz=250, labels=CAP_8, seed=0):
    """Samples × channels."""
    return resting(duration_s, rate_hz, labels, seed).get_data().T * 1e6


def as_raw(data, labels=CAP_8, rate_hz=250, types="eeg", volts_per_unit=1e-6):
    info = mne.create_info(list(labels), rate_hz, types)
    return mne.io.RawArray(data.T * volts_per_unit, info, verbose="error")


def alpha_protocol(duration_s=None, channel="O1", **signal):
    """One rest block with alpha at one channel, to be run with a calibration."""
    return {
        "signal": {"chunk_ms": 40, **signal},
        "cleaning": {"decomposition": "pca"},
        "biomarkers": {"alpha": {"channels": [channel]}},
        "blocks": [{"kind": "rest"} | ({"duration_s": duration_s} if duration_s else {})],
    }


def markers_of(session):
    rows = session.events[session.events.kind == "marker"]
    return list(zip(rows["sample"], rows.value, strict=True))


def unique_name():
    return f"test-{uuid4().hex[:12]}"


def eeg_outlet(name, labels=CAP_8, rate_hz=250, unit="microvolts", source_id=None, form="float32"):
    """`labels` may be a number, for a stream that describes no channel."""
    count = labels if isinstance(labels, int) else len(labels)
    source_id = name if source_id is None else source_id
    info = pylsl.StreamInfo(name, "EEG", count, rate_hz, form, source_id)
    if not isinstance(labels, int):
        channels = info.desc().append_child("channels")
        for label in labels:
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            channel.append_child_value("unit", unit)
    return pylsl.StreamOutlet(info)


def marker_outlet(name, rate_hz=0, form="string"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, rate_hz, form, name))


@contextmanager
def once_subscribed(outlet, send):
    """Call `send(now_s)` on a thread as soon as the outlet has a consumer."""
    over = threading.Event()

    def serve():
        while not outlet.wait_for_consumers(0.02):
            if over.is_set():
                return
        send(pylsl.local_clock())

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def push(outlet, data, first_s, rate_hz=250):
    stamps = first_s + np.arange(len(data)) / rate_hz
    outlet.push_chunk(data, stamps.tolist())
    return stamps


def inlet_for(predicate):
    (stream, *_) = pylsl.resolve_bypred(predicate, timeout=60)
    inlet = pylsl.StreamInlet(stream)
    inlet.open_stream(60)
    return inlet


def xdf_stream(name, kind, rate_hz, samples, stamps, labels=(), unit="microvolts"):
    """`samples` are an array, or texts."""
    is_text = isinstance(samples[0], str)
    form = "string" if is_text else "int32" if samples.dtype.kind == "i" else "float32"
    channels = "".join(f"<channel><label>{x}</label><unit>{unit}</unit></channel>" for x in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{1 if is_text else samples.shape[1]}</channel_count>"
        f"<channel_format>{form}</channel_format><source_id>{name}</source_id>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    rows = (
        b"\x08"
        + struct.pack("<d", stamp)
        + (_sized(row.encode()) if is_text else row.astype(form).tobytes())
        for stamp, row in zip(stamps, samples, strict=True)
    )
    return header.encode(), b"\x04" + struct.pack("<I", len(stamps)) + b"".join(rows)


def write_xdf(path, *streams):
    chunks = [b"\x01\x00<info><version>1.0</version></info>"]
    for number, (header, samples) in enumerate(streams, start=1):
        chunks += [struct.pack("<HI", 2, number) + header, struct.pack("<HI", 3, number) + samples]
    path.write_bytes(b"XDF:" + b"".join(map(_sized, chunks)))
    return path


def _sized(content):
    return b"\x04" + struct.pack("<I", len(content)) + content
