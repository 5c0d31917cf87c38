"""Thresholds for an estimator that weights its snapshots, which the exact laws do not quite cover.

Put a statistic on the scale x = -ln(its exact Pfa). With the sample covariance, -ln(the true Pfa) is x itself. With
another estimator it is still close to a straight line in x. That line is measured in seeded white noise, as far out
as the trials allow, and extended to the design Pfa.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.detection.cells import Measurement
from pipeline.detection.detector import Detector
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.trial_survey import measure_trials
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats, Indices

# The length of a simulation follows from a fixed estimate of its cost, so that every machine makes the same choice.
_BUDGET_US, _FEWEST_CELLS, _MOST_CELLS = 1.5e6, 2048, 1 << 20
_MOST_VECTORS, _GROUPS, _BATCH_VALUES = 16, 16, 1 << 19
# The line starts where so many tests lie above it, and its slope comes from these fractions of them.
_ANCHOR_TESTS, _FRACTIONS = 2000, np.exp(-np.arange(4.0))
# At least this fraction of the highest tests is kept, so that a change of Pfa needs no new simulation.
_KEPT = 0.01


@dataclass(frozen=True)
class Weighting:
    """An `estimator` with K snapshots and a `bank` (M, N), in a `window` over range, or in independent trials.

    The `detectors` that use it share a simulation where they can. `widest` is the K of the widened window, which
    depends on the cube's length.
    """

    estimator: Estimator
    detectors: tuple[Detector, ...] = field(compare=False)
    k: int
    window: RangeWindow | None
    bank: Complexes = field(compare=False)
    threads: int | None = field(compare=False)
    widest: int = 0
    _bank_key: tuple[int, bytes] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_bank_key", (len(self.bank), self.bank.tobytes()))
        # Each training snapshot is tested against K others in a cube, and against the K - 1 others of its trial.
        least = self.bank.shape[1] + (self.window is None)
        if self.k < least:
            raise InputError(
                f"this estimator tests each training snapshot against the others, so at N = {self.bank.shape[1]} it "
                f"needs K of at least {least}; K is {self.k}"
            )


def weighting_of(
    estimator: Estimator | None,
    detectors: Sequence[Detector],
    k: int,
    bank: Complexes,
    threads: int | None,
    window: RangeWindow | None,
    ranges: int,
) -> Weighting | None:
    """Return the weighting in lines of so many `ranges`; None for the sample covariance."""
    widest = window.widened(ranges).k if window else 0
    return estimator and Weighting(estimator, tuple(detectors), k, window, bank, threads, widest)


class _Tail(NamedTuple):
    """The highest `values` of a statistic among so many `tests`, in falling order, and their `groups`."""

    values: Floats
    groups: Indices
    tests: int


def corrected_x(
    detector: Detector, pfa: float, weighting: Weighting, x_of: Callable[[float], float]
) -> tuple[float, float, float, int]:
    """Return the x whose threshold gives `pfa` in Gaussian noise, the interval of that Pfa, and the tests simulated.

    `x_of` puts a statistic on the scale. The interval is that of chance, given the line.
    """
    sharing = tuple(other for other in weighting.detectors if other.traits.of_m_and_q)
    sharing = sharing if detector in sharing else (detector,)
    tail = _simulate(weighting, sharing, max(pfa, _KEPT))[sharing.index(detector)]
    fractions = max(min(_ANCHOR_TESTS / tail.tests, 0.1), pfa) * _FRACTIONS
    edges = tail.values[tail.tests - 1 - np.floor((tail.tests - 1) * (1 - fractions)).astype(int)]
    x = np.array([x_of(edge) for edge in edges])
    counts = np.array([np.bincount(tail.groups[tail.values > edge], minlength=_GROUPS) for edge in edges]).T
    if not (np.isfinite(edges).all() and (np.diff(x) > 0).all()):
        raise InputError(
            f"the estimator gives no usable statistic in Gaussian noise at N = {weighting.bank.shape[1]}, K = "
            f"{weighting.k}, so there is no threshold for it; check the scale of its weights, or give more training or "
            "a threshold"
        )

    def line(above: Floats, tests: float) -> tuple[float, float]:
        """Return x at the design Pfa, and its slope."""
        y = -np.log(np.maximum(above, 0.5) / tests)
        slope = float(np.diff(x) @ _FRACTIONS[:-1] / (np.diff(y) @ _FRACTIONS[:-1]))
        return x[0] + slope * (-math.log(pfa) - y[0]), slope

    found, slope = line(counts.sum(axis=0), tail.tests)
    # Neighbouring tests are correlated, so the error comes from leaving out each group in turn.
    others = [line(counts.sum(axis=0) - group, tail.tests * (1 - 1 / _GROUPS))[0] for group in counts]
    error, shift = float(np.std(others)) * math.sqrt(_GROUPS - 1), found + math.log(pfa)
    # A shift that is mostly chance is mostly left out.
    kept = shift**3 / (shift**2 + error**2) if shift else 0.0
    low, high = (min(pfa * math.exp((shift - kept + sign * 2.13 * error) / slope), 1.0) for sign in (-1, 1))
    return kept - math.log(pfa), low, high, tail.tests


@lru_cache(maxsize=16)
def _simulate(weighting: Weighting, detectors: tuple[Detector, ...], fraction: float) -> list[_Tail]:
    """Test noise, and keep at least this `fraction` of each detector's highest tests on some of the vectors."""
    (vectors, n), k, window = weighting.bank.shape, weighting.k, weighting.window
    cell_us = 0.5 + 4.5e-4 * n**2 * (n / 3 + vectors + 8) + 0.03 * vectors
    if window is None:
        cell_us += k * (0.1 + 0.07 * n + 2e-3 * n * (n + vectors))
    cells = int(min(max(_BUDGET_US / cell_us, _FEWEST_CELLS), _MOST_CELLS)) // _GROUPS * _GROUPS
    columns = np.unique(np.linspace(0, vectors - 1, _MOST_VECTORS).round().astype(int))
    tests = cells * len(columns)
    kept = min(max(math.ceil(fraction * tests), _ANCHOR_TESTS) + 2, tests)
    random, done = np.random.default_rng(0), 0
    tails = [_Tail(np.empty(0), np.empty(0, np.int64), tests) for _ in detectors]
    while done < cells:
        found = _noise_batch(weighting, detectors, random, cells - done)
        count = min(len(found.q), cells - done)
        groups = np.repeat(np.arange(done, done + count) // (cells // _GROUPS), len(columns))
        for index, (tail, statistic) in enumerate(zip(tails, found.statistics, strict=True)):
            values = np.concatenate([tail.values, np.nan_to_num(statistic[:count, columns], nan=-np.inf).reshape(-1)])
            highest = np.argpartition(-values, min(kept, len(values)) - 1)[:kept]
            highest = highest[np.argsort(-values[highest])]
            tails[index] = _Tail(values[highest], np.concatenate([tail.groups, groups])[highest], tests)
        done += count
    return tails


def _noise_batch(
    weighting: Weighting, detectors: Sequence[Detector], random: np.random.Generator, wanted: int
) -> Measurement:
    bank, k, n, colour = weighting.bank, weighting.k, weighting.bank.shape[1], detectors[0]._colour

    def noise(*shape: int) -> Complexes:
        white = random.standard_normal((*shape, 2 * n)).view(np.complex128)
        return white if colour is None else white @ colour.T

    if weighting.window is None:
        rows = noise(min(wanted, max(_BATCH_VALUES // (k * n), 1)), k + 1)
        return measure_trials(
            rows[:, 0], lambda task: rows[task, 1:], k, bank, detectors, weighting.estimator, weighting.threads
        )
    # In white noise, layers of either kind are alike, and as bins they are all tested.
    own, layers = weighting.window, weighting.window.layers
    window = own._replace(frames=1, bins=layers, bin_stride=1, untested=())
    if own.hop == 1:  # the combs of a stride are then independent of each other, and one will do
        window = window._replace(guard=own.guard // own.stride, stride=1)
    wanted, cells = min(wanted, _BATCH_VALUES // max(bank.shape)), window._replace(k=weighting.widest).cells_needed
    if window.widened(2 * cells + k).k <= weighting.widest:
        cells *= 4  # the real lines are long enough, and these need only have few cells at their ends
    lines = noise(max(wanted // cells, layers), cells)
    return RangeSurvey(lines, window, bank, weighting.threads).measure(detectors, weighting.estimator)
