"""The mirror image of a run's snapshots, which a persymmetric covariance needs."""

from dataclasses import replace

import numpy as np

from pipeline.detection.symmetry import reversing_basis
from pipeline.detection.training.subspace import Subspace
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank
from pipeline.model.arrays import Complexes, Indices

# In the places' own units: a hundredth of half a wavelength is under two degrees of phase.
_SAME_PLACE = 0.01
# A projector that was found in the data is rounded.
_SAME_PROJECTOR = 1e-3
_NEEDS = "structure persymmetric needs"
# Places are rounded to this step before they are sorted.
_SORTING_STEP = 10 * _SAME_PLACE


def symmetric_part(bank: Bank, subspace: Subspace | None) -> tuple[Subspace | None, Complexes | None]:
    """Return what can be tested of a `subspace`, and the basis in which the mirror image of that is its reverse.

    An element that is dead, or a copy, takes its mirror image with it.
    """
    mirror = _mirror(bank)
    if subspace is None:
        return None, reversing_basis(np.eye(len(mirror), dtype=np.complex128)[mirror])
    if not subspace.projector:
        kept = np.intersect1d(subspace.kept, mirror[list(subspace.kept)])
        if not len(kept):
            raise InputError(f"{_NEEDS} elements whose mirror images work too, and none is left")
        among = np.eye(len(kept), dtype=np.complex128)[np.searchsorted(kept, mirror[kept])]
        return replace(subspace, kept=tuple(kept.tolist())), reversing_basis(among)
    projector, kept = np.frombuffer(subspace.projector, np.complex128), np.array(subspace.kept)
    if projector.size == len(mirror) ** 2:
        projector = projector.reshape(len(mirror), -1)
        if np.abs(projector[np.ix_(mirror, mirror)].conj() - projector).max() < _SAME_PROJECTOR:
            whole = projector[:, kept] @ np.linalg.inv(projector[np.ix_(kept, kept)])
            return subspace, reversing_basis(whole[mirror[kept]].conj())
    raise InputError(f"{_NEEDS} what the snapshots have lost to be symmetric too, as a removed mean alone is")


def _mirror(bank: Bank) -> Indices:
    """Return each element's opposite. Measured steering vectors have no places, and are taken to be in order."""
    n = bank.vectors.shape[1]
    if not bank.places:
        return np.arange(n)[::-1]
    # Rounded places sort alike, so the first in that order is opposite the last.
    places = np.array([positions - positions.mean() for positions in bank.places.values()])
    order = np.lexsort(np.rint(places / _SORTING_STEP))
    mirror = np.empty(n, np.int64)
    mirror[order] = order[::-1]
    for name, positions in zip(bank.places, places, strict=True):
        if np.abs(positions + positions[mirror]).max() > _SAME_PLACE:
            what = "pulses are" if name == "doppler" else "array is"
            raise InputError(
                f"{_NEEDS} places that are their own mirror image about their centre, and the {what} not so; select a "
                "symmetric part, or leave structure out"
            )
    return mirror
