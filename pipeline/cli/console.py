"""What goes to stderr: logs, progress and errors."""

import errno
import io
import logging
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

import typer

from pipeline.errors import InputError, RunError, log_traceback, unforeseen
from pipeline.feedback.progress import track
from pipeline.host.draining import exit_past_unfinished

if TYPE_CHECKING:
    from pipeline.analysis.summary import Counts

# The pace is that of so many latest commits.
_PACE_COMMITS = 100


@contextmanager
def unless_closed(stream: TextIO) -> Iterator[None]:
    """End a block quietly if its terminal or pipe has gone, as under `| head`. From then on nothing is printed."""
    try:
        yield
        stream.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO, errno.EINVAL):  # the last is how Windows says it
            raise
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str, stream: TextIO) -> None:
    """Print a line. A terminal or a pipe that has gone must not end the run."""
    with unless_closed(stream):
        print(text, file=stream)


class _Stderr(logging.Handler):
    """Looks stderr up for each line, so that lines appear above the progress bar, which replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        say(prefix + record.getMessage(), sys.stderr)


class _Held(logging.Handler):
    """Keeps the first record of each text."""

    def __init__(self) -> None:
        super().__init__()
        self.records: dict[str, logging.LogRecord] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.records.setdefault(record.getMessage(), record)


@contextmanager
def each_log_once() -> Iterator[list[str]]:
    """Hold back the logs of a block that opens a file several times. At its end, the list has their warnings."""
    logger, held, warnings = logging.getLogger("pipeline"), _Held(), list[str]()
    logger.addHandler(held)
    logger.propagate = False
    try:
        yield warnings
    finally:
        logger.propagate = True
        logger.removeHandler(held)
        for text, record in held.records.items():
            logger.handle(record)
            if record.levelno >= logging.WARNING:
                warnings.append(text)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Show logs, and turn wrong input into status 2 and a failure into status 1. Only --debug shows a traceback."""
    logging.basicConfig(level=logging.INFO, handlers=[_Stderr()])
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A file's name comes out as the bytes that it has. A code page may lack letters.
        sys.stdout.reconfigure(errors="surrogateescape" if "utf" in sys.stdout.encoding.lower() else "backslashreplace")
    logging.getLogger("matplotlib").setLevel(logging.WARNING)
    try:
        yield
    except (typer.Exit, typer.Abort):
        raise
    except Exception as error:
        log_traceback(error)
        shown = error if isinstance(error, InputError | RunError | OSError) else unforeseen(error)
        say(f"error: {shown}", sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
        exit_past_unfinished(status)
        raise typer.Exit(status) from None
    exit_past_unfinished(0)


@contextmanager
def progress_display(total: int | None) -> Iterator[Callable[["Counts"], None]]:
    """Yield a function that shows the sink's totals."""
    from pipeline.analysis.wording import pace_text

    shown, marks = 0, deque[tuple[float, float]](maxlen=_PACE_COMMITS)
    with track("running", total) as advance:

        def show(totals: "Counts") -> None:
            nonlocal shown
            text = f"{totals.frames:,} frames, {totals.detections:,} detections, {totals.missing:,} frames missing"
            marks.append((time.monotonic(), totals.radar_seconds))
            seconds, radar_seconds = (now - then for then, now in zip(marks[0], marks[-1], strict=True))
            if radar_seconds and seconds > 1:
                text += f", {pace_text(radar_seconds / seconds)}"
            advance(totals.frames + totals.missing - shown, text)
            shown = totals.frames + totals.missing

        yield show
