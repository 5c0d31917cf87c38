"""Thresholds by seeded Monte Carlo, for detectors that have no exact law."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, exprel

from pipeline.detection.arguments import kernel_rows
from pipeline.detection.cells import Cells, measure
from pipeline.detection.detector import Calibration, Detector
from pipeline.detection.routes import Sliding
from pipeline.detection.threads import in_threads
from pipeline.detection.training.windows import Batch, trailing_windows
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats, Indices
from pipeline.model.tails import LEVELS

CONFIDENCE = 0.95
# Raise this when the trials are drawn or counted in another way, so that kept results are not reused.
_METHOD = 3
# A run aims at the most alarms within the comfortable time, and is refused if the fewest take longer than the longest.
_FEWEST_ALARMS, _MOST_ALARMS = 100, 2000
_COMFORTABLE_S, _LONGEST_S = 20, 400
_BATCH_SAMPLES = 1 << 18
_PROBES = 1024
# The levels come from so many trials, as far out as so many of those lie above one.
_BODY_TRIALS, _LEVEL_ALARMS = 1 << 20, 200


class Case(NamedTuple):
    """One steering vector (N,), and the detector to test it with."""

    steering: Complexes
    detector: Detector


class Trials:
    """The trials that calibrate `pfa` over `cases`, in noise of covariance colour colour^H. They come in batches."""

    def __init__(
        self,
        cases: Sequence[Case],
        colour: Complexes | None,
        pfa: float,
        k: int,
        seed: int,
        wanted: int | None,
        search_us: float,
    ) -> None:
        self.name, self.pfa = cases[0].detector.name, pfa
        self._cases, self._colour, self._n, self._k, self._seed = cases, colour, len(cases[0].steering), k, seed
        traits = cases[0].detector.traits
        self._own_pass, self._cuts = traits.own_pass, traits.cells
        self._rows = k if traits.own_pass else self._n
        if traits.own_pass:
            search_us += 0.03 * k * self._n
        wanted = _length(self.name, pfa, self._n, search_us, wanted)
        self._largest_batch = max(_BATCH_SAMPLES // (self._n * self._rows), 8)
        self.batches = len(cases) * math.ceil(wanted / len(cases) / self._largest_batch)
        self.batch_size = math.ceil(wanted / self.batches)
        self.count = self.batch_size * self.batches

    def batch(self, index: int) -> Floats:
        """Return the statistics of one batch, which its index and the seed fix."""
        return self._test(self._cases[index % len(self._cases)], self._draw(index, self.batch_size))

    def calibration(self, batches: Iterable[Floats]) -> Calibration:
        """Return the threshold, given the statistics of every batch."""
        rank, largest = min(max(round(self.pfa * (self.count + 1)), 1), self.count), np.empty(0)
        body = list[Floats]()
        for statistics in batches:
            statistics = np.nan_to_num(statistics, nan=-np.inf)  # a cell that is not valid is not detected
            largest = np.sort(np.concatenate([largest, statistics]))[-rank:]
            if len(body) * self.batch_size < _BODY_TRIALS:
                body.append(statistics)
        if not np.isfinite(largest[0]):
            raise InputError("covariance is too close to singular to calibrate with; give one with more noise")
        # The fraction of any continuous law above its rank-th largest draw is Beta(rank, trials + 1 - rank).
        low, high = betaincinv(rank, self.count + 1 - rank, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        levels = _levels(np.concatenate(body), -math.log(self.pfa), largest[0])
        return Calibration(float(largest[0]), float(low), float(high), self.count, levels=levels.tolist())

    def fingerprint(self) -> str:
        """Return a digest of all that the calibration depends on.

        A name and parameters do not fix a plug-in's formula, so the digest also takes in what the detector makes of
        some cells, from noise alone to strong returns in and out of the steering vector.
        """
        digest = hashlib.sha256(repr((_METHOD, self.name, self.pfa, self._k, self.count)).encode())
        previous = None
        for steering, detector in self._cases:
            digest.update(steering.tobytes())
            if detector is not previous:
                previous = detector
                for name, value in detector.parameters.items():
                    digest.update(f"{name}{np.shape(value)}".encode() + _bytes_of(value))
        rows, steering = self._draw(0, min(_PROBES, self._largest_batch)), self._cases[0].steering
        gains = np.geomspace(0.5, 30, len(rows))[:, None]
        rows[::2, -1] *= gains[::2]
        rows[1::2, -1] += gains[1::2] * np.abs(rows[:, -1]).mean() / math.sqrt(self._n) * steering
        # Single precision hides the last bits, in which processors differ.
        with np.errstate(over="ignore"):
            digest.update(np.nan_to_num(self._test(self._cases[0], rows)).astype(np.float32).tobytes())
        return digest.hexdigest()[:32]

    def _draw(self, index: int, size: int) -> Complexes:
        """Return (size, rows, N): N rows with the scatter matrix of K snapshots (Bartlett), then the CUT.

        A detector with a pass of its own gets the K snapshots themselves, and all its CUTs.
        """
        n, k, random = self._n, self._k, np.random.default_rng([self._seed, index])
        if self._own_pass:
            rows = random.standard_normal((size, k + self._cuts, 2 * n)).view(np.complex128)
            return rows if self._colour is None else rows @ self._colour.T
        drawn = np.triu(np.ones((n + 1, n), bool), 1)
        drawn[n] = True
        rows = np.zeros((size, n + 1, n), np.complex128)
        rows[:, drawn] = random.standard_normal((size, 2 * drawn.sum())).view(np.complex128)
        rows[:, range(n), range(n)] = np.sqrt(random.chisquare(2 * np.maximum(k - np.arange(n), 1), (size, n)))
        rows[:, k:n] = 0
        return rows if self._colour is None else rows @ self._colour.T

    def _test(self, case: Case, rows: Complexes) -> Floats:
        def batch(task: slice) -> Batch:
            windows = trailing_windows(rows.shape[1] * np.arange(task.start, task.stop) + self._rows, self._rows)
            return Batch(kernel_rows(rows[task, -1]), kernel_rows(rows), windows)

        def groups(task: slice, size: int) -> tuple[Batch, Indices]:
            _, flat, windows = batch(task)
            windows[:, 4:] = windows[:, 1:2] + [0, size]
            return Batch(flat, flat, windows), np.arange(len(windows))

        cells = Cells(len(rows), batch, Sliding(self._k, self._k), groups=groups)
        return measure(cells, case.steering[None], [case.detector], 1).statistics[0][:, 0]


Calibrator = Callable[[Trials], Calibration]


def in_this_process(trials: Trials) -> Calibration:
    """Run the trials in this process's threads."""
    return trials.calibration(in_threads(trials.batch, range(trials.batches), None))


