"""Measure the pooled window's Pfa in Gaussian noise and clutter: pooled.py [MILLIONS OF TESTS FOR EACH ROW]"""

import logging
import math
import sys
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import print_table

from pipeline import StreamDetector, make_detector, steering_vectors

PULSES, PFAS, DETECTORS = 32, (1e-3, 1e-4, 1e-5, 1e-6), ("kelly", "robust")
SIZES = (2, 32), (16, 32), (4, 256), (12, 256), (2, 1024), (16, 1024)
TARGET_DB, TARGET_FRAMES = 18, 50
Scene = Callable[[np.random.Generator, int, int], NDArray]


def noise(random: np.random.Generator, *shape: int) -> NDArray:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def white(random: np.random.Generator, channels: int, samples: int) -> NDArray:
    return noise(random, PULSES, channels, samples)


def jammer_and_wall(random: np.random.Generator, channels: int, samples: int) -> NDArray:
    """A jammer of 30 dB, and fixed clutter of 20 dB along another bearing at every range."""
    jammer = 30 * noise(random, PULSES, 1, samples) * steering_vectors(0.23, channels)[:, None]
    return (
        white(random, channels, samples)
        + jammer
        + 10 * noise(random, samples) * steering_vectors(0.1, channels)[:, None]
    )


def ridge(random: np.random.Generator, channels: int, samples: int) -> NDArray:
    """The clutter of a moving platform, 20 dB above the noise, whose angle equals its Doppler."""
    cycles = (np.arange(4 * PULSES) + 0.5) / (4 * PULSES) - 0.5
    patches = steering_vectors(cycles, PULSES).T[:, None] * steering_vectors(cycles, channels).T
    clutter = patches.astype(np.complex64).reshape(-1, len(cycles)) @ noise(random, len(cycles), samples)
    return white(random, channels, samples) + 10 / math.sqrt(len(cycles)) * clutter.reshape(PULSES, channels, samples)


SCENES: dict[str, Scene] = {"Noise": white, "Jammer and wall": jammer_and_wall, "Ridge": ridge}


def measured(scene: Scene, channels: int, samples: int, tests: float, seed: int = 0) -> tuple[NDArray, float]:
    """Return the Pfa over design (detector, Pfa); and the share of targets that kelly finds at the lowest Pfa."""
    settings = {"preset": "auto", "compress": "fft", "pfa": PFAS[-1], "statistics": "all", "threads": 1}
    stage, random = StreamDetector(detector=DETECTORS, **settings), np.random.default_rng(seed)
    plan = stage.process(scene(random, channels, samples))._plan
    limits = [[make_detector(name).threshold(pfa, plan.n, plan.k) for pfa in PFAS] for name in DETECTORS]
    counts, done = np.zeros((len(DETECTORS), len(PFAS))), 0
    while done < tests:
        statistics = stage.process(scene(random, channels, samples)).statistics
        for row, values, own in zip(counts, statistics, limits, strict=True):
            row += (values[values > own[0], None] > own).sum(axis=0)
        done += statistics[0].size
    tones = np.ix_(steering_vectors(0.25, PULSES), steering_vectors(-0.25, channels), steering_vectors(0.25, samples))
    echo, found = math.prod(tones) * math.sqrt(10 ** (TARGET_DB / 10) / (PULSES * channels * samples)), 0
    for _ in range(TARGET_FRAMES):
        rows = stage.process(scene(random, channels, samples) + echo).detections
        found += np.any((rows["detector"] == 0) & (rows["range"] == samples // 4) & (rows["doppler"] == 0.25))
    return counts / done / PFAS, found / TARGET_FRAMES


def rows(tests: float) -> Iterator[list[object]]:
    for channels, samples in SIZES:
        for name, scene in SCENES.items():
            ratios, pd = measured(scene, channels, samples, tests)
            yield [
                channels,
                samples,
                name,
                *(" / ".join(f"{one:.2f}" for one in pair) for pair in ratios.T),
                f"{pd:.2f}",
            ]
            print(channels, samples, name, ratios.round(2).tolist(), pd, file=sys.stderr, flush=True)


if __name__ == "__main__":
    logging.disable()
    with threadpool_limits(1):
        header = ["Channels", "Range cells", "Scene", *(f"{pfa:.0e}" for pfa in PFAS), f"Pd of {TARGET_DB} dB"]
        print_table(f"Pfa over design: {' / '.join(DETECTORS)}", header, rows(1e6 * float(*sys.argv[1:2] or [100])))
