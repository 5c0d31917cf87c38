"""Where a capture's echoes lie in beat frequency. That shows even if its samples are cut in the wrong places."""

import numpy as np
from scipy import fft

from pipeline.model.arrays import Array, Floats, Indices

# An echo stands so many standard deviations above the median of a mean spectrum.
_DEVIATIONS = 8.0
# Nor is it weaker than this share of the strongest, since Hann's sidelobes reach that.
_SIDELOBES = 2e-3


def beat_spectra(rows: Array, length: int | None = None) -> Array:
    """Return the tapered FFT along the last axis, padded to a `length`."""
    return np.asarray(fft.fft(rows * np.hanning(rows.shape[-1] + 2)[1:-1].astype(np.float32), length, overwrite_x=True))


def mean_power(spectra: Array) -> Floats:
    """Return the mean over all axes but the last."""
    return np.asarray(np.mean(np.abs(spectra.reshape(-1, spectra.shape[-1])) ** 2, axis=0, dtype=float))


def strongest_echoes(power: Floats, looks: int, most: int) -> Indices:
    """Return the local maxima that stand out of a mean of so many spectra, from the strongest down."""
    excess = power - np.median(power)
    least = max(_DEVIATIONS * np.median(power) / np.sqrt(looks), _SIDELOBES * excess.max())
    tops = np.flatnonzero((power >= np.roll(power, 1)) & (power > np.roll(power, -1)) & (excess > least))
    return np.asarray(tops[np.argsort(-power[tops])][:most])
