"""Choosing the stride from the data's correlation in range.

The snapshots of each line are whitened and scaled to length 1, so that neither clutter nor a strong return counts for
more than noise does. A stride's dependence is then the sum of |rho|^2 over its first few multiples.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import cube_lines, whole_number
from pipeline.detection.training.windows import cells_needed
from pipeline.model.arrays import Array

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
    """Return the smallest stride at which the training cells of `cube` (..., range, N) are independent enough.

    It is None if the cube has nothing to measure, such as only zeros.
    """
    lines, _ = cube_lines(cube)
    cells, n = lines.shape[1:]
    k, guard = 2 * n if training is None else whole_number("training", training, 1), whole_number("guard", guard, 0)
    # A piece from the middle is enough, and quick. Only if that is blank is the rest needed.
    margin = max(cells - max(_MOST_SAMPLES // n, 4 * n, 1024), 0) // 2
    piece = lines[:, margin : cells - margin]
    measured = _squared_correlation(piece[:: piece.size // _MOST_SAMPLES + 1]) if lines.size else None
    if measured is None and np.nan_to_num(lines).any():
        measured = _squared_correlation(lines[:, np.nan_to_num(lines).any(axis=(0, 2))])
    if measured is None:
        return None
    squares, errors = measured
    strides = range(1, min(_LONGEST, len(squares) - 1) + 1)
    dependence = {stride: squares[stride::stride][:_MULTIPLES].sum() for stride in strides}
    # The fewer training cells there are to spare, the more their dependence costs.
    tolerated = _TOLERATED * np.clip(2 * (k - n + 1) / k, 0.25, 1)
    good = [s for s in strides if dependence[s] <= tolerated + 5 * np.linalg.norm(errors[s::s][:_MULTIPLES])]
    fitting = [stride for stride in strides if cells_needed(k, guard, stride) <= cells]
    stride = next((s for s in good if s in fitting), min(fitting, key=dependence.__getitem__, default=1))
    wanted = stride if stride in good or not strides else next(iter(good), None)
    return StrideChoice(stride, wanted, float(k / (1 + 2 * max(dependence.get(stride, 0), 0))))
