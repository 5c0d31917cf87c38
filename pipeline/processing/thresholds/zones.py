"""The detector stage's part in measured thresholds: it cuts the tests into zones, and counts each zone's tail."""

from collections.abc import Sequence

import numpy as np

from pipeline.detection.cells import Measurement, adaptive
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Ace
from pipeline.detection.theory.null import NullDistribution
from pipeline.model.arrays import Floats, Indices
from pipeline.model.limits import MOST_ZONES
from pipeline.model.plan import Plan
from pipeline.model.tails import LEVELS, Zoning

# So often does a cell of noise alone count as a likely target.
_LIKELY_TARGET_PFA = 0.05


def make_zoning(nulls: Sequence[NullDistribution], pfa: float, members: int, follows: bool) -> Zoning:
    """Cut so many steering vectors or Doppler bins into zones, and put each detector's statistic on the scale x."""
    width = -(-members // MOST_ZONES)
    levels = [null.levels(pfa) for null in nulls]
    return Zoning(count=-(-members // width), width=width, follows=follows, levels=levels)


def count_zones(
    found: Measurement, first: int, line: int, plan: Plan, zoning: Zoning, detectors: Sequence[Detector]
) -> Indices:
    """Return the tails (detector, zone, TAIL_COLUMNS) of a frame's cells from `first` on. A `line` has so many."""
    from pipeline.detection.kernels.tail_counts import count_tails

    k = plan.k if plan.k >= plan.n and adaptive(detectors) else 8 * plan.n
    peak = Ace().threshold(_LIKELY_TARGET_PFA / plan.vectors, plan.n, k) if plan.n > 1 else 1.0
    by_cell = np.arange(first, first + len(found.q)) // (line * zoning.width) * plan.binned
    by_vector, tails = np.arange(plan.vectors) // zoning.width * (not plan.binned), []
    for statistic, levels, detector in zip(found.statistics, zoning.levels, detectors, strict=True):
        edges = np.full(len(LEVELS), np.inf)
        edges[: len(levels)] = levels
        m, q = _strongest(found, detector.traits.cells, plan.stride)
        tails.append(count_tails(statistic, m, q, LEVELS, edges, by_cell, by_vector, zoning.count, peak))
    return np.array(tails)


def _strongest(found: Measurement, size: int, stride: int) -> tuple[Floats, Floats]:
    """Return m and q of the strongest of the cells that each test holds, by which a target is told from a spike."""
    if size == 1:
        return found.m, found.q
    own = np.arange(len(found.q))
    cells = np.clip(own[:, None] + stride * (np.arange(size) - (size - 1) // 2), 0, len(own) - 1)
    best = np.where(np.isnan(found.q), own, cells[own, np.nan_to_num(found.q[cells]).argmax(axis=1)])
    return found.m[best], found.q[best]
