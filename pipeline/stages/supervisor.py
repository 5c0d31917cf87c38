"""Runs source, detector and sink as three processes, and ends them together."""

import logging
import multiprocessing
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from multiprocessing.connection import wait
from pathlib import Path
from threading import Event
from typing import Any

from pipeline.errors import InputError, RunError
from pipeline.settings import Config, EndpointSettings
from pipeline.stages.detector import run_detector
from pipeline.stages.signals import handled_by
from pipeline.stages.sink import Progress, run_sink
from pipeline.stages.source import run_source
from pipeline.stages.sources import Source
from pipeline.stages.worker import GRACE_S, run_stage
from pipeline.stream.link import POLL_S, PeerGoneError

log = logging.getLogger(__name__)


class _Stage:
    """One child process, and what became of it."""

    def __init__(self, name: str, work: Callable[..., Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self.name = name
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=run_stage, args=(theirs, work, name == "sink"), name=name)
        with handled_by(signal.SIG_IGN):  # inherited: Ctrl-C reaches the whole group, but only the supervisor acts
            self.process.start()
        theirs.close()
        self.finished = False
        self.result: Any = None
        self.error: Exception | None = None
        self._asked = False

    def ask_to_stop(self) -> None:
        if not self._asked:
            self._asked = True
            with suppress(OSError):
                self.pipe.send("stop")

    def hear(self, progress: Progress) -> None:
        try:
            kind, value = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(GRACE_S)
            code = self.process.exitcode or 0
            kind, value = "failed", RunError(f"killed by signal {-code}" if code < 0 else f"exited with status {code}")
        if kind == "log":
            log.log(*value)
        elif kind == "progress":
            progress(value)
        else:
            self.finished = True
            self.result, self.error = (value, None) if kind == "done" else (None, value)


def run_pipeline(
    source: Source, config: Config, out: Path, overwrite: bool, stop: Event, progress: Progress
) -> dict[str, Any] | None:
    """Run a stream to its end, or drain it when `stop` is set. Return the sink's summary, or raise the root cause."""
    stages: list[_Stage] = []
    with tempfile.TemporaryDirectory(prefix="cfarstream-") as folder:
        frames, results = f"ipc://{folder}/frames", f"ipc://{folder}/results"
        config = config.model_copy(
            update={"endpoints": EndpointSettings(source_endpoint=frames, sink_endpoint=results)}
        )
        try:
            stages.append(_Stage("source", partial(run_source, source, config.stream, frames)))
            stages.append(_Stage("detector", partial(run_detector, config, strict=True)))
            stages.append(_Stage("sink", partial(run_sink, out, overwrite, results)))
            log.info("started %s", ", ".join(f"{stage.name} (pid {stage.process.pid})" for stage in stages))
            _supervise(stages, stop, progress)
        finally:
            _end(stages)
    failed = sorted((stage for stage in stages if stage.error), key=lambda s: isinstance(s.error, PeerGoneError))
    if not failed:
        return stages[-1].result
    if isinstance(failed[0].error, InputError):
        raise failed[0].error
    raise RunError(f"the {failed[0].name} stage failed: {failed[0].error}")


def _supervise(stages: list[_Stage], stop: Event, progress: Progress) -> None:
    """Listen until all have finished, or some time after the first failure."""
    source = stages[0]
    deadline = None
    while running := {stage.pipe: stage for stage in stages if not stage.finished}:
        ready = wait(list(running), POLL_S)
        for pipe, stage in running.items():
            if pipe in ready:
                stage.hear(progress)
        if stop.is_set() or deadline:
            source.ask_to_stop()
        if any(stage.error for stage in stages):
            deadline = deadline or time.monotonic() + GRACE_S
            if time.monotonic() > deadline:
                return
        # In stream order: each drains into the next, and a failure is never passed off as a clean end marker.
        for upstream, stage in pairwise(stages):
            if upstream.finished and not (upstream.error and stage.name == "detector"):
                stage.ask_to_stop()


def _end(stages: list[_Stage]) -> None:
    """Leave no process behind. The sink is asked first, so that even a forced stop closes the file."""
    for stage in stages:
        if stage.name == "sink":
            stage.ask_to_stop()
        elif not stage.finished:
            stage.process.kill()
    for stage in stages:
        stage.process.join(GRACE_S)
        stage.process.kill()
        stage.process.join()
        stage.pipe.close()
