"""The detector stage: frames in, results out, and the sink's acknowledgements back to the source.

It keeps nothing that the stream depends on, so any number may run, and each may be killed at any time.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from threading import Event, Thread

import zmq
from threadpoolctl import threadpool_limits

from pipeline.analysis.counters import Counters
from pipeline.config.settings import Config
from pipeline.errors import InputError, RunError, log_traceback
from pipeline.feedback.complaints import Complaints
from pipeline.feedback.progress import track
from pipeline.host.draining import Drain
from pipeline.host.memory import keep_freed_memory
from pipeline.host.spawning import socket_folder
from pipeline.model.frame import Frame
from pipeline.model.messages import Control, End, Header, Refused, Status, Stored
from pipeline.model.result import Result
from pipeline.sources.interface import Source
from pipeline.stages.source_stage import run_source
from pipeline.stream.link import LINGER_S, POLL_S, STATUS_S, Link
from pipeline.stream.messages import AnyMessage, kind_of
from pipeline.stream.metrics import serving_metrics
from pipeline.stream.security import private_endpoints
from pipeline.stream.sender import SourceTotals
from pipeline.stream.waiting import Waiting

# Quick frames that are waiting are read, tested and sent in bursts: each kind of work then finds its code in the
# processor's cache, and the other threads and stages wake less often.
_BURST_S, _LONGEST_BURST = 0.03, 16


@dataclass(frozen=True)
class DetectorTotals:
    """The frames that a detector stage tested and refused, and the messages that it could not read."""

    processed: int
    refused: int
    bad_messages: int


class _DetectorLoop:
    def __init__(
        self, config: Config, source: Link, sink: Link, control: Link | None, strict: bool, resumed: bool
    ) -> None:
        with track("loading the kernels", None) as advance:
            advance(0)
            # Imported here, since the supervisor imports this module but needs no Numba.
            from pipeline.processing.first_start import compile_side_by_side

            compile_side_by_side(config.may_pool)
            from pipeline.processing.processor import Processor

            self._processor = Processor(config, sent=True, resumed=resumed)
            self._processor.warm_up()
        self.counters = Counters()
        self.ended = False
        self._source, self._sink, self._strict = source, sink, strict
        self._control, self._takes_changes = control, config.endpoints.control_endpoint is not None
        self._refusals = Complaints()
        self._last: Header | None = None
        self._status_due, self._waiting = 0.0, Waiting()
        self._burst = 1

    def step(self) -> None:
        """Pass on acknowledgements, and test the frames that have come or wait a moment for one."""
        while received := self._sink.receive():
            if isinstance(message := received.message, Stored):
                self._source.send(message)
                self.ended = message.ended
                if self.ended:
                    return
            elif isinstance(message, Status) and message.from_0_1_0:
                raise RunError(
                    f"the sink at {self._sink.endpoint} is of release 0.1.0, which would refuse every result of this "
                    "detector, since their peaks have more columns; upgrade the sink"
                )
        if time.monotonic() >= self._status_due:
            self._sink.send(Status(zoned=self._processor.config.detection.zoned or None))
            self._report()
            self._note_waiting()
        if self._control is not None and (request := self._control.receive()):
            self._control.send(self._obey(request.message), request.route)
        if self._sink.heard is None or not self._sink.writable:
            self._sink.wait()
        elif burst := list(islice(iter(partial(self._source.receive, salvage=self._salvage), None), self._burst)):
            self._handle([received.message for received in burst])
        else:
            self._source.wait(self._sink)

    def see_off(self) -> None:
        """Let the source hang up first, so that it does not lose the last acknowledgement."""
        deadline = time.monotonic() + LINGER_S
        while self._source.heard is not None and time.monotonic() < deadline:
            self._source.receive(POLL_S / 5)

    def _note_waiting(self) -> None:
        if not self._sink.alive:
            self._waiting.goes_on(f"the sink at {self._sink.endpoint}")
        elif not (self._source.alive or self.ended):
            self._waiting.goes_on(f"the source at {self._source.endpoint}")
        else:
            self._waiting.is_over()

    def _obey(self, request: AnyMessage) -> Control | Refused:
        try:
            if not isinstance(request, Control):
                raise InputError(f"this is a control endpoint, which takes no {kind_of(request)} message")
            if request.changes:
                self._processor.change(request.changes)
                self._report()
        except InputError as error:
            return Refused(cause=str(error))
        return Control(config=self._processor.config.detection.plain())

    def _report(self) -> None:
        """Tell the source which frame was tested last. A worker that cannot reach the sink keeps quiet."""
        self._status_due = time.monotonic() + (STATUS_S if self._sink.alive and self._source.alive else POLL_S)
        if self._sink.alive:
            settings = self._processor.config.detection
            status = Status(training=settings.training or 0, earlier_frames=settings.earlier_frames or None)
            if last := self._last:
                status = replace(
                    status, sequence=last["sequence"], stream=last["stream"], agreed=self._processor.agreed
                )
            self._source.send(status)

    def _handle(self, burst: list[AnyMessage]) -> None:
        start, outgoing = time.monotonic(), list[Result | Refused | End]()
        frames = [message for message in burst if isinstance(message, Frame)]
        for message in burst:
            if isinstance(message, Frame | End):
                outgoing.append(self._test(message) if isinstance(message, Frame) else message)
                self._last = message.header
            elif not isinstance(message, Status):
                self._source.refused.add(f"refused a {kind_of(message)} message: a detector takes cubes and snapshots")
        for item in outgoing:
            self._pass_on(item)
        if frames and self.counters.totals.frames:
            fitting = int(_BURST_S * len(frames) / max(time.monotonic() - start, 1e-6))
            self._burst = 1 if frames[-1].shared else min(max(fitting, 1), _LONGEST_BURST)
        if any(frame.shared or frame.agreed is None for frame in frames):
            self._report()

    def _test(self, frame: Frame) -> Result | Refused:
        try:
            if self._takes_changes and frame.agreed and frame.agreed.changes is not None:
                self._processor.change(frame.agreed.changes, frame.agreed.revision)
            return self._processor.process(frame)
        except (InputError, MemoryError) as error:
            return self._refusal(frame.header, error)

    def _pass_on(self, item: Result | Refused | End) -> None:
        try:
            self._sink.send(item)
        except (InputError, MemoryError) as error:
            self._sink.send(item := self._refusal(item.header, error))
        if isinstance(item, Result):
            self.counters.add(item)
        elif isinstance(item, Refused):
            self.counters.miss(1, "refused")

    def _refusal(self, header: Header, error: Exception) -> Refused:
        if self._strict and not self.counters.totals.frames:
            raise error
        self._refusals.add(f"refused frame {header['sequence']}: {error!s:.400}")
        log_traceback(error)
        return Refused(**header, cause=str(error) or "out of memory")

    def _salvage(self, refused: Refused) -> None:
        """A bad message has its place in /gaps, unless its stream's name is as doubtful as the rest of it."""
        if self._last is None or refused.stream == self._last["stream"]:
            self._pass_on(refused)


