"""What goes to stderr: logs, progress and errors."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from pipeline.errors import InputError, RunError

log = logging.getLogger(__name__)

LOG_PROGRESS_S = 10


class _Stderr(logging.Handler):
    """Looks stderr up for each line, so that lines appear above the progress bar, which replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Show logs, and turn wrong input into status 2 and a failure into status 1, with a message and no traceback."""
    logging.basicConfig(level=logging.INFO, handlers=[_Stderr()])
    try:
        yield
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


@contextmanager
def progress_display(total: int | None) -> Iterator[Callable[[dict[str, int]], None]]:
    """Yield a function that shows the sink's totals: as a bar on a terminal, else as a log line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    due = time.monotonic() + LOG_PROGRESS_S
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting (the first run compiles the kernel)", total=total)

        def show(totals: dict[str, int]) -> None:
            nonlocal due
            text = "{frames:,} frames, {detections:,} detections, {missing:,} frames missing".format(**totals)
            bar.update(task, completed=totals["frames"] + totals["missing"], description=text)
            if bar.disable and time.monotonic() > due:
                due = time.monotonic() + LOG_PROGRESS_S
                log.info(text)

        yield show
