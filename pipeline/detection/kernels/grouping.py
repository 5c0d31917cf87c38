"""Compiled grouping of detections into peaks.

Each detected snapshot is fitted with its echoes, and each detection goes to the peak of the echo that is nearest to it.
"""

from typing import Any

import numpy as np
from numba import types

from pipeline.detection.kernels import echoes as column
from pipeline.detection.kernels.bin_fit import Doppler, beside_notch, fit_bins
from pipeline.detection.kernels.compiling import CUBES, compiled, part
from pipeline.detection.kernels.cube_cells import DETECTED, FITTED, IDLE, CubeCells, snapshot_of
from pipeline.detection.kernels.echoes import (
    AMPLITUDE,
    CELL,
    DEVIATION,
    FREQUENCIES,
    LINE,
    START,
)
from pipeline.detection.kernels.sidelobes import BINS, LOOKS, SEPARATE, peaks_of, same_tone
from pipeline.detection.kernels.tone_fit import MOST_TONES, NEAREST, Tones, apart, power_of
from pipeline.detection.kernels.whitening import inner
from pipeline.model.arrays import Complexes, Floats, Indices

# Snapshots are copies if the square of the cosine between them is at least this.
_COHERENT = 0.9
# An echo in a cell that was not detected is kept if its amplitude is above this number of its standard deviations.
_LEAST_DEVIATIONS = 3


@part
def _straddling(cells: CubeCells, line: int, cell: int) -> float:
    """Return how much of the most that it can a bin leaks into others, by the size of those beside it."""
    powers = np.empty(3)
    for index in range(3):
        snapshot = snapshot_of(cells, (line + index - 1) % len(cells.marks), cell)
        powers[index] = inner(snapshot, snapshot).real
    return min(2 * np.sqrt(max(powers[0], powers[2]) / powers[1]), 1.0)


@part
def _copy_of(cells: CubeCells, line: int, cell: int, other_line: int, other_cell: int, most: float) -> bool:
    """Return whether a snapshot is nearly a multiple of another, of at `most` so many times its amplitude."""
    one, other = snapshot_of(cells, line, cell), snapshot_of(cells, other_line, other_cell)
    power, others = inner(one, one).real, inner(other, other).real
    return power <= most**2 * others and power_of(inner(one, other)) > _COHERENT * power * others


@part
def _snapshots(
    cells: CubeCells, tones: Tones, kind: int, leakage: Floats, bank: Floats, places: Indices, order: Indices
) -> tuple[Indices, Indices]:
    """Return the snapshots to fit, as rows of line, cell and best vector; and the one of each detection.

    They come from the strongest down, but first the best of each range cell, lest one target take all the fits. A
    weaker copy of one, in the next cell or in another bin, shares its fit.
    """
    (lines, size), count = cells.marks.shape, 0
    snapshots, homes = np.empty((len(places), 3), np.int64), np.empty(len(places), np.int64)
    # Both hold numbers from 1: each snapshot's home, and the line of each cell's best.
    housed, best = np.zeros((lines, size + 1), np.int32), np.zeros(size, np.int64)
    for again in range(2):
        for one in order:
            vector, flat = places[one] % len(bank), places[one] // len(bank)
            line, cell = flat // size, flat % size
            if not housed[line, cell] and (again or not best[cell]):
                for near in range(-1, -1 if kind == SEPARATE else 2):
                    other, most = line, 1.0
                    if again and kind == BINS and not near:
                        other = best[cell] - 1
                        most = column.leak(leakage, other, line) * _straddling(cells, other, cell)
                    home = housed[other, cell + near]
                    start = snapshots[home - 1, 2] if home else vector
                    aimed = home > 0 and apart(tones, bank[vector], bank[start], vector, start) < NEAREST
                    # If the bank covers every direction, its best vector tells one target from another.
                    covered = near != 0 and len(bank) >= tones.vectors.shape[1]
                    if aimed and (covered or _copy_of(cells, line, cell, other, cell + near, most)):
                        housed[line, cell] = home
                if not housed[line, cell]:
                    snapshots[count, 0], snapshots[count, 1], snapshots[count, 2] = line, cell, vector
                    count += 1
                    housed[line, cell] = count
                cells.marks[line, cell] |= DETECTED
                if not again:
                    best[cell] = line + 1
            homes[one] = housed[line, cell] - 1
    return snapshots[:count], homes


