"""Telling an FMCW radar's own transmitter, which leaks into its receivers, from an echo."""

import numpy as np

from pipeline.frontend.units import is_fmcw
from pipeline.model.arrays import Array, Rows
from pipeline.model.plan import Plan

# The path between the antennas is a few centimetres, and the taper spreads its tone over the first cells.
_FARTHEST_CELLS, _FARTHEST_M = 2.5, 0.1
_STILL_BINS = 1.5


def is_leakage(peaks: Rows, plan: Plan) -> Array:
    """Return whether each of the `peaks` is still, and lies at the very start of an FMCW radar's range."""
    if not is_fmcw(plan.config.get("frontend", {})):
        return np.zeros(peaks.shape, bool)
    near = (peaks["range"] <= _FARTHEST_CELLS) | (peaks["range_m"] <= _FARTHEST_M)
    moves = np.abs(peaks["doppler"]) > _STILL_BINS / (plan.tested.pulses if plan.tested else plan.n)
    return np.asarray(near & ~moves)
