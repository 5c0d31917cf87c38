"""Progress of long work, on stderr: a bar on a terminal, and elsewhere a log line now and then."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

log = logging.getLogger(__name__)

LOG_EVERY_S = 10


class Advance(Protocol):
    """Adds to the work done, and may replace the description."""

    def __call__(self, done: int, description: str | None = None) -> None: ...


@contextmanager
def track(description: str, total: int | None) -> Iterator[Advance]:
    """Yield a function to call as work is done. Nothing shows before its first call, so bars can take turns."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not (console.is_terminal or console.is_jupyter))
    task, due = bar.add_task(description, total=total), time.monotonic() + LOG_EVERY_S

    def advance(done: int, description: str | None = None) -> None:
        nonlocal due
        bar.start()
        bar.update(task, advance=done, description=description)
        if bar.disable and time.monotonic() > due:
            due = time.monotonic() + LOG_EVERY_S
            log.info(bar.tasks[0].description + (f" ({bar.tasks[0].percentage:.0f}%)" if total else ""))

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
