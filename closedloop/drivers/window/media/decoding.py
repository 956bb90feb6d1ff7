"""A file's pictures and sound, from any place in it, and over again from its start for ever."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.window.media.files import Unplayable, opened, origin_s, seek

_THREADS = min(4, max(1, (os.cpu_count() or 1) // 2))  # which leaves cores for the loop
_BLOCK_S = 0.25
_FADE_S = 0.01  # at each end of a sound, so that it begins and ends without a click
_LONGEST_GAP_S = 0.1  # in a sound's time stamps, beyond which silence keeps it in step
_LATE_S = 0.1
_RUN_UP_S = 0.5  # after a seek, a decoder of sound needs some before it gives the right samples


def shape_of(path: str) -> float:
    """Return a video's width over its height, as it is meant to be seen."""
    with opened(path, "video") as (container, stream):
        frame = next(container.decode(stream))
        ratio = float(frame.width * (stream.sample_aspect_ratio or 1) / frame.height)
        return 1 / ratio if _quarter_turns(frame) % 2 else ratio


def frames(
    path: str, size: tuple[int, int], length_s: float, from_s: float, now_s: Callable[[], float]
) -> Iterator[tuple[float, Array]]:
    """Give each frame's time, which goes on rising from lap to lap, and its pixels.

    The pixels are rows × columns × blue, green, red and alpha. Most frames that are already well
    behind `now_s` are left out, so that a busy computer catches up.
    """
    from av.video.reformatter import VideoReformatter

    scaler = VideoReformatter()
    for lap in itertools.count():
        with opened(path, "video") as (container, stream):
            stream.thread_type, stream.codec_context.thread_count = "AUTO", _THREADS
            for count, (at_s, frame) in enumerate(_decoded(container, stream, from_s * (not lap))):
                at_s += lap * length_s
                if at_s < from_s - _LATE_S or (at_s < now_s() - _LATE_S and count % 8):
                    continue
                turns = _quarter_turns(frame)
                width, height = size[::-1] if turns % 2 else size
                scaled = scaler.reformat(frame, width, height, "bgra", interpolation="BILINEAR")
                yield at_s, np.ascontiguousarray(np.rot90(scaled.to_ndarray(), turns))


def sound_in_laps(path: str, rate_hz: int, from_s: float, lap_s: float | None) -> Iterator[Array]:
    """Give a file's sound in blocks. With `lap_s`, each lap is cut or padded to that length."""
    for lap in itertools.count():
        yield from sound_once(path, rate_hz, from_s * (not lap), lap_s)


def sound_once(
    path: str, rate_hz: int, from_s: float = 0.0, until_s: float | None = None
) -> Iterator[Array]:
    """Give blocks of samples × left and right, on a scale of −1 to 1, faded in and out."""
    block, fade = round(_BLOCK_S * rate_hz), round(_FADE_S * rate_hz)
    left = np.inf if until_s is None else max(0, round((until_s - from_s) * rate_hz))
    given = 0
    held = np.empty((0, 2), np.float32)

    def faded(samples: Array, last: bool) -> Array:
        places = np.arange(len(samples))
        inside = np.minimum(given + places, places[::-1] if last else fade)
        return np.asarray(samples * np.minimum(1, inside / fade)[:, None], np.float32)

    for samples in _samples(path, rate_hz, from_s):
        held = np.concatenate([held, samples])[: int(min(left - given, 2**31))]
        while len(held) >= block + fade:
            yield faded(held[:block], last=False)
            held, given = held[block:], given + block
        if given + len(held) >= left:
            break
    yield faded(held, last=True)
    if until_s is not None:
        yield from _silence(int(left) - given - len(held), rate_hz)


def _samples(path: str, rate_hz: int, from_s: float) -> Iterator[Array]:
    import av

    with opened(path, "audio") as (container, stream):
        resampler, form = None, None
        due_s, begun = from_s, False
        for at_s, frame in _decoded(container, stream, from_s):
            ends_s = at_s + frame.samples / frame.sample_rate
            if ends_s <= from_s:
                continue
            if at_s - due_s > _LONGEST_GAP_S * begun:
                yield from _silence(round((at_s - due_s) * rate_hz), rate_hz)
            early = 0 if begun else max(0, round((from_s - at_s) * rate_hz))
            due_s, begun = ends_s, True
            # A broadcast may change between stereo and surround.
            if not resampler or form != (frame.format.name, frame.layout.name, frame.sample_rate):
                form = (frame.format.name, frame.layout.name, frame.sample_rate)
                resampler = av.AudioResampler("flt", "stereo", rate_hz)
            for each in resampler.resample(frame):
                samples = np.nan_to_num(each.to_ndarray().reshape(-1, 2)).clip(-1, 1)
                yield samples[early:]
                early = max(0, early - len(samples))


def _silence(count: int, rate_hz: int) -> Iterator[Array]:
    block = round(_BLOCK_S * rate_hz)
    for start in range(0, count, block):
        yield np.zeros((min(block, count - start), 2), np.float32)


def _decoded(container: Any, stream: Any, from_s: float) -> Iterator[tuple[float, Any]]:
    """Give frames with their times in the file. A damaged packet is passed over."""
    import av

    if stream is None:
        raise Unplayable("it has changed since the session began")
    if from_s:
        seek(container, stream, max(0.0, from_s - _RUN_UP_S))
    found = False
    for packet in container.demux(stream):
        with suppress(av.FFmpegError):
            for frame in packet.decode():
                if frame.time is not None:
                    found = True
                    yield frame.time - origin_s(container), frame
    if not (found or from_s):
        raise Unplayable("nothing in it can be decoded")


def _quarter_turns(frame: Any) -> int:
    """A phone stores its video as the sensor lay, with the angle by which to turn it."""
    return int(round(frame.rotation / 90) % 4)
