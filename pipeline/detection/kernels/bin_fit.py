"""The compiled fit of an echo across neighbouring Doppler bins: its Doppler, and a better direction."""

from typing import NamedTuple

import numpy as np

from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.cube_cells import (
    DETECTED,
    CubeCells,
    beam_weights,
    cell_scatter,
    scatter_of,
    snapshot_of,
    training_cells,
    training_rows,
)
from pipeline.detection.kernels.echoes import BIN, BIN_VARIANCE, CELL, FREQUENCIES, LINE, SNR, START, VARIANCES
from pipeline.detection.kernels.tone_fit import (
    Tones,
    fit_tones,
    inverse_factor,
    noise_level,
    power_of,
    solve,
    times,
    tone,
)
from pipeline.detection.kernels.whitening import inner
from pipeline.model.arrays import Complexes, Floats, Indices

# Where a line is so full that other echoes must train the fit across bins, this keeps them from nulling their Doppler.
_CROWDED_LOADING = 0.1
# In beamwidths: the most that the bins beside an echo may move it.
_LONGEST_PULL = 0.3
# Their estimate is taken unless its variance is so many times that of the echo's own bin.
_WORST_VARIANCE = 2.0
BESIDE_NOTCH = 2
"""Within so many bins of an empty one, Doppler is fitted across it."""
# The loading where a line is not crowded.
_LEAST_LOADING = 1e-12
# In bins: the furthest from its own bin that a fit may put an echo, away from the notch.
_LONGEST_OFFSET = 1.25


class Doppler(NamedTuple):
    """The tones `within` a bin of the middle one of three; and those `across` a notch, as its `bins` show them.

    The taper gives three bins' noise this `correlation`, and `unmixing` is nearly its inverse. Transmitters are aligned
    for a bin's own Doppler, and one that is off that moves each fitted frequency by its `skew` times as much.
    """

    within: Tones
    across: Tones
    bins: Indices
    correlation: Complexes
    unmixing: Complexes
    skew: Floats


