"""Ctrl-C, SIGTERM and a lost terminal: the first asks for a clean stop, the second forces it."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, current_thread, main_thread
from typing import Any

from pipeline.errors import RunError
from pipeline.host.abilities import HANG_UP, STOP_SIGNALS


@contextmanager
def handled_by(handler: Any) -> Iterator[None]:
    """Give these signals a handler for the length of the block."""
    if current_thread() is not main_thread():  # only that one may set handlers
        yield
        return
    numbers = list(STOP_SIGNALS)
    if HANG_UP and signal.getsignal(HANG_UP) != signal.SIG_IGN:  # as under nohup
        numbers.append(HANG_UP)
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


@contextmanager
def stop_on_signal(drains: bool = True) -> Iterator[Event]:
    """Yield an event that the first signal sets; a second raises RunError. Poll it: waiting on it can deadlock."""
    stop = Event()

    def handle(number: int, _: object) -> None:
        if stop.is_set() and number != HANG_UP:  # a terminal that closes may send two
            raise RunError("stopped by a second signal, before the stream had drained")
        if drains and not stop.is_set():
            with suppress(OSError):  # logging is not safe in a handler, and the terminal may have gone
                os.write(2, b"draining: the frames on their way are being stored; a second signal forces the stop\n")
        stop.set()

    with handled_by(handle):
        yield stop
