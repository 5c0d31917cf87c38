"""Print the figures of docs/validation-false-alarms.md. The optional argument is the folder of the recordings."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, cycle, islice
from pathlib import Path
from typing import Any

import clutter
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table, with_interval

from pipeline import StreamDetector

DETECTORS = ["robust", "kelly", "ace"]
FITTED_FRAMES, TESTED_FRAMES = 100, {1e-3: 200, 1e-4: 500, 1e-5: 1500}
TARGET_DB, TARGET_FRAMES = 20, 200


def unseen(cubes: Iterable[NDArray], fitted: int, pfa: float, echoes: Sequence[int] = (), **settings: Any) -> NDArray:
    """Return the Pfa over design (3, detector, frame) after the first `fitted` frames, away from the range `echoes`.

    The three are with the exact thresholds, those of the frame before, and those of the last fitted frame.
    """
    stage = StreamDetector(detector=DETECTORS, cfar="measured", statistics="all", pfa=pfa, threads=1, **settings)
    ratios, before, fixed = [], None, None
    for number, result in enumerate(map(stage.process, cubes)):
        if number >= fitted:
            exact = np.reshape([row["threshold"] for row in result.detectors], (-1, 1, 1, 1))
            above = [result.statistics > limits for limits in (exact, before, fixed)]
            ratios.append(np.delete(above, np.array(echoes, int), axis=3).mean(axis=(2, 3, 4)) / pfa)
        before = result.range_thresholds[..., None]
        if settings.get("mode") != "post-doppler":
            before = before.swapaxes(1, 3)
        if number < fitted:
            fixed = before
    return np.moveaxis(ratios, 0, -1)


def targets_found(
    cubes: Sequence[NDArray], fitted: int, pfa: float, echoes: Sequence[int] = (), **settings: Any
) -> list[str]:
    """Return the percentages of added targets found after `fitted` frames, with exact and measured thresholds."""
    free, texts = np.delete(np.arange(cubes[0].shape[-1]), np.array(echoes, int)), []
    frames = list(clutter.with_targets(cubes, TARGET_DB, free, settings.get("mode") == "post-doppler"))
    for cfar in "exact", "measured":
        stage, hits = StreamDetector(detector=DETECTORS, cfar=cfar, pfa=pfa, threads=1, **settings), []
        for cube, cell, doppler in frames:
            rows = stage.process(cube).detections
            rows = rows[(rows["range"] == cell) & np.isclose(rows["doppler"], doppler)]
            hits.append(np.isin(range(len(DETECTORS)), rows["detector"]))
        texts.append(" / ".join(f"{100 * share:.0f}" for share in np.mean(hits[fitted:], axis=0)))
    return texts


def triple(ratios: NDArray) -> str:
    return " / ".join(f"{value:.{2 if value < 10 else 3}g}" for value in ratios.mean(axis=-1))


def simulated_rows() -> Iterator[list[object]]:
    for name, scene in clutter.SCENES.items():
        found = [
            unseen(islice(scene(), FITTED_FRAMES + frames), FITTED_FRAMES, pfa) for pfa, frames in TESTED_FRAMES.items()
        ]
        targets = targets_found(list(islice(scene(), FITTED_FRAMES + TARGET_FRAMES)), FITTED_FRAMES, 1e-4)
        yield [name, triple(found[1][0]), *(triple(one[1]) for one in found), triple(found[2][2]), *targets]


def recorded_rows(folder: Path) -> Iterator[list[object]]:
    for name, (cubes, settings) in clutter.recorded(folder).items():
        half, echoes = len(cubes) // 2, clutter.ECHOES[name]
        exact, following, fixed = unseen(cubes, half, 1e-3, echoes, **settings)
        # A short recording is played again, with other targets.
        repeated = [*cubes[:half], *islice(cycle(cubes[half:]), TARGET_FRAMES)]
        targets = targets_found(repeated, half, 1e-3, echoes, **settings)
        yield [name, triple(exact), *map(with_interval, following), triple(fixed), *targets]


def mountaintop_rows(folder: Path) -> Iterator[list[object]]:
    for detector, cfar in [(name, cfar) for name in ("robust", "kelly") for cfar in ("exact", "measured")]:
        stage = StreamDetector(detector=detector, cfar=cfar, pfa=1e-6, **clutter.MOUNTAINTOP)
        result = stage.process(clutter.mountaintop(folder, "target"))
        away = ~np.isin(result.detections["range"], np.r_[89:98, 142:151, 169:180])
        yield [detector, cfar, len(away), int(away.sum()), result.peaks[0]["range"]]


def step_rows() -> Iterator[list[object]]:
    """Each of 20 streams is Gaussian for 100 frames and then spiky. A frame has the thresholds that it got itself."""
    ratios = np.empty((20, 32, len(DETECTORS)))
    for seed, own in enumerate(ratios):
        stage = StreamDetector(detector=DETECTORS, cfar="measured", pfa=1e-4, threads=1)
        spiky = clutter.simulated(seed=seed + 100, texture_shape=0.5)
        cubes = chain(islice(clutter.simulated(seed=seed), 100), islice(spiky, len(own)))
        for row, result in zip(own, list(map(stage.process, cubes))[100:], strict=True):
            row[:] = np.bincount(result.detections["detector"], minlength=len(row)) / (result.valid.size * 16e-4)
    for first, last in (1, 1), (2, 2), (3, 4), (5, 8), (9, 16), (17, 32):
        yield [f"{first} to {last}", *ratios[:, first - 1 : last].mean(axis=(0, 1))]


if __name__ == "__main__":
    logging.disable()
    with threadpool_limits(1):
        found = ["Targets found, exact", "Measured"]
        header = ["Clutter", "Exact, 1e-4", "Measured, 1e-3", "1e-4", "1e-5", "Fixed after 100 frames, 1e-5", *found]
        print_table(f"Pfa over design: {' / '.join(DETECTORS)}", header, simulated_rows())
        print_table("Pfa over design after a step to texture of shape 0.5", ["Frames", *DETECTORS], step_rows())
        for path in map(Path, sys.argv[1:]):
            header = ["Recording", "Exact", *DETECTORS, "Fixed after the first half", *found]
            print_table("Pfa over a design of 1e-3, in the second half", header, recorded_rows(path))
            header = ["Detector", "Thresholds", "Detections", "Away from the three returns", "Strongest peak's range"]
            print_table("Mountaintop at 1e-6", header, mountaintop_rows(path))
