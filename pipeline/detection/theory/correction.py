"""Thresholds for an estimator that weights its snapshots, which the exact laws do not quite cover.

Put a statistic on the scale x = -ln(its exact Pfa). With the sample covariance, -ln(the true Pfa) is x itself. With
another estimator it is still close to a straight line in x. That line is measured in seeded white noise, as far out
as the trials allow, and extended to the design Pfa.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pipeline.detection.cells import Measurement
from pipeline.detection.detector import Detector
from pipeline.detection.theory.monte_carlo import Calibration
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.trial_survey import measure_trials
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats

# The length of a simulation follows from a fixed estimate of its cost, so that every machine makes the same choice.
_BUDGET_US, _FEWEST_CELLS, _MOST_CELLS = 1.5e6, 2048, 1 << 20
_MOST_VECTORS, _GROUPS, _BATCH_VALUES = 16, 16, 1 << 19
# The line starts where so many tests lie above it, and its slope comes from these fractions of them.
_ANCHOR_TESTS, _FRACTIONS = 2000, np.exp(-np.arange(4.0))


@dataclass(frozen=True)
class Weighting:
    """An `estimator` with K snapshots and a `bank` (M, N), in a `window` over range, or in independent trials.

    `widest` is the K of the widened window, which depends on the cube's length.
    """

    estimator: Estimator
    k: int
    window: RangeWindow | None
    bank: Complexes = field(compare=False)
    threads: int | None = field(compare=False)
    widest: int = 0
    _bank_key: tuple[int, bytes] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_bank_key", (len(self.bank), self.bank.tobytes()))

    def check(self, detector: Detector) -> None:
        """Refuse a detector, or a K, that cannot go with the estimator."""
        if detector.traits.own_pass:
            raise InputError(
                f"detector {detector.name} has its law only for training cells of equal weight; use estimator sample"
            )
        if not detector.exact:
            raise InputError(
                f"detector {detector.name} is calibrated for the sample covariance, and cannot take another estimator; "
                "use estimator sample, or a detector that has an exact threshold, with no loading"
            )
        if self.window is None and self.k <= (n := self.bank.shape[1]):
            raise InputError(
                f"this estimator tests each secondary snapshot against the others, so it needs K above N = {n}; "
                f"K is {self.k}"
            )


@lru_cache(maxsize=256)
def corrected_threshold(detector: Detector, pfa: float, weighting: Weighting) -> Calibration:
    """Return the threshold that gives `pfa` in Gaussian noise. The interval is that of chance, given the line."""
    (m, q), n, k = _simulate(weighting), weighting.bank.shape[1], weighting.k
    statistic = np.nan_to_num(detector.statistic(m, q[..., None], n, k), nan=-np.inf).reshape(_GROUPS, -1)
    edges = np.quantile(statistic, 1 - max(min(_ANCHOR_TESTS / statistic.size, 0.1), pfa) * _FRACTIONS, method="lower")
    x = -np.log([max(detector.pfa(edge, n, k), 1e-300) for edge in edges])
    counts = (statistic[..., None] > edges).sum(axis=1)
    if not (np.isfinite(edges).all() and (np.diff(x) > 0).all()):
        raise InputError(
            f"the estimator gives no usable statistic in Gaussian noise at N = {n}, K = {k}, so there is no threshold "
            "for it; check the scale of its weights, or give more training or a threshold"
        )

    def line(above: Floats, tests: float) -> tuple[float, float]:
        """Return x at the design Pfa, and its slope."""
        y = -np.log(np.maximum(above, 0.5) / tests)
        slope = float(np.diff(x) @ _FRACTIONS[:-1] / (np.diff(y) @ _FRACTIONS[:-1]))
        return x[0] + slope * (-math.log(pfa) - y[0]), slope

    found, slope = line(counts.sum(axis=0), statistic.size)
    # Neighbouring tests are correlated, so the error comes from leaving out each group in turn.
    others = [line(counts.sum(axis=0) - own, statistic.size * (1 - 1 / _GROUPS))[0] for own in counts]
    error, shift = float(np.std(others)) * math.sqrt(_GROUPS - 1), found + math.log(pfa)
    # A shift that is mostly chance is mostly left out.
    kept = shift**3 / (shift**2 + error**2) if shift else 0.0
    low, high = (min(pfa * math.exp((shift - kept + sign * 2.13 * error) / slope), 1.0) for sign in (-1, 1))
    return Calibration(detector.threshold(min(pfa * math.exp(-kept), 0.999), n, k), low, high, statistic.size)


@lru_cache(maxsize=2)
def _simulate(weighting: Weighting) -> tuple[Floats, Floats]:
    """Return m (groups, cells, some vectors) and q (groups, cells) in white noise."""
    (vectors, n), k, window = weighting.bank.shape, weighting.k, weighting.window
    cell_us = 0.5 + 4.5e-4 * n**2 * (n / 3 + vectors + 8) + 0.03 * vectors
    if window is None:
        cell_us += k * (0.1 + 0.07 * n + 2e-3 * n * (n + vectors))
    cells = int(min(max(_BUDGET_US / cell_us, _FEWEST_CELLS), _MOST_CELLS)) // _GROUPS * _GROUPS
    columns = np.unique(np.linspace(0, vectors - 1, _MOST_VECTORS).round().astype(int))
    random, m, q, done = np.random.default_rng(0), [], [], 0
    while done < cells:
        found = _noise_batch(weighting, random, cells - done)
        done += len(found.q)
        m.append(found.m[:, columns])
        q.append(found.q)
    return np.concatenate(m)[:cells].reshape(_GROUPS, -1, len(columns)), np.concatenate(q)[:cells].reshape(_GROUPS, -1)


def _noise_batch(weighting: Weighting, random: np.random.Generator, wanted: int) -> Measurement:
    bank, k, n = weighting.bank, weighting.k, weighting.bank.shape[1]
    if weighting.window is None:
        rows = random.standard_normal((min(wanted, max(_BATCH_VALUES // (k * n), 1)), k + 1, 2 * n)).view(np.complex128)
        return measure_trials(
            rows[:, 0], lambda task: rows[task, 1:], k, bank, [], weighting.estimator, weighting.threads
        )
    # In white noise, layers of either kind are alike, and as bins they are all tested.
    own, layers = weighting.window, weighting.window.layers
    window = own._replace(frames=1, bins=layers, bin_stride=1)
    if own.hop == 1:  # the combs of a stride are then independent of each other, and one will do
        window = window._replace(guard=own.guard // own.stride, stride=1)
    wanted, cells = min(wanted, _BATCH_VALUES // max(bank.shape)), window._replace(k=weighting.widest).cells_needed
    if window.widened(2 * cells + k).k <= weighting.widest:
        cells *= 4  # the real lines are long enough, and these need only have few cells at their ends
    lines = random.standard_normal((max(wanted // cells, layers), cells, 2 * n)).view(np.complex128)
    return RangeSurvey(lines, window, bank, weighting.threads).measure([], weighting.estimator)