def _levels(statistics: Floats, design_x: float, threshold: float) -> Floats:
    """Return the statistic at each of LEVELS: from the trials while enough lie above it, and then from a fitted tail.

    That is a generalised Pareto tail, as Kelly's statistic has exactly. It passes through the `threshold`, if that lies
    further out.
    """

    def quantile(x: Floats | float) -> Floats:
        return np.asarray(np.quantile(statistics, -np.expm1(-x), method="lower"))

    last = max(math.log(len(statistics) / _LEVEL_ALARMS), LEVELS[1])
    top_x, top = (design_x, threshold) if design_x > last else (last, float(quantile(last)))
    middle_x = min(last, (LEVELS[0] + top_x) / 2)
    low, middle = quantile(LEVELS[0]), quantile(middle_x)

    def rise(x: Floats | float, shape: float) -> Floats:
        return np.asarray((x - middle_x) * exprel(shape * (x - middle_x)))

    def misfit(shape: float) -> float:
        return float((middle - low) * rise(top_x, shape) + (top - middle) * rise(LEVELS[0], shape))

    shape = brentq(misfit, -1, 1) if misfit(-1) < 0 < misfit(1) else 0.0
    tail = middle + (top - middle) * rise(LEVELS, shape) / rise(top_x, shape)
    return np.where(last >= LEVELS, quantile(np.minimum(LEVELS, last)), tail)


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


def _bytes_of(value: object) -> bytes:
    return np.asarray(value, complex).tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
