"""Compiled helpers for detectors that need a cell's whitened vectors, and not only its m and q.

A cell's `factor` is (N + 1, N). With S = C C^H, its first N rows hold the lower triangle of C, with the diagonal
inverted. Its last row is the whitened CUT, C^-1 z.
"""

import numpy as np
from numba import njit

from pipeline.detection.detector import Complexes
from pipeline.detection.lanes import OPTIONS


@njit(**OPTIONS)
def whiten(factor: Complexes, vector: Complexes, white: Complexes) -> None:
    """Put C^-1 `vector` in `white`."""
    for i in range(len(vector)):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * white[j]
        white[i] = total * factor[i, i].real


@njit(**OPTIONS)
def inner(left: Complexes, right: Complexes) -> complex:
    """Return left^H right."""
    total = 0j
    for i in range(len(left)):
        total += left[i].conjugate() * right[i]
    return total


@njit(**OPTIONS)
def normalise(vector: Complexes) -> float:
    """Scale a vector to length 1, and return the squared length that it had."""
    power = inner(vector, vector).real
    scale = 1 / np.sqrt(power)
    for i in range(len(vector)):
        vector[i] *= scale
    return power


@njit(**OPTIONS)
def reject(vector: Complexes, unit: Complexes, rest: Complexes) -> complex:
    """Put the part of `vector` that is orthogonal to `unit` in `rest`, and return the amplitude along `unit`."""
    along = inner(unit, vector)
    for i in range(len(vector)):
        rest[i] = vector[i] - along * unit[i]
    return along
