"""Peaks where a snapshot has several Doppler bins. Echoes are fitted in the middle one, which may hardly show them."""

from collections import defaultdict

import numpy as np

from pipeline.detection.kernels import echoes as column
from pipeline.model.arrays import Floats, Indices
from pipeline.model.plan import Plan
from pipeline.processing.testing.findings import Found

# With less SNR in its one bin, a fit may be to noise; or, where clutter takes half its SNR, to the wrong lobe.
_LEAST_SNR, _LEAST_IN_CLUTTER = 20.0, 100.0


def settle_faint_echoes(
    echoes: Floats, owners: Indices, found: Found, shape: tuple[int, ...], plan: Plan, aims: Floats
) -> Indices:
    """Return each test's peak, in cells of this `shape` (line, range), and correct the faint `echoes` in place.

    A faint one joins a stronger peak whose bins it shares. If not, and its best test has more SNR than the fit, it
    gets that test's place, and its one of the `aims`.
    """
    order = np.argsort(-found.m, kind="stable")
    peaks, firsts = np.unique(owners[order], return_index=True)
    homes, kept = np.arange(len(echoes)), defaultdict[int, list[tuple[int, int]]](list)
    for first, peak in sorted(zip(firsts.tolist(), peaks.tolist(), strict=True)):
        line, cell, vector = map(int, np.unravel_index(found.places[order[first]], (*shape, plan.vectors)))
        snr, tested = echoes[peak, column.SNR], (plan.k - plan.n + 1) * found.m[order[first]]
        if snr < (_LEAST_IN_CLUTTER if 2 * snr < tested else _LEAST_SNR):
            beside = (entry for near in (cell, cell - 1, cell + 1) for entry in kept[near])
            shared = (echo for echo, at in beside if min((at - line) % shape[0], (line - at) % shape[0]) < plan.bins)
            homes[peak] = next(shared, peak)
            if snr < tested:
                echoes[peak] = np.nan
                echoes[peak, [column.LINE, column.CELL]] = line, cell
                echoes[peak, column.FREQUENCIES : column.ALIAS + 1] = aims[vector]
                echoes[peak, [column.RANGE, column.BIN, column.UNMATCHED]] = 0
        if homes[peak] == peak:
            kept[cell].append((peak, line))
    return np.asarray(homes[owners])
