"""The samples that scatterers and another radar give, as (chirp, receiver, sample) for noise of unit power."""

import math

import numpy as np

from pipeline.model.arrays import Array, Floats, Rows
from sim_source.fmcw.radar import Radar

_GAIN_ERROR_DB, _PHASE_ERROR_DEG = 1.0, 10.0
# The oscillator's phase noise cancels less as the echo's delay grows. Each chirp also starts at a slightly wrong phase.
_PHASE_NOISE_RAD_PER_M, _CHIRP_JITTER_DEG = 2e-3, 0.5
_INTERFERENCE_DB, _SHARE_OF_CHIRPS_HIT, _SHARE_OF_SAMPLES_HIT = 25.0, 0.3, 12 / 256
_WIDEST_INTERFERER_ANGLE = 0.3


def _turn(cycles: Floats) -> Array:
    return np.asarray(np.exp(2j * np.pi * cycles))


def calibration_errors(radar: Radar, random: np.random.Generator) -> Array:
    """Draw each virtual channel's complex gain."""
    decibels, degrees = random.normal(0, [[_GAIN_ERROR_DB], [_PHASE_ERROR_DEG]], (2, len(radar.places)))
    return np.asarray(10 ** (decibels / 20) * _turn(degrees / 360))


def ideal_echoes(radar: Radar, scatterers: Rows) -> Array:
    """Return the echoes of a perfect radar, from scatterers that keep their range throughout the frame."""
    return np.asarray(_amplitudes(radar, scatterers) @ _beats(radar, scatterers["range"]))


def impaired_echoes(radar: Radar, scatterers: Rows, gains: Array, random: np.random.Generator) -> Array:
    """Return the echoes with the channels' `gains`, range walk and phase noise."""
    chirps, receivers, samples = radar.shape
    amplitudes = _amplitudes(radar, scatterers) * np.tile(gains.reshape(-1, receivers, 1), (radar.loops, 1, 1))
    cells_per_chirp = scatterers["doppler"] * radar.cells_per_cycle / radar.transmitters
    beats = _beats(radar, scatterers["range"] - cells_per_chirp * chirps / 2)
    walk = _beats(radar, cells_per_chirp)
    noise_rad = _PHASE_NOISE_RAD_PER_M * radar.metres_per_cell * scatterers["range"]
    cube = np.empty(radar.shape, complex)
    for chirp, weights in enumerate(amplitudes):
        # The phase noise is small, so exp(jφ) is 1 + jφ.
        cube[chirp] = weights @ beats + 1j * random.standard_normal(samples) * ((weights * noise_rad) @ beats)
        beats *= walk
    return np.asarray(cube * _turn(random.normal(0, _CHIRP_JITTER_DEG / 360, (chirps, 1, 1))))


def interference(radar: Radar, gains: Array, lasting: np.random.Generator, passing: np.random.Generator) -> Array:
    """Return another radar's chirps. Each sweeps through our whole IF band within a few samples of one of ours."""
    chirps, receivers, samples = radar.shape
    angle = lasting.uniform(-_WIDEST_INTERFERER_ANGLE, _WIDEST_INTERFERER_ANGLE)
    across = gains[:receivers] * _turn(angle * np.array(radar.places[:receivers]))
    length = _SHARE_OF_SAMPLES_HIT * samples
    cube = np.zeros(radar.shape, complex)
    for chirp in np.flatnonzero(passing.random(chirps) < _SHARE_OF_CHIRPS_HIT):
        beat = (np.arange(samples) - passing.uniform(0, samples)) / length  # cycles per sample
        if_filter = np.exp(-((2 * beat) ** 8))
        cube[chirp] = np.outer(across, if_filter * _turn(length * beat**2 / 2 + passing.random()))
    return np.asarray(10 ** (_INTERFERENCE_DB / 20) * cube)


def as_sampled(radar: Radar, signal: Array) -> Array:
    """Return what the ADC keeps, with the channels' signs. Real samples have an image too, at the same SNR."""
    return np.asarray(radar.signs * (2 * signal.real if radar.real else signal))


def noise(radar: Radar, random: np.random.Generator) -> Array:
    """Draw the receiver's white noise."""
    if radar.real:
        return random.standard_normal(radar.shape)
    return random.normal(0, math.sqrt(0.5), (*radar.shape, 2)).view(complex)[..., 0]


def _amplitudes(radar: Radar, scatterers: Rows) -> Array:
    """Return (chirp, receiver, scatterer)."""
    chirps, receivers, _ = radar.shape
    loops = np.arange(chirps).reshape(-1, 1, 1) / radar.transmitters - radar.loops / 2
    places = np.tile(np.reshape(radar.places, (-1, receivers, 1)), (radar.loops, 1, 1))
    sizes = 10 ** (scatterers["snr_db"] / 20) / math.sqrt(math.prod(radar.shape))
    return np.asarray(sizes * _turn(scatterers["phase"] + loops * scatterers["doppler"] + places * scatterers["angle"]))


def _beats(radar: Radar, cells: Floats) -> Array:
    """Return (scatterer, sample), with zero phase at the middle of the sweep."""
    times = np.arange(radar.samples) / radar.samples - 0.5
    return _turn(np.outer(-cells if radar.sweeps_down else cells, times))
