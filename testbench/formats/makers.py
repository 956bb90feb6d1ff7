"""The formats of single makers. `repeats` writes the same samples again, to make a long file."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np

_START = datetime(2020, 1, 1, 12, 0, 0, 1000, UTC)


def _write(path, head, body, repeats, tail=b""):
    with path.open("wb") as file:
        file.writelines([head, *[body] * repeats, tail])
    return path


def write_brainvision(path, microvolts, labels, rate_hz, markers=(), repeats=1):
    """`markers` are (type, text, sample)."""
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    channels = "".join(f"Ch{n}={label},,1,µV\n" for n, label in enumerate(labels, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(labels)}\n"
        f"SamplingInterval={1e6 / rate_hz}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        "utf-8",
    )
    rows = enumerate([("New Segment", "", 0), *markers], 1)
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{n}={kind},{text},{at + 1},1,0\n" for n, (kind, text, at) in rows)
    )
    _write(path.with_suffix(".eeg"), b"", microvolts.astype("<f4").tobytes(), repeats)
    return path


def write_neuroscan(
    path, microvolts, labels, rate_hz, width=2, block=1, stated=None, events=(), repeats=1
):
    """`events` are (sample, code, flags). `stated` is the header's number of samples."""
    length, count = microvolts.shape
    header = bytearray(b"Version 3.0".ljust(900 + 75 * count, b"\0"))
    frame = count * width
    struct.pack_into("<H4xH", header, 370, count, rate_hz)
    struct.pack_into("<i", header, 864, length * repeats if stated is None else stated)
    table_at = len(header) + length * repeats * frame
    struct.pack_into("<I4xi", header, 886, table_at, block * width if block > 1 else 1)
    for n, label in enumerate(labels):
        place = (np.cos(n) * (n + 1), np.sin(n) * (n + 1))
        struct.pack_into("<10s9xff32xf8xf", header, 900 + 75 * n, label.encode(), *place, 204.8, 1)
    table = b"".join(
        struct.pack("<HxBI11x", code, flags, len(header) + at * frame) for at, code, flags in events
    )
    body = microvolts.reshape(-1, block, count).transpose(0, 2, 1).astype(f"<i{width}").tobytes()
    return _write(path, header, body, repeats, struct.pack("<Bii", 2, len(table), 0) + table)


def write_ant(path, microvolts, labels, rate_hz, repeats=1):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for label in labels:
        pyeep.add_channel(channels, label, "CPz", "uV")
    file = pyeep.write_cnt(str(path), rate_hz, channels, 1)
    values = microvolts.astype(float).ravel().tolist()
    for _ in range(repeats):
        pyeep.add_samples(file, values, len(labels))
    pyeep.close(file)
    return path


