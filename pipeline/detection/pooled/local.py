"""What lies round about a cell: a level that its line's covariance missed, or the gaps between fixed reflectors."""

import math

import numpy as np
from scipy.special import gammaln

from pipeline.detection.training.windows import LOCAL_REACH
from pipeline.model.arrays import Array, Floats, Indices

# The median of a beam's power nearby is noisy, so only this share of it counts. Noise then exceeds 1 in 5% of cells.
_TRUSTED_SHARE = 0.6
# The same for the power of all channels: its median counts beyond this many times its standard deviation in one cell.
_POWER_MARGIN = 0.52
# A target fills so many cells of those round about it, and a median along Doppler needs so many bins.
_OWN_CELLS, _FEWEST_BINS = 3, 16
# Reflectors and their sidelobes can fill all but this share of a line.
_GAPS = 0.25


def _nearby(cell: Indices, cells: int) -> Indices:
    """Return the range cells round each, which move inwards at an end."""
    span = min(2 * LOCAL_REACH + 1, cells)
    return np.asarray(np.clip(cell - LOCAL_REACH, 0, cells - span)[..., None] + np.arange(span))


def local_levels(
    m: Floats, usual: Floats, power: Floats, best: Indices, candidates: Array, n: int, binned: bool
) -> Floats:
    """Return the level round about each of the `candidates` where that is clearly above 1, and else 1.

    It is the highest of three medians: of its `best` beam along range, of all channels' `power` along range, and of
    that beam along Doppler, where a strong return's phase noise lies. A cell's `m` counts against its `usual` level.
    """
    (lines, cells), (line, cell) = power.shape, np.nonzero(candidates)
    beam, near = best[line, cell], (line[:, None], _nearby(cell, cells))

    def median(values: Floats) -> Floats:
        middle = max(values.shape[1] - _OWN_CELLS, 0) // 2
        return np.partition(values, middle, axis=1)[:, middle]

    in_beam = median(m[*near, beam[:, None]] / usual[near])
    if binned and lines >= _FEWEST_BINS:
        in_beam = np.maximum(in_beam, median((m[:, cell, beam] / usual[:, cell]).T))
    margin = 1 + _POWER_MARGIN / np.sqrt(n) * np.sqrt((2 * LOCAL_REACH + 1) / near[1].shape[1])
    levels = np.ones((lines, cells))
    levels[line, cell] = np.maximum(np.maximum(_TRUSTED_SHARE * in_beam / np.log(2), median(power[near]) / margin), 1)
    return levels


def above_gaps(m: Floats, usable: Array, stride: int) -> Floats:
    """Return x = -ln(Pfa) of each cell's best beam in `m` (line, range, M), by an OS-CFAR of low rank.

    Cells that are not a `stride` apart are correlated. Their deep fades, which decide a low rank, are less so.
    """
    lines, cells, _ = m.shape
    near, line = _nearby(np.arange(cells), cells), np.arange(lines)[:, None, None]
    counted = usable[line, near] & (np.abs(near - np.arange(cells)[:, None]) > stride)
    values, counts = np.where(counted, m[line, near, m.argmax(axis=2)[..., None]], np.inf), counted.sum(axis=2)
    ranks = np.maximum((_GAPS * counts).astype(int), 1)
    ratio = m.max(axis=2) / np.maximum(
        np.take_along_axis(np.sort(values), ranks[..., None] - 1, axis=2)[..., 0], 1e-300
    )
    worth, rank = np.maximum(counts, 1) / math.sqrt(stride) + 1, ranks / math.sqrt(stride)
    ratio = np.minimum(ratio, 1e12)
    return np.asarray(gammaln(worth + ratio) - gammaln(worth - rank + ratio) - gammaln(worth) + gammaln(worth - rank))
