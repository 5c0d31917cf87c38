"""A scene without its targets: clutter, jammers and noise."""

import numpy as np

from pipeline.detection.steering import steering_vectors
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from sim_source.scene import Scene


def _clutter_covariance(scene: Scene) -> Array:
    """Return the clutter's covariance for a cell, channel fastest."""
    pulse, channel = np.divmod(np.arange(scene.pulses * scene.channels), scene.channels)
    pulse_lag, channel_lag = pulse[:, None] - pulse, channel[:, None] - channel
    if scene.ridge_slope is None:
        shape = scene.channel_correlation ** (channel_lag**2.0)
    else:
        from scipy.special import j0

        # Ground all round a side-looking array with elements half a wavelength apart.
        shape = j0(np.pi * (channel_lag + scene.ridge_slope * pulse_lag))
    return np.asarray(scene.clutter_power * (scene.pulse_correlation ** (pulse_lag**2.0) * shape))


def _root(covariance: Array) -> Array:
    powers, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(powers, 0)))


def _coloured(random: np.random.Generator, colour: Array, cells: int) -> Array:
    white = random.standard_normal((len(colour), 2 * cells))
    if np.iscomplexobj(colour):
        return np.asarray(np.sqrt(0.5) * colour @ white.view(np.complex128))
    return np.asarray((np.sqrt(0.5) * colour @ white).view(np.complex128))  # one real product colours both parts


class Background:
    """Draws cells. `covariance`, with its Cholesky factor `colour`, is that of a cell before any edge."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        clutter = _clutter_covariance(scene)
        steady = scene.noise_power * np.eye(len(clutter))
        for jammer in scene.jammers:
            wave = steering_vectors(jammer.angle, scene.channels)
            steady = steady + jammer.power * np.kron(np.eye(scene.pulses), np.outer(wave, wave.conj()))
        self.covariance = clutter + steady
        try:
            self.colour = np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:
            raise InputError("the scene's covariance is singular: raise noise_power, or lower clutter_power") from None
        self._roots = (_root(clutter), _root(steady)) if scene.edges or scene.texture_shape else None
        self.band = np.abs(np.fft.fftfreq(scene.ranges)) <= 0.5 / scene.oversampling

    def draw(self, random: np.random.Generator, cells: int) -> Array:
        """Return (pulses × channels, cells) of complex128."""
        scene = self._scene
        if self._roots is None:
            values = _coloured(random, self.colour, cells)
        else:
            clutter, steady = (_coloured(random, root, cells) for root in self._roots)
            shape = scene.texture_shape
            power = random.gamma(shape, 1 / shape, cells) if shape else np.ones(cells)
            for edge in scene.edges:
                power[edge.range :] *= 10 ** (edge.gain_db / 10)
            values = clutter * np.sqrt(power) + steady
        if scene.oversampling == 1:
            return values
        return np.fft.ifft(np.fft.fft(values) * (self.band / np.sqrt(self.band.mean())))
