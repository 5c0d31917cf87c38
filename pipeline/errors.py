"""The two kinds of error that users are shown: wrong input, and a failure while running."""

import logging
import traceback

log = logging.getLogger(__name__)


class InputError(ValueError):
    """A wrong argument, setting, file or frame. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A failure while running. The message names the stage and the cause."""


def full_traceback(error: BaseException) -> str:
    """Return the traceback that --debug shows. It includes the errors that were reworded for users."""
    link: BaseException | None = error
    while link is not None:
        link.__suppress_context__ = False
        link = link.__context__
    return "".join(traceback.format_exception(error)).rstrip()


def log_traceback(error: BaseException) -> None:
    """Log that traceback, if the logger `pipeline` is at the DEBUG level, as --debug sets it."""
    if log.isEnabledFor(logging.DEBUG):
        log.debug(full_traceback(error))


def unforeseen(error: Exception) -> RunError:
    """Put in one line an error that has no message for users, such as a plug-in's."""
    hint = "" if log.isEnabledFor(logging.DEBUG) else " (--debug shows where)"
    if isinstance(error, MemoryError):
        return RunError(
            f"there is not enough memory{f' ({error})' if str(error) else ''}. If a frame is too large, cut it with "
            "--frame-pulses or --select, or check --axes and --shape"
        )
    return RunError(f"{type(error).__name__}: {error}{hint}")
