"""Runs source, detectors and sink as processes, restarts a detector that is killed or stuck, and ends them together."""

import logging
import math
import multiprocessing
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from threading import Event
from typing import Any

from pipeline.analysis.summary import Counts, Summary
from pipeline.config.settings import Config
from pipeline.errors import InputError, RunError
from pipeline.feedback.progress import Work, show
from pipeline.host.abilities import can_fork_server, was_killed
from pipeline.host.draining import LEFT_BEHIND, Drain
from pipeline.host.spawning import socket_folder, starting_children
from pipeline.runfile.series import Destination
from pipeline.sources.interface import Source
from pipeline.stages.child import GRACE_S, run_stage
from pipeline.stages.detector_stage import run_detector
from pipeline.stages.sink_stage import Progress, run_sink
from pipeline.stages.source_stage import run_source
from pipeline.stream.link import POLL_S
from pipeline.stream.metrics import host_and_port
from pipeline.stream.security import private_endpoints

log = logging.getLogger(__name__)

MOST_RESTARTS = 20
"""With nothing stored in between. A frame that kills every detector must not do so for ever."""


class _Stage:
    """One child process, and what became of it."""

    def __init__(self, name: str, work: Callable[..., Any], folder: str) -> None:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no stage uses more, and idle ones spin at start-up
        context: Any = multiprocessing.get_context("forkserver" if can_fork_server() else "spawn")
        if can_fork_server():  # one clean process imports what the stages share, and each is forked from that
            context.set_forkserver_preload(["pipeline.cli.app", __name__, "pipeline.processing.thresholds.calibration"])
        self.name = name
        self.pipe, theirs = context.Pipe()
        arguments = theirs, work, name != "source", folder, logging.getLogger("pipeline").getEffectiveLevel()
        self.process = context.Process(target=run_stage, args=arguments, name=name)
        with starting_children():
            self.process.start()
        theirs.close()
        self.finished = self.killed = self._asked = self._patient = False
        self.work: Work | None = None
        """The progress that it has to show, as it compiles kernels or calibrates a threshold."""
        self.unheard_s, self._longest_s, self._working = 0.0, 0.0, False
        self.result: Any = None
        self.error: Exception | None = None

    def __str__(self) -> str:
        return f"{self.name} (pid {self.process.pid})"

    def ask_to_stop(self) -> None:
        if not self._asked:
            self._asked = True
            self._send("stop")

    def ask_for_patience(self, patient: bool) -> None:
        """Have it keep quiet about its waits, or warn of them again."""
        if patient != self._patient:
            self._patient = patient
            self._send("be patient" if patient else "carry on")

    def _send(self, request: str) -> None:
        with suppress(OSError):
            self.pipe.send(request)

    def hear(self, progress: Progress) -> None:
        try:
            kind, value = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(GRACE_S)
            code = self.process.exitcode or 0
            self.killed = was_killed(code)
            kind, value = "failed", RunError(f"killed by signal {-code}" if code < 0 else f"exited with status {code}")
        self.unheard_s, self._longest_s = 0.0, max(self._longest_s, self.unheard_s if self._working else 0.0)
        if kind == "log":
            log.log(*value)
        elif kind == "work":
            self.work = value
        elif kind == "progress" and self.name == "detector":
            self._working = value > 0
        elif kind == "progress":
            progress(value)
        else:
            self.finished, self.work = True, None
            self.result, self.error = (value, None) if kind == "done" else (None, value)

    def kill_if_stuck(self, limit_s: float) -> None:
        """A first frame, or a kernel that is compiling, may take long. Later frames may be as slow as any before."""
        steady = self._working and self.work is None
        if self.unheard_s > (max(limit_s, 4 * self._longest_s) if steady else 10 * limit_s):
            log.warning(
                f"the {self} has been stuck for {self.unheard_s:.0f} s; if it is just slow, raise --stall-seconds"
            )
            self.process.kill()
            self.unheard_s = 0.0

    def end(self) -> None:
        """Leave no process behind. A sink gets time to close its file, even in a forced stop."""
        show(self, None)
        self.ask_to_stop()
        self.process.join(GRACE_S if self.name == "sink" else POLL_S)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _with_port(config: Config, offset: int) -> Config:
    """Give a stage its own port for metrics: the source has the first, the sink the next, and then each detector."""
    if config.endpoints.metrics is None:
        return config
    host, port = host_and_port("metrics", config.endpoints.metrics)
    return config.with_endpoints(metrics=f"{f'[{host}]' if ':' in host else host}:{port + offset}")


