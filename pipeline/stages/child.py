"""A stage in a process of its own, talking to the supervisor through a pipe."""

import logging
import os
import shutil
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.util import get_temp_dir
from threading import Event, Lock, Thread
from typing import Any

from pipeline.errors import InputError, RunError, log_traceback, unforeseen
from pipeline.feedback import progress
from pipeline.host.abilities import STOP_SIGNALS
from pipeline.host.spawning import restore_environment
from pipeline.stream.waiting import progress_elsewhere

GRACE_S = 5.0
"""How long a stage has to stop by itself after a failure elsewhere."""


def run_stage(pipe: Connection, stage: Callable[..., Any], reports_progress: bool, folder: str, log_level: int) -> None:
    """Run `stage(stop=...)`, sending ("log" | "progress" | "work", value) and at last ("done" | "failed", value)."""
    telling = Lock()

    def tell(kind: str, value: Any) -> None:
        with telling, suppress(OSError):  # the supervisor has died, and _watch is stopping this stage
            pipe.send((kind, value))

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell("log", (record.levelno, record.getMessage()))

    logging.basicConfig(level=logging.INFO, handlers=[Forward()], force=True)
    logging.getLogger("pipeline").setLevel(log_level)
    progress.redirect(lambda work: tell("work", work))
    restore_environment()
    for number in STOP_SIGNALS:  # the supervisor handles them, and Windows does not pass that on to a child
        signal.signal(number, signal.SIG_IGN)
    stop = Event()
    Thread(target=_watch, args=(pipe, stop, folder), daemon=True).start()
    extra = {"progress": lambda totals: tell("progress", totals)} if reports_progress else {}
    try:
        tell("done", stage(stop=stop, **extra))
    except Exception as error:
        log_traceback(error)
        tell("failed", error if isinstance(error, InputError | RunError) else unforeseen(error))


def _watch(pipe: Connection, stop: Event, folder: str) -> None:
    """Do as the supervisor asks. If it has died, stop, and by force after a while: no orphans.

    Its `folder` of sockets goes too, and the fork server's. Links that are connected do not need them.
    """
    with suppress(EOFError, OSError):
        while True:
            request = pipe.recv()
            if request == "stop":
                stop.set()
            elif request == "be patient":
                progress_elsewhere.set()
            else:
                progress_elsewhere.clear()
    stop.set()
    for sockets in (folder, get_temp_dir()):
        shutil.rmtree(sockets, ignore_errors=True)
    time.sleep(GRACE_S)
    os._exit(1)
