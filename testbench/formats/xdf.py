"""XDF as LabRecorder writes it: in many chunks, with clock offsets and boundaries."""

import gzip
import struct

import numpy as np

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def write_chunked_xdf(path, microvolts, labels, rate_hz, chunk=100, offset_s=0.0, repeats=1):
    """Every tenth sample has a timestamp, and the others follow from the rate."""
    channels = "".join(f"<channel><label>{x}</label><unit>uV</unit></channel>" for x in labels)
    description = (
        f"<info><name>amp</name><type>EEG</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{len(labels)}</channel_count><channel_format>float32</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    row = ("<f4", (len(labels),))
    rest = np.dtype([("flag", "u1"), ("values", *row)])
    tens = np.zeros(
        len(microvolts) // 10,
        [("flag", "u1"), ("stamp", "<f8"), ("first", *row), ("rest", rest, (9,))],
    )
    tens["flag"] = 8
    tens["first"] = microvolts[::10]
    tens["rest"]["values"] = microvolts.reshape(len(tens), 10, -1)[:, 1:]
    tens = np.tile(tens, repeats)
    tens["stamp"] = 100 + np.arange(len(tens)) * 10 / rate_hz
    stream = struct.pack("<I", 1)
    with gzip.open(path, "wb", 1) if path.suffix != ".xdf" else path.open("wb") as file:

        def put(tag, *parts):
            size = 2 + sum(memoryview(part).nbytes for part in parts)
            file.writelines([struct.pack("<BQH", 8, size, tag), *parts])

        file.write(b"XDF:")
        put(1, b"<info><version>1.0</version></info>")
        put(2, stream, description.encode())
        for start in range(0, len(tens), chunk // 10):
            part = tens[start : start + chunk // 10]
            put(3, stream, struct.pack("<BI", 4, 10 * len(part)), part.view("u1"))
            put(4, stream, struct.pack("<dd", part["stamp"][0], offset_s))
            put(5, BOUNDARY)
    return path
