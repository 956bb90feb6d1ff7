"""Feeding jobs to a cluster, a few at a time, and outliving its workers."""

import asyncio
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import Any
from uuid import uuid4

import cloudpickle
import distributed

from closedloop.errors import InputError
from closedloop.tools.batch.cluster import Cluster
from closedloop.tools.batch.edition import software
from closedloop.tools.batch.failure import Failure

KILLED = "Its worker died each time that it ran, perhaps for want of memory. Try fewer workers."
_TRIES_ALONE = 2
_POLL_S = 0.5
_DIED = object()


def dispatch(
    cluster: Cluster, work: Callable[[Any], Any], jobs: Iterable[Any]
) -> Iterator[tuple[Any, Any]]:
    """Yield each job with its result or a `Failure`, and retry alone those whose worker died."""
    # Dask blames a death on every job that the worker held, started or not. So a job fails only
    # for deaths that it met alone, and a deadly one can't take its neighbours along.
    suspects = []
    for job, result in _stream(cluster, work, iter(jobs)):
        if result is _DIED:
            suspects.append(job)
        else:
            yield job, result
    for job in suspects:
        for _ in range(_TRIES_ALONE):
            [(_, result)] = _stream(cluster, work, iter([job]))
            if result is not _DIED:
                break
        yield job, Failure(KILLED) if result is _DIED else result


def _stream(
    cluster: Cluster, work: Callable[[Any], Any], jobs: Iterator[Any]
) -> Iterator[tuple[Any, Any]]:
    client = cluster.client
    attempt = _attempt()
    flying: dict[futures.Future[bytes], Any] = {}
    threads = 0
    counted_s = 0.0
    while True:
        if not threads or time.monotonic() - counted_s > _POLL_S:
            threads = cluster.threads()
            counted_s = time.monotonic()
        # One running and one waiting for each thread: none idles, and memory stays flat.
        for job in islice(jobs, max(0, 2 * threads - len(flying))):
            key = f"closedloop-{uuid4().hex}"
            arrival = _fetch(client.submit(attempt, _packed(work, job), software(), key=key))
            flying[asyncio.run_coroutine_threadsafe(arrival, client.loop.asyncio_loop)] = job
        if not flying:
            return
        for arrived in futures.wait(flying, _POLL_S, futures.FIRST_COMPLETED).done:
            yield flying.pop(arrived), _result(cluster, arrived)


async def _fetch(task: Any) -> bytes:
    """Await a task's result, and release the task.

    This runs on Dask's thread: a result can die with its worker, and our own thread must be free to
    replace that worker.
    """
    try:
        return bytes(await task)
    finally:
        task.release()


def _packed(work: Callable[[Any], Any], job: Any) -> bytes:
    """Pickle a job to bytes, or the scheduler would unpickle it, and need all that it imports."""
    try:
        return bytes(cloudpickle.dumps((work, job)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"A job can't be sent to the workers ({error}). Leave open files, locks and "
            "connections out of it."
        ) from None


def _attempt() -> Callable[[bytes, dict[str, str]], bytes]:
    # A nested function is sent whole, so the scheduler needs no closedloop.
    def attempt(parcel: bytes, wanted: dict[str, str]) -> bytes:
        from closedloop.tools.batch.edition import difference, software
        from closedloop.tools.batch.failure import Failure

        try:
            # It may have joined since the workers were last vetted.
            if differing := difference(software(), wanted):
                reason = "Its worker has {}, not {}. Run this again.".format(*differing)
                return pickle.dumps(Failure(reason))
            work, job = pickle.loads(parcel)
            return bytes(cloudpickle.dumps(work(job)))
        except BaseException as error:  # a job's sys.exit must not end its worker
            return pickle.dumps(Failure.of(error))

    return attempt


def _result(cluster: Cluster, arrived: futures.Future[bytes]) -> Any:
    try:
        parcel = arrived.result()
    except distributed.KilledWorker:
        return _DIED
    except (futures.CancelledError, OSError) as error:
        raise cluster.lost() from error
    except Exception as error:
        return Failure.of(error)
    try:
        return pickle.loads(parcel)
    except Exception as error:  # it names something that only the worker can import
        return Failure.of(error)
