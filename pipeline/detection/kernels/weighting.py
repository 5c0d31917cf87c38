"""The compiled parts of the estimators that weight their snapshots."""

import numpy as np

from pipeline.detection.kernels.compiling import CUBES, compiled
from pipeline.detection.kernels.whitening import inner, whiten
from pipeline.model.arrays import Array, Complexes, Floats


@compiled([(cube,) for cube in CUBES])
def squared_lengths(cube: Array) -> Floats:
    """Return the power (line, range) of each snapshot of `cube` (line, range, N), in double precision."""
    power = np.empty(cube.shape[:2])
    for line in range(cube.shape[0]):
        for cell in range(cube.shape[1]):
            total = 0.0
            for j in range(cube.shape[2]):
                total += np.float64(cube[line, cell, j].real) ** 2 + np.float64(cube[line, cell, j].imag) ** 2
            power[line, cell] = total
    return power


@compiled()
def _add_multiple(real: Floats, imag: Floats, factor: complex, other_real: Floats, other_imag: Floats) -> None:
    for j in range(len(real)):
        real[j] += factor.real * other_real[j] - factor.imag * other_imag[j]
        imag[j] += factor.real * other_imag[j] + factor.imag * other_real[j]


@compiled()
def leave_one_out(
    factors: Complexes, valid: Floats, rows: Complexes, weights: Floats, bank: Complexes
) -> tuple[Floats, Floats]:
    """Return m (B K, M) and q (B K,) of each of `rows` (B K, N) against the weighted others of its trial.

    `factors` (B, N + 1, N) are those of each trial's whole S, and `valid` (B,) is NaN where there is none. With g and u
    the whitened snapshot and steering vector, and rest = 1 - w^2 |g|^2, the Sherman-Morrison formula gives

        q = |g|^2 / rest        m = |g^H u|^2 / (rest (rest |u|^2 + w^2 |g^H u|^2))
    """
    size, n = len(rows) // len(factors), rows.shape[1]
    m, q = np.full((len(rows), len(bank)), np.nan), np.full(len(rows), np.nan)
    # A trial's snapshots lie side by side, with real and imaginary parts apart, so that the inner loops vectorise.
    real, imag, rest = np.empty((n + 1, size)), np.empty((n + 1, size)), np.empty(size)
    u = np.empty(n, np.complex128)
    for trial in range(len(factors)):
        if np.isnan(valid[trial]):
            continue
        factor, first = factors[trial], trial * size
        rest[:] = 0.0
        for i in range(n):
            for j in range(size):
                real[i, j], imag[i, j] = rows[first + j, i].real, rows[first + j, i].imag
            for before in range(i):
                _add_multiple(real[i], imag[i], -factor[i, before], real[before], imag[before])
            for j in range(size):
                real[i, j] *= factor[i, i].real
                imag[i, j] *= factor[i, i].real
                rest[j] += real[i, j] ** 2 + imag[i, j] ** 2
        for j in range(size):
            power, rest[j] = rest[j], max(1 - weights[first + j] ** 2 * rest[j], 1e-15)
            q[first + j] = power / rest[j]
        for vector in range(len(bank)):
            whiten(factor, bank[vector], u)
            gain = inner(u, u).real
            real[n], imag[n] = 0.0, 0.0
            for i in range(n):
                _add_multiple(real[n], imag[n], u[i].conjugate(), real[i], imag[i])
            for j in range(size):
                along = real[n, j] ** 2 + imag[n, j] ** 2
                value = along / (rest[j] * (rest[j] * gain + weights[first + j] ** 2 * along))
                m[first + j, vector] = min(value, q[first + j])
    return m, q
