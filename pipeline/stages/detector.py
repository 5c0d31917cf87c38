"""The detector stage: frames in, results out, and the sink's acknowledgements back to the source.

It keeps nothing that the stream depends on, so any number may run, and each may be killed at any time.
"""

import tempfile
import time
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from threading import Event, Thread
from typing import Any

import zmq
from threadpoolctl import threadpool_limits

from pipeline.errors import InputError
from pipeline.memory import keep_freed_memory
from pipeline.progress import track
from pipeline.settings import Config
from pipeline.stages.counters import Counters, frame_figures
from pipeline.stages.metrics import serving_metrics
from pipeline.stages.source import run_source
from pipeline.stages.sources import Source
from pipeline.stream.frame import Frame
from pipeline.stream.link import LINGER_S, POLL_S, STATUS_S, Complaints, Link
from pipeline.stream.plan_record import read_plan


class _Worker:
    def __init__(self, config: Config, source: Link, sink: Link, control: Link | None, strict: bool) -> None:
        # Imported here, since the supervisor imports this module but needs no Numba.
        from pipeline.detection.detect import warm_up

        with track("loading the kernel (the first run compiles it)", None) as advance:
            advance(0)
            from pipeline.stages.processor import Processor

            self._processor = Processor(config)
            warm_up()
        self.counters = Counters()
        self.ended = False
        self._source, self._sink, self._strict = source, sink, strict
        self._control, self._takes_changes = control, config.endpoints.control_endpoint is not None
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
        if self._control is not None and (request := self._control.receive()):
            self._control.send(self._obey(request.frame), request.route)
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

    def _obey(self, request: Frame) -> Frame:
        try:
            if request.kind != "control":
                raise InputError(f"this is a control endpoint, which takes no {request.kind} frame")
            if changes := request.meta.get("changes"):
                self._processor.change(changes)
                self._report()
        except InputError as error:
            return Frame("refused", meta={"cause": str(error)})
        return Frame("control", meta={"config": self._processor.config.detection.model_dump(mode="json")})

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
            if self._takes_changes and "changes" in (agreed := frame.meta.get("agreed", {})):
                self._processor.change(agreed["changes"], agreed.get("revision", 0))
            result = self._processor.process(frame)
            self._sink.send(result)
            self.counters.add(frame_figures(result), read_plan(result.meta["plan"]))
        except (InputError, MemoryError) as error:
            if self._strict and not self.counters.totals["frames"]:
                raise
            self._refusals.add(f"refused frame {frame.sequence}: {error!s:.400}")
            self._refuse(replace(frame, kind="refused", arrays={}, meta={"cause": str(error) or "out of memory"}))

    def _salvage(self, refused: Frame) -> None:
        """A bad message has its place in /gaps, unless its stream's name is as doubtful as the rest of it."""
        if self._last is None or refused.stream == self._last.stream:
            self._refuse(refused)

    def _refuse(self, refused: Frame) -> None:
        self._sink.send(refused)
        self.counters.miss(1, "refused")


def run_detector(config: Config, stop: Event, strict: bool = False, binds_control: bool = True) -> dict[str, int]:
    """Test frames until a stream's end is stored, or with `follow` until `stop`, and return the totals.

    A frame that cannot be tested is passed on as refused. If `strict`, that is an error for the first frame:
    the settings do not fit the data. A worker with a control endpoint that it does not bind still follows the others.
    """
    keep_freed_memory()
    endpoints = config.endpoints
    with ExitStack() as stack:
        source = stack.enter_context(Link(zmq.DEALER, endpoints.source_endpoint, config.security, "source"))
        sink = stack.enter_context(Link(zmq.DEALER, endpoints.sink_endpoint, config.security, "sink", mark=128))
        control = None
        if endpoints.control_endpoint and binds_control:
            control = stack.enter_context(Link(zmq.ROUTER, endpoints.control_endpoint, config.security))
        worker = _Worker(config, source, sink, control, strict)
        stack.enter_context(serving_metrics(endpoints.metrics, "detector", [source, sink], worker.counters.readings))
        stack.enter_context(threadpool_limits(1))
        while not stop.is_set() and (endpoints.follow or not worker.ended):
            worker.step()
        if worker.ended:
            worker.see_off()
    counts = {"processed": worker.counters.totals["frames"], "refused": worker.counters.totals["missing"]}
    return counts | {"bad_messages": source.refused.count + sink.refused.count}


def run_detector_with_source(source: Source, config: Config, stop: Event) -> dict[str, int]:
    """Run a detector that has a source of its own, in a thread. `stop` ends the stream at that source."""
    abandoned = Event()
    with tempfile.TemporaryDirectory(prefix="cfarstream-") as folder:
        config = config.with_endpoints(source_endpoint=f"ipc://{folder}/frames", follow=False)
        outcome: Future[dict[str, int]] = Future()

        def feed() -> None:
            try:
                outcome.set_result(run_source(source, config.with_endpoints(metrics=None), stop))
            except Exception as error:
                outcome.set_exception(error)
            abandoned.set()

        Thread(target=feed, daemon=True).start()
        totals = run_detector(config, abandoned, strict=True)
        return outcome.result() | totals
