"""Video and sound files whose contents are known, and a sound card whose output can be read."""

import os
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from testbench.rigs.needs import need_module

CARD_HZ = 44_100  # PortAudio's choice, of a device that takes any rate
_PAGE = 4096
_ALSA = """
pcm.!default {{
    type plug
    slave {{
        pcm {{ type file; slave.pcm {{ type null }}; file "{pipe}"; format "raw" }}
        format FLOAT_LE; channels 2; rate {rate_hz}
    }}
}}
"""


def write_media(path, frames=None, sound=None, fps=25, rate_hz=48_000, codec="libx264", **muxing):
    """Write RGB frames, or a mono sound on a scale of −1 to 1, or both, as `path`'s suffix says."""
    need_module("av", "display")
    import av

    with av.open(str(path), "w", options=muxing) as container:
        packets = []
        if frames is not None:
            video = container.add_stream(codec, fps)
            video.pix_fmt, video.codec_context.gop_size = "yuv420p", fps
        if sound is not None:
            usual = {".wav": "pcm_s16le", ".flac": "flac", ".mp3": "mp3", ".mp4": "aac"}
            audio = container.add_stream(usual.get(path.suffix, "libopus"), rate_hz, layout="mono")
        for number, pixels in enumerate(() if frames is None else frames):
            if not number:
                video.height, video.width = pixels.shape[:2]
            packets += video.encode(av.VideoFrame.from_ndarray(pixels, "rgb24"))
        if frames is not None:
            packets += video.encode()
        if sound is not None:
            frame = av.AudioFrame.from_ndarray(np.float32(sound)[None], "flt", "mono")
            frame.sample_rate, frame.pts = rate_hz, 0
            packets += [*audio.encode(frame), *audio.encode()]
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return str(path)


class VirtualCard:
    """ALSA's default device for the processes that get its `environment`. It plays in real time."""

    def __init__(self, pipe, settings):
        self.environment = {"ALSA_CONFIG_PATH": str(settings)}
        self._pipe = pipe
        self._heard = bytearray()
        self.closed = False

    def latest(self, seconds):
        """Samples × left and right."""
        whole = len(self._heard) // 8 * 8
        first = max(0, whole - 8 * round(seconds * CARD_HZ))
        return np.frombuffer(self._heard[first:whole], "<f4").reshape(-1, 2)

    def listen(self):
        due_s = time.perf_counter()
        while not self.closed:
            try:
                taken = os.read(self._pipe, _PAGE)
            except BlockingIOError:
                taken = b""
            self._heard += taken
            due_s = max(due_s, time.perf_counter() - 0.1) + (len(taken) / 8 / CARD_HZ or 0.002)
            time.sleep(max(0, due_s - time.perf_counter()))


@contextmanager
def virtual_card(folder):
    if sys.platform != "linux":
        pytest.skip("needs ALSA")
    import fcntl

    os.mkfifo(path := folder / "card")
    pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PAGE)
    (settings := folder / "alsa.conf").write_text(_ALSA.format(pipe=path, rate_hz=CARD_HZ))
    card = VirtualCard(pipe, settings)
    (listener := threading.Thread(target=card.listen)).start()
    try:
        yield card
    finally:
        card.closed = True
        listener.join()
        os.close(pipe)
