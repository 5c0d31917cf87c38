"""A frame's training snapshots, as the kernels hold them."""

import math

import numpy as np

from pipeline.detection.arguments import by_precision
from pipeline.detection.kernels.line_sums import scatter_outside, side_by_side, whiten_lines
from pipeline.detection.kernels.primitives import LANES
from pipeline.detection.kernels.tiles import TALL
from pipeline.model.arrays import Array, Complexes, Floats, Indices

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], kind: type[np.generic]) -> Array:
    """Return an empty array that begins at a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(kind).reshape(shape)


def kernel_matrices(whitening: Complexes) -> Complexes:
    """Return matrices W (..., N, N), for which the rows z W are white, as the kernels take them."""
    n = whitening.shape[-1]
    matrices = np.zeros((*whitening.shape[:-2], n + n % 2, n + n % 2), np.complex128)
    np.conjugate(whitening.swapaxes(-1, -2), out=matrices[..., :n, :n])
    return matrices


class TrainingSnapshots:
    """A copy of every `stride`-th snapshot of some lines (line, range, N): S in each line.

    `power` (line, S) is their latest squared length. They count as multiplied by their `gains` (S,).
    """

    def __init__(self, lines: Array, stride: int) -> None:
        self._source = lines, stride
        self.lines, self.count, self.n = len(lines), -(-lines.shape[1] // stride), lines.shape[2]
        groups, places = -(-self.lines // LANES), -(-self.count // TALL) * TALL + 1
        self._lanes = aligned((groups, self.n + self.n % 2, places, 2, LANES), np.float64)
        self._values, self.gains = np.zeros((groups, places, LANES)), np.ones(self.count)
        side_by_side(by_precision(lines), stride, self._lanes, self._values)
        self.power = self._by_line()

    def thinned(self, step: int) -> "TrainingSnapshots":
        """Return those of every `step`-th line, as they came."""
        return TrainingSnapshots(self._source[0][::step], self._source[1])

    def whiten(self, whitening: Complexes) -> None:
        """Multiply each, as a row, by an upper triangular matrix."""
        whiten_lines(self._lanes, kernel_matrices(whitening), self._values)
        self.power = self._by_line()

    def scatter(self, kept: Array, gaps: Indices | None = None) -> Complexes:
        """Return the sums (line, gap, N, N) of z z^H over the `kept` (line, S) that lie outside each of the `gaps`.

        Those are rows of a start and a stop, both ascending. The default is one that is empty.
        """
        gaps = np.zeros((1, 2), np.int64) if gaps is None else gaps
        groups, places, _ = self._values.shape
        weights = np.zeros((groups * LANES, places))
        np.multiply(kept, self.gains, out=weights[: self.lines, : self.count])
        self._values[:] = weights.reshape(groups, LANES, places).swapaxes(1, 2)
        scatter = np.empty((self.lines, len(gaps), self.n, self.n), np.complex128)
        scatter_outside(self._lanes, self._values, gaps, scatter)
        return scatter

    def rows(self, lines: Indices) -> Complexes:
        """Return those of some `lines`, as (line, S, N)."""
        parts = self._lanes[lines // LANES, : self.n, : self.count, :, lines % LANES]
        return np.asarray((np.ascontiguousarray(parts).view(np.complex128)[..., 0] * self.gains).swapaxes(1, 2))

    def _by_line(self) -> Floats:
        return self._values.swapaxes(1, 2).reshape(-1, self._values.shape[1])[: self.lines, : self.count].copy()
