"""Where the echoes lie along an axis of samples, or in its spectrum."""

import numpy as np

from pipeline.model.arrays import Array, Floats

_MOST_ROWS = 128


def spectrum_of(rows: Array) -> Array:
    """Return the tapered FFT of `rows` (R, n), with each row's mean taken out."""
    return np.fft.fft((rows - rows.mean(axis=1, keepdims=True)) * np.hanning(rows.shape[1] + 2)[1:-1])


def excess_power(rows: Array) -> Floats:
    """Return how far the mean power in each column of `rows` (R, n) stands above what chance makes of the median's."""
    power = np.mean(rows.real**2 + rows.imag**2, axis=0)
    chance = 1 + 7 / np.sqrt(len(rows)) + 20 / len(rows)
    return np.asarray(np.maximum(power - np.median(power) * max(chance, 1.3), 0))


def on_wrong_side(cube: Array, downward: bool) -> bool:
    """Return whether an FMCW cube's echoes lie where swapping I and Q would put them."""
    rows = cube[: max(_MOST_ROWS // cube.shape[1], 1)].reshape(-1, cube.shape[2])
    excess, half = excess_power(spectrum_of(rows)), cube.shape[2] // 2
    positive, negative = excess[2:half].sum(), excess[half + 1 : -1].sum()
    return bool(positive > 10 * negative if downward else negative > 10 * positive)
