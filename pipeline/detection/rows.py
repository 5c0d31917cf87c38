"""Lengths and whitening of snapshots that are the rows of an array, in plain NumPy."""

import numpy as np

from pipeline.detection.kernels.cholesky import SINGULAR
from pipeline.model.arrays import Complexes, Floats


def squared_lengths(rows: Complexes) -> Floats:
    """Return those of rows (..., N)."""
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    return np.asarray(np.einsum("...i,...i->...", parts, parts), np.float64)


def whitening_of(covariance: Complexes) -> Complexes:
    """Return W, for which the rows z W are white. A singular covariance raises a LinAlgError."""
    factor = np.linalg.cholesky(covariance)
    if not (np.einsum("...ii->...i", factor).real ** 2 > SINGULAR * np.einsum("...ii->...i", covariance).real).all():
        raise np.linalg.LinAlgError
    return np.asarray(np.linalg.inv(factor).swapaxes(-1, -2), np.complex128)
