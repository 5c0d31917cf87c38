"""The covariance that tests each block of each line. It comes from the other blocks, so no cell trains its own test."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeline.detection.kernels.line_sums import LARGEST_POWER
from pipeline.detection.pooled.model import LineModel, departing, fit_lines
from pipeline.detection.pooled.outliers import choose_training
from pipeline.detection.pooled.snapshots import TrainingSnapshots
from pipeline.detection.rows import whitening_of
from pipeline.detection.training.windows import Pooling, RangeWindow, partners
from pipeline.model.arrays import Array, Complexes, Floats, Indices

# A line lends its clutter to those beside it, and this share is left after each step of so many cycles per pulse.
_LENT_SHARE, _LENT_STEP, _LENT_STEPS = 1 / 3, 1 / 32, 2
# Only a line whose own clutter is so many times weaker takes any, and none takes less than this share of the noise.
_WEAKER, _NEGLIGIBLE = 2.0, 0.05
STILL_BINS = 1
"""Within so many bins of zero Doppler, returns may be standing still. Then they have no skirts, and lend nothing."""


class Covariances(NamedTuple):
    """Matrices (C, N, N) that whiten rows of the cube, with the `covariances` that they undo, and the one `of_tile`.

    A tile is a block of a line. The first matrix is the whole frame's. Then come the frame's for each block, which rest
    on `frame_counts` snapshots and serve all tiles of plain noise. The flat `tiles` that depart from those have a
    `model`, and `by_model` whitens along its directions; their `whitening` also takes in what other lines have lent.
    Each range cell is first multiplied by its one of the `gains`.
    """

    whitening: Complexes
    covariances: Complexes
    of_tile: Indices
    frame_counts: Floats
    tiles: Indices
    model: LineModel
    by_model: Complexes
    gains: Floats


class _Loans(NamedTuple):
    """Each of the flat `takers` among the tiles gets this share of the matrix of its one of the `lenders`."""

    takers: Indices
    lenders: Indices
    shares: Floats
    matrices: Complexes


def pooled_covariances(frames: Array, live: Array, window: RangeWindow) -> Covariances:
    """Return those of the last of `frames` (frame, line, range, N), whose `live` cells (line, range) may train.

    If the snapshots do not span all N dimensions, this raises a LinAlgError.
    """
    assert window.pooling is not None
    (_, lines, cells, n), step, stride = frames.shape, window.pooling.line_step, window.stride
    snapshots = TrainingSnapshots(frames[0] if len(frames) == 1 else frames.reshape(-1, cells, n), stride)
    usable = np.tile(live[:, ::stride], (len(frames), 1)) & (snapshots.power < LARGEST_POWER)
    if np.count_nonzero(usable) <= n:
        raise np.linalg.LinAlgError
    whitening, floor, in_frame, in_line, plain = choose_training(snapshots, usable, not step)
    places, guard, block = stride * np.arange(snapshots.count), max(window.guard, stride - 1), window.block(cells)
    gaps = np.searchsorted(places, np.arange(0, cells, block)[:, None] + np.array([-guard, block + guard]))
    numbers = np.arange(len(places))[:, None]
    outside = ((numbers < gaps[:, 0]) | (numbers >= gaps[:, 1])).astype(np.float64)

    scatter, counts = snapshots.scatter(in_line, gaps), in_line @ outside
    frame_counts, of_block = np.full(len(gaps), np.inf), np.tile(np.eye(n, dtype=np.complex128), (len(gaps), 1, 1))
    if step:
        chosen = np.arange(len(usable)) % lines % step == 0
        sums, sizes = (snapshots.scatter(in_frame, gaps), in_frame @ outside) if plain is None else (scatter, counts)
        shares = (chosen if plain is None else chosen & plain).astype(np.float64)
        frame_counts = np.maximum(shares @ sizes, 1.0)
        total = (shares @ sums.view(np.float64).reshape(len(sums), -1)).view(np.complex128)
        of_block = total.reshape(-1, n, n) / frame_counts[:, None, None]
    if window.layers > 1:
        trainers = partners(window, lines)[:lines]
        scatter, counts = scatter[trainers].sum(axis=1), counts[trainers].sum(axis=1)
    again, tiles = whitening_of(of_block), np.flatnonzero(departing(scatter, counts, of_block, not step))
    basis = again[tiles % len(gaps)]
    model = fit_lines(
        basis.swapaxes(1, 2) @ scatter.reshape(-1, n, n)[tiles] @ basis.conj(), counts.take(tiles), not step
    )

    # From here on, the tiles are also those that only borrow, and all is whitened by their block's covariance.
    takers, lent = _borrowed(model, tiles, (in_line != usable)[-lines:].any(axis=1), len(gaps), window.pooling)
    changed, of_tile = np.union1d(tiles, takers), np.tile(np.arange(1, len(gaps) + 1), (lines, 1))
    of_tile.flat[changed] = np.arange(len(changed)) + len(gaps) + 1
    final, relative = np.tile(np.eye(n, dtype=np.complex128), (2, len(changed), 1, 1))
    modelled, taking = np.searchsorted(changed, tiles), np.searchsorted(changed, takers)
    final[modelled], relative[modelled] = model.whitening, model.matrices(model.powers)
    white = whitening @ again
    by_model, basis = white[tiles % len(gaps)] @ final[modelled], final[taking]
    # In the model's own basis the sum is the identity plus a matrix that is not negative, so it cannot be singular.
    powers, directions = np.linalg.eigh(basis.swapaxes(1, 2) @ lent @ basis.conj())
    final[taking] = basis @ (directions.conj() / np.sqrt(1 + np.maximum(powers, 0))[:, None])
    relative[taking] += lent
    white, blocks = np.concatenate([whitening[None], white]), changed % len(gaps) + 1
    colour = np.linalg.inv(white).swapaxes(1, 2)
    undone = colour.conj().swapaxes(1, 2)
    covariances = np.concatenate([colour @ undone, colour[blocks] @ relative @ undone[blocks]])
    gains = np.interp(np.arange(cells), places, floor) ** -0.5
    white = np.concatenate([white, white[blocks] @ final])
    return Covariances(white, covariances, of_tile, frame_counts, tiles, model, by_model, gains)


def _borrowed(
    model: LineModel, tiles: Indices, skirted: Array, blocks: int, pooling: Pooling
) -> tuple[Indices, Complexes]:
    """Return the flat tiles that borrow from the `tiles` that have a `model`, and the sum of what each gets.

    Only a line with outliers may be `skirted`.
    """
    lines, n = len(skirted), model.powers.shape[-1]
    if not pooling.line_step:
        return tiles[:0], model.directions[:0]
    strongest = np.ones((lines, blocks))
    strongest.flat[tiles] = model.powers.max(axis=-1)
    skirts, leaked = _skirts(model, tiles, strongest, skirted), _leaked(model, tiles, strongest, pooling.leakage)
    takers, rows = np.unique(np.concatenate([skirts.takers, leaked.takers]), return_inverse=True)
    lenders = np.concatenate([skirts.lenders, leaked.lenders + len(skirts.matrices)])
    matrices = np.concatenate([skirts.matrices, leaked.matrices]).reshape(-1, n * n)
    if not len(takers):
        return takers, model.directions[:0]
    shares = csr_array((np.concatenate([skirts.shares, leaked.shares]), (rows, lenders)), (len(takers), len(matrices)))
    return takers, (shares @ matrices.view(np.float64)).view(np.complex128).reshape(-1, n, n)


def _skirts(model: LineModel, tiles: Indices, strongest: Floats, skirted: Array) -> _Loans:
    """Return what lines get of their neighbours' moving clutter, whose skirts are too sparse to train on."""
    (lines, blocks), n = strongest.shape, model.powers.shape[-1]
    line, block = np.divmod(tiles[:, None], blocks)
    # Only its strongest directions: clutter that comes from everywhere would lend nothing but a loss.
    lending = model.own & (np.arange(n) >= n - n // 2) & (np.abs(line - lines // 2) > STILL_BINS) & (model.powers > 1)
    step = max(_LENT_STEP * lines, 1)
    reach = min(round(_LENT_STEPS * step), (lines - 1) // 2)
    shifts = np.arange(-reach, reach + 1)
    beside = (line + shifts) % lines
    weaker = _WEAKER * strongest[beside, block] < strongest[line, block]
    lenders, shift = np.nonzero(weaker & skirted[beside] & lending.any(axis=1, keepdims=True))
    takers, shares = (beside * blocks + block)[lenders, shift], _LENT_SHARE ** (np.abs(shifts[shift]) / step)
    return _Loans(takers, lenders, shares, model.matrices(np.where(lending, model.powers - 1, 0)))


def _leaked(model: LineModel, tiles: Indices, strongest: Floats, leakage: tuple[float, ...]) -> _Loans:
    """Return what the taper leaks of the clutter at rest, where a line has too few snapshots to show it."""
    lines, blocks = strongest.shape
    at_rest, apart = np.flatnonzero(tiles // blocks == lines // 2), np.arange(len(leakage)) + STILL_BINS + 1
    beside, shares = lines // 2 + np.concatenate([-apart, apart]), np.tile(leakage, 2)
    beside, shares = (values[(beside >= 0) & (beside < lines)] for values in (beside, shares))
    block = tiles[at_rest, None] % blocks
    leaked = shares * strongest[lines // 2, block]
    lenders, side = np.nonzero((leaked > _NEGLIGIBLE) & (strongest[beside, block] < _WEAKER * leaked))
    directions, powers = model.directions[at_rest], np.maximum(model.powers[at_rest, None] - 1, 0)
    clutter = (directions * powers) @ directions.conj().swapaxes(1, 2)
    return _Loans((beside * blocks + block)[lenders, side], lenders, shares[side], clutter)
