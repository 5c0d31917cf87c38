"""Compiled estimates of the echoes in single cells: their frequencies, amplitudes and places between cells and bins."""

from typing import NamedTuple

import numpy as np

from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.cube_cells import (
    DETECTED,
    Cells,
    beam,
    beam_weights,
    cell_scatter,
    height,
    scatter_of,
    snapshot_of,
    training_cells,
    training_rows,
)
from pipeline.detection.kernels.tone_fit import (
    Tones,
    fit_tones,
    inverse_factor,
    noise_level,
    power_of,
    solve,
    times,
    tone,
    unmatched,
)
from pipeline.detection.kernels.whitening import inner
from pipeline.model.arrays import Complexes, Floats, Indices

LINE, CELL, START, AMPLITUDE, DEVIATION, SNR, COS2, UNMATCHED, RANGE, BIN, BIN_VARIANCE, LOOK, POWER = range(13)
FREQUENCIES, VARIANCES, COLUMNS = 13, 15, 17
"""The columns of an echo.

DEVIATION is its amplitude's. LOOK is the line whose snapshot has the most POWER, among those that it is seen in.
FREQUENCIES and VARIANCES each begin two columns.
"""
# A bin's beam holds a target, and not clutter, if it has so many times the power of the training cells.
_STANDS_OUT = 10.0
# Where a line is so full that other echoes must train the fit across bins, this keeps them from nulling their Doppler.
_CROWDED_LOADING = 0.1
BESIDE_NOTCH = 2
"""Within so many bins of an empty one, Doppler is fitted across it."""


class Doppler(NamedTuple):
    """The tones `within` a bin of the middle one of three; and those `across` a notch, as its `bins` show them."""

    within: Tones
    across: Tones
    bins: Indices


