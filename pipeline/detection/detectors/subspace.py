"""Kelly's GLRT for a target anywhere in a subspace."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincc, betainccinv

from pipeline.detection.arguments import bounded_number, numeric_array, whole_number
from pipeline.detection.detector import Aperture, Forms, Traits
from pipeline.detection.detectors.lawful import OwnPassDetector
from pipeline.detection.theory.distributions import detection_probability
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats

_USUAL_RANK = 2


@dataclass(frozen=True, eq=False)
class SubspaceGlrt(OwnPassDetector):
    """m / (1 + q), where m = z^H S^-1 H (H^H S^-1 H)^-1 H^H S^-1 z. With no target it is Beta(rank, L).

    H is each steering vector times the `rank` (2) leading Slepian vectors of a band, whose `width` in bins is by
    default rank - 1. Or it is the given `basis`: (N, rank), or one for each steering vector, (M, N, rank).
    """

    rank: int | None = None
    width: float | None = None
    basis: ArrayLike | None = field(default=None, repr=False)
    _name = "subspace"

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        rank = _USUAL_RANK if self.rank is None else whole_number("rank", self.rank, 1)
        if self.basis is None:
            width = bounded_number("width", rank - 1 if self.width is None else self.width, 0, 1e6)
            vars(self).update(rank=rank, width=width)
            return
        basis = _checked(self.basis)
        if self.width is not None or self.rank not in (None, basis.shape[-1]):
            raise InputError(f"basis has rank {basis.shape[-1]} and gives the whole subspace; leave out rank and width")
        vars(self).update(rank=basis.shape[-1], basis=basis)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(rank=self._p)

    def evaluate(self, forms: Forms) -> Floats:
        from pipeline.detection.kernels.several import several_forms

        statistic, (batch, _, _, loading) = np.empty_like(forms.m), self._snapshots(forms)
        several_forms(*batch, self._rows_for(forms.bank), loading, 0.0, statistic, np.empty((0, 0)))
        return statistic

    def for_aperture(self, aperture: Aperture) -> "SubspaceGlrt":
        other = copy(self)
        vars(other)["_placed"] = self._rows(aperture) if self.width != 0 or self._p > 1 else None
        return other

    def _for_vector(self, bank: Complexes, index: int) -> "SubspaceGlrt":
        other = copy(self)
        vars(other)["_placed"] = self._rows_for(bank)[index * self._p : (index + 1) * self._p]
        return other

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        if self._p > n:
            raise InputError(f"detector subspace has rank {self._p}, but the snapshots have only N = {n} samples")
        return n, k

    @property
    def _p(self) -> int:
        return self.rank or _USUAL_RANK

    @cached_property
    def _placed(self) -> Complexes | None:
        return None

    def _rows_for(self, bank: Complexes) -> Complexes:
        if self._placed is not None:
            return self._placed
        return self._rows(Aperture(bank, np.arange(bank.shape[1], dtype=np.float64), lambda vectors: vectors))

    def _rows(self, aperture: Aperture) -> Complexes:
        """Return each subspace's conjugated vectors, (M x rank, N)."""
        vectors, n = aperture.vectors.shape
        if not isinstance(self.basis, np.ndarray):
            rows = aperture.vectors[:, None] * slepian_vectors(tuple(aperture.places), self._p, self.width or 0.0)
        elif self.basis.shape[:-1] in ((n,), (vectors, n)):
            rows = np.broadcast_to(self.basis.swapaxes(-1, -2), (vectors, self._p, n))
        else:
            raise InputError(f"basis has shape {self.basis.shape}; give ({n}, rank) or ({vectors}, {n}, rank)")
        left = aperture.left(rows.reshape(-1, n))
        # Where a fault has taken a dimension of H away, this puts another in its place, so the law still holds.
        columns = np.linalg.qr(left.reshape(vectors, self._p, -1).swapaxes(1, 2))[0]
        return np.ascontiguousarray(columns.swapaxes(1, 2).conj().reshape(left.shape), np.complex128)

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return float(betainccinv(self._p, k - n + 1, pfa))

    def _pfa(self, threshold: float, n: int, k: int) -> float:
        return float(betaincc(self._p, k - n + 1, min(max(threshold, 0), 1)))

    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float:
        return detection_probability(lambda a: np.full_like(a, threshold / (1 - threshold)), n, k, snr, cos2, self._p)


def _checked(basis: ArrayLike) -> Complexes:
    """A matrix that is wider than it is tall can only have its vectors in rows."""
    array = numeric_array("basis", basis).astype(np.complex128)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim not in (2, 3) or not array.size or not np.isfinite(array).all():
        raise InputError(f"basis has shape {array.shape}; give finite values, shaped (N, rank) or (M, N, rank)")
    array = array.swapaxes(-1, -2) if array.shape[-1] > array.shape[-2] else array
    if np.min(np.linalg.matrix_rank(array)) < array.shape[-1]:
        raise InputError("the vectors of basis depend on one another; give independent ones")
    return array


@lru_cache(maxsize=16)
def slepian_vectors(places: tuple[float, ...], rank: int, width: float) -> Floats:
    """Return the (rank, N) vectors that best span the tones of a band, `width` bins wide, on elements at `places`."""
    if rank > len(set(places)):
        raise InputError(f"detector subspace has rank {rank}, but its band spans only {len(set(places))} dimensions")
    x = (np.array(places) - (min(places) + max(places)) / 2) / (np.ptp(places) + 1)
    powers, vectors = np.linalg.eigh(np.sinc(width * (x[:, None] - x)))
    if powers[-rank] < 1e-11 * powers[-1]:  # lost in rounding, and all but equal to their limit for a narrow band
        return np.asarray(np.polynomial.legendre.legvander(2 * x, rank - 1).T, np.float64)
    return np.asarray(vectors.T[-rank:], np.float64)
