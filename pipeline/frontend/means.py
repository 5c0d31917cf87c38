"""Subtracting a mean: over a pulse's samples, or over the pulses."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.step import ChannelStep, Geometry
from pipeline.frontend.tapers import taper
from pipeline.model.arrays import Array


@dataclass(frozen=True)
class RemoveDc(ChannelStep):
    """The mean is weighted by the `window` of any FFT that follows, so that its bin 0 is left empty."""

    window: str | None

    def apply(self, cube: Array) -> Array:
        weights = taper("range_taper", self.window, cube.shape[2])
        means = np.ascontiguousarray(cube, np.complex128).reshape(-1, len(weights)) @ (weights / weights.sum() + 0j)
        return np.asarray(cube - means.reshape(*cube.shape[:2], 1).astype(cube.dtype))


@dataclass(frozen=True)
class RemoveStatic(ChannelStep):
    """The same over pulses. It takes one dimension from a snapshot of pulses, and empties the zero Doppler bin."""

    window: str | None

    def apply(self, cube: Array) -> Array:
        weights = taper("doppler_taper", self.window, len(cube))
        return np.asarray(cube - np.tensordot(weights / weights.sum(), cube, 1).astype(cube.dtype))

    def describe(self, geometry: Geometry) -> Geometry:
        if geometry.pulses < 2:
            raise InputError("remove_static needs at least two pulses in a frame")
        return replace(geometry, static_removed=True)
