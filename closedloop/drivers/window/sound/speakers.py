"""The computer's default sound device. As a program, this says why that can't be used."""

import subprocess
from collections.abc import Callable
from typing import Any

from closedloop.arrays import Array
from closedloop.background import child_command, start_apart
from closedloop.errors import InputError

_LATENCY_S = 0.03
_ANSWER_S = 60.0


class Speakers:
    """An open sound device, which plays what `play` is given."""

    def __init__(self) -> None:
        self._source: Callable[[int], Array] | None = None
        try:
            import sounddevice

            device = sounddevice.query_devices(kind="output")
            self.rate_hz = round(device["default_samplerate"])
            channels = min(2, device["max_output_channels"])
            self._stream = sounddevice.OutputStream(
                self.rate_hz, channels=channels, latency=_LATENCY_S, callback=self._fill
            )
        except Exception as error:  # PortAudio's own, or that its library is missing
            raise _refusal(str(error)) from None

    def play(self, source: Callable[[int], Array]) -> None:
        """Start. `source` gives as many samples × left and right as it is asked for."""
        self._source = source
        try:
            self._stream.start()
        except Exception as error:
            raise _refusal(str(error)) from None

    def require_working(self) -> None:
        if not self._stream.active:
            raise InputError("The sound device has stopped playing. Connect it again.")

    def close(self) -> None:
        self._stream.close()

    def _fill(self, out: Array, count: int, *_: Any) -> None:
        assert self._source
        samples = self._source(count)
        out[:] = samples if out.shape[1] == 2 else samples.mean(axis=1, keepdims=True)


def require_speakers() -> None:
    """Refuse a computer on which no sound device opens.

    A new process tries it, since PortAudio lists the devices only once in each, and so would
    overlook speakers that were connected after a first refusal.
    """
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with start_apart(child_command(__name__), **pipes) as process:
        try:
            said = process.communicate(timeout=_ANSWER_S)[0].decode(errors="replace").strip()
        except subprocess.TimeoutExpired:
            process.kill()
            raise _refusal("it doesn't answer") from None
    if process.returncode:
        raise InputError(said) if said else _refusal("its driver failed")


def _refusal(cause: str) -> InputError:
    return InputError(
        f"The feedback needs a sound device, and none works ({cause}). Connect speakers; on Linux, "
        'also install libportaudio2. A video can do without, with sound = "none".'
    )


if __name__ == "__main__":
    import sys

    try:
        Speakers().close()
    except InputError as refusal:
        sys.stdout.buffer.write(str(refusal).encode())
        sys.exit(1)
