"""The compiled choice of the echoes that are peaks.

From the strongest down, an echo either is explained by a peak, as its main lobe or a sidelobe in range or Doppler, or
is a new peak. Amplitudes are compared, and not m, since a strong target's sidelobes in the training cells flatten m.
"""

import numpy as np

from pipeline.detection.kernels import echoes as column
from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.cube_cells import CubeCells, height
from pipeline.detection.kernels.echoes import (
    AMPLITUDE,
    CELL,
    DEVIATION,
    FREQUENCIES,
    LINE,
    START,
    VARIANCES,
)
from pipeline.detection.kernels.tone_fit import NEAREST, Tones, apart, searches_widely, wrapped
from pipeline.model.arrays import Complexes, Floats, Indices

LOOKS, BINS, SEPARATE = range(3)
"""What the lines are: looks at one scene, Doppler bins, or CUTs that each have their own line."""
# An echo may be so many times the sidelobe that is expected, and so many standard deviations more.
_RANGE_MARGIN, _DOPPLER_MARGIN, _DEVIATIONS = 1.5, 1.1, 3.0
_TAPERED_LOBE, _WIDEST_LOBE, _LONGEST_RUN = 3, 16, 64
# As a ratio: what the best of all tones finds in noise.
_NOISE_SNR = 12.0
# A target of another alias has at most 0.7 of its power in a peak's beam, on the usual boards.
_SAME_BEAM = 0.75
# Two tones may be the same within this number of standard deviations of the difference of their frequencies.
_SAME_TONE_DEVIATIONS = 4
# The highest range sidelobe, as a share of the peak's amplitude.
_HIGHEST_SIDELOBE = 1 / 3
# Within this number of main-lobe widths, a cell is near a peak. A sidelobe there may be this multiple of its mirror.
_NEAR_WIDTHS, _NEAR_ASYMMETRY = 8, 1.5


@plain_part
def same_tone(tones: Tones, weak: Floats, strong: Floats) -> bool:
    """An echo that fits no tone, or that is no more than noise under this fit's own training, could be any."""
    if weak[column.UNMATCHED] or weak[column.SNR] < _NOISE_SNR:
        return True
    distance = apart(tones, weak[FREQUENCIES:], strong[FREQUENCIES:], int(weak[START]), int(strong[START]))
    allowed = NEAREST
    for axis in range(len(tones.widths)):
        deviation = np.sqrt(weak[VARIANCES + axis] + strong[VARIANCES + axis])
        allowed = max(allowed, _SAME_TONE_DEVIATIONS * deviation / tones.widths[axis])
    return distance <= min(allowed, 1.0)


@plain_part
def _strayed(cells: CubeCells, tones: Tones, weights: Complexes, echo: Floats) -> bool:
    """Return whether an echo lies in a peak's beam, though its fit has gone elsewhere.

    In two dimensions, or among aliases, noise has many tones to lead a weak skirt's fit to.
    """
    if not searches_widely(tones):
        return False
    share = (height(cells, weights, int(echo[LINE]), int(echo[CELL])) / echo[AMPLITUDE]) ** 2
    return share > _SAME_BEAM or (1 - share) * echo[column.SNR] < _NOISE_SNR


