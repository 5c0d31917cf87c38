"""What the further detectors and several Doppler bins gain and cost: family.py [RECORDINGS]"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import clutter
import numpy as np
from numpy.typing import NDArray
from timing import noise, print_table

from pipeline import Geometry, detect_cube, detect_snapshots, make_detector, steering_vectors, tune
from pipeline.config.settings import DetectionSettings
from pipeline.frontend.bank import make_bank
from pipeline.frontend.bins import stacked_bank, stacked_bins
from pipeline.frontend.cube import DopplerFft
from pipeline.frontend.tapers import taper
from sim_source.scene import Target
from sim_source.simulator import Simulator

TRIALS, PD, N = 2000, 0.9, 16
PAPER = Simulator(targets=[])


def needed_db(pd_at: Callable[[float], float]) -> str:
    """Bisect for the SNR, given Pd as a function of the amplitude. The noise is the same at every step."""
    low, high = 5.0, 45.0
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if pd_at(10 ** (middle / 20)) < PD else (low, middle)
    return f"{high:.1f}" if high < 45 else "over 45"


def coloured(simulator: Simulator, *shape: int) -> NDArray:
    return noise(*shape, len(simulator.covariance)) @ np.linalg.cholesky(simulator.covariance / 2).T


def spread_rows() -> Iterator[list[object]]:
    """A target is found if any of its cells is detected. The guard keeps its own cells out of their windows."""
    lines, echo = coloured(PAPER, TRIALS, 46), PAPER.echo(Target(range=0, snr_db=0))[0]

    def pd_at(name: str, own: dict, cells: int, amplitude: float) -> float:
        cube, phases = lines.copy(), np.exp(2j * np.pi * np.random.default_rng(1).random((TRIALS, cells, 1)))
        cube[:, 21 : 21 + cells] += amplitude / np.sqrt(cells) * phases * echo
        found = detect_cube(cube, steering_vectors(0.08, N), detector=make_detector(name, **own), guard=3)
        return found.detected[:, 21 : 21 + cells].any(axis=1).mean()

    for name, own in [("robust", {}), ("range-spread", {"cells": 4})]:
        yield [name, *(needed_db(partial(pd_at, name, own, cells)) for cells in (4, 1))]


def blanker_rows() -> Iterator[list[object]]:
    """Sidelobes are the tests at least a beamwidth from a return, in a bank of 64."""
    rows, grid = coloured(PAPER, 5 * TRIALS, 2 * N + 1), np.arange(64) / 64 - 0.5
    echo, bank = PAPER.echo(Target(range=0, doppler=0.25, snr_db=0))[0], steering_vectors(grid, N)
    beside = abs((grid - 0.25 + 0.5) % 1 - 0.5) >= 1 / N

    def detected(name: str, steering: NDArray, amplitude: float) -> float:
        cut = rows[:, 0] + amplitude * echo
        return detect_snapshots(cut, rows[:, 1:], steering, detector=make_detector(name)).detected.mean()

    for name in ("amf", "robust", "kelly", "two-stage", "ace"):
        sidelobes = (f"{detected(name, bank[beside], 10 ** (snr_db / 20)):.2%}" for snr_db in (30, 50))
        yield [name, needed_db(partial(detected, name, steering_vectors(0.25, N))), *sidelobes]


def bin_rows() -> Iterator[list[object]]:
    """The ridge crosses the target's Doppler, 0.25, at an angle of 0.25."""
    channels, k, line = 8, 72, 12
    scene = Simulator(channels=channels, ridge_slope=1, pulse_correlation=1, clutter_power=100, targets=[])
    cube = coloured(scene, TRIALS // 2 * (k + 1)).T.reshape(N, channels, -1)
    for window in (None, "hamming"):
        weights = taper("", window, N)
        for bins in (1, 3):

            def reduced(cells: NDArray, weights: NDArray = weights, bins: int = bins) -> NDArray:
                return stacked_bins(DopplerFft().apply(cells * weights[:, None, None]), bins, None)[line].T

            rows, row = reduced(cube).reshape(-1, k + 1, bins * channels).copy(), [window or "none", bins]
            for angle in (0.25 - beamwidths / channels for beamwidths in (0.5, 1, 2, 4)):
                aimed = make_bank(DetectionSettings(mode="post-doppler", angles=angle), Geometry(N, channels, 1))
                bank = stacked_bank(aimed, bins, weights)
                echo = scene.echo(Target(range=0, doppler=0.25, angle=angle, snr_db=0))[0]
                own = reduced(echo.reshape(N, channels, 1))
                row.append(needed_db(partial(snapshot_pd, rows, own, bank.vectors)))
            yield row


def snapshot_pd(rows: NDArray, echo: NDArray, steering: NDArray, amplitude: float) -> float:
    return detect_snapshots(rows[:, 0] + amplitude * echo, rows[:, 1:], steering).detected.mean()


def recording_rows(folder: Path) -> Iterator[list[object]]:
    for name, own in (("jammer", {"mode": "spatial"}), ("target", {})):
        options = clutter.MOUNTAINTOP | own | {"estimator": "sample", "rank_by": "matched", "pfa": 1e-3}
        found = tune(clutter.mountaintop(folder, name), detector="robust,kelly,ca-cfar,os-cfar", **options)
        scores = {one.detector.partition(":")[0]: str(one.score_db) for one in found.candidates}
        yield [f"mountaintop_{name}.h5", *(scores[one] for one in ("robust", "kelly", "ca-cfar", "os-cfar"))]


if __name__ == "__main__":
    print_table("Total SNR in dB", ["Detector", "Target of four cells", "Point target"], spread_rows())
    print_table("The blanker", ["Detector", "Matched SNR, dB", "Sidelobes at 30 dB", "At 50 dB"], blanker_rows())
    print_table("SNR in dB, by beamwidths from the ridge", ["Taper", "Bins", "0.5", "1", "2", "4"], bin_rows())
    for path in sys.argv[1:]:
        print_table("SNR in dB", ["Recording", "robust", "kelly", "ca-cfar", "os-cfar"], recording_rows(Path(path)))
