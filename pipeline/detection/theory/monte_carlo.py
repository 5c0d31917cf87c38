"""Thresholds by seeded Monte Carlo, for detectors that have no exact law."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from pipeline.detection.arguments import kernel_rows
from pipeline.detection.cells import Cells, measure
from pipeline.detection.detector import Detector
from pipeline.detection.routes import Sliding
from pipeline.detection.threads import in_threads
from pipeline.detection.training.windows import Batch, trailing_windows
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats

CONFIDENCE = 0.95
# Raise this when the trials are drawn or counted in another way, so that kept results are not reused.
_METHOD = 2
# A run aims at the most alarms within the comfortable time, and is refused if the fewest take longer than the longest.
_FEWEST_ALARMS, _MOST_ALARMS = 100, 2000
_COMFORTABLE_S, _LONGEST_S = 20, 400
_BATCH_SAMPLES = 1 << 18
_PROBES = 1024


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
        wanted = _length(self.name, pfa, self._n, search_us, wanted)
        self._largest_batch = max(_BATCH_SAMPLES // self._n**2, 8)
        self.batches = len(cases) * math.ceil(wanted / len(cases) / self._largest_batch)
        self.batch_size = math.ceil(wanted / self.batches)
        self.count = self.batch_size * self.batches

    def batch(self, index: int) -> Floats:
        """Return the statistics of one batch, which its index and the seed fix."""
        return self._test(self._cases[index % len(self._cases)], self._draw(index, self.batch_size))

    def calibration(self, batches: Iterable[Floats]) -> Calibration:
        """Return the threshold, given the statistics of every batch."""
        rank, largest = min(max(round(self.pfa * (self.count + 1)), 1), self.count), np.empty(0)
        for statistics in batches:
            # A cell that is not valid is not detected.
            largest = np.sort(np.concatenate([largest, np.nan_to_num(statistics, nan=-np.inf)]))[-rank:]
        if not np.isfinite(largest[0]):
            raise InputError("covariance is too close to singular to calibrate with; give one with more noise")
        # The fraction of any continuous law above its rank-th largest draw is Beta(rank, trials + 1 - rank).
        low, high = betaincinv(rank, self.count + 1 - rank, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return Calibration(float(largest[0]), float(low), float(high), self.count)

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
        """Return (size, N + 1, N): N rows with the scatter matrix of K snapshots (Bartlett), then the CUT."""
        n, k, random = self._n, self._k, np.random.default_rng([self._seed, index])
        drawn = np.triu(np.ones((n + 1, n), bool), 1)
        drawn[n] = True
        rows = np.zeros((size, n + 1, n), np.complex128)
        rows[:, drawn] = random.standard_normal((size, 2 * drawn.sum())).view(np.complex128)
        rows[:, range(n), range(n)] = np.sqrt(random.chisquare(2 * np.maximum(k - np.arange(n), 1), (size, n)))
        rows[:, k:n] = 0
        return rows if self._colour is None else rows @ self._colour.T

    def _test(self, case: Case, rows: Complexes) -> Floats:
        n = self._n

        def batch(task: slice) -> Batch:
            windows = trailing_windows((n + 1) * np.arange(task.start, task.stop) + n, n)
            return Batch(kernel_rows(rows[task, n]), kernel_rows(rows), windows)

        cells = Cells(len(rows), batch, Sliding(self._k, self._k))
        return measure(cells, case.steering[None], [case.detector], 1).statistics[0][:, 0]


Calibrator = Callable[[Trials], Calibration]


def in_this_process(trials: Trials) -> Calibration:
    """Run the trials in this process's threads."""
    return trials.calibration(in_threads(trials.batch, range(trials.batches), None))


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
