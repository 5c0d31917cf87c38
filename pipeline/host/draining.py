"""The time that a clean stop may take, and leaving behind work that takes longer.

Compiled code cannot be interrupted, so work that may have to be left runs in a thread, which ends with the process.
"""

import math
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from multiprocessing.util import get_temp_dir
from typing import Any, TypeVar

from pipeline.errors import RunError

DRAIN_S = 7.0
"""It leaves time to close the file within the 10 s that Docker allows."""
LEFT_BEHIND = f"the frames that were not stored within {DRAIN_S:g} s of the signal are left out; --resume goes on"
_POLL_S = 0.1

Outcome = TypeVar("Outcome")
_unfinished: set[Future[Any]] = set()


class OverdueError(RunError):
    """Work was left behind, since a stop could not wait for it."""


class Drain:
    """The time since `stop` was first seen to be set."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self._deadline = stop, math.inf

    @property
    def overdue(self) -> bool:
        """Whether the stop has waited long enough. Ask several times per second."""
        if self._stop.is_set():
            self._deadline = min(self._deadline, time.monotonic() + DRAIN_S)
        return time.monotonic() > self._deadline

    def wait_for(self, work: Callable[[], Outcome]) -> Outcome:
        """Return the work's outcome, or raise an OverdueError and leave it running."""
        outcome: Future[Outcome] = Future()

        def run() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        _unfinished.add(outcome)
        threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
        while not self.overdue:
            if wait([outcome], _POLL_S).done:
                _unfinished.remove(outcome)
                return outcome.result()
        raise OverdueError(f"stopped within a frame, which was still being tested {DRAIN_S:g} s after the signal")


def exit_past_unfinished(status: int) -> None:
    """End the process at once if work was left running, since Python would wait for that work's own threads."""
    if all(outcome.done() for outcome in _unfinished):
        return
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    shutil.rmtree(get_temp_dir(), ignore_errors=True)
    os._exit(status)
