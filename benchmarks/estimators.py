"""Print the figures of docs/validation-false-alarms.md: the estimators' false alarms, and what they do for targets."""

import logging
from collections.abc import Iterator
from itertools import islice

import clutter
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table, with_interval

from pipeline import StreamDetector, detect_cube, make_detector, required_snr_db, steering_vectors
from sim_source.simulator import Simulator

DETECTORS = [make_detector(name) for name in ("robust", "kelly", "ace")]
ESTIMATORS = ["sample", "normalised", "censored"]
SIZES = [(n, int(factor * n)) for n in (4, 8, 16, 32, 64) for factor in (1.5, 2, 4)]
PFA, TESTS = 1e-4, 5_000_000


def lines(frames: int, **scene: float) -> NDArray:
    """Return the paper's clutter as (line, range, N)."""
    return np.array([cube[:, 0].T for cube in islice(clutter.simulated(**scene), frames)])


def bank_of(n: int) -> NDArray:
    return steering_vectors(np.arange(n) / n - 0.5, n)


def unit_target(n: int, beam: int) -> NDArray:
    """Return a target of 0 dB on one steering vector."""
    vector = bank_of(n)[beam]
    return vector / np.sqrt(np.vdot(vector, np.linalg.solve(Simulator(pulses=n).covariance, vector)).real)


def triple(values: list[float], digits: int = 2) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values)


def lone_loss_db(n: int, k: int) -> float:
    """Return the extra SNR that `censored` needs with `robust`, near Pd 0.8, from the same targets in the same data."""
    spacing, beam = max(4 * k, 64) // 2 + k, 3 * n // 4
    cube = lines(max(min(2000 * spacing, 10**9 // n**2 // 2) // 4096, 1), pulses=n, ranges=4096, seed=1)
    cells, size = np.arange(spacing, 4096 - spacing, spacing), {"pfa": PFA, "n": n, "k": k}
    snr_db = required_snr_db(DETECTORS[0], 0.8, **size)
    cube[:, cells] += 10 ** (snr_db / 20) * unit_target(n, beam)
    sample, censored = (
        detect_cube(cube, bank_of(n), training=k, pfa=PFA, estimator=name).detected[:, cells, beam].mean()
        for name in ("sample", "censored")
    )
    return required_snr_db(DETECTORS[0], sample, **size) - required_snr_db(DETECTORS[0], censored, **size)


def size_rows() -> Iterator[list[object]]:
    for n, k in SIZES:
        cube, row = lines(TESTS // (2048 * n), pulses=n, ranges=2048), [n, k]
        for name in ESTIMATORS[1:]:
            results = detect_cube(cube, bank_of(n), detector=DETECTORS, training=k, pfa=PFA, estimator=name)
            pairs = zip(results, DETECTORS, strict=True)
            row.append(triple([np.mean(result.statistic > one.threshold(PFA, n, k)) / PFA for result, one in pairs]))
            row.append(triple([result.detected.mean() / PFA for result in results]))
        yield [*row, f"{lone_loss_db(n, k):.2f}"]


def crowd_rows() -> Iterator[list[object]]:
    crowds = {
        "A lone 15 dB target": {0: 15},
        "One of four 20 dB targets in a window": {0: 20, 4: 20, 8: 20, 12: 20},
        "A 17 dB target 7 cells from a 35 dB one": {0: 17, 7: 35},
    }
    for name, crowd in crowds.items():
        for where, beam in ("in the clutter's band", 9), ("outside it", 12):
            cube, firsts = lines(200), np.arange(50, 950, 100)
            for offset, snr_db in crowd.items():
                cube[:, firsts + offset] += 10 ** (snr_db / 20) * unit_target(16, beam)
            found = [detect_cube(cube, bank_of(16), detector=DETECTORS, pfa=PFA, estimator=one) for one in ESTIMATORS]
            yield [f"{name}, {where}", *(triple([r.detected[:, firsts, beam].mean() for r in own]) for own in found)]


def window_rows() -> Iterator[list[object]]:
    cases = {
        "16 pulses, `--train-frames 4`": ({}, {"train_frames": 4}),
        "32 pulses, 8 channels, `--train-bins 3`": (
            {"pulses": 32, "channels": 8},
            {"mode": "post-doppler", "train_bins": 3},
        ),
    }
    for name, (scene, settings) in cases.items():
        stage = StreamDetector(detector="robust,kelly,ace", pfa=1e-3, statistics="all", threads=1, **settings)
        results = list(map(stage.process, islice(clutter.simulated(ranges=14, clutter_power=0, **scene), 5000)))[3:]
        counts = np.array([np.bincount(result.detections["detector"], minlength=3) for result in results])
        yield [name, *map(with_interval, counts.T / (1e-3 * results[0].statistics[0].size))]


if __name__ == "__main__":
    logging.disable()
    with threadpool_limits(1):
        header = ["N", "K", "normalised, exact", "corrected", "censored, exact", "corrected", "Lone target's loss, dB"]
        print_table("Pfa over design: robust / kelly / ace", header, size_rows())
        print_table("Pd: robust / kelly / ace", ["Target", *ESTIMATORS], crowd_rows())
        print_table("Pfa over design in noise of 14 range cells", ["Window", "robust", "kelly", "ace"], window_rows())
