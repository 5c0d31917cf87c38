"""Telling echoes from clutter and from impulses by their own samples, with no steering vector.

One scatterer gives every element of a snapshot the same magnitude, whatever its phases are. So an echo is known by that
even if it aliases or the array is badly calibrated. Clutter's magnitudes are random, and an impulse hits few elements.
"""

from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Array
from pipeline.model.plan import Plan

# A cell is compared with the median power of so many cells, on whichever side of it that is higher.
_SURROUNDINGS = 16
# An echo is strong from this SNR on, summed over the elements. Noise blurs a weaker one's magnitudes.
_STRONG = 100.0
# Kurtosis is the mean of |z|^4 over the squared mean of |z|^2: 1 for an echo, near 2 for clutter, and N for an impulse.
# Gain errors of 1.5 dB add 0.12 to an echo's, and noise adds 2 / (the SNR of an element).
_ECHO_KURTOSIS, _IMPULSE_KURTOSIS = 1.15, 3.0
# Hardly any texture lifts a cell so far above its surroundings, so it is an echo whatever its magnitudes are.
_OUTSTANDING = 1000.0
# A weaker echo is likely in a cell of this contrast whose kurtosis is in its line's lowest quarter.
_LIKELY_CONTRAST = 2.5
# Correlated clutter has like magnitudes too. In noise, the median of kurtosis - 1 is 0.75 to 0.9 of (N - 1) / (N + 1).
_NOISE_LIKE = 0.7
# The main lobe of a tapered echo reaches so many range cells, or Doppler bins, to each side.
_SKIRT = 2


class Returns(NamedTuple):
    """Whether each cell is part of a compact, strong `echo`, is part of a `likely` weaker one, and is `impulsive`."""

    echo: Array
    likely: Array
    impulsive: Array


def returns_for(plan: Plan, lines: Array) -> Returns | None:
    """Classify the snapshots (line, range, N) if the `plan` measures its thresholds."""
    return classify_returns(lines, plan.binned) if plan.zoning else None


def classify_returns(lines: Array, binned: bool) -> Returns:
    """Classify the snapshots (line, range, N), whose lines may be Doppler bins. The cells come back in one row."""
    with np.errstate(all="ignore"):  # blank cells, and those that are not finite, are neither
        powers = np.square(np.abs(lines), dtype=np.float64)
        power, n = np.einsum("lrn->lr", powers), lines.shape[2]
        kurtosis = n * np.einsum("lrn,lrn->lr", powers, powers) / power**2
        contrast = power / _surroundings(power)
        impulsive = kurtosis > _IMPULSE_KURTOSIS
        even = (n * contrast > _STRONG + n) & (kurtosis < _ECHO_KURTOSIS + 2 / contrast)
    echo = even | ((contrast > _OUTSTANDING) & ~impulsive)
    # Only a bank over channels can miss an echo altogether, through aliasing or a bad calibration.
    likely = _likely_echoes(contrast, kurtosis, n) if binned and n > 1 else np.zeros_like(echo)
    return Returns(_widened(echo, _SKIRT, binned).ravel(), likely.ravel(), impulsive.ravel())


def _likely_echoes(contrast: Array, kurtosis: Array, n: int) -> Array:
    ranked, cells = np.sort(kurtosis), kurtosis.shape[1]
    quartile, median = ranked[:, cells // 4, None], ranked[:, cells // 2, None]
    in_noise = median - 1 > _NOISE_LIKE * (n - 1) / (n + 1)
    return _widened(in_noise & (contrast > _LIKELY_CONTRAST) & (kurtosis < quartile), 1, across_lines=False)


def _surroundings(power: Array) -> Array:
    """Return the level round each cell (line, range). At a clutter edge, it is that of the stronger side."""
    lines, cells = power.shape
    size = min(_SURROUNDINGS, cells)
    starts = np.minimum(np.arange(0, cells, size), cells - size)
    medians = np.sort(power[:, starts[:, None] + np.arange(size)])[..., size // 2]
    levels = medians.copy()
    np.fmax(levels[:, 1:], medians[:, :-1], out=levels[:, 1:])
    np.fmax(levels[:, :-1], medians[:, 1:], out=levels[:, :-1])
    return levels.repeat(size, axis=1)[:, :cells]


def _widened(marks: Array, reach: int, across_lines: bool) -> Array:
    """Mark, in place, the cells within `reach` of those that are marked."""
    for _ in range(reach):
        marks[:, 1:] |= marks[:, :-1]
        marks[:, :-1] |= marks[:, 1:]
        if across_lines:
            marks |= np.roll(marks, 1, axis=0) | np.roll(marks, -1, axis=0)
    return marks
