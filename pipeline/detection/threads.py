"""Sharing tasks among threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

from pipeline.detection.arguments import whole_number

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@lru_cache(maxsize=4)
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keep threads, since new ones take a small frame's time to reach a free core. A forked process needs its own."""
    return ThreadPoolExecutor(threads, "cfarstream")


def in_threads(work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int | None) -> Iterator[Outcome]:
    """Yield the outcome of each task, in order. The default is a thread for each usable core.

    The threads are shared, so `work` must ask for one thread in any call that it makes.
    """
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if min(whole_number("threads", threads, 1), len(tasks)) <= 1:
        return map(work, tasks)
    return _pool(threads, os.getpid()).map(work, tasks)
