"""What lies round about a cell: a level that its line's covariance missed, or the gaps between fixed reflectors."""

import math

import numpy as np
from scipy.special import gammaln

from pipeline.detection.kernels.local_levels import levels_round, low_ranks
from pipeline.detection.pooled.beams import Beams
from pipeline.detection.training.windows import LOCAL_REACH
from pipeline.model.arrays import Floats, Indices

# The median of a beam's power nearby is noisy, so only this share of it counts. Noise then exceeds 1 in 5% of cells.
_TRUSTED_SHARE = 0.6
# The same for the power of all channels: its median counts beyond this many times its standard deviation in one cell.
_POWER_MARGIN = 0.52
# A median along Doppler needs so many bins.
_FEWEST_BINS = 16
# Reflectors and their sidelobes can fill all but this share of a line.
_GAPS = 0.25
_SPAN = 2 * LOCAL_REACH + 1


def local_levels(beams: Beams, usual: Floats, power: Floats, candidates: Indices, n: int, binned: bool) -> Floats:
    """Return the level round about each of the flat `candidates` where that is clearly above 1, and else 1.

    It is the highest of three medians: of its best beam along range, of all channels' `power` along range, and of
    that beam along Doppler, where a strong return's phase noise lies. A cell's m counts against its `usual` level.
    """
    lines, span = len(power), min(_SPAN, power.shape[1])
    along_doppler, margin = binned and lines >= _FEWEST_BINS, 1 + _POWER_MARGIN * math.sqrt(_SPAN / span / n)
    usual_values = math.log(2) / _TRUSTED_SHARE, n * margin
    return levels_round(
        beams.kept, beams.places, beams.q / usual, beams.best, power, candidates, span, along_doppler, *usual_values
    )


def above_gaps(beams: Beams, stride: int) -> Floats:
    """Return x = -ln(Pfa) of each cell's best beam, by an OS-CFAR of low rank.

    Cells that are not a `stride` apart are correlated. Their deep fades, which decide a low rank, are less so.
    """
    span = min(_SPAN, beams.q.shape[1])
    counts, ranks, levels = low_ranks(beams.kept, beams.places, beams.q, beams.best, span, stride, _GAPS)
    worth, rank = np.maximum(counts, 1) / math.sqrt(stride) + 1, ranks / math.sqrt(stride)
    ratio = np.minimum(beams.m / np.maximum(levels, 1e-150), 1e12)
    return np.asarray(gammaln(worth + ratio) - gammaln(worth - rank + ratio) - gammaln(worth) + gammaln(worth - rank))
