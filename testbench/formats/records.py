"""EDF, BDF and GDF, with records of one second and one count a microvolt."""

import struct

import numpy as np


def signals_of(microvolts, labels, rate_hz):
    return [(label, rate_hz, values) for label, values in zip(labels, microvolts.T, strict=True)]


def write_edf(path, signals, starts_s=None, notes=(), width=2, repeats=1):
    """`signals` are (label, rate, values), `notes` (time, text). `starts_s` makes it EDF+D."""
    family = "EDF" if width == 2 else "BDF"
    count = len(signals[0][2]) // signals[0][1]
    rows = [(label, "uV", rate_hz) for label, rate_hz, _ in signals]
    rows.append((f"{family} Annotations", "", 40))
    top = 2 ** (8 * width - 1)
    fields = [
        (label, "", unit, -top, top - 1, -top, top - 1, "", size, "") for label, unit, size in rows
    ]
    general = [("X X X X", 80), ("Startdate X X X X", 80), ("01.01.2012.00.00", 16)]
    general += [(256 * (len(rows) + 1), 8), (family + ("+D" if starts_s else "+C"), 44)]
    general += [(count * repeats, 8), (1, 8), (len(rows), 4)]
    sizes = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    general += [(row[n], size) for n, size in enumerate(sizes) for row in fields]
    records = _records(signals, count, width)
    with path.open("wb") as file:
        file.write(b"0       " if width == 2 else b"\xffBIOSEMI")
        file.write("".join(str(value).ljust(size) for value, size in general).encode())
        for number, start_s in enumerate(starts_s or range(count * repeats)):
            lists = [f"+{start_s}\x14\x14\0"]
            lists += [f"+{at}\x14{text}\x14\0" for at, text in notes if 0 <= at - start_s < 1]
            file.write(records[number % count] + "".join(lists).encode().ljust(40 * width, b"\0"))
    return path


def write_gdf(path, signals, events=(), event_rate_hz=0, repeats=1):
    """Version 2.20. `events` are (sample, code), counted at `event_rate_hz`."""
    count = len(signals[0][2]) // signals[0][1]
    channels = len(signals)
    header = bytearray(b"GDF 2.20".ljust(256, b"\0"))
    struct.pack_into("<H", header, 184, channels + 1)
    struct.pack_into("<qIIH", header, 236, count * repeats, 1, 1, channels)
    header += b"".join(label.encode().ljust(16) for label, _, _ in signals) + bytes(86 * channels)
    header += np.full(channels, 4275, "<u2").tobytes()  # µV
    header += np.repeat([-32768.0, 32767, -32768, 32767], channels).tobytes() + bytes(80 * channels)
    header += np.array([rate_hz for _, rate_hz, _ in signals] + [3] * channels, "<i4").tobytes()
    with path.open("wb") as file:
        file.write(header + bytes(32 * channels))
        file.writelines(_records(signals, count, 2) * repeats)
        file.write(struct.pack("<If", 1 + (len(events) << 8), event_rate_hz))
        file.write(np.array([sample + 1 for sample, _ in events], "<u4").tobytes())
        file.write(np.array([code for _, code in events], "<u2").tobytes())
    return path


def _records(signals, count, width):
    parts = [
        np.round(values).astype("<i4").view("u1").reshape(count, -1, 4)[..., :width]
        for _, _, values in signals
    ]
    return [record.tobytes() for record in np.concatenate(parts, axis=1)]