@part
def _fit_all(
    cells: CubeCells, tones: Tones, kind: int, leakage: Floats, snapshots: Indices, most: int, pfa: float
) -> tuple[Floats, Complexes, Indices]:
    """Fit the first so many `snapshots`, and stronger ones beside them that were not detected.

    Return the echoes, their weights, and where each snapshot's echoes start.
    """
    most = min(most, len(snapshots))
    echoes = np.full((2 * MOST_TONES * most, column.COLUMNS), np.nan)
    weights, firsts = np.empty((len(echoes), tones.vectors.shape[1]), np.complex128), np.zeros(most + 1, np.int64)
    for index in range(most):
        line, cell, first = snapshots[index, 0], snapshots[index, 1], firsts[index]
        cells.marks[line, cell] |= FITTED
        firsts[index + 1] = first + column.fit_echoes(
            cells, tones, kind == BINS, line, cell, pfa, echoes[first:], weights[first:]
        )
    count = firsts[most]
    for index in range(0 if kind == SEPARATE else firsts[most]):
        line = int(echoes[index, LINE])
        cell = column.main_cell(cells, weights[index], line, int(echoes[index, CELL]))
        line = column.main_bin(cells, tones, echoes[index], leakage) if kind == BINS else line
        if not cells.marks[line, cell] & (IDLE | FITTED) and count + MOST_TONES <= len(echoes):
            cells.marks[line, cell] |= FITTED
            found = column.fit_echoes(cells, tones, kind == BINS, line, cell, pfa, echoes[count:], weights[count:])
            if found and echoes[count, AMPLITUDE] > _LEAST_DEVIATIONS * echoes[count, DEVIATION]:
                count += found
    return echoes[:count], weights, firsts


@part
def _add_unfitted(
    kind: int,
    snapshots: Indices,
    homes: Indices,
    order: Indices,
    bank: Floats,
    places: Indices,
    beside: Indices,
    peaks: Floats,
    count: int,
    owners: Indices,
) -> int:
    """Give a peak to each detection that has none, and return the new `count`. `beside` has a peak of each cell."""
    unfitted = np.full(len(snapshots), -1)
    for one in order:
        if owners[one] >= 0:
            continue
        home = homes[one]
        line, cell = snapshots[home, 0], snapshots[home, 1]
        for other in beside[cell : cell + 3 * (kind != SEPARATE and unfitted[home] < 0)]:
            if other >= 0 and (kind == LOOKS or abs(peaks[other, LINE] - line) <= 1):
                unfitted[home] = other
        if unfitted[home] < 0:
            peak = peaks[count]
            peak[LINE], peak[CELL], peak[column.RANGE], peak[column.BIN], peak[column.UNMATCHED] = line, cell, 0, 0, 0
            peak[column.LOOK] = line
            for axis in range(bank.shape[1]):
                peak[FREQUENCIES + axis] = bank[places[one] % len(bank), axis]
            unfitted[home], beside[cell + 1], count = count, count, count + 1
        owners[one] = unfitted[home]
    return count


@part
def _mirrored(cells: CubeCells, tones: Tones, doppler: Doppler, echo: Floats, peaks: Floats) -> int:
    """Return the peak in another bin beside a notch that has an echo's Doppler, or -1. A broad echo may have none."""
    for index in range(len(peaks) if beside_notch(doppler, cells, int(echo[LINE])) else 0):
        peak = peaks[index]
        bins = peak[LINE] - echo[LINE] + (peak[column.BIN] - echo[column.BIN]) * len(cells.marks)
        broad = abs(peak[LINE] - echo[LINE]) == 1 and np.isnan(peak[column.BIN_VARIANCE] + echo[column.BIN_VARIANCE])
        near = peak[LINE] != echo[LINE] and (abs(bins) < NEAREST or broad) and abs(peak[CELL] - echo[CELL]) <= 1
        if near and same_tone(tones, echo, peak):
            return index
    return -1


