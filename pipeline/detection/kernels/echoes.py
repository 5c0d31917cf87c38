"""Compiled estimates of the echoes in single cells: their frequencies, amplitudes and places between cells and bins."""

import numpy as np

from pipeline.detection.kernels.array_errors import USUAL_ERROR, choose_aliases, phase_misfit, unaliased
from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.cube_cells import (
    CubeCells,
    beam,
    beam_weights,
    cell_scatter,
    height,
    snapshot_of,
    training_cells,
    training_rows,
)
from pipeline.detection.kernels.tone_fit import (
    MOST_TONES,
    Fit,
    Tones,
    fit_tones,
    inverse_factor,
    noise_level,
    power_of,
    tone,
    unmatched,
)
from pipeline.detection.kernels.whitening import inner
from pipeline.model.arrays import Complexes, Floats

LINE, CELL, START, AMPLITUDE, DEVIATION, SNR, COS2, UNMATCHED, RANGE, BIN, BIN_VARIANCE, LOOK, POWER = range(13)
FREQUENCIES, ALIAS, VARIANCES, AMBIGUOUS, MISFIT, MISFIT_NOISE, COLUMNS = 13, 16, 17, 20, 21, 22, 23
"""The columns of an echo.

DEVIATION is its amplitude's. LOOK is the line whose snapshot has the most POWER, among those that it is seen in.
FREQUENCIES and VARIANCES each begin three columns. The VARIANCES are for noise alone; MISFIT is the variance that the
channels' phases seem to have besides, in rad², and MISFIT_NOISE its standard deviation.
"""
# A bin's beam holds a target, and not clutter, if it has so many times the power of the training cells.
_STANDS_OUT = 10.0
# Below this SNR in one sample, no error of the array could show in the residual.
_SHOWS_ERRORS = 3.0
# The most training cells whose power a bin's beam is held against.
_MOST_COMPARED = 16
# A nearby range cell is the main one only if its amplitude is this multiple of the echo's.
_CLEARLY_HIGHER = 1.2
# Three cells in phase lie in one wide lobe if the weaker neighbour has this share of the middle one's amplitude.
_IN_LOBE = 0.1


@plain_part
def leak(leakage: Floats, source: int, target: int) -> float:
    """Return the most that a tone whose strongest bin is `source` puts in another, from a table of `leakage`."""
    reach, place = len(leakage) // 2, source - leakage.shape[1] // 2
    return leakage[reach + place if abs(place) <= reach else reach, target - source]


