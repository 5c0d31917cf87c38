"""Thresholds by seeded Monte Carlo, for detectors that have no exact law."""

import hashlib
import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from pipeline import cache
from pipeline.batches import run_batches
from pipeline.detection.arguments import kernel_rows
from pipeline.detection.cells import Batch, measure
from pipeline.detection.detector import Complexes, Detector, Floats
from pipeline.detection.windows import trailing_windows
from pipeline.errors import InputError
from pipeline.progress import track

log = logging.getLogger(__name__)

CONFIDENCE = 0.95
# Raise this when a change gives other thresholds, so that kept results are not reused.
_METHOD = 1
# A run aims at the most alarms within the comfortable time, and is refused if the fewest take longer than the longest.
_FEWEST_ALARMS, _MOST_ALARMS = 100, 2000
_COMFORTABLE_S, _LONGEST_S = 20, 400
_BATCH_SAMPLES = 1 << 18


class Case(NamedTuple):
    """One steering vector (N,), and the detector to test it with."""

    steering: Complexes
    detector: Detector


@dataclass(frozen=True)
class Calibration:
    """A threshold from `trials` no-target trials. With 95% confidence its Pfa lies from `pfa_low` to `pfa_high`."""

    threshold: float
    pfa_low: float
    pfa_high: float
    trials: int


remembered: dict[str, Calibration] = {}
"""This process's calibrations, by key."""


def calibrate(
    cases: Sequence[Case], colour: Complexes | None, pfa: float, k: int, seed: int, trials: int | None, search_us: float
) -> Calibration:
    """Return the calibration for `pfa` over `cases`, in noise of covariance colour colour^H, simulated only once."""
    name, n = cases[0].detector.name, len(cases[0].steering)
    trials = _length(name, pfa, n, search_us, trials)
    key = _key(cases, pfa, k, trials)
    if key not in remembered:
        try:
            remembered[key] = Calibration(**{name: +value for name, value in cache.read(key).items()})
        except TypeError:
            log.info(f"calibrating {name} for Pfa {pfa:g} with {trials:,} trials; the result is kept for the next run")
            remembered[key] = _simulate(cases, colour, pfa, k, seed, trials)
            cache.write(key, asdict(remembered[key]))
    return remembered[key]


def _length(name: str, pfa: float, n: int, search_us: float, trials: int | None) -> int:
    """Choose the number of trials. The cost is a fixed estimate, so that every machine makes the same choice."""
    rarer = min(pfa, 1 - pfa)
    if trials is not None:
        if trials * rarer < 1:
            raise InputError(f"trials is {trials:,}, too few to see pfa {pfa:g}; {_FEWEST_ALARMS / rarer:.0g} is usual")
        return trials
    trial_s = 1e-6 * (search_us + 0.015 * n**2 + 0.0002 * n**3)
    fewest = _FEWEST_ALARMS / rarer
    if fewest * trial_s > _LONGEST_S:
        raise InputError(
            f"{name} has no exact threshold, and calibrating pfa {pfa:g} at N = {n} would take {fewest:.0g} trials, "
            f"about {fewest * trial_s / 60:,.0f} minutes of one core; give a threshold, a pfa of at least "
            f"{1.1 * _FEWEST_ALARMS * trial_s / _LONGEST_S:.2g}, or the detector's trials parameter to insist"
        )
    return round(min(max(_COMFORTABLE_S / trial_s, fewest), _MOST_ALARMS / rarer))


def _key(cases: Sequence[Case], pfa: float, k: int, trials: int) -> str:
    digest = hashlib.sha256(repr((_METHOD, cases[0].detector.name, pfa, k, trials)).encode())
    previous = None
    for steering, detector in cases:
        digest.update(steering.tobytes())
        if detector is not previous:
            previous = detector
            for name, value in detector.parameters.items():
                digest.update(f"{name}{np.shape(value)}".encode() + _bytes_of(value))
    return f"calibration-{digest.hexdigest()[:32]}"


def _bytes_of(value: object) -> bytes:
    return np.asarray(value, complex).tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def _batch(cases: Sequence[Case], colour: Complexes | None, k: int, seed: int, size: int, index: int) -> Floats:
    """Return the statistics of one batch of trials, which its index and the seed fix."""
    steering, detector = cases[index % len(cases)]
    n, random = len(steering), np.random.default_rng([seed, index])
    # By Bartlett's decomposition, these N rows have the scatter matrix of K white snapshots. The last row is the CUT.
    drawn = np.triu(np.ones((n + 1, n), bool), 1)
    drawn[n] = True
    rows = np.zeros((size, n + 1, n), np.complex128)
    rows[:, drawn] = random.standard_normal((size, 2 * drawn.sum())).view(np.complex128)
    rows[:, range(n), range(n)] = np.sqrt(random.chisquare(2 * np.maximum(k - np.arange(n), 1), (size, n)))
    rows[:, k:n] = 0
    if colour is not None:
        rows = rows @ colour.T
    windows = trailing_windows((n + 1) * np.arange(size) + n, n)

    def batch(task: slice) -> Batch:
        return Batch(kernel_rows(rows[task, n]), kernel_rows(rows), windows[task], task)

    measurement = measure(size, batch, steering[None], [detector], k, 1)
    return measurement.statistics[0][:, 0]


def _simulate(
    cases: Sequence[Case], colour: Complexes | None, pfa: float, k: int, seed: int, trials: int
) -> Calibration:
    largest_batch = max(_BATCH_SAMPLES // len(cases[0].steering) ** 2, 8)
    batches = len(cases) * math.ceil(trials / len(cases) / largest_batch)
    size = math.ceil(trials / batches)
    trials = size * batches
    rank = min(max(round(pfa * (trials + 1)), 1), trials)
    largest = np.empty(0)
    with track(f"calibrating {cases[0].detector.name}", trials) as advance:
        for statistics in run_batches(partial(_batch, cases, colour, k, seed, size), range(batches)):
            # A cell that is not valid is not detected.
            largest = np.sort(np.concatenate([largest, np.nan_to_num(statistics, nan=-np.inf)]))[-rank:]
            advance(size)
    if not np.isfinite(largest[0]):
        raise InputError("covariance is too close to singular to calibrate with; give one with more noise")
    # The share of any continuous law above its rank-th largest draw is Beta(rank, trials + 1 - rank).
    low, high = betaincinv(rank, trials + 1 - rank, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return Calibration(float(largest[0]), float(low), float(high), trials)
