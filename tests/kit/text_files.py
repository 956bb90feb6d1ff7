"""Small text recordings in each maker's layout, with what a reader must find in them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from closedloop.eeg.readers.files import read_recording
from closedloop.protocol.tables.signal import Signal

SAMPLES = 400
START_S = 1_700_000_000
MUSE = ["TP9", "AF7", "AF8", "TP10"]
UNICORN = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
INSIGHT = ["AF3", "T7", "Pz", "T8", "AF4"]
ENOBIO = ["P7", "P4", "Cz", "Pz", "P3", "P8", "O1", "O2"]


@dataclass
class Made:
    """Holds a file's cells, and the EEG, rate and markers that went into them."""

    name: str
    above: list[str]
    titles: list[str]
    rows: list[list[str]]
    eeg: np.ndarray
    labels: list[str]
    rate_hz: float
    markers: tuple = ()
    separator: str = ","
    unit: str = "µV"
    info: str = ""

    def text(self, separator=None, cell=str):
        table = [self.titles] * bool(self.titles) + [list(map(cell, row)) for row in self.rows]
        return "\n".join([*self.above, *map((separator or self.separator).join, table)]) + "\n"

    def save(self, folder, content=None):
        content = self.text() if content is None else content
        path = folder / self.name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if self.info:
            path.with_suffix(".info").write_text(self.info)
        return path


def read(path, **signal):
    return read_recording(path, Signal(**signal))


def events(recording, kind):
    gaps = (each.as_event(recording.header.rate_hz) for each in recording.breaks)
    return [(each.sample, each.value) for each in (*recording.events, *gaps) if each.kind == kind]


def notes(recording):
    return " ".join(recording.header.notes)


def assert_right(recording, made):
    header = recording.header
    eeg = [at for at, kind in enumerate(header.types) if kind == "eeg"]
    assert [header.labels[at] for at in eeg] == made.labels
    assert {header.units[at] for at in eeg} == {made.unit}
    assert header.rate_hz == made.rate_hz
    np.testing.assert_allclose(recording.read(0, recording.length)[:, eeg], made.eeg, 1e-6, 1e-5)
    assert events(recording, "marker") == list(made.markers)
    assert events(recording, "gap") == []
    assert recording.stamps is None


def noise_uv(channels, offset=0.0, samples=SAMPLES):
    return (offset + np.random.default_rng(channels).normal(0, 12, (samples, channels))).round(2)


def numbered(count):
    return [f"Ch{number + 1}" for number in range(count)]


def arrivals_s(rate_hz, packet, samples=SAMPLES):
    """Return stamps that are taken as each packet arrives, up to 30 ms late."""
    packets = np.arange(samples) // packet
    late_s = np.random.default_rng(0).uniform(0, 0.03, packets[-1] + 1)
    return np.maximum.accumulate((packets + 1) * packet / rate_hz + late_s[packets])


