"""Print the figures of docs/validation-faults.md, or the named parts: quiet, late, cost."""

import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from copy import deepcopy
from itertools import islice, product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import clutter
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table

from pipeline import StreamDetector
from pipeline.analysis.health import Health
from pipeline.config.layers import layer_of, resolve
from pipeline.config.settings import StorageSettings
from pipeline.host.memory import keep_freed_memory
from pipeline.model.frame import cube_frame
from pipeline.processing import processor
from pipeline.processing.testing import cube_tester
from pipeline.runfile.series import Destination, RunSeries
from pipeline.stages.recorder import Recorder
from pipeline.stream.messages import decode, encode
from sim_source.simulator import Simulator

SCENES: dict[str, dict[str, Any]] = {
    "Gaussian": {},
    "Ridge": {"ridge_slope": 1, "pulse_correlation": 1},
    "Jammer": {"jammers": [{"angle": 0.1, "power": 1e4}]},
}
SIZES = [(16, 1, 1024, "temporal"), (1, 8, 200, "spatial"), (4, 4, 100, "joint"), (8, 4, 300, "post-doppler")]
SEEDS, FRAMES, GOOD_FRAMES = 20, 50, 100_000


def quiet_rows() -> Iterator[list[object]]:
    for name, scene in SCENES.items():
        events = 0
        for (pulses, channels, ranges, mode), seed in product(SIZES, range(SEEDS)):
            stage = StreamDetector(mode=mode, threads=1)
            for frame in Simulator(pulses=pulses, channels=channels, ranges=ranges, seed=seed, **scene).frames(FRAMES):
                stage.process(frame.arrays["cube"])
            events += len(stage.health)
        yield [name, len(SIZES) * SEEDS, events]


def late_rows() -> Iterator[list[object]]:
    """Each fault begins in a copy of one detector's checks, after they have seen the demo's good frames."""
    stage, demo = StreamDetector(dopplers=0.08, threads=1), Simulator()
    for frame in demo.frames(GOOD_FRAMES + 1):
        stage.process(frame.arrays["cube"])
    yield ["None", len(stage.health), ""]
    spiky, low = clutter.simulated(texture_shape=2), np.arange(1024) < 512
    faults: dict[str, Callable[[NDArray], NDArray]] = {
        "Range is oversampled": lambda cube: np.fft.ifft(np.fft.fft(cube) * low),
        "The mean is removed": lambda cube: cube - cube.mean(axis=0),
        "Clipping": lambda cube: np.clip(cube.view(float), -2, 2).view(complex),
        "An offset": lambda cube: cube + 1,
        "Texture of shape 2": lambda _: next(spiky),
    }
    good = stage._health
    for name, fault in faults.items():
        stage._health, start = deepcopy(good), stage._sequence
        for index in range(start, start + 50):
            stage.process(fault(demo.frame(index).arrays["cube"]))
        yield [name, *((stage.health[0].kind, stage.health[0].first_frame - start) if stage.health else ("none", ""))]


def cost_row(name: str, cubes: Iterator[NDArray], frames: int, **settings: Any) -> list[object]:
    """Time the checks within a replay's own work: coding, testing and storing frames, all in this process."""
    spent = 0.0

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def timing(*arguments: Any) -> Any:
            nonlocal spent
            start = time.perf_counter()
            found = call(*arguments)
            found = list(found) if isinstance(found, Iterator) else found
            spent += time.perf_counter() - start
            return found

        return timing

    checks = [(processor, key) for key in ("marked_lines", "check_samples", "check_masking", "with_symptoms")]
    checks += [(cube_tester, "too_low"), (Health, "examine"), (Health, "record")]
    stage, some = processor.Processor(resolve(layer_of(settings | {"threads": 1}))), list(islice(cubes, 16))
    with ExitStack() as stack:
        for owner, key in checks:
            stack.enter_context(patch.object(owner, key, timed(getattr(owner, key))))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.h5"
        files = stack.enter_context(closing(RunSeries(Destination(path), StorageSettings())))
        recorder = Recorder(files)
        for number in range(frames + 1):
            frame = decode(encode(cube_frame(number, some[number % 16].astype(np.complex64), None)))
            recorder.add(decode(encode(stage.process(frame))))
            if number % 32 == 0:
                files.commit()
            if not number:
                spent, began = 0.0, time.perf_counter()
        whole = time.perf_counter() - began
    return [name, 1e3 * whole / frames, 1e3 * spent / frames, f"{spent / whole:.1%}"]


def cost_rows() -> Iterator[list[object]]:
    yield cost_row("16 x 1 x 1024, one steering vector", clutter.simulated(), 4000, dopplers=0.08)
    yield cost_row("16 x 1 x 8192, one steering vector", clutter.simulated(ranges=8192), 800, dopplers=0.08)
    array = {"mode": "post-doppler", "angles": "grid:32", "training": 60}
    yield cost_row("16 x 14 x 304, 32 angles", clutter.simulated(channels=14, ranges=304), 400, **array)


PARTS = {
    "quiet": (f"Runs of {FRAMES} frames that fit the model", ["Scene", "Runs", "Events"], quiet_rows),
    "late": (f"A fault after {GOOD_FRAMES:,} good frames", ["Fault", "First event", "Frames later"], late_rows),
    "cost": ("What the checks cost", ["Frame", "Whole, ms", "Checks, ms", "Fraction"], cost_rows),
}

if __name__ == "__main__":
    logging.disable()
    keep_freed_memory()
    with threadpool_limits(1):
        for title, header, rows in map(PARTS.__getitem__, sys.argv[1:] or PARTS):
            print_table(title, header, rows())
