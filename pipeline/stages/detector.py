"""The detector stage: frames in, results out, and the sink's acknowledgements back to the source.

It keeps nothing that the stream depends on, so any number may run, and each may be killed at any time.
"""

import logging
import time
from dataclasses import replace
from threading import Event
from typing import Any

import zmq
from threadpoolctl import threadpool_limits

from pipeline.errors import InputError
from pipeline.progress import track
from pipeline.settings import Config
from pipeline.stream.frame import Frame
from pipeline.stream.link import LINGER_S, POLL_S, STATUS_S, Complaints, Link

log = logging.getLogger(__name__)


class _Worker:
    def __init__(self, config: Config, source: Link, sink: Link, strict: bool) -> None:
        # Imported here, since the supervisor imports this module but needs no Numba.
        from pipeline.detection.detect import warm_up

        with track("loading the kernel (the first run compiles it)", None) as advance:
            advance(0)
            from pipeline.stages.processor import Processor

            self._processor = Processor(config)
            warm_up()
        self.totals = {"processed": 0, "refused": 0}
        self.ended = False
        self._source, self._sink, self._strict = source, sink, strict
        self._refusals = Complaints()
        self._last: Frame | None = None
        self._status_due = 0.0

    def step(self) -> None:
        """Pass on acknowledgements, and test one frame or wait a moment for one."""
        while message := self._sink.receive():
            if message.frame.kind == "stored":
                self._source.send(message.frame)
                self.ended = message.frame.meta.get("ended") is True
                if self.ended:
                    return
        if time.monotonic() >= self._status_due:
            self._sink.send(Frame("status"))
            self._report()
        if self._sink.heard is None or not self._sink.writable:
            self._sink.wait()
        elif message := self._source.receive(salvage=self._salvage):
            self._handle(message.frame)
        else:
            self._source.wait(self._sink)

    def see_off(self) -> None:
        """Let the source hang up first, so that it does not lose the last acknowledgement."""
        deadline = time.monotonic() + LINGER_S
        while self._source.heard is not None and time.monotonic() < deadline:
            self._source.receive(POLL_S / 5)

    def _report(self) -> None:
        """Tell the source which frame was tested last. A worker that cannot reach the sink keeps quiet."""
        self._status_due = time.monotonic() + (STATUS_S if self._sink.alive and self._source.alive else POLL_S)
        if self._sink.alive:
            meta: dict[str, Any] = {"training": self._processor.config.detection.training or 0}
            if self._last is None:
                self._source.send(Frame("status", meta=meta))
            else:
                meta |= {"agreed": agreed} if (agreed := self._processor.agreed) else {}
                self._source.send(Frame("status", self._last.sequence, meta=meta, stream=self._last.stream))

    def _handle(self, frame: Frame) -> None:
        if frame.kind == "status":
            return
        if frame.kind == "end":
            self._sink.send(frame)
        elif frame.kind in ("cube", "snapshots"):
            self._test(frame)
        else:
            self._source.refused.add(f"refused a {frame.kind} frame: a detector takes cubes and snapshots")
            return
        self._last = replace(frame, arrays={})
        if frame.meta.get("shared") or "agreed" not in frame.meta:
            self._report()

    def _test(self, frame: Frame) -> None:
        try:
            self._sink.send(self._processor.process(frame))
            self.totals["processed"] += 1
        except (InputError, MemoryError) as error:
            if self._strict and not self.totals["processed"]:
                raise
            self._refusals.add(f"refused frame {frame.sequence}: {error!s:.400}")
            self._refuse(replace(frame, kind="refused", arrays={}, meta={"cause": str(error) or "out of memory"}))

    def _salvage(self, refused: Frame) -> None:
        """A bad message has its place in /gaps, unless its stream's name is as doubtful as the rest of it."""
        if self._last is None or refused.stream == self._last.stream:
            self._refuse(refused)

    def _refuse(self, refused: Frame) -> None:
        self._sink.send(refused)
        self.totals["refused"] += 1


def run_detector(config: Config, stop: Event, strict: bool = False) -> dict[str, int]:
    """Test frames until a stream's end is stored, or with `follow` until `stop`, and return the totals.

    A frame that cannot be tested is passed on as refused. If `strict`, that is an error for the first frame:
    the settings do not fit the data.
    """
    endpoints = config.endpoints
    with (
        Link(zmq.DEALER, endpoints.source_endpoint, config.security, "source") as source,
        Link(zmq.DEALER, endpoints.sink_endpoint, config.security, "sink", mark=128) as sink,
    ):
        worker = _Worker(config, source, sink, strict)
        with threadpool_limits(1):
            while not stop.is_set() and (endpoints.follow or not worker.ended):
                worker.step()
        if worker.ended:
            worker.see_off()
    return worker.totals | {"bad_messages": source.refused.count + sink.refused.count}
