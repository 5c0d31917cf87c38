"""Progress of long work, on stderr: a bar on a terminal, and elsewhere a log line now and then.

A process has one display, which shows whatever work advanced last. A supervised stage passes that on to its supervisor.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from rich.progress import Progress

log = logging.getLogger(__name__)

LOG_EVERY_S = 10


class Work(NamedTuple):
    """What is being done, and how far it has come."""

    description: str
    done: int = 0
    total: int | None = None


class Advance(Protocol):
    """Adds to the work done, and may replace the description."""

    def __call__(self, done: int, description: str | None = None) -> None: ...


class _Bar:
    """Appears with the first work, and goes when there is none."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._log_due = 0.0

    def __call__(self, work: Work | None) -> None:
        if work is None:
            if self._bar is not None and self._bar.live.is_started:
                self._bar.stop()
            self._bar = None
            return
        bar = self._bar = self._bar or self._start()
        (task,) = bar.tasks
        task.total, task.finished_time = work.total, None  # `update` cannot make a total unknown again
        bar.update(task.id, completed=work.done, description=work.description)
        if bar.disable and time.monotonic() > self._log_due:
            self._log_due = time.monotonic() + LOG_EVERY_S
            log.info(work.description + (f" ({task.percentage:.0f}%)" if work.total else ""))

    def _start(self) -> "Progress":
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        console = Console(stderr=True)
        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        bar = Progress(
            *columns, console=console, transient=True, disable=not (console.is_terminal or console.is_jupyter)
        )
        bar.add_task("", total=None)
        bar.start()
        self._log_due = time.monotonic() + LOG_EVERY_S
        return bar


_display: Callable[[Work | None], None] = _Bar()
_works: dict[object, Work] = {}
"""What is under way, by its owner. The work that advanced last is last."""
_lock = RLock()
_shown_at = -math.inf


def redirect(display: Callable[[Work | None], None]) -> None:
    """Give this process's progress to a function, in place of the bar. None is the end of all work."""
    global _display
    _display = display
    _works.clear()  # a forked process would have its parent's


def show(owner: object, work: Work | None) -> None:
    """Show how far the owner's work has come, or with None that it is over."""
    global _shown_at
    with _lock:
        ended = _works.pop(owner, None)
        if work is not None:
            _works[owner] = work
        if work or ended:
            _shown_at = time.monotonic()
            _display(next(reversed(_works.values()), None))


def last_shown() -> float:
    """Return when this process last had work to show, by the monotonic clock."""
    return time.monotonic() if _works else _shown_at


@contextmanager
def track(description: str, total: int | None) -> Iterator[Advance]:
    """Yield a function to call as work is done. Nothing shows before its first call."""
    owner, work = object(), Work(description, 0, total)

    def advance(done: int, description: str | None = None) -> None:
        nonlocal work
        work = Work(description or work.description, work.done + done, total)
        show(owner, work)

    try:
        yield advance
    finally:
        show(owner, None)
