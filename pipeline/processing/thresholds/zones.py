"""The detector stage's part in measured thresholds: it cuts the tests into zones, and counts each zone's tail."""

from collections.abc import Sequence

import numpy as np

from pipeline.analysis.model_check import BRIGHT_FRACTION
from pipeline.detection.cells import Measurement, adaptive
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Ace, Energy
from pipeline.detection.theory.null import NullDistribution
from pipeline.model.arrays import Floats, Indices
from pipeline.model.limits import MOST_ZONES
from pipeline.model.plan import Plan
from pipeline.model.tails import LEVELS, MOST_BLOCKS, Zoning
from pipeline.processing.thresholds.returns import Returns

# So often does a cell of noise alone count as a likely target.
_LIKELY_TARGET_PFA = 0.05
# And so often as brilliant. Even in very spiky clutter, under a quarter of the bright cells are that.
_BRILLIANT_FRACTION = 1e-6
# A shorter block has too few tests to show that it differs. Each block of a zone is a stored row in every frame.
_LEAST_BLOCK_CELLS, _MOST_ROWS = 32, 1024
# Where no detector adapts, or K < N, this K / N stands in for the plan's.
_STAND_IN_K_OVER_N = 8


def make_zoning(nulls: Sequence[NullDistribution], pfa: float, members: int, follows: bool, ranges: int = 1) -> Zoning:
    """Cut so many steering vectors or Doppler bins into zones, and so many `ranges` into blocks.

    Each detector's statistic is put on the scale x.
    """
    width = -(-members // MOST_ZONES)
    count = -(-members // width)
    blocks, block_cells = range_blocks(count, ranges)
    levels = [null.levels(pfa) for null in nulls]
    return Zoning(count=count, width=width, follows=follows, levels=levels, blocks=blocks, block_cells=block_cells)


def range_blocks(zones: int, ranges: int) -> tuple[int, int]:
    """Return the number of blocks and their length. That is a power of two, so lines of about one length agree."""
    most = min(MOST_BLOCKS, _MOST_ROWS // zones)
    cells = max(1 << ((ranges - 1) // most).bit_length(), _LEAST_BLOCK_CELLS)
    return max((ranges + cells // 2) // cells, 1), cells


def count_zones(
    found: Measurement,
    returns: Returns,
    first: int,
    line: int,
    plan: Plan,
    zoning: Zoning,
    detectors: Sequence[Detector],
) -> Indices:
    """Return the tails (detector, zone, block, TAIL_COLUMNS) of a frame's cells from `first` on. A `line` has so many.

    The echoes among the frame's `returns` are no clutter, and are not counted. Nor are a pooled window's reflectors.
    """
    from pipeline.detection.kernels.tail_counts import count_tails

    k = plan.k if plan.persymmetric or (plan.k >= plan.n and adaptive(detectors)) else _STAND_IN_K_OVER_N * plan.n
    structure = "persymmetric" if plan.persymmetric else "none"
    peak = Ace().threshold(_LIKELY_TARGET_PFA / plan.vectors, plan.n, k, structure=structure) if plan.n > 1 else 1.0
    bright, brilliant = (
        Energy().threshold(share, plan.n, k, structure=structure) for share in (BRIGHT_FRACTION, _BRILLIANT_FRACTION)
    )
    stretch, rows = slice(first, first + len(found.q)), zoning.count * zoning.blocks
    lines, cells = np.divmod(np.arange(stretch.start, stretch.stop), line)
    by_cell, by_vector = zoning.block_of(cells), np.zeros(plan.vectors, np.int64)
    if plan.binned:
        by_cell += lines // zoning.width * zoning.blocks
    else:
        by_vector += np.arange(plan.vectors) // zoning.width * zoning.blocks
    tails, impulsive, echo = [], returns.impulsive[stretch], returns.echo[stretch]
    if found.pooled:
        echo = echo | found.pooled.reflectors.ravel()
    echo_like = returns.likely[stretch] | ((found.q > brilliant) & ~impulsive)
    for statistic, levels, detector in zip(found.statistics, zoning.levels, detectors, strict=True):
        edges = np.full(len(LEVELS), np.inf)
        edges[: len(levels)] = levels
        tested = _strongest(found.q, detector.traits.cells, plan.stride)
        m, q = found.m[tested], np.where(echo[tested], np.nan, found.q[tested])
        marks = impulsive[tested], echo_like[tested]
        counts = count_tails(statistic, m, q, *marks, LEVELS, edges, by_cell, by_vector, rows, peak, bright)
        tails.append(counts.reshape(zoning.count, zoning.blocks, -1))
    return np.array(tails)


def _strongest(q: Floats, size: int, stride: int) -> Indices | slice:
    """Return the strongest of the cells that each test holds, by which a target is told from a spike."""
    if size == 1:
        return slice(None)
    own = np.arange(len(q))
    cells = np.clip(own[:, None] + stride * (np.arange(size) - (size - 1) // 2), 0, len(own) - 1)
    return np.where(np.isnan(q), own, cells[own, np.nan_to_num(q[cells]).argmax(axis=1)])
