"""A cluster as jobs need it, and connecting to a lab's own."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import distributed

from closedloop.errors import InputError, listing
from closedloop.tools.batch.edition import difference, software

CONNECT_S = 10.0
PATIENCE_S = 30.0


class Cluster:
    """Wraps a Dask client, to count its workers and to explain its failures to the user."""

    def __init__(
        self, client: Any, place: str, patience_s: float, tend: Callable[[], None]
    ) -> None:
        """`tend` looks after the workers, and is called each time that they are counted."""
        self.client = client
        self._place = place
        self._patience_s = patience_s
        self._tend = tend

    def threads(self) -> int:
        """Return how many jobs can run at once, waiting up to `patience_s` for any worker."""
        deadline = time.monotonic() + self._patience_s
        while True:
            try:
                if self.client.status != "running":
                    raise self.lost()
                count = sum(self.client.nthreads().values())
                self._tend()  # afterwards, so that no worker is counted that it hasn't seen
                if count:
                    return int(count)
            except OSError as error:
                raise self.lost() from error
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler on {self._place} has had no workers for {self._patience_s:g} "
                    "s. Start some, with `dask worker ADDRESS --nthreads 1`, and run this again."
                )
            time.sleep(0.1)

    def lost(self) -> InputError:
        """Return the error to raise when the scheduler has gone."""
        return InputError(
            f"The scheduler on {self._place} was lost. Start it again, and run this again."
        )


@contextmanager
def lab_cluster(address: str) -> Iterator[Cluster]:
    """Connect to a running scheduler, whose workers must have this closedloop and its libraries.

    Its workers are left running afterwards.
    """
    dask_api: Any = distributed
    try:
        client = dask_api.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Can't reach a Dask scheduler at '{address}' ({error}). Give the address that "
            "`dask scheduler` printed, as in tcp://HOST:8786."
        ) from None
    vetted: set[str] = set()

    def vet_newcomers() -> None:
        if new := sorted(client.nthreads().keys() - vetted):
            answers = client.run(_software_there(), workers=new, on_error="ignore")
            _require_our_software(answers)
            vetted.update(answers)

    with client:
        yield Cluster(client, address, PATIENCE_S, vet_newcomers)


def _software_there() -> Callable[[], dict[str, str]]:
    # A nested function is sent whole, so it runs even where closedloop is missing.
    def ask() -> dict[str, str]:
        try:
            import closedloop
        except ImportError:
            return {}
        try:
            from closedloop.tools.batch.edition import software

            return software()
        except ImportError:  # an older closedloop, or one that lacks a library
            theirs = getattr(closedloop, "__version__", None)
            return {"closedloop": str(theirs)} if theirs else {}

    return ask


def _require_our_software(answers: dict[str, dict[str, str]]) -> None:
    for theirs in answers.values():
        if differing := difference(theirs, software()):
            found, wanted = differing
            alike = listing((each for each in answers if answers[each] == theirs), 3)
            raise InputError(
                f"There is {found} on the workers at {alike}, and {wanted} here. Install the same "
                "there, and start them again."
            )
