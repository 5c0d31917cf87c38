"""The detector stage's part in measured thresholds: it cuts the tests into zones, and counts each zone's tail."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pipeline.detection.cells import Measurement
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Ace
from pipeline.errors import InputError
from pipeline.limits import MOST_ZONES
from pipeline.model.arrays import Indices
from pipeline.model.plan import Plan
from pipeline.model.tails import LEVELS, Zoning

# So often does a cell of noise alone count as a likely target.
_LIKELY_TARGET_PFA = 0.05


def make_zoning(detectors: Sequence[Detector], n: int, k: int, members: int, follows: bool) -> Zoning:
    """Cut so many steering vectors or Doppler bins into zones, and put each detector's statistic on the scale x."""
    width = -(-members // MOST_ZONES)
    return Zoning(
        count=-(-members // width), width=width, follows=follows, levels=[_levels(one, n, k) for one in detectors]
    )


@lru_cache(maxsize=64)
def _levels(detector: Detector, n: int, k: int) -> list[float]:
    """A statistic that has a ceiling reaches it, in double precision, before the last level."""
    values: list[float] = []
    for x in LEVELS.tolist():
        try:
            value = detector.threshold(np.exp(-x), n, k)
        except InputError:
            if len(values) < 2:
                raise
            break
        if values and value <= values[-1]:
            break
        values.append(value)
    return values


def count_zones(found: Measurement, first: int, line: int, plan: Plan, zoning: Zoning) -> Indices:
    """Return the tails (detector, zone, TAIL_COLUMNS) of a frame's cells from `first` on. A `line` has so many."""
    from pipeline.detection.kernels.tail_counts import count_tails

    peak = Ace().threshold(_LIKELY_TARGET_PFA / plan.vectors, plan.n, plan.k) if plan.n > 1 else 1.0
    by_cell = np.arange(first, first + len(found.q)) // (line * zoning.width) * plan.binned
    by_vector, tails = np.arange(plan.vectors) // zoning.width * (not plan.binned), []
    for statistic, levels in zip(found.statistics, zoning.levels, strict=True):
        edges = np.full(len(LEVELS), np.inf)
        edges[: len(levels)] = levels
        tails.append(count_tails(statistic, found.m, found.q, LEVELS, edges, by_cell, by_vector, zoning.count, peak))
    return np.array(tails)
