"""The dimensions that are left when snapshots have lost rank, as with a dead channel or a removed mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import qr

from pipeline.model.arrays import Array, Complexes

# A dimension with less of the power is lost. The kernel calls a window singular at a tenth of this.
_LEAST_POWER = 1e-11
_MOST_ROWS = 4096
# A dead or copied element shows in a few snapshots. With fewer than the least, it cannot be told from chance.
_QUICK_ROWS, _FEWEST_ROWS = 8, 4


@dataclass(frozen=True)
class Subspace:
    """The `kept` elements of a snapshot fix all the others, so testing those alone loses nothing.

    Elements are `dead` if they are zero, and `copies` are pairs (the copy, the original). Any other loss is a
    `projector` onto what the data span, over the elements that are neither. It is rounded, so that frames with the same
    fault give equal Subspaces.
    """

    kept: tuple[int, ...]
    dead: tuple[int, ...]
    copies: tuple[tuple[int, int], ...]
    projector: bytes = field(repr=False)

    def steering(self, bank: Complexes) -> Complexes:
        """Return what is left of the steering vectors (M, N), as (M, kept).

        A vector that the fault removes altogether is replaced by the limit of its neighbours.
        """
        left = self.left(bank)
        for stand_in in (bank * np.arange(bank.shape[1]), np.eye(bank.shape[1], dtype=complex)[[self.kept[0]]]):
            left = np.where(np.abs(left).max(axis=1, keepdims=True) < 1e-2, self.left(stand_in), left)
        return left

    def left(self, bank: Complexes) -> Complexes:
        """Return the same with no replacement, which is linear in the vectors."""
        if not self.projector:
            return bank[:, self.kept]
        own = sorted(set(range(bank.shape[1])) - set(self.dead) - dict(self.copies).keys())
        projector = np.frombuffer(self.projector, np.complex128).reshape(len(own), -1)
        return np.asarray((bank[:, own] @ projector.T)[:, np.searchsorted(own, self.kept)])


def without_mean(pulses: int, channels: int) -> Subspace:
    """Return what is left of snapshots of pulses x channels when the mean over the pulses has been subtracted."""
    projector = np.kron(np.eye(pulses, dtype=complex) - 1 / pulses, np.eye(channels))
    return Subspace(tuple(range((pulses - 1) * channels)), (), (), projector.tobytes())


def partly_lost(groups: Sequence[Array]) -> Subspace | None:
    """Return what is left to test if an element is dead, or a copy, in any of some groups of snapshots (S, N).

    The groups are frames that train one another. Their covariance has full rank, but is not that of any one of them.
    """
    groups, dead, copies = [rows for rows in groups if len(rows) >= _FEWEST_ROWS], set[int](), dict[int, int]()
    if not groups:
        return None
    some = np.array([rows[np.arange(_QUICK_ROWS) * len(rows) // _QUICK_ROWS] for rows in groups], np.complex128)
    for index in np.flatnonzero(_faulty(some).any(axis=(1, 2))):
        rows = groups[index][np.isfinite(groups[index]).all(axis=1)].astype(np.complex128)
        if np.count_nonzero(rows.any(axis=1)) >= _FEWEST_ROWS:
            silent = ~np.asarray(rows.any(axis=0))
            dead.update(np.flatnonzero(silent).tolist())
            copies.update(np.argwhere(np.tril(_faulty(rows), -1) & ~silent & ~silent[:, None])[::-1].tolist())
    if not (dead or copies):
        return None
    rows = np.concatenate(groups)
    rows[:, [*dead, *copies]] = 0
    if (found := find_subspace(rows)) is None:
        return None
    pairs = sorted({*found.copies, *(pair for pair in copies.items() if pair[0] not in dead)})
    return replace(found, dead=tuple(sorted(set(found.dead) - dict(pairs).keys())), copies=tuple(pairs))


def _faulty(rows: Complexes) -> Array:
    """Return (..., N, N) for snapshots (..., S, N): whether an element is dead, or a multiple of another."""
    with np.errstate(all="ignore"):
        scatter = rows.swapaxes(-1, -2) @ rows.conj()
        power = np.einsum("...ii->...i", scatter).real
        coherence = np.abs(scatter) ** 2 / power[..., None] / power[..., None, :] - np.eye(rows.shape[-1])
    return np.asarray(~(1 - coherence >= _LEAST_POWER))


def find_subspace(snapshots: Array) -> Subspace | None:
    """Return what `snapshots` (S, N) span, or None if that is all N dimensions or cannot be told."""
    rows, n = snapshots[:: len(snapshots) // max(_MOST_ROWS, 8 * snapshots.shape[1]) + 1], snapshots.shape[1]
    with np.errstate(all="ignore"):
        rows = rows / np.linalg.norm(rows.astype(np.complex128), axis=1, keepdims=True)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) <= n:
        return None
    scatter = rows.T @ rows.conj()
    power = scatter.diagonal().real
    alive = np.flatnonzero(power > 0)
    scale = np.sqrt(power[alive])
    coherence = scatter[np.ix_(alive, alive)] / scale / scale[:, None]
    originals = (1 - np.abs(coherence) ** 2 < _LEAST_POWER).argmax(axis=1)
    own = np.flatnonzero(originals == np.arange(len(alive)))
    powers, directions = np.linalg.eigh(coherence[np.ix_(own, own)])
    kept, projector = alive[own], b""
    if (lost := powers < _LEAST_POWER).any():
        null = np.linalg.qr(directions[:, lost] / scale[own, None])[0]
        removed = np.round(null @ null.conj().T * 1e4 * math.e) / (1e4 * math.e) + 0.0
        kept = np.delete(kept, qr(removed, mode="r", pivoting=True)[1][: null.shape[1]])
        projector = (np.eye(len(own)) - removed).tobytes()
    if len(kept) == n:
        return None
    copies = tuple((int(alive[i]), int(alive[j])) for i, j in enumerate(originals) if i != j)
    return Subspace(tuple(kept.tolist()), tuple(np.flatnonzero(power == 0).tolist()), copies, projector)