def run_pipeline(
    source: Source, config: Config, destination: Destination, start: int, stop: Event, progress: Progress
) -> Summary:
    """Run a stream from frame `start` to its end, or drain it when `stop` is set. Return the sink's summary."""
    stages: list[_Stage] = []
    with socket_folder() as folder:
        frames, results = private_endpoints(folder, "frames", "results")
        config = config.with_endpoints(source_endpoint=frames, sink_endpoint=results, follow=False)

        def detector(index: int, strict: bool) -> _Stage:
            work = partial(
                run_detector, _with_port(config, 1 + index), strict=strict, binds_control=index == 1, resumed=start > 0
            )
            return _Stage("detector", work, folder)

        try:
            sending = partial(run_source, source, _with_port(config, 0), start=start, supervised=True)
            stages.append(_Stage("source", sending, folder))
            stages.extend(detector(index + 1, not start) for index in range(config.stream.workers))
            stages.append(_Stage("sink", partial(run_sink, destination, _with_port(config, 1)), folder))
            log.info("started %s", ", ".join(map(str, stages)))
            _supervise(stages, detector, stop, progress, config.stream.stall_seconds)
        finally:
            for stage in reversed(stages):
                stage.end()
    summary: Summary | None = stages[-1].result
    failed = next((stage for stage in stages if stage.error), None)
    if summary and (failed is None or summary.ended):
        return summary
    if failed is None:
        raise RunError("the sink stage did not finish")
    if isinstance(failed.error, InputError) and not (summary and summary.files):
        raise failed.error
    raise RunError(f"the {failed.name} stage failed: {failed.error}")


def _supervise(
    stages: list[_Stage], detector: Callable[[int, bool], _Stage], stop: Event, progress: Progress, stall_s: float
) -> None:
    """Listen until the sink has finished, or for some time after a failure. A stop does not wait for slow frames."""
    source, sink, restarts, stored, deadline = stages[0], stages[-1], 0, False, math.inf
    drain = Drain(stop)

    def note_progress(totals: Counts) -> None:
        nonlocal restarts, stored
        restarts, stored = 0, True
        progress(totals)

    while not sink.finished and time.monotonic() < deadline:
        began = time.monotonic()
        ready = wait([stage.pipe for stage in stages if not stage.finished], POLL_S)
        waited_s = min(time.monotonic() - began, 2 * POLL_S)  # any more, and this process was suspended too
        for index, stage in enumerate(stages):
            stage.unheard_s += waited_s
            if stage.pipe in ready:
                stage.hear(note_progress)
            elif stage.name == "detector" and not stage.finished:
                stage.kill_if_stuck(stall_s * 2**restarts)  # so a frame that is just slow gets through in the end
            if stage.name == "detector" and stage.killed and restarts < MOST_RESTARTS and deadline == math.inf:
                stage.end()
                stages[index], restarts = detector(index, not stored), restarts + 1
                log.warning("a detector was %s; started %s", stage.error, stages[index])
        preparing = any(stage.work for stage in stages)
        for stage in stages:
            show(stage, stage.work)
            stage.ask_for_patience(preparing)
        if stop.is_set():
            source.ask_to_stop()
        if drain.overdue and deadline == math.inf and not source.finished:
            log.warning(LEFT_BEHIND)
            deadline = time.monotonic() + GRACE_S
        if any(stage.error for stage in stages):
            deadline = min(deadline, time.monotonic() + GRACE_S)
        if source.finished or deadline < math.inf:
            sink.ask_to_stop()
    for stage in stages:  # a short run can end before all of its log has been heard
        while not stage.finished and stage.pipe.poll():
            stage.hear(note_progress)
