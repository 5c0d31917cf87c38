"""Sharing tasks among threads."""

import os
from collections import deque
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
    threads = _count(threads)
    return map(work, tasks) if min(threads, len(tasks)) <= 1 else _pool(threads, os.getpid()).map(work, tasks)


def all_in_threads(work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int | None) -> list[Outcome]:
    """The same for short tasks. The caller works too, and nobody sleeps between tasks, since waking takes long."""
    threads = _count(threads)
    if min(threads, len(tasks)) <= 1:
        return list(map(work, tasks))
    waiting, outcomes = deque(enumerate(tasks)), dict[int, Outcome]()

    def drain() -> None:
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                outcomes[index] = work(task)
        finally:
            waiting.clear()  # after an error, the others stop too

    helpers = [_pool(threads, os.getpid()).submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        drain()
    finally:
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return [outcomes[index] for index in range(len(tasks))]


def _count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole_number("threads", threads, 1)
