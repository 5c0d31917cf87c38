"""Print the table of docs/validation-false-alarms.md. The optional argument is the folder of the recordings."""

import logging
import sys
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import clutter
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table, with_interval

from pipeline import StreamDetector
from sim_source.simulator import Simulator

PFA, FRAMES = 1e-3, 500
DETECTORS = ["robust", "kelly", "amf", "ace"]
ARRAY = {"pulses": 4, "channels": 4, "noise_power": 1e-3}
JOINT, LOADED = {"mode": "joint"}, {"training": 8, "loading": 0.1}
SCENES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "A moving platform's ridge, 30 dB up": (ARRAY | {"ridge_slope": 1, "pulse_correlation": 1}, JOINT),
    "Two jammers, 50 dB up": (ARRAY | {"jammers": [{"angle": a, "power": 100} for a in (-0.3, 0.1)]}, JOINT),
    "Oversampled 2 times, stride 1": ({"oversampling": 2}, {"stride": 1}),
    "Oversampled 1.3 times": ({"oversampling": 1.3}, {}),
    "Oversampled 2 times": ({"oversampling": 2}, {}),
    "Oversampled 3.5 times": ({"oversampling": 3.5}, {}),
    "White noise, K = 8, loading 0.1": ({"clutter_power": 0}, LOADED),
    "The paper's clutter, K = 8, loading 0.1": ({}, LOADED),
}


def row(name: str, cubes: Iterable[NDArray], settings: dict[str, Any]) -> list[object]:
    stage, ratios = StreamDetector(detector=DETECTORS, pfa=PFA, statistics="all", **settings), []
    for result in map(stage.process, islice(cubes, FRAMES)):
        pairs = zip(result.statistics, result.detectors, strict=True)
        by_range = [np.moveaxis(statistics > one["threshold"], -2, 0) for statistics, one in pairs]
        ratios.append([above.reshape(len(above), -1).mean(axis=1) / PFA for above in by_range])
    warned = "yes" if stage.model_warning else "no"
    return [name, result.settings["detection"]["stride"], *map(with_interval, np.concatenate(ratios, axis=1)), warned]


def rows(folder: Path) -> Iterator[list[object]]:
    for name, scene in islice(clutter.SCENES.items(), 6):
        yield row(name, scene(), {})
    for name, (scene, settings) in SCENES.items():
        yield row(name, clutter.simulated(**scene), settings)
    np.save(folder / "covariance.npy", Simulator().covariance)
    yield row("The same, given `covariance`", clutter.simulated(), LOADED | {"covariance": folder / "covariance.npy"})
    for path in sys.argv[1:]:
        for k, stride in [(28, 1), (28, "auto"), (60, 1), (60, "auto")]:
            name = f"Jammer recording, K = {k}" + ", stride 1" * (stride == 1)
            settings = clutter.MOUNTAINTOP | {"training": k, "stride": stride}
            yield row(name, [clutter.mountaintop(Path(path), "jammer")], settings)


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        print_table("Measured Pfa over design", ["Data", "Stride", *DETECTORS, "Warned"], rows(Path(folder)))
