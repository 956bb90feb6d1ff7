"""The generator's firmware in simavr: in real time on a pty, or stepped in simulated time."""

import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from testbench.rigs.needs import need, need_posix, need_program


@cache
def _build():
    """Once a process. The directory goes when the process does."""
    need_posix()
    for program, package in {"make": "make", "cc": "gcc", "avr-gcc": "gcc-avr"}.items():
        need_program(program, package)
    for path, package in {
        "/usr/lib/avr/include/avr/io.h": "avr-libc",
        "/usr/include/simavr/sim_avr.h": "libsimavr-dev",
        "/usr/include/libelf.h": "libelf-dev",
    }.items():
        need(Path(path).exists(), f"needs the Debian package {package}")
    build = TemporaryDirectory(prefix="firmware-")
    sources = Path(__file__).parents[2] / "devices" / "firmware"
    subprocess.run(["make", "-s", "-C", sources, f"BUILD={build.name}", "harness"], check=True)
    return build


class Firmware:
    """The commands are described in devices/firmware/harness/main.c."""

    def __init__(self, process, log, port):
        self._process, self._log = process, log
        self.port = port
        self.overruns = 0  # bytes that the firmware was too slow to take from its UART
        self.received = bytearray()  # from the device; on a pty, they go there instead

    def output(self):
        """Times and volts so far, at the board's output. Each value holds until the next."""
        return tuple(self._records()[:, :2].T)

    def dac(self):
        """The same before the output switch, from mid-scale."""
        return tuple(self._records()[:, ::2].T)

    def reset(self, boot_s=0.0):
        """`boot_s` stands for a boot loader: nothing is sampled or answered for that long."""
        self._command("reset", boot_s)

    def hang(self, interrupts=False):
        self._command("hang", int(interrupts))

    def send(self, data, at_s):
        self._command("send", at_s, data.hex())

    def run(self, until_s):
        self._command("run", until_s)

    def _records(self):
        self.run(0)  # flushes the log
        values = np.fromfile(self._log)
        return values[: len(values) // 3 * 3].reshape(-1, 3)

    def _command(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, "the harness has ended; its reason is on standard error"
        overruns, _, data = answer.partition(" ")
        self.overruns = int(overruns)
        self.received += bytes.fromhex(data)


@contextmanager
def _harness(mode, tmp_path):
    build, log = Path(_build().name), tmp_path / "firmware-output.f64"
    command = [build / "harness", mode, build / "generator.elf", log]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            port = process.stdout.readline().strip() if mode == "pty" else None
            yield Firmware(process, log, port)
        finally:
            process.kill()


def firmware_on_pty(tmp_path):
    """Open `.port` with pyserial. Times are on the clock of `time.monotonic`."""
    return _harness("pty", tmp_path)


def stepped_firmware(tmp_path):
    """Time starts at 0 and passes only in `run`, so the machine's load changes nothing."""
    return _harness("stepped", tmp_path)
