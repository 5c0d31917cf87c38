"""Textbook twins of the detectors that make their own pass over the snapshots."""

import numpy as np
from scipy.optimize import brentq


def inverse_scatter(secondary):
    return np.linalg.inv(secondary.T @ secondary.conj())


def range_spread(cuts, secondary, v, epsilon):
    (cells, n), k, z, inverse = cuts.shape, len(secondary), cuts.T, inverse_scatter(secondary)
    rest = inverse - np.outer(inverse @ v, v.conj() @ inverse) / (v.conj() @ inverse @ v)
    values = np.maximum(np.linalg.eigvalsh(z.conj().T @ rest @ z), 0)
    c, x = n * cells / ((k + cells) * (1 + epsilon)), 1
    if np.sum(values / (1 + values)) > c:
        x = brentq(lambda x: np.sum(values / (values + x)) - c, 1, 1e15, xtol=1e-12, maxiter=500)
    return np.linalg.det(np.eye(cells) + z.conj().T @ inverse @ z).real / (x**c * np.prod(1 + values / x))


def spread_cells(cell, cells, size, k, guard, stride):
    """The cells under test, and those that train them."""
    own = cell + stride * (np.arange(size) - (size - 1) // 2)
    while own[0] < 0 or own[-1] >= cells:
        own += stride if own[0] < 0 else -stride
    below = [r for r in range(own[0], -1, -stride) if own[0] - r > guard]
    above = [r for r in range(own[-1], cells, stride) if r - own[-1] > guard]
    count = min(len(below), max(k // 2, k - len(above)))
    return own, below[:count] + above[: k - count]


def subspace(z, secondary, basis):
    inverse = inverse_scatter(secondary)
    along = basis.conj().T @ inverse @ z
    m = along.conj() @ np.linalg.solve(basis.conj().T @ inverse @ basis, along)
    return m.real / (1 + (z.conj() @ inverse @ z).real)


def fixed_beam(z, secondary, v, rank=None):
    powers = np.sort(abs(secondary @ v.conj()) ** 2)
    return abs(np.vdot(v, z)) ** 2 / (powers[rank - 1] if rank else powers.sum())