def dated(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    start = datetime(2024, 2, 1, 23, 59, 59)
    return [(start + timedelta(seconds=float(each))).strftime(form)[:-3] for each in seconds]


def cells(*parts):
    """Return rows from parts, each a format and a column or several."""
    columns = []
    for form, values in parts:
        columns += [[form % v for v in each] for each in np.reshape(values, (len(values), -1)).T]
    return [list(row) for row in zip(*columns, strict=True)]


_COUNT = np.arange(SAMPLES)
_ZEROS = np.zeros(SAMPLES)
_CODES = np.where(_COUNT == 100, 1, 0) + np.where(_COUNT == 300, 7, 0)
_MARKERS = ((100, "1"), (300, "7"))
_MOTION = noise_uv(3) / 100


def _openbci_top(channels, rate_hz):
    return [
        "%OpenBCI Raw EEG Data",
        f"%Number of channels = {channels}",
        f"%Sample Rate = {rate_hz} Hz",
    ]


def openbci_3():
    eeg = noise_uv(8, -17000)
    above = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex"]
    rows = cells(("%d", _COUNT % 256), ("%.2f", eeg), ("%.2f", _MOTION))
    return Made("v3.txt", above, [], rows, eeg, numbered(8), 250, separator=", ")


def openbci_4():
    eeg, times = noise_uv(4), arrivals_s(200, 2)
    clock = dated(times, "%H:%M:%S.%f")
    rows = cells(
        ("%d", _COUNT % 201),
        ("%.2f", eeg),
        ("%.3f", _MOTION),
        ("%s", clock),
        ("%d", 1000 * (START_S + times)),
    )
    return Made("v4.txt", _openbci_top(4, 200.0), [], rows, eeg, numbered(4), 200, separator=", ")


def _openbci_titled(name, channels, rate_hz, counts, others, marker):
    eeg, times = noise_uv(channels, 30000), arrivals_s(rate_hz, 4)
    titles = ["Sample Index", *(f"EXG Channel {n}" for n in range(channels))]
    titles += [*(f"Accel Channel {n}" for n in range(3)), *others]
    titles += ["Timestamp", marker, "Timestamp (Formatted)"]
    unused = np.zeros((SAMPLES, len(others)))
    rows = cells(
        ("%.1f", counts), ("%.2f", eeg), ("%.3f", _MOTION), ("%.1f", unused),
        ("%.12E", START_S + times), ("%.1f", _CODES), ("%s", dated(times)),
    )  # fmt: skip
    above = _openbci_top(channels, rate_hz)
    return Made(name, above, titles, rows, eeg, numbered(channels), rate_hz, _MARKERS, ", ")


def openbci_5_daisy():
    others = ["Other"] * 7 + [f"Analog Channel {n}" for n in range(3)]
    return _openbci_titled("v5.txt", 16, 125, 2 * _COUNT % 256, others, "Other")


def openbci_6_ganglion():
    packets = (_COUNT % 201 + 1) // 2
    counts = np.where(packets, packets + 100, 0)
    return _openbci_titled("v6.txt", 4, 200, counts, ["Other"] * 5, "Marker Channel")


def brainflow_cyton():
    eeg = noise_uv(8, 30000)
    others = np.c_[_ZEROS + 192, np.zeros((SAMPLES, 9))]
    table = np.c_[_COUNT % 256, eeg, _MOTION, others, START_S + arrivals_s(250, 120), _CODES]
    return Made("cyton.csv", [], [], cells(("%.6f", table)), eeg, numbered(8), 250, _MARKERS, "\t")


def brainflow_muse():
    eeg = np.round(noise_uv(4) * 256 / 125) * 125 / 256
    table = np.c_[_COUNT // 12, eeg, _ZEROS, START_S + arrivals_s(256, 12), _CODES]
    return Made("board.csv", [], [], cells(("%.6f", table)), eeg, MUSE, 256, _MARKERS)


def muse_lsl():
    eeg = noise_uv(5)
    rows = cells(("%.3f", np.c_[START_S + _COUNT / 256, eeg]), ("%d", _CODES))
    titles = ["timestamps", *MUSE, "Right AUX", "Marker0"]
    return Made("muse.csv", [], titles, rows, eeg[:, :4], MUSE, 256, _MARKERS)


def mind_monitor(times=None):
    eeg = noise_uv(4, 800)
    stamps = dated(arrivals_s(256, 12) if times is None else times)
    titles = ["TimeStamp", *(f"{kind}_{site}" for kind in ("Alpha", "RAW") for site in MUSE)]
    titles += ["AUX_RIGHT", "Gyro_X", "HeadBandOn", "HSI_TP9", "Battery", "Elements"]
    rest = np.c_[noise_uv(1, 800), _MOTION[:, 0], _ZEROS + 1, _ZEROS + 2, _ZEROS + 85]
    rows = cells(("%s", stamps), ("%.4f", np.c_[noise_uv(4) / 50, eeg, rest]))
    markers = ((0, "/muse/event/connected Muse-1"), *[(200, "/muse/elements/blink")] * 2)
    for sample, text in markers[::-1]:
        rows.insert(sample, [stamps[sample], *[""] * (len(titles) - 2), text])
    return Made("monitor.csv", [], titles, rows, eeg, MUSE, 256, markers)


def unicorn():
    eeg = noise_uv(8, 200000)
    titles = [f"EEG {n + 1}" for n in range(8)]
    titles += [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    titles += ["Battery Level", "Counter", "Validation Indicator"]
    table = np.c_[eeg, _MOTION, _MOTION, _ZEROS + 93.333, _COUNT + 5000, _ZEROS + 1]
    return Made("cap.csv", [], titles, cells(("%.3f", table)), eeg, UNICORN, 250)


def unicorn_untitled():
    eeg = noise_uv(8)
    table = np.c_[eeg, _MOTION, _MOTION, _COUNT + 1, _ZEROS + 80, _ZEROS + 1, _ZEROS + 4, _CODES]
    return Made("bare.csv", [], [], cells(("%.3f", table)), eeg, UNICORN, 250)


def emotiv_pro():
    eeg = noise_uv(5, 4200)
    above = ["title:rest, headset type:INSIGHT, sampling rate:eeg_128;mot_64;pow_8, samples:400"]
    titles = ["Timestamp", "EEG.Counter", "EEG.Interpolated", *(f"EEG.{s}" for s in INSIGHT)]
    titles += ["EEG.RawCq", "EEG.Battery", "MarkerIndex", "MarkerValueInt", "EEG.MarkerHardware"]
    titles += ["CQ.AF3", "EQ.AF3", "MOT.AccX", "POW.AF3.Alpha"]
    codes = [str(code or "") for code in _CODES]
    slow = [["" if n % step else "0.25" for step in (64, 2, 16)] for n in _COUNT]
    table = np.c_[START_S + _COUNT / 128, _COUNT % 128, _ZEROS, eeg, _ZEROS + 500, _ZEROS + 4]
    rows = cells(
        ("%.6f", table),
        ("%s", codes),
        ("%s", codes),
        ("%d", np.c_[_ZEROS, _ZEROS + 4]),
        ("%s", slow),
    )
    return Made("pro.csv", above, titles, rows, eeg, INSIGHT, 128, _MARKERS)


def emotiv_testbench():
    eeg = noise_uv(5, 4200)
    labels = f"COUNTER INTERPOLATED {' '.join(INSIGHT)} RAW_CQ CQ_AF3 GYROX MARKER"
    above = [f"title:a, recorded:01.02.14 10.30.00, sampling:128, labels:{labels}, chan:11"]
    table = np.c_[_COUNT % 129, _ZEROS, eeg, _ZEROS + 500, _ZEROS + 4, _ZEROS + 1700, _CODES]
    return Made("bench.CSV", above, [], cells(("%.6f", table)), eeg, INSIGHT, 128, _MARKERS, ", ")


def neuroelectrics():
    eeg = np.round(noise_uv(8, -9000) * 1000)
    table = np.c_[eeg, np.round(_MOTION * 9810), _CODES, 1000 * START_S + 2 * _COUNT]
    info = "EEG Settings\nNumber of EEG channels: 8\nEEG sampling rate: 500 Samples/second\n"
    info += "EEG units: nV\nEEG montage: \n"
    info += "".join(f"\tChannel {n}: {site}\n" for n, site in enumerate(ENOBIO, 1))
    info += "Accelerometer sampling rate: 100 Samples/second\n"
    rows = cells(("%d", table))
    return Made("enobio.easy", [], [], rows, eeg, ENOBIO, 500, _MARKERS, "\t", "nV", info)


def plain():
    eeg = noise_uv(3)
    rows = cells(("%.4f", _COUNT / 160), ("%.2f", eeg))
    titles = ["Time (s)", "C3 (µV)", "Cz (µV)", "C4 (µV)"]
    return Made("plain.csv", [], titles, rows, eeg, ["C3", "Cz", "C4"], 160)


def one_column():
    eeg = noise_uv(1)
    return Made("one.txt", ["# fs = 200"], [], cells(("%.2f", eeg)), eeg, ["Ch1"], 200, unit="")


MAKERS = (
    openbci_3, openbci_4, openbci_5_daisy, openbci_6_ganglion, brainflow_cyton, brainflow_muse,
    muse_lsl, mind_monitor, unicorn, unicorn_untitled, emotiv_pro, emotiv_testbench,
    neuroelectrics, plain, one_column,
)  # fmt: skip
