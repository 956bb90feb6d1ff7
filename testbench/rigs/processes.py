"""`closedloop` as a user runs it: in a process of its own, with no terminal."""

import subprocess
import sys
import time
from contextlib import contextmanager

import tomli_w

COMMAND = [sys.executable, "-m", "closedloop"]


def closedloop(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=400,
        **options,
    )


@contextmanager
def started(*arguments, log, **options):
    """What it prints goes to the file `log`."""
    options.setdefault("stdin", subprocess.DEVNULL)
    with log.open("w") as file:
        command = [*COMMAND, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "what the test waited for never came"
        time.sleep(0.01)
    return found


def write_toml(path, settings):
    path.write_text(tomli_w.dumps(settings), encoding="utf-8")
    return path
