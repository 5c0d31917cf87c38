"""The source stage: paces a source's frames into a stream."""

import time
from contextlib import ExitStack
from functools import partial
from threading import Event

import zmq
from threadpoolctl import threadpool_limits

from pipeline.config.settings import Config
from pipeline.host.draining import Drain, OverdueError
from pipeline.host.memory import keep_freed_memory
from pipeline.model.readings import Readings
from pipeline.sources.files import FileSource
from pipeline.sources.interface import Source
from pipeline.stream.link import POLL_S, Link
from pipeline.stream.metrics import serving_metrics
from pipeline.stream.sender import Sender, SourceTotals
from pipeline.stream.waiting import Waiting

_DRAIN_S = 30.0


def run_source(source: Source, config: Config, stop: Event, start: int = 0, supervised: bool = False) -> SourceTotals:
    """Wait for a detector, send the frames from number `start` until `stop`, and return the totals when stored."""
    keep_freed_memory()
    settings = config.stream
    if isinstance(source, FileSource):
        source.require_sendable()
    with (
        Link(zmq.ROUTER, config.endpoints.source_endpoint, config.security) as link,
        threadpool_limits(1),
        ExitStack() as stack,
    ):
        recorded = {"source": source.settings, "stream": settings.model_dump(mode="json")}
        sender = Sender(link, settings, recorded, start, supervised, None if supervised else Drain(stop))
        stack.enter_context(serving_metrics(config.endpoints.metrics, "source", [link], partial(_readings, sender)))
        while not sender.connected:
            if stop.is_set():
                return sender.totals
            sender.serve(POLL_S)
        try:
            _send(source, config, link, sender, stop, start)
        except OverdueError:
            raise
        except Exception:
            # What was read before the fault is still good. No end marker follows it.
            deadline = time.monotonic() + _DRAIN_S
            while not sender.drained and time.monotonic() < deadline:
                sender.serve(POLL_S)
            raise
        sender.end()
    return sender.totals


def _readings(sender: Sender) -> Readings:
    totals = sender.totals
    return Readings(totals.sent, {"queue full": totals.dropped}, totals.resent)


def _send(source: Source, config: Config, link: Link, sender: Sender, stop: Event, start: int) -> None:
    rate, due, waiting = config.stream.rate, time.monotonic(), Waiting()
    for frame in source.frames(config.stream.frames):
        if frame is not None:
            waiting.is_over()
        if frame is None:
            waiting.goes_on(f"frame {sender.following:,} from the source {source.settings.get('name', '')}".rstrip())
            sender.serve()
        elif frame.sequence < start:
            sender.remember(frame)
        else:
            while (left := due - time.monotonic()) > 0 and not stop.is_set():
                link.rest(min(left, POLL_S))
                sender.serve()
            if not stop.is_set():
                sender.offer(frame)
            # A source that was held up makes good a moment of it, and does not then rush.
            due = max(due + 1 / rate, time.monotonic() - POLL_S) if rate else 0.0
        if stop.is_set():
            return