def write_bci2000(path, microvolts, labels, rate_hz, codes=0, repeats=1):
    """A count is half a microvolt, on an offset of 100. `codes` is each sample's StimulusCode."""
    count = len(labels)
    text = (
        "[ State Vector Definition ]\r\nRunning 1 0 0 0\r\nStimulusCode 16 0 0 1\r\n"
        f"[ Parameter Definition ]\r\nSource:Signal%20Properties int SamplingRate= {rate_hz}Hz\r\n"
        f"Source floatlist SourceChGain= {count} {'0.5muV ' * count}1 % % // gain\r\n"
        f"Source floatlist SourceChOffset= {count} {'100 ' * count}0 % % // offset\r\n"
        f"Source list ChannelNames= {count} {' '.join(labels)} // names\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= {} StatevectorLen= 4 DataFormat= int16\r\n"
    header = first.format(len(first.format(0, count)) + len(text), count) + text
    frames = np.zeros(len(microvolts), [("eeg", "<i2", (count,)), ("states", "<u4")])
    frames["eeg"] = 2 * microvolts + 100
    frames["states"] = 1 + 2 * codes
    return _write(path, header.encode(), frames.tobytes(), repeats)


def write_curry(path, microvolts, labels, rate_hz, events=(), stated=None, repeats=1):
    """Version 8 for .cdt, and 7 for .dat. `events` are (sample, code)."""

    def section(name, rows):
        listed = "".join(f"{row}\n" for row in rows)
        return f"\n{name} START\n{name} END\n\n{name} START_LIST\n{listed}{name} END_LIST\n"

    count = len(labels)
    keys = {
        "FileVersion": 804,
        "NumSamples": stated or len(microvolts) * repeats,
        "NumChannels": count,
        "NumTrials": 1,
        "SampleFreqHz": rate_hz,
        "SampleTimeUsec": 1e6 / rate_hz,
        "DataFormat": 6,
        "DataByteOrder": "INTEL",
        "DataSampOrder": "SAMP",
        "AmplifierInfo": "none",
    } | {f"Start{x}": 1 for x in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec")}
    parameters = "".join(f"{key} = {value}\n" for key, value in keys.items())
    parameters += f"DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = {count}\n"
    parameters += "DEVICE_PARAMETERS END\n" + section("IMPEDANCE_VALUES", ["1 " * count])
    parameters += section("EPOCH_LABELS", []) + section("EPOCH_INFORMATION", [])
    places = (f"{60 * np.cos(n):.1f}\t{60 * np.sin(n):.1f}\t60" for n in range(count))
    sensors = section("LABELS", labels) + section("SENSORS", places)
    rows = (f"{at} 0 {code} 0 {at} {at} 0 0 0 0 0" for at, code in events)
    marks = section("NUMBER_LIST", rows) + section("REMARK_LIST", [""] * len(events))
    files = {".dap": parameters, ".rs3": sensors, ".cef": marks}
    if path.suffix.lower() == ".cdt":
        files = {".cdt.dpa": parameters + sensors, ".cdt.cef": marks}
    for ending, text in files.items():
        path.with_suffix(ending).write_text(text)
    return _write(path, b"", microvolts.astype("<f4").tobytes(), repeats)


def write_egi_raw(path, microvolts, labels, rate_hz, pulses=0, repeats=1):
    """`pulses` is each sample's state of the event DIN1. The format has no labels."""
    length, count = microvolts.shape
    fields = (4, 2020, 1, 1, 12, 0, 0, 0, rate_hz, count, 1, 0, 0, length * repeats, 1, b"DIN1")
    frames = np.column_stack([microvolts, np.broadcast_to(pulses, length)]).astype(">f4")
    return _write(path, struct.pack(">i6hi5hih4s", *fields), frames.tobytes(), repeats)


def write_mff(path, microvolts, labels, rate_hz, pause=None, events=(), repeats=1):
    """For a net of 33 or 129 channels. `pause` is (sample, seconds), `events` (seconds, code)."""
    from mffpy.writer import StreamingBinWriter, Writer

    writer = Writer(str(path))
    writer.create_directory()
    samples = StreamingBinWriter(rate_hz, str(path))
    for start in list(range(0, len(microvolts), rate_hz)) * repeats:
        offset_us = round(pause[1] * 1e6) if pause and start == pause[0] else None
        samples.add_block(microvolts[start : start + rate_hz].T.astype("f4"), offset_us)
    writer.addxml("fileInfo", recordTime=_START)
    writer.add_coordinates_and_sensor_layout(f"HydroCel GSN {microvolts.shape[1] - 1} 1.0")
    writer.addbin(samples)
    listed = [
        {"beginTime": _START + timedelta(seconds=at_s), "duration": 1000, "code": code}
        for at_s, code in events
    ]
    if listed:
        writer.addxml("eventTrack", "Events_a.xml", name="a", trackType="EVNT", events=listed)
    writer.write()
    return path


def write_nedf(path, microvolts, labels, rate_hz, repeats=1):
    montage = "".join(f"<Channel{n}>{label}</Channel{n}>" for n, label in enumerate(labels))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion>"
        "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer><EEGSettings>"
        f"<TotalNumberOfChannels>{len(labels)}</TotalNumberOfChannels>"
        f"<EEGSamplingRate>{rate_hz}</EEGSamplingRate><EEGMontage>{montage}</EEGMontage>"
        f"<NumberOfRecordsOfEEG>{len(microvolts) * repeats}</NumberOfRecordsOfEEG>"
        "</EEGSettings></nedf>"
    )
    counts = np.round(microvolts * 1e-6 * 6 * 8388607 / 2.4).astype(">i4", order="C")
    eeg = counts.view("u1").reshape(*counts.shape, 4)[..., 1:].reshape(len(counts), -1)
    blocks = np.pad(np.pad(eeg, ((0, 0), (0, 4))).reshape(len(counts) // 5, -1), ((0, 0), (6, 0)))
    return _write(path, header.encode().ljust(10240, b"\0"), blocks.tobytes(), repeats)


def write_nihon_kohden(path, microvolts, labels, rate_hz, takes=1, repeats=1):
    """The samples are cut into equal takes. The format labels its channels by their number."""
    count = len(labels)
    header = bytearray(0x17FE + 1)
    header[:16] = header[0x81:0x91] = b"EEG-1100A V01.00"
    struct.pack_into("<BI", header, 0x91, 1, 0x400)
    header[0x411] = takes
    header[0x17FE] = 1
    counts = np.pad(np.round(microvolts * 65535 / 6399.902) + 32768, ((0, 0), (0, 1)))
    with path.open("wb") as file:
        file.write(header)
        for take, samples in enumerate(np.split(counts.astype("<u2"), takes)):
            struct.pack_into("<I", header, 0x412 + 20 * take, file.tell())
            tenths = 10 * len(samples) * repeats // rate_hz
            file.write(struct.pack("<26xHI6xB", rate_hz, tenths, count))
            file.write(b"".join(struct.pack("<B9x", n) for n in range(count)))
            file.writelines([samples.tobytes()] * repeats)
        file.seek(0)
        file.write(header)
    return path


def write_persyst(path, microvolts, labels, rate_hz, repeats=1):
    channels = "".join(f"{label}={n}\n" for n, label in enumerate(labels, 1))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nSamplingRate={rate_hz}\nCalibration=1\nDataType=0\n"
        f"WaveformCount={len(labels)}\n[Patient]\nSex=f\nHand=r\nBirthDate=01/01/90\n"
        f"TestDate=01/01/2020\nTestTime=12:00:00\n[ChannelMap]\n{channels}"
    )
    _write(path.with_suffix(".dat"), b"", microvolts.astype("<i2").tobytes(), repeats)
    return path


def write_nicolet(path, microvolts, labels, rate_hz, repeats=1):
    path.with_suffix(".head").write_text(
        f"start_ts=2020-01-01 12:00:00.000\nnum_samples={len(microvolts) * repeats}\n"
        f"sample_freq={rate_hz}\nconversion_factor=1\nelec_names=[{','.join(labels)}]\n"
    )
    return _write(path, b"", microvolts.astype("<i2").tobytes(), repeats)
