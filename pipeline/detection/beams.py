"""The powers of fixed beams, which is all that the detectors that do not adapt look at."""

import numpy as np

from pipeline.detection.training.windows import Batch
from pipeline.model.arrays import Complexes, Floats


def beam_ratios(batch: Batch, bank: Complexes, rank: int = 0, loading: float = 0.0) -> Floats:
    """Return |v^H z|^2 (B, M) over the `rank`-th smallest of the same in each window; for rank 0, over their sum.

    That level is raised by `loading` times the sum that white noise of the window's power would give.
    """
    powers, levels = _powers_and_levels(batch, bank.conj().T, rank)
    if loading:
        levels += loading * _powers_and_levels(batch, None, 0)[1] * np.mean(np.abs(bank) ** 2, axis=1)
    with np.errstate(all="ignore"):
        return np.divide(powers, levels, out=levels)


def beam_forms(batch: Batch, bank: Complexes, m: Floats, q: Floats) -> None:
    """Fill in m and q where no covariance is estimated.

    m is each beam's power over its sum in the window. q is N times the same for the whole snapshot, but at least m.
    """
    m[:] = beam_ratios(batch, bank)
    with np.errstate(all="ignore"):
        q[:] = np.maximum(bank.shape[1] * np.divide(*_powers_and_levels(batch, None, 0))[:, 0], m.max(axis=1))
    m[np.isnan(q)] = np.nan


def _powers_and_levels(batch: Batch, weights: Complexes | None, rank: int) -> tuple[Floats, Floats]:
    from pipeline.detection.kernels.beams import window_levels
    from pipeline.detection.kernels.primitives import LANES

    def powers(rows: Complexes) -> Floats:
        parts = (rows if weights is None else rows @ weights).view(np.float64)
        beams = 1 if weights is None else weights.shape[1]
        out = np.zeros((len(rows) + LANES, beams))[: len(rows)]
        if weights is None:
            np.einsum("ij,ij->i", parts, parts, out=out[:, 0])
            return out
        parts *= parts
        return np.add(parts[:, ::2], parts[:, 1::2], out=out)

    cut, rows, windows = batch
    # A window in time comes with every row of its call.
    starts, stops = windows[:, 0:4:2], windows[:, 1:4:2]
    first, stop = starts.min(where=starts < stops, initial=len(rows)), stops.max()
    with np.errstate(all="ignore"):
        own = powers(cut)
        levels = np.empty_like(own)
        window_levels(powers(rows[first:stop]), windows - first * (np.arange(6) < 4), rank, levels)
        own[np.isinf(own)] = np.nan
        return own, levels
