"""Snapshots that are their own mirror image: the real form of their steering vectors, and how symmetric data are."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.detection.training.windows import Batch
from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Floats

# A steering vector may have this share of its power outside the symmetric ones: a loss of 0.04 dB.
_MOST_ASYMMETRY = 0.01


def folding(n: int) -> Complexes:
    """Return the matrix that the kernel's `fold` applies: it makes a vector real if its reverse is its conjugate."""
    matrix, lower = np.eye(n, dtype=np.complex128), np.arange(n // 2)
    upper = n - 1 - lower
    matrix[lower, upper], matrix[upper, lower], matrix[upper, upper] = 1, -1j, 1j
    return matrix


def reversing_basis(mirror: Complexes) -> Complexes | None:
    """Return B, for which the mirror image of B z is its conjugate reversed, if that of z is `mirror` conj(z).

    Return None if that is so for z itself.
    """
    n = len(mirror)
    if np.array_equal(mirror, np.eye(n)[::-1]):
        return None
    # Each of these makes symmetric vectors real, but for at most N phases it is singular.
    turns = np.exp(1j * np.pi * (np.arange(7) + 0.5) / 7)
    to_real = min((turn * np.eye(n) + (turn * mirror).conj() for turn in turns), key=np.linalg.cond)
    return np.asarray(np.linalg.solve(folding(n), to_real))


def mirror_images(rows: Array, basis: Complexes | None) -> Array:
    """Return those of some snapshots (..., N)."""
    if basis is None:
        return np.asarray(rows[..., ::-1].conj())
    return np.asarray((rows @ basis.T)[..., ::-1].conj() @ np.linalg.inv(basis).T)


def real_bank(bank: Complexes, basis: Complexes | None) -> Floats:
    """Return the folded steering vectors (M, N), each turned to be real; or refuse one that cannot be."""
    n = bank.shape[1]
    folded = (bank if basis is None else bank @ basis.T) @ folding(n).T
    squares = (folded * folded).sum(axis=1)
    outside = (1 - np.abs(squares) / (np.abs(folded) ** 2).sum(axis=1)) / 2
    if outside.max() > _MOST_ASYMMETRY:
        raise InputError(
            f"structure persymmetric needs steering vectors whose mirror image is their conjugate, as evenly spaced "
            f"pulses and a symmetric array give; {outside.max():.0%} of vector {outside.argmax()} is not so"
        )
    return np.asarray((folded * np.exp(-0.5j * np.angle(squares))[:, None]).real)


class RealRoute(NamedTuple):
    """The kernel's route for a persymmetric covariance, which serves as a Route does."""

    pairs: Complexes
    basis: Complexes | None
    cost: float

    def run(self, batch: Batch, m: Floats, q: Floats, factors: Complexes) -> None:
        """Fill `m` (B, M) and `q` (B,). There are no `factors`."""
        from pipeline.detection.kernels.real_forms import real_forms

        cut, rows, windows = batch
        if self.basis is not None:
            with np.errstate(all="ignore"):  # the kernel marks such cells not valid
                cut, rows = cut @ self.basis.T, rows @ self.basis.T
        if len(windows):
            real_forms(cut, rows, windows, self.pairs, m, q)


def real_route(bank: Complexes, basis: Complexes | None, summed: int, hop: int) -> RealRoute:
    """Return it for windows that each sum so many snapshots, and serve `hop` cells."""
    (vectors, n), given = bank.shape, None if basis is None else basis.tobytes()
    cost = (n**3 / 18 + summed * n**2 / 2 + vectors * n**2 / 8) / hop + n**2 / 4 + vectors * n / 2
    return RealRoute(_pairs(bank.tobytes(), n, given), basis, cost)


@lru_cache(maxsize=16)
def _pairs(bank: bytes, n: int, basis: bytes | None) -> Complexes:
    matrix = None if basis is None else np.frombuffer(basis, np.complex128).reshape(n, n)
    vectors = real_bank(np.frombuffer(bank, np.complex128).reshape(-1, n), matrix)
    seconds = np.minimum(np.arange(1, len(vectors) + 1, 2), len(vectors) - 1)
    return np.asarray(vectors[::2] + 1j * vectors[seconds])


def asymmetry_db(windows: Array, bank: Complexes, basis: Complexes | None) -> Floats:
    """Return the SINR that symmetric weights lose in some `windows` (window, snapshot, N), as means over a bank.

    For a covariance C whose persymmetric part is P, that is v^H C^-1 v over v^H P^-1 v. Both are estimated without
    bias, so symmetric data give 0 on average. A singular window gives NaN.
    """
    (_, count, n), vectors = windows.shape, real_bank(bank, basis)
    rows = windows @ (folding(n) if basis is None else folding(n) @ basis).T
    scatter = rows.swapaxes(1, 2) @ rows.conj()

    def gains(matrices: Array) -> Floats:
        powers, directions = np.linalg.eigh(matrices)
        powers[powers[:, 0] <= 1e-13 * powers[:, -1]] = np.nan
        return np.asarray((np.abs(vectors @ directions) ** 2 / powers[:, None]).sum(axis=2))

    bias = (count - n / 2) / (count - n + 0.5)
    return np.asarray(10 * np.log10(gains(scatter) / gains(scatter.real)).mean(axis=1) - 10 * math.log10(bias))
