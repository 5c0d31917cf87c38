"""Steering vectors of a uniform pulse train or a uniform linear array."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Complexes


def steering_vectors(frequencies: ArrayLike, n: int) -> Complexes:
    """Return exp(+j2πfi) for i = 0..n−1, shaped (..., n), for f in cycles per pulse or cycles per element."""
    return steering_at(frequencies, np.arange(n))


def steering_at(frequencies: ArrayLike, places: ArrayLike) -> Complexes:
    """Return the same for pulses or elements at any `places` (n,), in units of the spacing."""
    return np.asarray(
        np.exp(2j * np.pi * np.asarray(frequencies, dtype=float)[..., None] * np.asarray(places, dtype=float))
    )
