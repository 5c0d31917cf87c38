"""The array: transmitters that take turns, the elements' places, and the channels' calibration."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.step import ChannelStep, Geometry, Step
from pipeline.model.arrays import Array

_THREE_TRANSMITTERS = {1: 0, 4: 4, 2: 2}
TI_BOARDS = {"xwr16xx": {1: 0, 2: 4}} | dict.fromkeys(("xwr14xx", "xwr18xx", "xwr68xx"), _THREE_TRANSMITTERS)
"""Each transmitter's place in half wavelengths, by its mask, in the order in which TI's demos use them."""
# Its receivers form an L, half a wavelength on each side. These are their places along the horizontal arm.
_BGT60 = (1.0, 0.0, 0.0)
_LONGEST = 4096


@dataclass(frozen=True)
class VirtualArray(Step):
    """Makes a pulse of each turn of so many `transmitters`, with their receivers as channels; unless that is `done`."""

    transmitters: int
    done: bool

    def apply(self, cube: Array) -> Array:
        return cube if self.done else cube.reshape(len(cube) // self.transmitters, -1, cube.shape[2])

    def describe(self, geometry: Geometry) -> Geometry:
        count = self.transmitters
        axis, size = ("channels", geometry.channels) if self.done else ("pulses", geometry.pulses)
        if size % count:
            raise InputError(f"transmitters is {count}, but the cube has {size} {axis}, which is no multiple of that")
        if not self.done:
            prf = geometry.prf and geometry.prf / count
            geometry = replace(geometry, pulses=size // count, channels=geometry.channels * count, prf=prf)
        receivers = geometry.channels // count
        return replace(geometry, channel_delays=tuple(i // receivers / count for i in range(geometry.channels)))


@dataclass(frozen=True)
class AlignTransmitters(ChannelStep):
    """Moves each channel back by its delay, Doppler bin by bin. That turns only phases, so noise stays as it was.

    If the cube is `binned` already, its first axis has the post-doppler mode's bins.
    """

    binned: bool
    delays: tuple[float, ...] = ()

    def fitted(self, geometry: Geometry) -> Step:
        if geometry.pulse_places or len(geometry.channel_delays or ()) not in (0, geometry.channels):
            raise InputError("transmitters needs evenly spaced pulses, and steps that keep channel_delays true")
        return AlignTransmitters(self.binned, geometry.channel_delays or (0.0,) * geometry.channels)

    def of_channels(self, channels: slice) -> Step:
        return AlignTransmitters(self.binned, self.delays[channels])

    def apply(self, cube: Array) -> Array:
        from scipy import fft

        dopplers = doppler_bins(len(cube)) if self.binned else np.fft.fftfreq(len(cube))
        turns = np.exp(-2j * np.pi * np.outer(dopplers, self.delays)).astype(cube.dtype)[..., None]
        if self.binned:
            return np.asarray(cube * turns)
        return np.asarray(fft.ifft(fft.fft(cube, axis=0) * turns, axis=0, overwrite_x=True))


@dataclass(frozen=True)
class Elements(Step):
    """Gives the channels their places: those that `text` lists, or a board's with these `masks`."""

    text: str
    masks: str | None
    transmitters: int

    def apply(self, cube: Array) -> Array:
        return cube

    def describe(self, geometry: Geometry) -> Geometry:
        name = self.text.strip().lower()
        if name in TI_BOARDS:
            places = self._ti_places(name, geometry.channels // self.transmitters)
        else:
            places = _BGT60 if name == "bgt60tr13c" else tuple(_numbers("elements", self.text))
        if len(places) != geometry.channels:
            raise InputError(
                f"elements {self.text} gives {len(places)} places, but there are {geometry.channels} channels"
            )
        return replace(geometry, elements=places)

    def _ti_places(self, name: str, receivers: int) -> tuple[float, ...]:
        board = TI_BOARDS[name]
        masks = _numbers("tx_masks", self.masks) if self.masks else list(map(float, board))[: self.transmitters]
        if len(masks) != self.transmitters or not set(masks) <= set(board) or receivers > 4:
            raise InputError(
                f"the {name} has four receivers and the tx_masks {','.join(map(str, board))}, but the cube has "
                f"{receivers} receivers and {self.transmitters} transmitters; check transmitters and virtual_channels"
            )
        return tuple(float(board[int(mask)] + receiver) for mask in masks for receiver in range(receivers))


@dataclass(frozen=True)
class Calibration(Step):
    """Multiplies each channel by its one of the `factors`."""

    factors: Array

    def apply(self, cube: Array) -> Array:
        return cube * self.factors.reshape(-1, 1)

    def describe(self, geometry: Geometry) -> Geometry:
        factors = self.factors
        if (
            1 not in factors.shape
            or factors.size != geometry.channels
            or not (np.isfinite(factors) & (factors != 0)).all()
        ):
            raise InputError(
                f"calibration has shape {factors.shape}; give {geometry.channels} finite factors, none zero"
            )
        return geometry


def _numbers(key: str, text: str) -> list[float]:
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(abs(value) <= _LONGEST for value in values):
        boards = f", or one of {', '.join(TI_BOARDS)}, bgt60tr13c" * (key == "elements")
        raise InputError(f"{key} {text!r}: give numbers of at most {_LONGEST}, separated by commas{boards}")
    return values
