"""How a tone shows in the Doppler bins, for the peak finder: near its own bin, and as sidelobes in the others."""

import numpy as np

from pipeline.detection.kernels.bin_fit import BESIDE_NOTCH
from pipeline.detection.kernels.tone_fit import Tones
from pipeline.detection.steering import steering_at
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Complexes, Floats, Indices

_TONES_A_BIN = 8
# Further than so many bins from an empty one, a tone leaks as if there were none.
_NOTCH_REACH = 16
# Each bin is taken to have this much noise of its own too, as clutter and other targets give it.
_OWN_NOISE = 0.2
# In bins: the search for a tone starts on a grid of this step, which reaches this far from the middle one of three.
_GRID_STEP, _GRID_REACH = 0.25, 0.75
_GRID_POINTS = round(2 * _GRID_REACH / _GRID_STEP) + 1
# In bins: the Doppler of the tones that stand in for one at zero.
_NEARLY_STATIC = 0.01


def bin_tones(geometry: Geometry) -> Tones:
    """Return the tones within a bin of the middle one of three."""
    pulses, bins = geometry.pulses, min(geometry.pulses, 3)
    mix = steering_at((bins // 2 - np.arange(bins)) / pulses, np.arange(pulses)) * geometry.taper
    return _tones(mix, np.linspace(-_GRID_REACH, _GRID_REACH, _GRID_POINTS) / pulses, pulses)


def notch_tones(geometry: Geometry) -> tuple[Tones, Indices]:
    """Return the tones round the bin that static removal has emptied, and the bins on both sides that show them.

    Removing the mean of a slow tone leaves an echo on each side, which only a fit across the notch sees to be one. A
    tone at zero Doppler leaves nothing, so each is divided by exp(j2πf) - 1: that makes it a sum of earlier pulses.
    """
    if not geometry.untested_bins or geometry.pulses < 3:
        return bin_tones(geometry), np.empty(0, np.int64)
    reach, (middle,) = BESIDE_NOTCH + 1, geometry.untested_bins
    bins = np.setdiff1d(np.arange(max(middle - reach, 0), min(middle + reach + 1, geometry.pulses)), [middle])
    mix = np.cumsum(geometry.doppler_filter(bins)[:, :0:-1], axis=1)[:, ::-1].copy()
    return _tones(mix, np.arange(-reach, reach + _GRID_STEP / 2, _GRID_STEP) / geometry.pulses, geometry.pulses), bins


def _tones(mix: Complexes, grid: Floats, pulses: int) -> Tones:
    places = np.arange(mix.shape[1], dtype=np.float64) - (mix.shape[1] - 1) / 2
    around = np.clip(np.arange(len(grid))[:, None] + np.array([-1, 1]), 0, len(grid) - 1).astype(np.int64)
    vectors = steering_at(grid, places) @ mix.T
    no_array = len(grid), np.empty(0), np.empty(0, np.int64), 0
    return Tones(places[None], np.array([1 / pulses]), mix, vectors, grid[:, None].copy(), around, *no_array)


def bin_noise(geometry: Geometry) -> tuple[Complexes, Complexes]:
    """Return the correlation that the taper gives the noise of three bins, and the matrix that nearly undoes it."""
    rows = steering_at(np.array([1, 0, -1]) / geometry.pulses, np.arange(geometry.pulses)) * geometry.taper
    correlation = rows @ rows.conj().T / np.sum(geometry.taper**2)
    return correlation, np.asarray(np.linalg.inv(correlation + _OWN_NOISE * np.eye(3)), np.complex128)


def leakage(geometry: Geometry) -> Floats:
    """Return the most that a tone puts in the bin so far above its strongest, as a ratio of amplitudes.

    The middle row is for any bin. The others, if there are any, are for the bins on each side of the empty one.
    """
    pulses, weights, steps = geometry.pulses, geometry.taper, _TONES_A_BIN
    spectrum = np.fft.fft(weights, steps * pulses)
    offsets, bins = np.arange(-steps // 2, steps // 2 + 1), steps * np.arange(pulses)[:, None]
    usual = np.abs(spectrum.take(bins - offsets, mode="wrap") / spectrum.take(offsets, mode="wrap")).max(axis=1)
    reach = min(_NOTCH_REACH, (pulses - 1) // 2) if geometry.untested_bins else 0
    table, middle = np.tile(usual, (2 * reach + 1, 1)), pulses // 2
    if not reach:
        return table
    # No tone lies at zero, where nothing is left of it, but one on each side is close to that.
    cycles = np.arange(-steps * reach - steps // 2, steps * reach + steps // 2 + 1) / steps
    tones = steering_at(np.r_[cycles[cycles != 0], -_NEARLY_STATIC, _NEARLY_STATIC] / pulses, np.arange(pulses))
    tones -= (tones @ weights / weights.sum())[:, None]
    for response in np.abs(np.fft.fftshift(np.fft.fft(tones * weights), axes=1)) * geometry.bin_gains:
        line = int(response.argmax()) - middle
        if 0 < abs(line) <= reach:
            table[reach + line] = np.maximum(table[reach + line], np.roll(response, -middle - line) / response.max())
    # The fit across the notch decides what is one echo there. Else a tone's far side could hide a weaker target.
    near = np.arange(-min(BESIDE_NOTCH, reach), min(BESIDE_NOTCH, reach) + 1)
    for line in near[near != 0]:
        table[reach + line, near[near != line] - line] = 0
    return table
