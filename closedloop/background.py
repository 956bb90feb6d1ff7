"""Work on a thread or in a process of its own."""

import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    """The thread ends with the work. A standing pool would hang in a forked process."""
    pool = ThreadPoolExecutor(1)
    result = pool.submit(work)
    pool.shutdown(wait=False)
    return result


def child_command(module: str, *arguments: str) -> list[str]:
    """Return the command that runs one of our modules in a new process.

    Without -P, any file in the working folder could stand in for a library, and so run unasked.
    """
    return [sys.executable, "-P", "-m", module, *arguments]
