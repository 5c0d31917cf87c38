"""Replay on a Dask cluster: workers read and test their own stretches of frames, and this process stores them."""

import logging
import math
import time
import uuid
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from threading import Event
from typing import Any

from pipeline.batches import Cluster
from pipeline.detection import calibration
from pipeline.errors import InputError, RunError
from pipeline.settings import Config
from pipeline.stages.file_source import FileSource, Stretch
from pipeline.stages.processor import Processor
from pipeline.stages.recorder import Recorder
from pipeline.stages.sink import Destination, Progress
from pipeline.storage.run_files import RunFiles
from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import read_plan
from pipeline.stream.sequencer import Gap

log = logging.getLogger(__name__)

# A task should take long against Dask's few milliseconds, and its results must fit in memory many times over.
_TASK_INPUT_BYTES, _TASK_RESULT_BYTES, _TASK_FRAMES = 256 << 20, 8 << 20, 1024


def _test(processor: Processor, frame: Frame, agreed: dict[str, Any]) -> Frame:
    try:
        return processor.process(replace(frame, time_ns=time.time_ns(), meta=frame.meta | {"agreed": agreed}))
    except InputError as error:
        return Frame("refused", frame.sequence, meta={"cause": str(error)})


def _test_stretch(
    stretch: Stretch, config: Config, agreed: dict[str, Any], calibrations: dict[str, Any]
) -> list[Frame]:
    """Run on a worker, with what the first frames settled."""
    calibration.remembered.update(calibrations)
    processor = Processor(config, quiet=True)
    processor.threads = 1
    return [_test(processor, frame, agreed) for frame in stretch.frames()]


def _sizes(paths: list[Path]) -> dict[Path, int | str]:
    sizes: dict[Path, int | str] = {}
    for path in paths:
        try:
            with path.open("rb") as file:
                sizes[path] = file.seek(0, 2)
        except OSError as error:
            sizes[path] = str(error.strerror)
    return sizes


def _require_shared(cluster: Cluster, paths: list[Path]) -> None:
    here = _sizes(paths)
    for worker, there in cluster.on_each_worker(partial(_sizes, paths)).items():
        for path, size in here.items():
            found = there if isinstance(there, Exception) else there[path]
            if found != size:
                fault = f"it has {found:,} bytes there, and {size:,} here" if isinstance(found, int) else found
                raise InputError(
                    f"the Dask worker {worker} cannot read {path}: {fault}; use a path that all hosts share"
                )


def _results(cluster: Cluster, source: FileSource, config: Config, stop: Event) -> Iterator[Frame]:
    """Test frames here until what depends on the data is settled, and the rest on the workers."""
    limit, processor, result = config.stream.frames, Processor(config), None
    with closing(source.frames(limit)) as frames:
        for frame in frames:
            result = processor.process(replace(frame, time_ns=time.time_ns()))
            if frame.kind == "snapshots" and frame.arrays["secondary"].shape[1] < read_plan(result.meta["plan"]).k:
                raise InputError("a window that slides in time needs every frame in one process; leave out --scheduler")
            yield result
            if processor.agreed or stop.is_set():
                break
    if result is None:
        return
    source.resume_at(result.sequence + 1, train=False)
    most = min(_TASK_INPUT_BYTES / frame.nbytes, _TASK_RESULT_BYTES / result.nbytes, _TASK_FRAMES)
    size = math.ceil(min(most, source.length(limit) / (8 * max(cluster.threads, 1))))
    shared = config, processor.agreed, dict(calibration.remembered)
    stretches = takewhile(lambda _: not stop.is_set(), source.stretches(limit, size))
    for results in cluster.in_order(partial(_test_stretch, stretch, *shared) for stretch in stretches):
        yield from results


def run_archive(
    cluster: Cluster,
    source: FileSource,
    config: Config,
    destination: Destination,
    start: int,
    stop: Event,
    progress: Progress,
) -> dict[str, Any]:
    """Replay from frame `start` into the same run file as `run_pipeline` would write, and return the summary."""
    endpoints, stream = config.endpoints, config.stream
    live = stream.link == "live" or stream.rate or stream.workers > 1
    if live or endpoints.publish_endpoint or endpoints.control_endpoint or endpoints.metrics:
        raise InputError("with scheduler there is no stream: leave out link, rate, workers, metrics and the endpoints")
    config = config.absolute()
    _require_shared(cluster, [*source.paths, *config.detection.files.values(), *config.frontend.files.values()])
    recorded = {"config": {"source": source.settings, "stream": stream.model_dump(mode="json")}}
    name, following, due = uuid.uuid4().hex, start, 0.0
    source.resume_at(start, train=False)
    with closing(RunFiles(destination.path, destination.overwrite, destination.resume, config.storage)) as files:
        recorder = Recorder(files)
        try:
            for result in _results(cluster, source, config, stop):
                if following and result.sequence > following:
                    recorder.add(Gap(name, following, result.sequence - following, "dropped at the source"))
                recorder.add(replace(result, stream=name, meta=result.meta | recorded))
                following = result.sequence + 1
                if time.monotonic() > due:
                    files.commit()
                    progress(recorder.counters.totals)
                    due = time.monotonic() + config.storage.commit_seconds
            recorder.add(Frame("end", following, stream=name))
        except InputError as error:
            if files.written:
                raise RunError(f"the replay failed: {error}") from None
            raise
        finally:
            files.commit()
    return recorder.summary() | {"bad_messages": 0, "repeats": 0}