def _tones_type() -> Any:
    real, whole, complexes = types.float64[:, ::1], types.int64[:, ::1], types.complex128[:, ::1]
    array = types.int64, types.float64[::1], types.int64[::1], types.int64
    return types.Tuple((real, types.float64[::1], complexes, complexes, real, whole, *array))


_TRAINING = *[types.int64] * 3, *[types.float64] * 2, types.int64, types.complex128[:, :, ::1], types.int64[:, ::1]
_CELLS = types.Tuple((*CUBES, types.int64[:, ::1], types.uint8[:, ::1], *_TRAINING))
_LINES = types.Tuple((types.int64, types.float64[:, ::1], types.int64[::1]))
_BINS = types.int64[::1], *[types.complex128[:, ::1]] * 2, types.float64[::1]


@compiled(
    [
        (
            _CELLS,
            _tones_type(),
            types.Tuple((_tones_type(), _tones_type(), *_BINS)),
            _LINES,
            types.float64[:, ::1],
            types.int64[::1],
            types.int64[::1],
            types.int64,
            types.float64,
        )
    ]
)
def group(
    cube: tuple[Any, ...],
    own_tones: tuple[Any, ...],
    doppler_tones: tuple[Any, ...],
    lines: tuple[int, Floats, Indices],
    bank: Floats,
    places: Indices,
    order: Indices,
    most: int,
    pfa: float,
) -> tuple[Floats, Indices]:
    """Return the peaks, with the columns of an echo, and the peak of each detection.

    The first three are the fields of a CubeCells, a Tones and a Doppler. `lines` has their kind; for BINS, the most
    that one bin leaks into each other; and for SEPARATE, each CUT's number. `bank` (M, 4) gives the steering vectors'
    FREQUENCIES and ALIAS. `places` index (line, range, M), and `order` sorts them, strongest first.

    Only the `most` strongest snapshots are fitted. The others join a peak that is beside them, or keep the bank's
    frequencies.
    """
    cells, tones, (kind, leakage, numbers) = CubeCells(*cube), Tones(*own_tones), lines
    doppler = Doppler(Tones(*doppler_tones[0]), Tones(*doppler_tones[1]), *doppler_tones[2:])
    snapshots, homes = _snapshots(cells, tones, kind, leakage, bank, places, order)
    echoes, weights, firsts = _fit_all(cells, tones, kind, leakage, snapshots, most, pfa)
    roots = peaks_of(cells, tones, kind, leakage, numbers, echoes, weights)
    peaks, owners = np.full((len(echoes) + len(snapshots), column.COLUMNS), np.nan), np.full(len(places), -1)
    given, beside, count = np.full(len(echoes), -1), np.full(cells.marks.shape[1] + 2, -1), 0
    for one in order:
        home, vector, nearest, least = homes[one], places[one] % len(bank), -1, np.inf
        for echo in range(firsts[min(home, len(firsts) - 1)], firsts[min(home + 1, len(firsts) - 1)]):
            distance = apart(tones, echoes[echo][FREQUENCIES:], bank[vector], int(echoes[echo, START]), vector)
            if nearest < 0 or distance < least:
                nearest, least = echo, distance
        if nearest < 0:
            continue
        root = roots[nearest]
        if given[root] < 0:
            echo, line, cell = echoes[root], int(echoes[root, LINE]), int(echoes[root, CELL])
            echo[column.RANGE], echo[column.BIN] = column.range_offset(cells, weights[root], line, cell), 0.0
            if kind == BINS and len(cells.marks) > 1:
                fit_bins(cells, tones, doppler, pfa, echo)
                given[root] = _mirrored(cells, tones, doppler, echo, peaks[:count])
            if given[root] < 0:
                for index in range(column.COLUMNS):
                    peaks[count, index] = echo[index]
                given[root], beside[cell + 1], count = count, count, count + 1
        owners[one] = given[root]
    return peaks[
        : _add_unfitted(kind, snapshots, homes, order, bank, places, beside, peaks, max(count, 0), owners)
    ], owners
