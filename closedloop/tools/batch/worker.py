"""A local cluster's worker: `python -m closedloop.tools.batch.worker ADDRESS FOLDER PARENT`."""

import asyncio
import os
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
from distributed import Worker

LOOPBACK = "127.0.0.1"
READY = "ready"


def _end_with(parent_id: int, folder: Path) -> None:
    """Wait for the parent process to end, then remove the worker's folder and exit.

    A parent that is killed outright can neither stop its workers nor tidy up after them.
    """
    with suppress(psutil.Error):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):  # the last worker to go finds it empty
        folder.parent.rmdir()
    os._exit(1)


async def _serve(address: str, folder: Path) -> None:
    worker = Worker(
        address,
        nthreads=1,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=str(folder),
        memory_limit=0,  # Dask would pause a worker near its share, and nothing would wake it
    )
    await worker
    (folder / READY).touch()
    await worker.finished()  # type: ignore[no-untyped-call]


if __name__ == "__main__":
    own_folder = Path(sys.argv[2])
    watch = threading.Thread(target=_end_with, args=(int(sys.argv[3]), own_folder), daemon=True)
    watch.start()
    asyncio.run(_serve(sys.argv[1], own_folder))
    watch.join(1)  # the scheduler goes with the parent, and may be missed first
    os._exit(0)
