"""Compiled access to single cells of a cube, and to the snapshots that train them."""

from typing import NamedTuple

import numpy as np

from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.tone_fit import inverse_factor, power_of, times
from pipeline.detection.kernels.whitening import inner
from pipeline.model.arrays import Array, Complexes, Indices

IDLE, DETECTED, FITTED = 1, 2, 4
# With a pooled covariance, snapshots train only the fit across Doppler bins, for which so many will do.
_FEWEST_BESIDE_POOLED = 8


class CubeCells(NamedTuple):
    """A cube (frames x lines, range, N) in `single` or `double` precision; the other array is empty.

    `marks` (line, range) has the bits IDLE, DETECTED and FITTED for the last frame, which is the one tested. The rest
    is as in range_window, with the detectors' diagonal `loading`. Range `sidelobes` are at most so many times as high
    as with no taper, and wrap round a `circle` of so many cells.

    If there are `pooled` covariances (C, N, N), each cell has that which `pooled_at` (line, range)
    gives, and that counts as `k` snapshots.
    """

    single: Array
    double: Array
    partners: Indices
    marks: Array
    k: int
    guard: int
    stride: int
    loading: float
    sidelobes: float
    circle: int
    pooled: Complexes
    pooled_at: Indices


@plain_part
def _read(cells: CubeCells, line: int, cell: int, snapshot: Complexes) -> None:
    """Copy one snapshot. One that is not finite becomes zeros."""
    total = 0j
    for i in range(len(snapshot)):
        snapshot[i] = cells.double[line, cell, i] if len(cells.double) else cells.single[line, cell, i]
        total += snapshot[i]
    for i in range(0 if np.isfinite(total.real + total.imag) else len(snapshot)):
        snapshot[i] = 0


@part
def snapshot_of(cells: CubeCells, line: int, cell: int) -> Complexes:
    """Return a snapshot of the last frame."""
    snapshot = np.empty(max(cells.single.shape[2], cells.double.shape[2]), np.complex128)
    _read(cells, len(cells.single) + len(cells.double) - len(cells.marks) + line, cell, snapshot)
    return snapshot


@part
def training_cells(cells: CubeCells, line: int, cell: int) -> Indices:
    """Return the nearest cells that give k snapshots, or all there are. They hold no detection, if enough do not."""
    size, wanted = cells.marks.shape[1], -(-cells.k // cells.partners.shape[1])
    found, count = np.empty(wanted, np.int64), 0
    for unfit in (IDLE | DETECTED, IDLE):
        count = 0
        for distance in range((cells.guard // cells.stride + 1) * cells.stride, size, cells.stride):
            for other in (cell + distance, cell - distance):
                if count < wanted and 0 <= other < size and not cells.marks[line, other] & unfit:
                    found[count], count = other, count + 1
            if count == wanted:
                break
        if len(cells.pooled) and count * cells.partners.shape[1] >= _FEWEST_BESIDE_POOLED:
            break
        if 4 * count >= 3 * wanted and count * cells.partners.shape[1] > max(
            cells.single.shape[2], cells.double.shape[2]
        ):
            break
    return found[:count]


@part
def training_rows(cells: CubeCells, line: int, chosen: Indices) -> Complexes:
    """Return the snapshots (K, N) that the `chosen` range cells give a line."""
    layers = cells.partners.shape[1]
    rows = np.empty((len(chosen) * layers, max(cells.single.shape[2], cells.double.shape[2])), np.complex128)
    for index in range(len(chosen)):
        for layer in range(layers):
            _read(cells, cells.partners[line, layer], chosen[index], rows[index * layers + layer])
    return rows


@part
def cell_scatter(cells: CubeCells, line: int, cell: int, rows: Complexes) -> tuple[Complexes, int]:
    """Return a cell's S, from its training `rows` unless it is pooled, and K - N.

    Loading makes up for most of what estimating S costs.
    """
    n = rows.shape[1]
    if not len(cells.pooled):
        return scatter_of(rows, cells.loading), len(rows) - 1 if cells.loading else max(len(rows) - n, 0)
    scatter = np.empty((n, n), np.complex128)
    for i in range(n):
        for j in range(n):
            scatter[i, j] = cells.k * cells.pooled[cells.pooled_at[line, cell], i, j]
    return scatter, cells.k - 1


@part
def scatter_of(rows: Complexes, loading: float) -> Complexes:
    """Return S for `rows` (K, N), with its mean diagonal added `loading` times."""
    conjugates, trace = np.empty_like(rows), 0.0
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            conjugates[row, i] = rows[row, i].conjugate()
    scatter = np.dot(rows.T, conjugates)
    for i in range(len(scatter)):
        trace += scatter[i, i].real
    for i in range(len(scatter)):
        scatter[i, i] += loading * trace / len(scatter)
    return scatter


@part
def beam_weights(scatter: Complexes, vector: Complexes, spread: float) -> Complexes:
    """Return weights with a gain of 1 along `vector`, whose amplitude has this `spread`, 1 / (v^H S^-1 v).

    S is loaded with the power that it has along the vector. So only stronger interference is nulled, and a target's
    own sidelobes among the training snapshots do not raise the weights' noise.
    """
    white = inverse_factor(scatter, spread * inner(vector, vector).real)
    half, weights = np.empty_like(vector), np.zeros_like(vector)
    times(white, vector, half)
    scale = 1 / inner(half, half).real
    for i in range(len(vector)):
        for j in range(i + 1):
            weights[j] += white[i, j].conjugate() * half[i] * scale
    return weights


@plain_part
def beam(cells: CubeCells, weights: Complexes, line: int, cell: int) -> complex:
    """Return the output of `weights` on one cell. Range is taken as a circle, as an FFT makes it."""
    line, cell, total = line + len(cells.single) + len(cells.double) - len(cells.marks), cell % cells.marks.shape[1], 0j
    for i in range(len(weights)):
        total += weights[i].conjugate() * (
            cells.double[line, cell, i] if len(cells.double) else cells.single[line, cell, i]
        )
    return total if np.isfinite(total.real + total.imag) else 0j


@plain_part
def height(cells: CubeCells, weights: Complexes, line: int, cell: int) -> float:
    """Return that output's magnitude."""
    return np.sqrt(power_of(beam(cells, weights, line, cell)))