@part
def fit_echoes(
    cells: CubeCells, tones: Tones, binned: bool, line: int, cell: int, pfa: float, echoes: Floats, weights: Complexes
) -> int:
    """Fill the first rows of `echoes` and of their beams' `weights` for one snapshot, and return how many."""
    rows, snapshot = training_rows(cells, line, training_cells(cells, line, cell)), snapshot_of(cells, line, cell)
    scatter, spare = cell_scatter(cells, line, cell, rows)
    white, doubts, n = inverse_factor(scatter, 0.0), np.zeros(MOST_TONES), len(snapshot)
    fit, q = fit_tones(unaliased(tones), white, snapshot, spare, pfa)
    if not fit.rest < np.inf:
        return 0
    power, inverse_trace = _in_beams(tones, scatter, snapshot, fit, weights), 0.0
    for row in white:
        inverse_trace += inner(row, row).real
    floor, load, misfit, misfit_noise = n / inverse_trace, max(spare, 1) * USUAL_ERROR * power, np.nan, np.nan
    aliased, strong = (
        len(tones.vectors) > tones.block,
        tones.array_axes > 0 and load > _SHOWS_ERRORS * USUAL_ERROR * floor,
    )
    if aliased or strong:
        loaded = inverse_factor(scatter, load)
        if aliased:
            width = 1 / len(cells.marks) if binned else 0.0
            doppler = (line - len(cells.marks) // 2) * width
            fit = choose_aliases(tones, white, loaded, snapshot, spare, pfa, fit, doppler, width, doubts)
            power = _in_beams(tones, scatter, snapshot, fit, weights)
        if strong:
            misfit, misfit_noise = phase_misfit(tones, loaded, load, floor, snapshot, spare, fit)
    level = noise_level(fit, spare)
    for one in range(len(fit.starts)):
        echo, spread = echoes[one], fit.spreads[one, 0]
        echo[LINE], echo[CELL], echo[START], echo[AMPLITUDE] = line, cell, fit.starts[one], fit.amplitudes[one]
        echo[DEVIATION], echo[SNR] = np.sqrt(spread * level), (spare + 1) * fit.amplitudes[one] ** 2 / spread
        echo[LOOK], echo[POWER] = line, inner(snapshot, snapshot).real
        echo[COS2], echo[UNMATCHED] = 1 - fit.rest / q, unmatched(fit, q, n, spare)
        echo[ALIAS], echo[AMBIGUOUS] = fit.starts[one] // tones.block, doubts[one]
        # The errors of a stronger echo in the same snapshot disturb a weaker one too.
        share = power / power_of(inner(weights[one], snapshot))
        echo[MISFIT], echo[MISFIT_NOISE] = misfit * share, misfit_noise * share
        for axis in range(len(tones.widths)):
            echo[FREQUENCIES + axis] = fit.frequencies[one, axis]
            echo[VARIANCES + axis] = fit.spreads[one, 1 + axis] * level
    return len(fit.starts)


@part
def _in_beams(tones: Tones, scatter: Complexes, snapshot: Complexes, fit: Fit, weights: Complexes) -> float:
    """Put the beam of each of a fit's tones in `weights`, and return the power that they give together."""
    power = 0.0
    for one in range(len(fit.starts)):
        own = beam_weights(scatter, tone(tones, fit.frequencies[one], fit.starts[one])[0], fit.spreads[one, 0])
        power += power_of(inner(own, snapshot))
        for i in range(len(own)):
            weights[one, i] = own[i]
    return power


@part
def vector_of(tones: Tones, echo: Floats) -> Complexes:
    """Return an echo's steering vector."""
    return tone(tones, echo[FREQUENCIES:], int(echo[START]))[0]


@part
def main_bin(cells: CubeCells, tones: Tones, echo: Floats, leakage: Floats) -> int:
    """Return the Doppler bin of which an echo may be a sidelobe, or else its own.

    Where a target's range sidelobes train the window, m is the same in all its bins, and any may be the one detected.
    """
    line, cell, vector = int(echo[LINE]), int(echo[CELL]), vector_of(tones, echo)
    best, own = line, height(cells, vector, line, cell)
    highest = own
    for other in range(leakage.shape[1]):
        level = height(cells, vector, other, cell)
        if level > highest and own < 2 * level * leak(leakage, other, line):
            chosen, usual = training_cells(cells, other, cell)[:_MOST_COMPARED], 0.0
            for trainer in chosen:
                usual += height(cells, vector, other, trainer) ** 2
            if level**2 * len(chosen) > _STANDS_OUT * usual:
                best, highest = other, level
    return best


@plain_part
def main_cell(cells: CubeCells, weights: Complexes, line: int, cell: int) -> int:
    """Return the strongest range cell nearby, in an echo's beam."""
    best, highest, reach = cell, _CLEARLY_HIGHER * height(cells, weights, line, cell), cells.guard + cells.stride
    for other in range(max(cell - reach, 0), min(cell + reach + 1, cells.marks.shape[1])):
        level = height(cells, weights, line, other)
        if level > highest:
            best, highest = other, level
    return best


@plain_part
def range_offset(cells: CubeCells, weights: Complexes, line: int, cell: int) -> float:
    """Return an echo's place between -0.5 and 0.5 cells, from its beam in three cells."""
    if not 0 < cell < cells.marks.shape[1] - 1:
        return 0.0
    before, top, after = (
        beam(cells, weights, line, cell - 1),
        beam(cells, weights, line, cell),
        beam(cells, weights, line, cell + 1),
    )
    low, high = min(abs(before), abs(after)), max(abs(before), abs(after))
    if (before * after * (top * top).conjugate()).real > 0 and low > _IN_LOBE * abs(top):  # all in one wide lobe
        rise, fall = np.log(abs(top) / abs(before)), np.log(abs(top) / abs(after))
        offset = 0.5 * (rise - fall) / (rise + fall) if rise + fall > 0 else 0.0
    else:
        # Each ratio is exact for an untapered response. Near a cell the neighbours are noise, and the smaller is safer.
        offset = min(high / (high + abs(top)), (high - low) / (high + low)) * (1 if abs(after) > abs(before) else -1)
    return min(max(offset, -0.5), 0.5) if offset == offset else 0.0
