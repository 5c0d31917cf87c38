"""A cube's axes, and the snapshots that each mode takes from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipeline.config.combinations import UNEVEN_PULSES, require_compatible
from pipeline.errors import InputError
from pipeline.frontend.step import ChannelStep, Geometry
from pipeline.model.arrays import Array
from pipeline.model.axes import CUBE_AXES, Mode


def check_axes(axes: Sequence[str]) -> None:
    """Refuse axis names that are unknown or repeated, or that lack range."""
    if "range" not in axes or len(set(axes)) < len(axes) or not set(axes) <= set(CUBE_AXES):
        raise InputError(
            f"axes {','.join(axes)}: name each axis once, from {', '.join(CUBE_AXES)}, with range among them"
        )


def order_cube(cube: Array, axes: Sequence[str]) -> Array:
    """View a cube with the named axes as (pulse, channel, range); an absent axis gets length 1."""
    check_axes(axes)
    names = [*axes, *(name for name in CUBE_AXES if name not in axes)]
    padded = cube.reshape(cube.shape + (1,) * (len(names) - len(axes)))
    return padded.transpose([names.index(name) for name in CUBE_AXES])


@lru_cache(maxsize=8)
def doppler_bins(pulses: int) -> Array:
    """The post-doppler mode's bins in cycles per pulse, ascending. The array is shared: do not change it."""
    return np.fft.fftshift(np.fft.fftfreq(pulses))


@dataclass(frozen=True)
class DopplerFft(ChannelStep):
    """The post-doppler mode's FFT, which puts its bins in place of the pulses. Some bins then have `gains`."""

    gains: tuple[tuple[int, float], ...] = ()

    def fitted(self, geometry: Geometry) -> "DopplerFft":
        gains = self.describe(geometry).bin_gains.tolist()
        return DopplerFft(tuple((index, gain) for index, gain in enumerate(gains) if gain != 1))

    def describe(self, geometry: Geometry) -> Geometry:
        if geometry.pulse_places:
            require_compatible("mode post-doppler", UNEVEN_PULSES)
        return replace(geometry, binned=True)

    def apply(self, cube: Array) -> Array:
        return self.overwrite(cube.copy())

    def overwrite(self, cube: Array) -> Array:
        from scipy import fft

        spectrum, positive = fft.fft(cube, axis=0, overwrite_x=True), -(-len(cube) // 2)
        bins = np.concatenate([spectrum[positive:], spectrum[:positive]])
        for index, gain in self.gains:
            bins[index] = bins[index] * gain if gain else 0
        return bins


def snapshots_of(cube: Array, mode: Mode) -> Array:
    """View a (pulse or Doppler bin, channel, range) cube as (line, range, N); in joint mode, (range, N)."""
    if mode == "temporal":
        return cube.transpose(1, 2, 0)
    if mode == "joint":
        return cube.reshape(-1, cube.shape[2]).T
    return cube.transpose(0, 2, 1)