@plain_part
def beside_notch(doppler: Doppler, cells: Cells, line: int) -> bool:
    """Return whether a bin's Doppler is fitted across a notch."""
    return len(doppler.bins) > 0 and abs(line - len(cells.marks) // 2) <= BESIDE_NOTCH


@plain_part
def leak(leakage: Floats, source: int, target: int) -> float:
    """Return the most that a tone whose strongest bin is `source` puts in another, from a table of `leakage`."""
    reach, place = len(leakage) // 2, source - leakage.shape[1] // 2
    return leakage[reach + place if abs(place) <= reach else reach, target - source]


@part
def fit_echoes(cells: Cells, tones: Tones, line: int, cell: int, pfa: float, echoes: Floats, weights: Complexes) -> int:
    """Fill the first rows of `echoes` and of their beams' `weights` for one snapshot, and return how many."""
    rows, snapshot = training_rows(cells, line, training_cells(cells, line, cell)), snapshot_of(cells, line, cell)
    scatter, spare = cell_scatter(cells, line, cell, rows)
    fit, q = fit_tones(tones, inverse_factor(scatter, 0.0), snapshot, spare, pfa)
    count, level = len(fit.starts) if fit.rest < np.inf else 0, noise_level(fit, spare)
    for one in range(count):
        echo, spread = echoes[one], fit.spreads[one, 0]
        echo[LINE], echo[CELL], echo[START], echo[AMPLITUDE] = line, cell, fit.starts[one], fit.amplitudes[one]
        echo[DEVIATION], echo[SNR] = np.sqrt(spread * level), (spare + 1) * fit.amplitudes[one] ** 2 / spread
        echo[LOOK], echo[POWER] = line, inner(snapshot, snapshot).real
        echo[COS2], echo[UNMATCHED] = 1 - fit.rest / q, unmatched(fit, q, len(snapshot), spare)
        for axis in range(len(tones.widths)):
            echo[FREQUENCIES + axis] = fit.frequencies[one, axis]
            echo[VARIANCES + axis] = fit.spreads[one, 1 + axis] * level
        own = beam_weights(scatter, vector_of(tones, echo), spread)
        for i in range(len(own)):
            weights[one, i] = own[i]
    return count


@part
def vector_of(tones: Tones, echo: Floats) -> Complexes:
    """Return an echo's steering vector."""
    return tone(tones, echo[FREQUENCIES:], int(echo[START]))[0]


@part
def main_bin(cells: Cells, tones: Tones, echo: Floats, leakage: Floats) -> int:
    """Return the Doppler bin of which an echo may be a sidelobe, or else its own.

    Where a target's range sidelobes train the window, m is the same in all its bins, and any may be the one detected.
    """
    line, cell, vector = int(echo[LINE]), int(echo[CELL]), vector_of(tones, echo)
    best, own = line, height(cells, vector, line, cell)
    highest = own
    for other in range(leakage.shape[1]):
        level = height(cells, vector, other, cell)
        if level > highest and own < 2 * level * leak(leakage, other, line):
            chosen, usual = training_cells(cells, other, cell)[:16], 0.0
            for trainer in chosen:
                usual += height(cells, vector, other, trainer) ** 2
            if level**2 * len(chosen) > _STANDS_OUT * usual:
                best, highest = other, level
    return best


@plain_part
def main_cell(cells: Cells, weights: Complexes, line: int, cell: int) -> int:
    """Return the strongest range cell nearby, in an echo's beam."""
    best, highest, reach = cell, 1.2 * height(cells, weights, line, cell), cells.guard + cells.stride
    for other in range(max(cell - reach, 0), min(cell + reach + 1, cells.marks.shape[1])):
        level = height(cells, weights, line, other)
        if level > highest:
            best, highest = other, level
    return best


@plain_part
def range_offset(cells: Cells, weights: Complexes, line: int, cell: int) -> float:
    """Return an echo's place between -0.5 and 0.5 cells, from its beam in three cells."""
    if not 0 < cell < cells.marks.shape[1] - 1:
        return 0.0
    before, top, after = (
        beam(cells, weights, line, cell - 1),
        beam(cells, weights, line, cell),
        beam(cells, weights, line, cell + 1),
    )
    low, high = min(abs(before), abs(after)), max(abs(before), abs(after))
    if (before * after * (top * top).conjugate()).real > 0 and low > 0.1 * abs(top):  # all in one wide lobe
        rise, fall = np.log(abs(top) / abs(before)), np.log(abs(top) / abs(after))
        offset = 0.5 * (rise - fall) / (rise + fall) if rise + fall > 0 else 0.0
    else:
        # Each ratio is exact for an untapered response. Near a cell the neighbours are noise, and the smaller is safer.
        offset = min(high / (high + abs(top)), (high - low) / (high + low)) * (1 if abs(after) > abs(before) else -1)
    return min(max(offset, -0.5), 0.5) if offset == offset else 0.0


@part
def fit_bins(cells: Cells, tones: Tones, doppler: Doppler, bandwidth: float, pfa: float, echo: Floats) -> None:
    """Find an echo's Doppler from its beam in its own bin and those beside it, and improve its angle with them.

    The bins' outputs are one short snapshot, with training snapshots of its own. `bandwidth` is the taper's noise
    bandwidth in bins. Across a notch there may be several tones, and noise passes for one at about the rate `pfa`.
    """
    line, cell, count = int(echo[LINE]), int(echo[CELL]), len(cells.marks)
    across = beside_notch(doppler, cells, line)
    spectrum = doppler.across if across else doppler.within
    bins, middle = spectrum.vectors.shape[1], 0
    chosen, vector = training_cells(cells, line, cell), vector_of(tones, echo)
    at, starts = np.empty((1, len(tones.widths))), np.empty(1, np.int64)
    starts[0] = int(echo[START])
    for axis in range(at.size):
        at[0, axis] = echo[FREQUENCIES + axis]
    outputs, trainers = (
        np.empty(bins, np.complex128),
        np.empty((len(chosen) * cells.partners.shape[1], bins), np.complex128),
    )
    pull = information = 0.0
    for index in range(bins):
        other = doppler.bins[index] if across else (line + index - bins // 2) % count
        if other == line:
            middle = index
        rows, z = training_rows(cells, other, chosen), snapshot_of(cells, other, cell)
        (scatter, spare), white_z = cell_scatter(cells, other, cell, rows), np.empty_like(z)
        white = inverse_factor(scatter, 0.0)
        times(white, z, white_z)
        fit, terms = solve(tones, white, white_z, starts, at)
        if fit.rest == np.inf:
            return
        if at.size and not (across and abs(other - line) > 1):
            # The fit's own spread is for a step; without the amplitude it is the slope's.
            power = power_of(terms[0, 0])
            slope_variance = fit.spreads[0, 1] * power * noise_level(fit, spare)
            pull += (terms[0, 1] * terms[0, 0].conjugate()).real / slope_variance
            information += power / slope_variance
        weights = beam_weights(scatter, vector, fit.spreads[0, 0])
        outputs[index] = inner(weights, z)
        for row in range(len(rows)):
            trainers[row, index] = inner(weights, rows[row])
    if at.size and abs(pull) < 0.3 * tones.widths[0] * information:
        echo[FREQUENCIES], echo[VARIANCES] = at[0, 0] + pull / information, bandwidth / information
    # Weights do better on the snapshots that made them than on any other, which takes some of those away.
    spare = max(len(trainers) - bins - (len(vector) - 1) * (not (cells.loading or len(cells.pooled))), 1)
    loading = 1e-12
    for trainer in chosen:
        if len(cells.pooled) and cells.marks[line, trainer] & DETECTED:
            loading = _CROWDED_LOADING
    white = inverse_factor(scatter_of(trainers, loading), 0.0)
    fit, best = fit_tones(spectrum, white, outputs, spare, pfa if across else 0.0)[0], 0
    if fit.rest == np.inf:
        return
    offset = fit.frequencies[0, 0]
    if across:  # the echo is the tone that gives most of its own bin
        most = 0.0
        for one in range(len(fit.starts)):
            share = fit.amplitudes[one] * abs(tone(spectrum, fit.frequencies[one], fit.starts[one])[0, middle])
            if share > most:
                best, most = one, share
        offset = fit.frequencies[best, 0] - (line - count // 2) / count if 2 * most > abs(outputs[middle]) else np.inf
    if abs(offset) < (2 * BESIDE_NOTCH + 1 if across else 1.25) * spectrum.widths[0]:
        echo[BIN], echo[BIN_VARIANCE] = offset, fit.spreads[best, 1] * noise_level(fit, spare)
        echo[SNR] = max(echo[SNR], (spare + 1) * fit.amplitudes[best] ** 2 / fit.spreads[best, 0])
