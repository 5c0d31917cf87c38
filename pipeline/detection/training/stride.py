"""Choosing the stride from the data's correlation: in range, and across a window's Doppler bins and frames.

The snapshots of each line are whitened and scaled to length 1, so that neither clutter nor a strong return counts for
more than noise does. A stride's dependence is then the sum of |rho|^2 over its first few multiples.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import cube_lines, whole_number
from pipeline.detection.training.windows import RangeWindow
from pipeline.model.arrays import Array
from pipeline.model.ordering import in_range_order

_MULTIPLES = 8
_LONGEST = 64
# At K = 2N and Pfa 1e-3, band-limited noise with this much dependence gives up to 1.4 times the design Pfa.
_TOLERATED = 0.055
_MOST_SAMPLES = 1 << 15


@dataclass(frozen=True)
class StrideChoice:
    """The `stride` to use, and the one `wanted` if the cube were long enough; None if even 64 is too small.

    With this stride the training cells are worth as much as `independent` independent ones.
    """

    stride: int
    wanted: int | None
    independent: float


def _squared_correlation(lines: Array) -> tuple[Array, Array] | None:
    """Return |rho|^2 at each lag, less its bias, and the standard error that independent cells would give it."""
    cells, n = lines.shape[1:]
    finite = np.isfinite(lines).all(axis=2, keepdims=True)
    white = np.where(finite, lines, 0).astype(np.complex128)
    with np.errstate(all="ignore"):
        white = np.nan_to_num(white / np.abs(white).max(axis=(1, 2), keepdims=True))
        # An offset is the same in every cell. It costs one dimension, but makes the cells no less independent.
        filled = white.any(axis=2, keepdims=True)
        means = np.nan_to_num(white.sum(axis=1, keepdims=True) / filled.sum(axis=1, keepdims=True))
        if cells >= 32 and np.linalg.norm(means) ** 2 * cells > np.linalg.norm(white) ** 2 * min(50 / cells, 0.5):
            white = white - means * filled
        # With few cells, whitening would make them orthogonal whatever they were.
        if cells >= 2 * n:
            left, values, _ = np.linalg.svd(white, full_matrices=False)
            white = left * (values > 1e-9 * values[:, :1])[:, None] * white.any(axis=2, keepdims=True)
        white = np.nan_to_num(white / np.linalg.norm(white, axis=2, keepdims=True))
    white = white[white.any(axis=2).sum(axis=1) > cells // 2]
    if not len(white):
        return None
    sums = np.fft.ifft((np.abs(np.fft.fft(white, 2 * cells, axis=1)) ** 2).sum(axis=2))[:, : cells // 2 + 1]
    pairs = sums[:, :1].real * (1 - np.arange(sums.shape[1]) / cells)
    bias = (1 / (pairs * n)).mean(axis=0)
    return (np.abs(sums / pairs) ** 2).mean(axis=0) - bias, bias / np.sqrt(len(white))


def choose_stride(cube: ArrayLike, training: int | None = None, guard: int = 2) -> StrideChoice | None:
    """Measure how far apart training cells must lie to be independent enough.

    Parameters
    ----------
    cube : complex array (..., range, N)
        Data of the radar. An xarray may have its dimensions in any order.
    training : int, default 2N
        K, the training cells.
    guard : int
        The cells that are left out on each side of the cell under test.

    Returns
    -------
    StrideChoice or None
        Its `stride` is the one to use, `wanted` is the one that a longer cube would allow, and `independent` is what
        the K cells are then worth. It is None if there is nothing to measure, such as only zeros.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal((2001, 16)).view(complex)
    >>> pipeline.choose_stride(noise[1:] + noise[:-1]).stride
    2
    """
    lines, _ = cube_lines(in_range_order(cube))
    k = 2 * lines.shape[2] if training is None else whole_number("training", training, 1)
    return range_stride(lines, RangeWindow(k, whole_number("guard", guard, 0), 1))


def range_stride(lines: Array, window: RangeWindow) -> StrideChoice | None:
    """Choose the stride of a `window` over `lines` (line, range, N)."""
    cells, n = lines.shape[1:]
    if window.layers > 1 and cells < 2 * n:
        if (unit := _directions(lines)) is None:
            return None
        lags = [_squares(_products(unit[:, : cells - lag], unit[:, lag:])) for lag in range(cells // 2 + 1)]
        return _choose(
            *_over_lines(lags), window.k, n, lambda stride: window._replace(stride=stride).cells_needed <= cells
        )
    # A piece from the middle is enough, and quick. Only if that is blank is the rest needed.
    margin = max(cells - max(_MOST_SAMPLES // n, 4 * n, 1024), 0) // 2
    piece = lines[:, margin : cells - margin]
    measured = _squared_correlation(piece[:: piece.size // _MOST_SAMPLES + 1]) if lines.size else None
    if measured is None and np.nan_to_num(lines).any():
        measured = _squared_correlation(lines[:, np.nan_to_num(lines).any(axis=(0, 2))])
    if measured is None:
        return None
    return _choose(*measured, window.k, n, lambda stride: window._replace(stride=stride).cells_needed <= cells)


def bin_stride(lines: Array, window: RangeWindow) -> StrideChoice | None:
    """Choose the spacing of a window's Doppler bins, for `lines` (bin, range, N). A taper correlates neighbours."""
    if (unit := _directions(lines[:, :: window.stride])) is None:
        return None
    lags = [_squares(_products(unit, np.roll(unit, lag, axis=0))) for lag in range(min(len(lines) // 2, _LONGEST) + 1)]
    return _choose(
        *_over_lines(lags), window.k, lines.shape[2], lambda stride: window.bins * stride <= len(lines), window.bins - 1
    )


def independent_over_frames(frames: Array, window: RangeWindow) -> float | None:
    """Return what K snapshots are worth in the worst line of `frames` (frame, line, range, N); None if about K."""
    if (unit := _directions(frames[:, :, :: window.stride])) is None:
        return None
    dependence = variance = np.zeros(frames.shape[1])
    for lag in range(1, min(len(frames), _MULTIPLES + 1)):
        squares, errors = _squares(_products(unit[lag:], unit[:-lag]))
        share = 1 - lag / len(frames)
        dependence = dependence + share * squares.mean(axis=0)
        variance = variance + share**2 * (errors**2).mean(axis=0) / len(squares)
    # These errors have a long tail, and every line has its chance.
    excess = dependence - _tolerated(window.k, frames.shape[3]) - 10 * np.sqrt(variance)
    return float(window.k / (1 + 2 * dependence[excess.argmax()])) if excess.max() > 0 else None


def _directions(snapshots: Array) -> Array | None:
    """Return the snapshots (..., N) at length 1, whitened together if there are enough; None if most are empty."""

    def unit(values: Array) -> Array:
        return np.asarray(np.nan_to_num(values / np.linalg.norm(values, axis=1, keepdims=True), posinf=0, neginf=0))

    with np.errstate(all="ignore"):
        rows = unit(snapshots.reshape(-1, snapshots.shape[-1]).astype(np.complex128))
        if (count := np.count_nonzero(rows.any(axis=1))) <= len(rows) // 2:
            return None
        if count >= 8 * rows.shape[1]:
            powers, directions = np.linalg.eigh(rows.conj().T @ rows)
            rows = unit(rows @ (directions / np.sqrt(np.maximum(powers, 1e-14 * powers[-1]))))
    return rows.reshape(snapshots.shape)


def _products(one: Array, other: Array) -> Array:
    return np.asarray(np.einsum("...j,...j->...", one.conj(), other))


def _squares(products: Array) -> tuple[Array, Array]:
    """Return the squared mean along the last axis, less the bias that the values themselves show, and its error."""
    count, power = products.shape[-1], (np.abs(products) ** 2).sum(axis=-1)
    return (np.abs(products.sum(axis=-1)) ** 2 - power) / max(count * (count - 1), 1), power / count**2


def _over_lines(lags: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    squares, errors = np.array(lags).swapaxes(0, 1)
    return squares.mean(axis=1), np.sqrt((errors**2).mean(axis=1) / errors.shape[1])


def _tolerated(k: int, n: int) -> float:
    """The fewer training cells there are to spare, the more their dependence costs."""
    return _TOLERATED * min(max(2 * (k - n + 1) / k, 0.25), 1)


def _choose(
    squares: Array, errors: Array, k: int, n: int, fits: Callable[[int], bool], multiples: int = _MULTIPLES
) -> StrideChoice:
    """Choose from |rho|^2 at each lag, with its standard error."""
    strides = range(1, min(_LONGEST, len(squares) - 1) + 1)
    dependence = {stride: squares[stride::stride][:multiples].sum() for stride in strides}
    good = [s for s in strides if dependence[s] <= _tolerated(k, n) + 5 * np.linalg.norm(errors[s::s][:multiples])]
    fitting = list(filter(fits, strides))
    stride = next((s for s in good if s in fitting), min(fitting, key=dependence.__getitem__, default=1))
    wanted = stride if stride in good or not strides else next(iter(good), None)
    return StrideChoice(stride, wanted, float(k / (1 + 2 * max(dependence.get(stride, 0), 0))))
