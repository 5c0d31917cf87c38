"""The chains that a mmWave user has already. Each lists its peaks down to a low threshold, to be cut afterwards."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from pipeline.model.tables import PEAKS
from sim_source.fmcw.radar import Radar

ANGLES = np.linspace(-0.5, 0.5, 64, endpoint=False)
GUARD_CELLS, TRAINING_CELLS, COHERENT_TRAINING_CELLS = 4, 32, 48
LOWEST_SUM_RATIO, LOWEST_BEAM_RATIO = 1.8, 4.0
BLANKING_RATIO = 4.0
DC_CELLS = 2


def range_doppler(radar: Radar, cube: NDArray) -> NDArray:
    """Return (Doppler bin, channel, range cell) with Hann's tapers, in the FFT's order of bins."""
    loops = cube.reshape(radar.loops, len(radar.places), radar.samples)
    loops = (loops - loops.mean(axis=2, keepdims=True)) * signal.get_window("hann", radar.samples)
    loops *= signal.get_window("hann", radar.loops)[:, None, None]
    return fft.fftn(loops, axes=(0, 2))[..., : radar.cells]


def cell_averaging(radar: Radar, cube: NDArray) -> NDArray:
    """Two FFTs, a sum of powers over the antennas, CA-CFAR along range, and the strongest beam of each peak."""
    return _summed(radar, cube, ordered=False)


def ordered_statistic(radar: Radar, cube: NDArray) -> NDArray:
    """The same with OS-CFAR."""
    return _summed(radar, cube, ordered=True)


def blanked(radar: Radar, cube: NDArray) -> NDArray:
    """OS-CFAR, after zeroing the samples that stand far above the rest of their chirp, and their neighbours."""
    power = np.sum(np.abs(cube) ** 2, axis=1, keepdims=True)
    loud = power > BLANKING_RATIO * np.median(power, axis=2, keepdims=True)
    return ordered_statistic(radar, np.where(ndimage.binary_dilation(loud, np.ones((1, 1, 3))), 0, cube))


def coherent(radar: Radar, cube: NDArray) -> NDArray:
    """Fixed beams before detection: each cell's strongest, over an ordered statistic of the channels' mean power."""
    spectrum = range_doppler(radar, cube)
    beams = _beams(radar, spectrum)
    noise = _noise(np.mean(np.abs(spectrum) ** 2, axis=1), COHERENT_TRAINING_CELLS, ordered=True)
    return _peaks(beams.max(axis=1), noise, LOWEST_BEAM_RATIO, beams)


def _summed(radar: Radar, cube: NDArray, ordered: bool) -> NDArray:
    spectrum = range_doppler(radar, cube)
    power = np.sum(np.abs(spectrum) ** 2, axis=1)
    return _peaks(power, _noise(power, TRAINING_CELLS, ordered), LOWEST_SUM_RATIO, _beams(radar, spectrum))


def _beams(radar: Radar, spectrum: NDArray) -> NDArray:
    """Return the power (Doppler bin, angle, range cell), less the phase that motion adds between transmitters."""
    turns = np.repeat(np.arange(radar.transmitters), radar.shape[1]) / radar.transmitters
    cycles = fft.fftfreq(radar.loops)[:, None, None] * turns + np.outer(ANGLES, radar.places)
    return np.abs(np.exp(-2j * np.pi * cycles) @ spectrum) ** 2 / len(radar.places)


def _noise(power: NDArray, training: int, ordered: bool) -> NDArray:
    """Return the mean or the median of the nearest `training` range cells beyond the guard, but at most of half."""
    cells = power.shape[1]
    distance = np.abs(np.subtract.outer(np.arange(cells), np.arange(cells)))
    nearest = np.argsort(np.where(distance > GUARD_CELLS, distance, cells), axis=1, kind="stable")
    window = power[:, nearest[:, : min(training, cells // 2)]]
    return np.median(window, axis=2) if ordered else window.mean(axis=2)


def _peaks(power: NDArray, noise: NDArray, lowest_ratio: float, beams: NDArray) -> NDArray:
    """Return rows of /peaks for the local maxima of `power`, which is (Doppler bin, range cell)."""
    ratio = power / noise
    is_peak = (ratio > lowest_ratio) & (power >= ndimage.maximum_filter(power, 3, mode=("wrap", "nearest")))
    is_peak[:, :DC_CELLS] = is_peak[:, -1] = False
    bins, cells = np.nonzero(is_peak)
    peaks = PEAKS.empty(len(bins))
    peaks["range"], peaks["doppler"], peaks["statistic"] = cells, fft.fftfreq(len(power))[bins], ratio[is_peak]
    peaks["angle"] = ANGLES[beams[bins, :, cells].argmax(axis=1)]
    return peaks