@plain_part
def _reach(cells: CubeCells, weights: Complexes, peak: Floats, cell: int) -> tuple[float, bool]:
    """Return the amplitude that a peak can account for in another range cell, and whether that is near it.

    Its main lobe is whatever has no dip of 6 dB on the way. A sidelobe is no higher than the range taper allows, and
    has its like on the other side.
    """
    line, top, size = int(peak[LINE]), int(peak[CELL]), cells.marks.shape[1]
    if cell == top:
        return peak[AMPLITUDE], True
    offset = (cell - top + cells.circle // 2) % cells.circle - cells.circle // 2
    side, distance = 1 if offset > 0 else -1, abs(offset)
    there, step = height(cells, weights, line, cell), 1
    while step < min(distance, _LONGEST_RUN) and 2 * height(cells, weights, line, top + side * step) >= there:
        step += 1
    if step == distance and abs(cell - top) == distance:
        return there, True
    width = 1
    for way in (-1, 1):
        step = 1
        while step < _WIDEST_LOBE and 2 * height(cells, weights, line, top + way * step) >= peak[AMPLITUDE]:
            step, width = step + 1, width + 1
    highest, mirror = peak[AMPLITUDE] * min(_HIGHEST_SIDELOBE, 0.5 * width / (distance - 0.5)), 0.0
    for other in range(top - offset - (width + 1) // 2, top - offset + (width + 1) // 2 + 1):
        mirror = max(mirror, height(cells, weights, line, other) if 0 <= other < size else highest)
    if distance > _TAPERED_LOBE:
        highest *= cells.sidelobes
    near = distance <= max(_NEAR_WIDTHS * width, 2 * cells.guard)
    return min(highest, mirror * (_NEAR_ASYMMETRY if near else 1)), near


@plain_part
def _explains(cells: CubeCells, tones: Tones, leakage: Floats, weights: Complexes, peak: Floats, echo: Floats) -> bool:
    lines, distance = int(echo[LINE] - peak[LINE]), abs(echo[CELL] - peak[CELL])
    distance = min(distance, cells.circle - distance)
    if not (lines or distance):
        return False
    if not (same_tone(tones, echo, peak) or _strayed(cells, tones, weights, echo)):
        return False
    if distance > _LONGEST_RUN and echo[AMPLITUDE] * distance > _WIDEST_LOBE * peak[AMPLITUDE]:
        return False
    amplitude, near = _reach(cells, weights, peak, int(echo[CELL]))
    expected = amplitude
    line, top, bins = int(peak[LINE]), int(peak[CELL]), leakage.shape[1]
    if bins and lines:
        expected *= column.leak(leakage, line, line + lines)
        if 1 < abs(lines) < bins - 1:  # a tone at the middle of its bin leaks into none
            beside = max(
                height(cells, weights, line - 1 if line else bins - 1, top),
                height(cells, weights, (line + 1) % bins, top),
            )
            expected *= min(2 * beside / peak[AMPLITUDE], 1.0)
    margin = _RANGE_MARGIN if distance else _DOPPLER_MARGIN
    return echo[AMPLITUDE] <= margin * expected + near * _DEVIATIONS * min(echo[DEVIATION], expected)


@plain_part
def _pool(tones: Tones, peak: Floats, echo: Floats) -> None:
    """Take another look at the same cell into a peak's frequencies, by the inverse of its variance."""
    if echo[column.POWER] > peak[column.POWER]:
        peak[column.LOOK], peak[column.POWER] = echo[LINE], echo[column.POWER]
    if echo[column.UNMATCHED] or echo[column.SNR] < _NOISE_SNR or echo[column.ALIAS] != peak[column.ALIAS]:
        return
    noise, others = peak[column.MISFIT_NOISE] ** 2, echo[column.MISFIT_NOISE] ** 2
    if noise + others > 0:
        peak[column.MISFIT] += noise / (noise + others) * (echo[column.MISFIT] - peak[column.MISFIT])
        peak[column.MISFIT_NOISE] = np.sqrt(noise * others / (noise + others))
    for axis in range(len(tones.widths)):
        gain = peak[VARIANCES + axis] / (peak[VARIANCES + axis] + echo[VARIANCES + axis])
        if 0 < gain < 1:
            peak[FREQUENCIES + axis] += gain * wrapped(echo[FREQUENCIES + axis] - peak[FREQUENCIES + axis])
            peak[VARIANCES + axis] *= 1 - gain


@part
def peaks_of(
    cells: CubeCells, tones: Tones, kind: int, leakage: Floats, numbers: Indices, echoes: Floats, weights: Complexes
) -> Indices:
    """Return, for each echo, the one that is its peak."""
    roots, peaks, count = np.full(len(echoes), -1), np.empty(len(echoes), np.int64), 0
    for _ in range(len(echoes)):
        one = -1
        for other in range(len(echoes)):
            if roots[other] < 0 and (one < 0 or echoes[other, AMPLITUDE] > echoes[one, AMPLITUDE]):
                one = other
        echo, roots[one] = echoes[one], one
        for other in peaks[:count]:
            peak = echoes[other]
            if kind == SEPARATE:
                joins = abs(numbers[int(echo[LINE])] - numbers[int(peak[LINE])]) == 1 and same_tone(tones, echo, peak)
            else:
                joins = _explains(cells, tones, leakage, weights[other], peak, echo)
            if joins:
                roots[one] = other
                if kind == LOOKS and echo[CELL] == peak[CELL]:
                    _pool(tones, peak, echo)
                break
        if roots[one] == one:
            peaks[count], count = one, count + 1
    return roots
