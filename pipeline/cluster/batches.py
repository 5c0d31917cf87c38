"""Where batch work runs: in this process's threads, or on a Dask cluster."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pipeline.detection.threads import in_threads
from pipeline.errors import InputError, RunError
from pipeline.extensions.extras import needs_extra
from pipeline.host.memory import keep_freed_memory

log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")
_IDLE_WARNING_S = 30.0
# A batch takes milliseconds, about what Dask spends on a task.
_BATCHES_A_TASK = 64

_cluster: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


def _on_a_worker(work: Callable[[], Outcome]) -> Outcome:
    keep_freed_memory()
    with threadpool_limits(1):
        return work()


class Cluster:
    """A connected Dask `client`."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    @property
    def threads(self) -> int:
        """The workers' threads, now."""
        return sum(self._client.nthreads().values())

    def on_each_worker(self, work: Callable[[], Outcome]) -> dict[str, Outcome | Exception]:
        """Return each worker's outcome or error, by its address."""
        return dict(self._client.run(work, on_error="return"))

    def in_order(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[Outcome]:
        """Yield each task's outcome. Twice as many as there are threads, and two more, are in flight at once."""
        flight: deque[Any] = deque()
        try:
            most, due = 0, 0.0
            for task in tasks:
                if time.monotonic() > due:
                    most, due = 2 * self.threads + 2, time.monotonic() + 5
                flight.append(self._client.submit(_on_a_worker, task, pure=False))
                while len(flight) >= most:
                    yield self._outcome(flight.popleft())
            while flight:
                yield self._outcome(flight.popleft())
        finally:
            for future in flight:
                future.release()

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(_IDLE_WARNING_S)
            except TimeoutError:
                if self._client.status != "running":
                    raise RunError(f"the Dask scheduler at {self._address} went away") from None
                if not self.threads:
                    log.warning("the Dask scheduler at %s has no workers; waiting for one", self._address)
            except KilledWorker:
                raise RunError("one task has killed several Dask workers; are they short of memory?") from None
            except CancelledError:
                raise RunError(f"the Dask scheduler at {self._address} went away, or cancelled the work") from None


def using_scheduler(address: str | None) -> AbstractContextManager[object]:
    """Run the calibrations and studies of a `with` block on Dask. It needs the `dask` extra.

    Parameters
    ----------
    address : str or None
        A scheduler's address, or "local" to start one worker process per core. With None, the work stays in this
        process's threads. The results depend on the seed alone.

    Returns
    -------
    context manager

    Examples
    --------
    >>> with pipeline.using_scheduler(None):
    ...     threshold = pipeline.make_detector("rank-one", trials=2000).threshold(0.1, n=4, k=8)
    >>> threshold > 1
    True
    """
    return nullcontext() if address is None else dask_cluster(address)


@contextmanager
def dask_cluster(address: str) -> Iterator[Cluster]:
    """Send batches to a scheduler whose workers have this release, for the length of the block."""
    try:
        from pipeline.cluster.dask_client import connected
    except ImportError:
        raise InputError(needs_extra("scheduler", "dask")) from None
    with connected(address) as client:
        cluster, release = Cluster(client, address), version("cfarstream")
        for worker, found in cluster.on_each_worker(partial(version, "cfarstream")).items():
            if found != release:
                raise InputError(f"the Dask worker {worker} needs cfarstream {release}, but has: {found}")
        token = _cluster.set(cluster)
        try:
            yield cluster
        finally:
            _cluster.reset(token)


def _each(work: Callable[[int], Outcome], indices: Sequence[int]) -> list[Outcome]:
    return [work(index) for index in indices]


def run_batches(work: Callable[[int], Outcome], indices: Sequence[int]) -> Iterator[Outcome]:
    """Yield the outcome for each index, in order."""
    if (cluster := _cluster.get()) is None:
        keep_freed_memory()
        with threadpool_limits(1):
            yield from in_threads(work, indices, None)
        return
    step = min(-(-len(indices) // (2 * max(cluster.threads, 1))), _BATCHES_A_TASK)
    for outcomes in cluster.in_order(partial(_each, work, indices[i : i + step]) for i in range(0, len(indices), step)):
        yield from outcomes
