"""`run_jobs`: the one way into this layer. It imports without Dask."""

from collections.abc import Callable, Generator, Iterable
from importlib.util import find_spec
from itertools import chain, islice
from typing import TypeVar

from closedloop.errors import InputError, missing_extra
from closedloop.tools.batch.failure import Failure

Job = TypeVar("Job")
Result = TypeVar("Result")


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    """Refuse bad cluster options or a missing Dask, before any slow preparation."""
    if find_spec("distributed") is None:
        raise missing_extra("Running many jobs", "batch")
    if workers is not None and scheduler is not None:
        raise InputError("A scheduler has workers of its own. Give --workers or --scheduler.")
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"--workers is {workers!r}. Give a whole number, 1 or more.")
    if scheduler is not None and not str(scheduler).strip():
        raise InputError("--scheduler is empty. Give an address, as in tcp://HOST:8786.")


def run_jobs(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[Job, Result | Failure], None, None]:
    """Yield each job with `work(job)`, or with a `Failure`, in the order that they finish.

    They run in `workers` processes on this computer, or through the Dask scheduler at that address.
    `work`, jobs and results travel pickled; files don't, so a path must hold on every worker. A job
    whose worker dies runs again, so it must be safe to repeat. Trouble with the cluster as a whole
    raises `InputError`. Use `contextlib.closing`, so that leaving early stops the workers at once.
    """
    check_cluster(workers, scheduler)
    from closedloop.tools.batch.cluster import lab_cluster
    from closedloop.tools.batch.dispatch import dispatch
    from closedloop.tools.batch.local import local_cluster, usual_workers

    waiting = iter(jobs)
    # No more workers than jobs, and no cluster for none.
    if not (first := list(islice(waiting, workers or usual_workers()))):
        return
    with lab_cluster(scheduler) if scheduler else local_cluster(len(first)) as cluster:
        yield from dispatch(cluster, work, chain(first, waiting))
