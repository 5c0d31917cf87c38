"""Where the echoes lie along an axis of samples, or in its spectrum."""

import numpy as np

from pipeline.model.arrays import Array, Floats

SWAPPED_LAYOUT = {"iq": "qi", "qi": "iq", "iiqq": "qqii", "qqii": "iiqq"}
"""The --layout that swaps I and Q, and so mirrors the spectrum."""
_MOST_ROWS = 128
# The far half of range has so many times the power of the near half.
_ONE_SIDED = 10.0
# A receiver's filter passes no echo beyond this share of range.
_VERY_END = 0.945
# So many echoes grow with range if their ranks have this correlation, which chance gives under 1% of scenes.
_FEWEST_GROWING, _GROWING = 6, 0.85


def spectrum_of(rows: Array) -> Array:
    """Return the tapered FFT of `rows` (R, n), with each row's mean taken out."""
    return np.fft.fft((rows - rows.mean(axis=1, keepdims=True)) * np.hanning(rows.shape[1] + 2)[1:-1])


def excess_power(rows: Array) -> Floats:
    """Return how far the mean power in each column of `rows` (R, n) stands above what chance makes of the median's."""
    power = np.mean(rows.real**2 + rows.imag**2, axis=0)
    chance = 1 + 7 / np.sqrt(len(rows)) + 20 / len(rows)
    return np.asarray(np.maximum(power - np.median(power) * max(chance, 1.3), 0))


def far_echoes(cube: Array, downward: bool) -> Floats | None:
    """Return the excess power along range, if nearly all is in the far half: at negative beat frequencies."""
    rows = cube[: max(_MOST_ROWS // cube.shape[1], 1)].reshape(-1, cube.shape[2])
    excess, half = excess_power(spectrum_of(rows.conj() if downward else rows)), cube.shape[2] // 2
    return excess if excess[half + 1 : -1].sum() > _ONE_SIDED * excess[2:half].sum() else None


def on_wrong_side(cube: Array, downward: bool) -> bool:
    """Return whether an FMCW cube's echoes lie where only swapping I and Q would put them.

    Far targets alone look just the same. So the strongest must be at the very end of range, as a board's own leakage
    then is; or several must grow with range.
    """
    if (excess := far_echoes(cube, downward)) is None:
        return False
    echoes = np.flatnonzero((excess > np.roll(excess, 1)) & (excess >= np.roll(excess, -1)))
    ranks = np.argsort(np.argsort(excess[echoes]))
    if echoes[ranks.argmax()] >= _VERY_END * len(excess):
        return True
    return len(echoes) >= _FEWEST_GROWING and bool(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] > _GROWING)