@plain_part
def beside_notch(doppler: Doppler, cells: CubeCells, line: int) -> bool:
    """Return whether a bin's Doppler is fitted across a notch."""
    return len(doppler.bins) > 0 and abs(line - len(cells.marks) // 2) <= BESIDE_NOTCH


@part
def fit_bins(cells: CubeCells, tones: Tones, doppler: Doppler, pfa: float, echo: Floats) -> None:
    """Find an echo's Doppler from its beam in its own bin and those beside it, and improve its direction with them.

    The bins' outputs are one short snapshot, with training snapshots of its own. Across a notch there may be
    several tones, and noise passes for one at about the rate `pfa`.
    """
    line, cell, count = int(echo[LINE]), int(echo[CELL]), len(cells.marks)
    across = beside_notch(doppler, cells, line)
    spectrum = doppler.across if across else doppler.within
    bins, middle = spectrum.vectors.shape[1], 0
    chosen, aliased = training_cells(cells, line, cell), len(tones.vectors) > tones.block
    at, starts = np.empty((1, len(tones.widths))), np.empty(1, np.int64)
    for axis in range(at.size):
        at[0, axis] = echo[FREQUENCIES + axis]
    outputs, trainers = (
        np.empty(bins, np.complex128),
        np.empty((len(chosen) * cells.partners.shape[1], bins), np.complex128),
    )
    # The last row of the slopes is room for _pull to work in.
    levels, slopes = np.zeros((at.size, 3), np.complex128), np.zeros((at.size + 1, 3), np.complex128)
    for index in range(bins):
        place = doppler.bins[index] if across else line + index - bins // 2
        other, wraps = place % count, place // count
        # Past the end of the bins, the same speed is another alias.
        starts[0] = (int(echo[START]) + wraps * tones.block) % len(tones.vectors)
        if other == line:
            middle = index
        rows, z = training_rows(cells, other, chosen), snapshot_of(cells, other, cell)
        (scatter, spare), white_z = cell_scatter(cells, other, cell, rows), np.empty_like(z)
        white = inverse_factor(scatter, 0.0)
        times(white, z, white_z)
        fit, terms = solve(tones, white, white_z, starts, at)
        if fit.rest == np.inf:
            return
        misaligned = wraps != 0 and len(tones.delays) > 0 and not aliased
        for axis in range(0 if abs(place - line) > 1 or misaligned else at.size):
            # The fit's own spread is for a step; without the amplitude it is the slope's.
            scale = 1 / np.sqrt(fit.spreads[0, 1 + axis] * power_of(terms[0, 0]) * noise_level(fit, spare))
            levels[axis, place - line + 1], slopes[axis, place - line + 1] = (
                terms[0, 0] * scale,
                terms[0, 1 + axis] * scale,
            )
        weights = beam_weights(scatter, tone(tones, at[0], starts[0])[0], fit.spreads[0, 0])
        outputs[index] = inner(weights, z)
        for row in range(len(rows)):
            trainers[row, index] = inner(weights, rows[row])
    # Weights do better on the snapshots that made them than on any other, which takes some of those away.
    spare = max(len(trainers) - bins - (tones.vectors.shape[1] - 1) * (not (cells.loading or len(cells.pooled))), 1)
    loading = _LEAST_LOADING
    for trainer in chosen:
        if len(cells.pooled) and cells.marks[line, trainer] & DETECTED:
            loading = _CROWDED_LOADING
    white = inverse_factor(scatter_of(trainers, loading), 0.0)
    fit, best = fit_tones(spectrum, white, outputs, spare, pfa if across else 0.0)[0], 0
    offset = fit.frequencies[0, 0] if fit.rest < np.inf else np.inf
    if across and fit.rest < np.inf:  # the echo is the tone that gives most of its own bin
        most = 0.0
        for one in range(len(fit.starts)):
            share = fit.amplitudes[one] * abs(tone(spectrum, fit.frequencies[one], fit.starts[one])[0, middle])
            if share > most:
                best, most = one, share
        offset = fit.frequencies[best, 0] - (line - count // 2) / count if 2 * most > abs(outputs[middle]) else np.inf
    if abs(offset) < (2 * BESIDE_NOTCH + 1 if across else _LONGEST_OFFSET) * spectrum.widths[0]:
        echo[BIN], echo[BIN_VARIANCE] = offset, fit.spreads[best, 1] * noise_level(fit, spare)
        echo[SNR] = max(echo[SNR], (spare + 1) * fit.amplitudes[best] ** 2 / fit.spreads[best, 0])
    _pull(tones, doppler, count, levels, slopes, echo)


@plain_part
def _pull(tones: Tones, doppler: Doppler, lines: int, levels: Complexes, slopes: Complexes, echo: Floats) -> None:
    """Move an echo to the frequencies that three bins give together, by generalised least squares.

    `levels` (D, 3) and `slopes` (D, 3) are each bin's amplitude, and that along the tone's derivative, over the noise.
    """
    for axis in range(len(levels)):
        level, weights = levels[axis], slopes[-1]
        for i in range(3):
            weights[i] = 0
            for j in range(3 if level[i] else 0):
                weights[i] += doppler.unmixing[i, j] * level[j]
        information = step = noise = 0.0
        for i in range(3):
            share = (weights[i].conjugate() * level[i]).real
            skew = doppler.skew[axis] * (echo[BIN] - (i - 1) / lines)
            information, step = (
                information + share,
                step + (weights[i].conjugate() * slopes[axis, i]).real - share * skew,
            )
            for j in range(3):
                noise += (weights[i].conjugate() * doppler.correlation[i, j] * weights[j]).real
        # These fits have one tone. With another target in the cell they are far worse than the echo's own.
        precise = noise < _WORST_VARIANCE * echo[VARIANCES + axis] * information**2
        if precise and abs(step) < _LONGEST_PULL * tones.widths[axis] * information:
            echo[FREQUENCIES + axis] += step / information
            echo[VARIANCES + axis] = noise / information**2
        else:
            echo[FREQUENCIES + axis] -= doppler.skew[axis] * echo[BIN]
