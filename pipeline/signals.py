"""Ctrl-C and SIGTERM: the first asks for a clean stop, the second forces it."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread
from typing import Any

from pipeline.errors import RunError


@contextmanager
def handled_by(handler: Any) -> Iterator[None]:
    """Give both signals a handler for the length of the block."""
    if current_thread() is not main_thread():  # only that one may set handlers
        yield
        return
    previous = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


@contextmanager
def stop_on_signal() -> Iterator[Event]:
    """Yield an event that the first signal sets; a second raises RunError. Poll it: waiting on it can deadlock."""
    stop = Event()

    def handle(*_: object) -> None:
        if stop.is_set():
            raise RunError("stopped by a second signal, before the stream had drained")
        stop.set()

    with handled_by(handle):
        yield stop
