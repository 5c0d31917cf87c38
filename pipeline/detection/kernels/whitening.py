"""Compiled helpers for detectors that need a cell's whitened vectors, and not only its m and q.

A cell's `factor` is (N + 1, N). With S = C C^H, its first N rows hold the lower triangle of C, with the diagonal
inverted. Its last row is the whitened CUT, C^-1 z.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled, plain_part
from pipeline.model.arrays import Complexes


@plain_part
def whiten(factor: Complexes, vector: Complexes, white: Complexes) -> None:
    """Put C^-1 `vector` in `white`."""
    for i in range(len(vector)):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * white[j]
        white[i] = total * factor[i, i].real


@compiled()
def whiten_all(factors: Complexes, vectors: Complexes) -> Complexes:
    """Return `vectors` (V, N) whitened for each cell of `factors` (B, N + 1, N), as (B, V, N)."""
    white = np.empty((len(factors), len(vectors), vectors.shape[1]), np.complex128)
    for cell in range(len(factors)):
        for vector in range(len(vectors)):
            whiten(factors[cell], vectors[vector], white[cell, vector])
    return white


@plain_part
def inner(left: Complexes, right: Complexes) -> complex:
    """Return left^H right."""
    total = 0j
    for i in range(len(left)):
        total += left[i].conjugate() * right[i]
    return total


@plain_part
def normalise(vector: Complexes) -> float:
    """Scale a vector to length 1, and return the squared length that it had."""
    power = inner(vector, vector).real
    scale = 1 / np.sqrt(power)
    for i in range(len(vector)):
        vector[i] *= scale
    return power


@plain_part
def reject(vector: Complexes, unit: Complexes, rest: Complexes) -> complex:
    """Put the part of `vector` that is orthogonal to `unit` in `rest`, and return the amplitude along `unit`."""
    along = inner(unit, vector)
    for i in range(len(vector)):
        rest[i] = vector[i] - along * unit[i]
    return along
