"""A lab's own Dask cluster, started with Dask's commands, on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

from testbench.rigs.processes import wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def unused_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


class Lab:
    def __init__(self, folder, environment, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self._environment = os.environ | {"TMPDIR": str(folder)} | environment
        self._environment["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "address")
        self.address = wait_for(self._announced)

    def add_worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny")

    def _announced(self):
        with suppress(OSError, ValueError):
            return json.loads((self._folder / "address").read_text())["address"]

    def _start(self, role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        with (self._folder / f"{role}.log").open("a") as log:
            process = subprocess.Popen(
                command, cwd=self._folder, env=self._environment, stdout=log, stderr=log
            )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process


@contextmanager
def lab(folder, **environment):
    with ExitStack() as cleanup:
        yield Lab(folder, environment, cleanup)
