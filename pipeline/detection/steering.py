"""Steering vectors of a uniform pulse train or a uniform linear array."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pipeline.model.arrays import Complexes


def steering_vectors(frequencies: ArrayLike, n: int) -> Complexes:
    """Return the steering vectors exp(+j2πfi), for i = 0..n−1, of a uniform pulse train or linear array.

    Parameters
    ----------
    frequencies : float or array (...)
        f, in cycles per pulse or per element.
    n : int
        The pulses or elements.

    Returns
    -------
    complex array (..., n)

    Examples
    --------
    >>> pipeline.steering_vectors(np.arange(32) / 32 - 0.5, 16).shape
    (32, 16)
    """
    return steering_at(frequencies, np.arange(n))


def steering_at(frequencies: ArrayLike, places: ArrayLike) -> Complexes:
    """Return the same for pulses or elements at any `places` (n,), in units of the spacing."""
    return np.asarray(
        np.exp(2j * np.pi * np.asarray(frequencies, dtype=float)[..., None] * np.asarray(places, dtype=float))
    )
