"""Where to look for the peaks of a detector that tests several range cells together.

It fires in every test that holds a target's cell, also where the tested cell itself has only noise.
"""

import numpy as np

from pipeline.model.arrays import Floats, Indices
from pipeline.model.plan import Plan
from pipeline.processing.peaks.search import FrameSamples

# Noise gives one cell more SNR than this in one test of 10,000.
_STANDS_OUT = 9.2


def strongest_places(places: Indices, m: Floats, size: int, samples: FrameSamples, plan: Plan) -> Indices:
    """Move each detection to the strongest detected cell that it shares a test with.

    One that stands out by itself moves only within its own beam, so that two targets stay two.
    """
    line = samples.frames.shape[2]
    if samples.idle is not None:  # tests reach past idle cells, so those go to the end of each line
        order = np.argsort(samples.idle > 0, axis=1, kind="stable") + line * np.arange(len(samples.idle))[:, None]
        cells, vectors = np.divmod(places, plan.vectors)
        closed = np.argsort(order.reshape(-1))[cells] * plan.vectors + vectors
        cells, vectors = np.divmod(strongest_places(closed, m, size, samples._replace(idle=None), plan), plan.vectors)
        return np.asarray(order.reshape(-1)[cells] * plan.vectors + vectors)
    cells, inverse = np.unique(places // plan.vectors, return_inverse=True)
    tops = np.zeros(len(cells))
    np.maximum.at(tops, inverse, m)
    steps = plan.stride * np.arange(1 - size, size)
    in_any_beam = cells[_summits(cells, tops, steps, line)][inverse] * plan.vectors + places % plan.vectors
    in_own_beam = places[_summits(places, m, steps * plan.vectors, line * plan.vectors)]
    return np.where(m * max(plan.k - plan.n + 1, 1) > _STANDS_OUT, in_own_beam, in_any_beam)


def _summits(keys: Indices, heights: Floats, steps: Indices, line: int) -> Indices:
    """Return where each of the ascending `keys` ends, if it takes one of the `steps` for as long as that leads up."""
    wanted = keys[:, None] + steps
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    beside = np.where((keys[found] == wanted) & (wanted // line == keys[:, None] // line), heights[found], -1.0)
    best = found[np.arange(len(keys)), beside.argmax(axis=1)]
    for _ in range(len(keys).bit_length()):
        best = best[best]
    return np.asarray(best)
