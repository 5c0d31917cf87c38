"""Replay on a Dask cluster: workers read and test their own stretches of frames, and this process stores them."""

import logging
import math
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from threading import Event

from pipeline.analysis.summary import Summary
from pipeline.cluster.batches import Cluster
from pipeline.config.combinations import SLIDING_IN_TIME, features_of, require_compatible
from pipeline.config.settings import Config
from pipeline.detection.detector import Calibration
from pipeline.errors import InputError, RunError, full_traceback
from pipeline.host.draining import LEFT_BEHIND, Drain, OverdueError
from pipeline.model.messages import Agreed, End, Refused
from pipeline.model.result import Result
from pipeline.processing.first_start import showing_compilation
from pipeline.processing.processor import Processor
from pipeline.processing.thresholds import calibration
from pipeline.runfile.series import Destination, RunSeries
from pipeline.sources.files import FileSource, Stretch
from pipeline.stages.recorder import Recorder
from pipeline.stages.sink_stage import Progress
from pipeline.stream.gaps import first_number, gaps_between

log = logging.getLogger(__name__)

# A task should take long against Dask's few milliseconds, and its results must fit in memory many times over.
_TASK_INPUT_BYTES, _TASK_RESULT_BYTES, _TASK_FRAMES = 256 << 20, 8 << 20, 1024


def _refill(processor: Processor, earlier: list[Stretch], agreed: Agreed | None = None) -> None:
    """Pass the frames that the next one trains on through the processor."""
    for stretch in earlier:
        for frame in stretch.frames():
            with suppress(InputError):  # it is refused in its own turn too
                processor.process(replace(frame, agreed=agreed))


def _test_stretch(
    earlier: list[Stretch],
    stretch: Stretch,
    config: Config,
    agreed: Agreed | None,
    calibrations: dict[str, Calibration],
) -> tuple[list[Result | Refused], list[str]]:
    """Run on a worker, with what the first frames settled. Return the results, and the tracebacks of any refusals."""
    calibration.remembered.update(calibrations)
    processor = Processor(config, quiet=True)
    processor.threads = 1
    results: list[Result | Refused] = []
    tracebacks = []
    _refill(processor, earlier, agreed)
    for frame in stretch.frames():
        try:
            results.append(processor.process(replace(frame, time_ns=time.time_ns(), agreed=agreed)))
        except InputError as error:
            results.append(Refused(sequence=frame.sequence, cause=str(error)))
            tracebacks.append(full_traceback(error))
    return results, tracebacks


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


def _results(
    cluster: Cluster, source: FileSource, config: Config, start: int, stop: Event
) -> Iterator[list[Result | Refused]]:
    """Test frames here until what depends on the data is settled, and the rest on the workers."""
    limit, processor, result = config.stream.frames, Processor(config, resumed=start > 0), None
    earlier = config.detection.earlier_frames
    _refill(processor, source.before(start, earlier))
    with closing(source.frames(limit)) as frames:
        for count, frame in enumerate(frames):
            result = processor.process(replace(frame, time_ns=time.time_ns()))
            if frame.kind == "snapshots" and frame.arrays["secondary"].shape[1] < result.plan.k:
                require_compatible("scheduler", SLIDING_IN_TIME)
            yield [result]
            if (processor.agreed and count >= earlier) or stop.is_set():
                break
    if result is None:
        return
    source.resume_at(result.sequence + 1, train=False)
    most = min(_TASK_INPUT_BYTES / frame.nbytes, _TASK_RESULT_BYTES / result.nbytes, _TASK_FRAMES)
    size = math.ceil(min(most, source.length(limit) / (8 * max(cluster.threads, 1))))
    shared = config, processor.agreed, dict(calibration.remembered)
    stretches = takewhile(lambda _: not stop.is_set(), source.stretches(limit, size))
    tasks = (partial(_test_stretch, source.before(stretch.first, earlier), stretch, *shared) for stretch in stretches)
    for results, tracebacks in cluster.in_order(tasks):
        for text in tracebacks:
            log.debug(text)
        yield results


def _until_overdue(batches: Iterator[list[Result | Refused]], drain: Drain) -> Iterator[Result | Refused]:
    while (batch := drain.wait_for(lambda: next(batches, None))) is not None:
        yield from batch


def run_on_dask(
    cluster: Cluster,
    source: FileSource,
    config: Config,
    destination: Destination,
    start: int,
    stop: Event,
    progress: Progress,
) -> Summary:
    """Replay from frame `start` into the same run file as `run_pipeline` would write, and return the summary."""
    require_compatible("scheduler", *features_of(config))
    source.require_sendable()
    config = config.absolute()
    _require_shared(cluster, [*source.files, *config.detection.files.values(), *config.frontend.files.values()])
    recorded = {"config": {"source": source.settings, "stream": config.stream.model_dump(mode="json")}}
    name, following, due = uuid.uuid4().hex, start, 0.0
    source.resume_at(start, train=False)
    with showing_compilation(), closing(RunSeries(destination, config.storage)) as files:
        recorder = Recorder(files)
        try:
            for result in _until_overdue(_results(cluster, source, config, start, stop), Drain(stop)):
                meta = result.meta if isinstance(result, Result) else {}
                for gap in gaps_between(name, following or first_number(result.sequence, meta), result.sequence, meta):
                    recorder.add(gap)
                if isinstance(result, Result):
                    result = replace(result, meta=result.meta | recorded)
                recorder.add(replace(result, stream=name))
                following = result.sequence + 1
                if time.monotonic() > due:
                    files.commit()
                    progress(recorder.counters.totals)
                    due = time.monotonic() + config.storage.commit_seconds
            recorder.add(End(sequence=following, stream=name))
        except OverdueError:
            log.warning(LEFT_BEHIND)
        except InputError as error:
            if files.written:
                raise RunError(f"the replay failed: {error}") from None
            raise
        finally:
            files.commit()
    return recorder.summary()
