"""The compiled search of the two-step GLRT for z ~ CN(alpha v, C + nu Sigma), with S/K put for C.

Whiten by S/K, and let Sigma = F F^H with F of R columns, and G = F^H F. The statistic is Kq minus the least of

    D(nu) = ln det(I + nu G) + min over alpha of (z - alpha v)^H (I + nu F F^H)^-1 (z - alpha v)

By Woodbury's identity D needs only G, F^H z and F^H v. G is made tridiagonal once a cell, after which each value of nu
costs O(R). D can have several minima, so a geometric scan finds them all, and each is refined.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled
from pipeline.detection.kernels.whitening import inner, normalise, reject, whiten
from pipeline.model.arrays import Complexes, Floats

# The scan's step in ln nu, and its ends, with G scaled to a trace of 1. Rounding in G shows above the upper end.
_STEP = 0.6
_LOWEST, _HIGHEST = np.log(1e-4), np.log(1e12)
_GOLDEN = (np.sqrt(5) - 1) / 2
_REFINEMENTS = 22


@compiled()
def _tridiagonalise(gram: Complexes, rows: Complexes, scratch: Complexes) -> None:
    """Reflect Hermitian `gram` (R, R) until only its diagonal and subdiagonal count, and each of `rows` with it."""
    for first in range(1, len(gram) - 1):
        h, p = scratch[0, first:], scratch[1, first:]
        for i in range(len(h)):
            h[i] = gram[first + i, first - 1]
        length = np.sqrt(inner(h, h).real)
        if length < 1e-100:
            continue
        lead = length * h[0] / abs(h[0]) if h[0] != 0 else length + 0j
        h[0] += lead
        normalise(h)
        gram[first, first - 1] = -lead
        for i in range(len(h)):
            total = 0j
            for j in range(len(h)):
                total += gram[first + i, first + j] * h[j]
            p[i] = total + total
        reject(p, h, p)
        for i in range(len(h)):
            for j in range(i + 1):
                entry = gram[first + i, first + j] - h[i] * p[j].conjugate() - p[i] * h[j].conjugate()
                gram[first + i, first + j], gram[first + j, first + i] = entry, entry.conjugate()
        for row in range(len(rows)):
            twice = 2 * inner(h, rows[row, first:])
            for i in range(len(h)):
                rows[row, first + i] -= twice * h[i]


@compiled()
def _cost(log_nu: float, gram: Complexes, z: Complexes, v: Complexes) -> tuple[float, float]:
    """Return D(nu) - D(0) and its ln det term. `z` and `v` are F^H times a unit v and a z orthogonal to it."""
    nu = np.exp(log_nu)
    log_det, det, inverse = 0.0, 1.0, 0.0
    zz, vv, vz, x, y = 0.0, 0.0, 0j, 0j, 0j
    for i in range(len(z)):
        below = nu * gram[i, i - 1]
        pivot = 1 + nu * gram[i, i].real - (below.real**2 + below.imag**2) * inverse
        x, y = z[i] - inverse * below * x, v[i] - inverse * below * y
        inverse = 1 / pivot
        zz += (x.real**2 + x.imag**2) * inverse
        vv += (y.real**2 + y.imag**2) * inverse
        vz += y.conjugate() * x * inverse
        det *= pivot
        if det > 1e200:
            log_det, det = log_det + np.log(det), 1.0
    log_det += np.log(det)
    return log_det - nu * zz - nu * nu * (vz.real**2 + vz.imag**2) / (1 - nu * vv), log_det


@compiled()
def _refine(low: float, high: float, gram: Complexes, z: Complexes, v: Complexes) -> float:
    """Return the least cost between two values of ln nu, by golden section."""
    middle = low + _GOLDEN * (high - low)
    least = _cost(middle, gram, z, v)[0]
    for _ in range(_REFINEMENTS):
        trial = low + high - middle
        cost = _cost(trial, gram, z, v)[0]
        if cost < least:
            middle, trial, least = trial, middle, cost
        if trial < middle:
            low = trial
        else:
            high = trial
    return least


@compiled()
def _gain(gram: Complexes, z: Complexes, v: Complexes, residual: float) -> float:
    """Return D(0) minus the least D, where D(0) is `residual`."""
    least = before = last = 0.0
    log_nu = _LOWEST
    while log_nu < _HIGHEST:
        cost, log_det = _cost(log_nu, gram, z, v)
        if last < before and last <= cost:
            least = min(least, _refine(log_nu - 2 * _STEP, log_nu, gram, z, v))
        least = min(least, cost)
        # D is at least its ln det, which only grows.
        if cost >= last and log_det - residual > least:
            break
        before, last = last, cost
        log_nu += _STEP
    return -least


@compiled()
def two_step(factors: Complexes, m: Floats, bank: Complexes, roots: Complexes, k: int) -> Floats:
    """Return the statistic (B, M) for `bank` (M, N), where the rows of `roots` (R, N) are the columns of F."""
    rank, n = roots.shape
    statistic = np.full(m.shape, np.nan)
    white_roots, gram = np.empty((rank, n), np.complex128), np.empty((rank, rank), np.complex128)
    v, z = np.empty(n, np.complex128), np.empty(n, np.complex128)
    rows, scratch = np.empty((2 * len(bank), rank), np.complex128), np.empty((2, rank), np.complex128)
    residuals = np.empty(len(bank))
    for cell in range(len(m)):
        if np.isnan(m[cell, 0]):
            continue
        factor = factors[cell]
        for i in range(rank):
            whiten(factor, roots[i], white_roots[i])
        normalise(white_roots.reshape(-1))
        for i in range(rank):
            for j in range(i + 1):
                gram[i, j] = inner(white_roots[i], white_roots[j])
                gram[j, i] = gram[i, j].conjugate()
        for vector in range(len(bank)):
            whiten(factor, bank[vector], v)
            normalise(v)
            reject(factor[n], v, z)
            residuals[vector] = k * inner(z, z).real
            for i in range(rank):
                rows[2 * vector, i] = np.sqrt(k) * inner(white_roots[i], z)
                rows[2 * vector + 1, i] = inner(white_roots[i], v)
        _tridiagonalise(gram, rows, scratch)
        for vector in range(len(bank)):
            gain = _gain(gram, rows[2 * vector], rows[2 * vector + 1], residuals[vector])
            statistic[cell, vector] = k * m[cell, vector] + gain
    return statistic
