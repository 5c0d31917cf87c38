"""The covariance that tests each block of each line. It comes from the other blocks, so no cell trains its own test."""

from typing import NamedTuple

import numpy as np

from pipeline.detection.pooled.model import LineModel, fit_lines
from pipeline.detection.pooled.outliers import choose_training, scatter_of, whitening_of
from pipeline.detection.training.windows import RangeWindow, partners
from pipeline.model.arrays import Array, Complexes, Floats

# A line lends its clutter to those beside it, and this share is left after each step of so many cycles per pulse.
_LENT_SHARE, _LENT_STEP, _LENT_STEPS = 1 / 3, 1 / 32, 2
# Only a line whose own clutter is so many times weaker takes any, and none takes less than this share of the noise.
_WEAKER, _NEGLIGIBLE = 2.0, 0.05
STILL_BINS = 1
"""Within so many bins of zero Doppler, returns may be standing still. Then they have no skirts, and lend nothing."""


class Covariances(NamedTuple):
    """For each (line, block): its `model`, and the matrices (N, N) that whiten rows of the cube.

    `by_model` whitens along the model's directions. `whitening` also takes in what other lines have lent. The frame's
    covariance for each block rests on `frame_counts` snapshots, and `of_frame` whitens by that alone. Each range
    cell is first multiplied by its one of the `gains`.
    """

    model: LineModel
    by_model: Complexes
    whitening: Complexes
    frame_counts: Floats
    of_frame: Complexes
    gains: Floats


def pooled_covariances(frames: Array, usable: Array, window: RangeWindow) -> Covariances:
    """Return those of the last of `frames` (frame, line, range, N), whose `usable` cells may train.

    If the snapshots do not span all N dimensions, this raises a LinAlgError.
    """
    assert window.pooling is not None
    (_, lines, cells, n), step, stride = frames.shape, window.pooling.line_step, window.stride
    usable = usable[..., ::stride].reshape(len(frames) * lines, -1)
    if usable.sum() <= n:
        raise np.linalg.LinAlgError
    rows = np.where(usable[..., None], frames[:, :, ::stride].reshape(*usable.shape, n), 0).astype(np.complex128)
    white, whitening, floor, in_frame, in_line = choose_training(rows, usable, not step)
    independent = np.tile(np.arange(lines) % max(step, 1) == 0, len(frames))
    places, guard, block = stride * np.arange(usable.shape[1]), max(window.guard, stride - 1), window.block(cells)
    starts = np.arange(0, cells, block)[:, None]
    outside = (places < starts - guard) | (places >= starts + block + guard)

    kept = in_frame[independent] & outside[:, None]
    frame_counts = np.maximum(kept.sum(axis=(1, 2)), 1.0)
    pooled = scatter_of(white[independent].reshape(-1, n), kept.reshape(len(starts), -1))
    again = whitening_of(pooled / frame_counts[:, None, None]) if step else np.eye(n, dtype=np.complex128)

    kept, trainers = in_line[:, None] & outside, partners(window, lines)[:lines]
    scatter, counts = scatter_of(white[:, None], kept)[trainers].sum(axis=1), kept.sum(axis=2)[trainers].sum(axis=1)
    model = fit_lines(again.swapaxes(-1, -2) @ scatter @ again.conj(), counts, not step)
    by_model = whitening @ again @ model.whitening
    final = by_model.copy()
    if step:
        lent = _lent(model)
        lent[(in_line == usable)[-lines:].all(axis=1)] = 0  # a line with no outliers has no skirts
        _add_leakage(lent, model, window.pooling.leakage)
        taking = lent.any(axis=(1, 2, 3))
        basis = model.whitening[taking]
        # In the model's own basis the sum is the identity plus a matrix that is not negative, so it cannot be singular.
        added = basis.swapaxes(-1, -2) @ lent[taking] @ basis.conj()
        powers, directions = np.linalg.eigh(added)
        final[taking] = by_model[taking] @ (directions.conj() / np.sqrt(1 + np.maximum(powers, 0))[..., None, :])
    gains = np.interp(np.arange(cells), places, floor) ** -0.5
    return Covariances(model, by_model, final, frame_counts if step else np.full(len(starts), np.inf), whitening, gains)


def _lent(model: LineModel) -> Complexes:
    """Return what each line gets of its neighbours' moving clutter, whose skirts are too sparse to train on."""
    lines = len(model.powers)
    moving = np.abs(np.arange(lines) - lines // 2) > STILL_BINS
    n = model.powers.shape[-1]
    # Only its strongest directions: clutter that comes from everywhere would lend nothing but a loss.
    lending = model.own & (np.arange(n) >= n - n // 2) & moving[:, None, None]
    clutter = model.matrices(np.where(lending, np.maximum(model.powers - 1, 0), 0))
    lent = np.zeros_like(clutter)
    step, strongest = max(_LENT_STEP * lines, 1), model.powers.max(axis=-1)
    for apart in range(1, min(round(_LENT_STEPS * step), (lines - 1) // 2) + 1):
        for shift in (apart, -apart):
            weaker = _WEAKER * strongest < np.roll(strongest, shift, axis=0)
            lent[weaker] += _LENT_SHARE ** (apart / step) * np.roll(clutter, shift, axis=0)[weaker]
    return lent


def _add_leakage(lent: Complexes, model: LineModel, leakage: tuple[float, ...]) -> None:
    """Add what the taper leaks of the clutter at rest, where a line has too few snapshots to show it."""
    middle, strongest = len(lent) // 2, model.powers.max(axis=-1)
    directions = model.directions[middle]
    clutter = (directions * np.maximum(model.powers[middle, :, None] - 1, 0)) @ directions.conj().swapaxes(1, 2)
    for apart, share in enumerate(leakage, STILL_BINS + 1):
        for line in {middle - apart, middle + apart} & set(range(len(lent))):
            leaked = share * strongest[middle]
            unseen = (leaked > _NEGLIGIBLE) & (strongest[line] < _WEAKER * leaked)
            lent[line, unseen] += share * clutter[unseen]