def run_detector(
    config: Config,
    stop: Event,
    strict: bool = False,
    binds_control: bool = True,
    resumed: bool = False,
    progress: Callable[[int], None] | None = None,
) -> DetectorTotals:
    """Test frames until a stream's end is stored, or with `follow` until `stop`, and return the totals.

    A frame that cannot be tested is passed on as refused. If `strict`, that is an error for the first frame:
    the settings do not fit the data. A worker with a control endpoint that it does not bind still follows the others.
    As a sign of life, `progress` gets the count of tested frames several times per second.
    """
    from pipeline.processing.first_start import showing_compilation

    keep_freed_memory()
    endpoints = config.endpoints
    with showing_compilation(), ExitStack() as stack:
        source = stack.enter_context(Link(zmq.DEALER, endpoints.source_endpoint, config.security, "source"))
        sink = stack.enter_context(Link(zmq.DEALER, endpoints.sink_endpoint, config.security, "sink", mark=128))
        control = None
        if endpoints.control_endpoint and binds_control:
            control = stack.enter_context(Link(zmq.ROUTER, endpoints.control_endpoint, config.security))
        worker = _DetectorLoop(config, source, sink, control, strict, resumed)
        stack.enter_context(serving_metrics(endpoints.metrics, "detector", [source, sink], worker.counters.readings))
        stack.enter_context(threadpool_limits(1))
        due = 0.0
        while not stop.is_set() and (endpoints.follow or not worker.ended):
            if progress and time.monotonic() >= due:
                progress(worker.counters.totals.frames)
                due = time.monotonic() + STATUS_S
            worker.step()
        if worker.ended:
            worker.see_off()
    counts = worker.counters.totals
    return DetectorTotals(counts.frames, counts.missing, source.refused.count + sink.refused.count)


def run_detector_with_source(source: Source, config: Config, stop: Event) -> tuple[SourceTotals, DetectorTotals]:
    """Run a detector that has a source of its own, in a thread. `stop` ends the stream at that source."""
    abandoned = Event()
    with socket_folder() as folder:
        config = config.with_endpoints(source_endpoint=private_endpoints(folder, "frames")[0], follow=False)
        outcome: Future[SourceTotals] = Future()

        def feed() -> None:
            try:
                outcome.set_result(run_source(source, config.with_endpoints(metrics=None), stop, supervised=True))
            except Exception as error:
                outcome.set_exception(error)
            abandoned.set()

        Thread(target=feed, daemon=True).start()
        totals = Drain(stop).wait_for(partial(run_detector, config, abandoned, strict=True))
        return outcome.result(), totals
