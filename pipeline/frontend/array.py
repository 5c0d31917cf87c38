"""The array: transmitters that take turns, the elements' places, and the channels' calibration."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipeline.config.settings import FrontendSettings
from pipeline.errors import InputError
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.layouts import BOARDS, FARTHEST, Layout, antennas_in_use, board_named, listed_layout
from pipeline.frontend.step import ChannelStep, Geometry, Step
from pipeline.frontend.tapers import weighted
from pipeline.frontend.units import wavelength_of
from pipeline.model.arrays import Array
from pipeline.model.phase_code import code_signs

# Places whose nearest two are more wavelengths apart than this were not written in metres.
_WIDEST_GAP = 50


@dataclass(frozen=True)
class VirtualArray(Step):
    """Makes a pulse of each turn of so many `transmitters`, with their receivers as channels; unless that is `done`.

    Turns follow one another at once, unless they have a `loop_period` in seconds.
    """

    transmitters: int
    done: bool
    loop_period: float | None = None

    def apply(self, cube: Array) -> Array:
        return cube if self.done else cube.reshape(len(cube) // self.transmitters, -1, cube.shape[2])

    def describe(self, geometry: Geometry) -> Geometry:
        count = self.transmitters
        axis, size = ("channels", geometry.channels) if self.done else ("pulses", geometry.pulses)
        if size % count:
            raise InputError(f"transmitters is {count}, but the cube has {size} {axis}, which is no multiple of that")
        slots = self.loop_period * geometry.prf if self.loop_period and geometry.prf else count
        if not self.done:
            prf = geometry.prf and geometry.prf / slots
            geometry = replace(geometry, pulses=size // count, channels=geometry.channels * count, prf=prf)
        receivers = geometry.channels // count
        return replace(geometry, channel_delays=tuple(i // receivers / slots for i in range(geometry.channels)))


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

    def of_channels(self, channels: slice) -> ChannelStep:
        return AlignTransmitters(self.binned, self.delays[channels])

    def apply(self, cube: Array) -> Array:
        return self.overwrite(cube.copy())

    def overwrite(self, cube: Array) -> Array:
        from scipy import fft

        turns = _turns(len(cube), self.delays, self.binned).astype(cube.dtype)
        if self.binned:
            return np.asarray(np.multiply(cube, turns, out=cube)) if any(self.delays) else cube
        return np.asarray(fft.ifft(fft.fft(cube, axis=0, overwrite_x=True) * turns, axis=0, overwrite_x=True))


@lru_cache(maxsize=64)
def _turns(pulses: int, delays: tuple[float, ...], binned: bool) -> Array:
    dopplers = doppler_bins(pulses) if binned else np.fft.fftfreq(pulses)
    return np.asarray(np.exp(-2j * np.pi * np.outer(dopplers, delays))[..., None])


@dataclass(frozen=True)
class DecodePhases(Step):
    """Separates transmitters that sent together with the signs of a `code`. Its pulses must have been aligned.

    All get the same gain. White noise stays as it was, except for a transmitter that sends in fewer pulses than others.
    """

    code: str

    def apply(self, cube: Array) -> Array:
        signs = code_signs(self.code)
        weights = (np.linalg.inv(signs) * np.linalg.norm(signs, axis=0).max()).astype(cube.dtype)
        return np.asarray(weights @ cube.reshape(len(cube), len(signs), -1)).reshape(cube.shape)

    def describe(self, geometry: Geometry) -> Geometry:
        if geometry.channels % len(code_signs(self.code)):
            raise InputError("phase_code needs steps that keep all the pulses of each receiver")
        return replace(geometry, phase_code=self.code, coded_channels=geometry.channels)


@dataclass(frozen=True)
class Elements(Step):
    """Gives the channels their places, and if they are to be `signed`, undoes their `signs`.

    The `rows` of a file are x and z in metres, and the sign.
    """

    settings: FrontendSettings
    rows: Array | None
    signed: bool
    signs: tuple[int, ...] = ()

    def apply(self, cube: Array) -> Array:
        return weighted(cube, np.array(self.signs)[:, None]) if -1 in self.signs else cube

    def fitted(self, geometry: Geometry) -> Step:
        return replace(self, signs=self._layout(geometry)[0].signs) if self.signed else self

    def describe(self, geometry: Geometry) -> Geometry:
        layout, spacing = self._layout(geometry)
        if len(layout.places) != geometry.channels:
            raise InputError(
                f"elements {self.settings.elements} gives {len(layout.places)} places, but there are "
                f"{geometry.channels} channels"
            )
        # An element that is nearer to a target has the higher phase, or after an FMCW radar's FFT the lower.
        places = np.array(layout.places, complex) * (-1 if geometry.fmcw else 1) + 0
        return replace(
            geometry, elements=tuple(places.real.tolist()), heights=tuple(places.imag.tolist()), spacing=spacing
        )

    def _layout(self, geometry: Geometry) -> tuple[Layout, float | None]:
        """Return the layout, and the metres in one of its units."""
        settings, wavelength = self.settings, wavelength_of(geometry)
        if board := board_named(settings.elements):
            antennas = antennas_in_use(
                board, settings.tx_masks, settings.rx_mask, settings.transmitters, geometry.channels
            )
            return board.layout(*antennas), geometry.spacing or board.spacing(wavelength, geometry.carrier)
        if self.rows is None:
            return listed_layout(str(settings.elements), geometry.fmcw), geometry.spacing
        if wavelength is None:
            raise InputError(f"elements {settings.elements} has places in metres, so it needs carrier")
        spacing, places = geometry.spacing or wavelength / 2, self.rows[:, 0] + 1j * self.rows[:, 1]
        gaps = np.abs(places[:, None] - places)
        if gaps.max() > FARTHEST * spacing or (gaps.any() and gaps[gaps > 0].min() > _WIDEST_GAP * wavelength):
            raise InputError(
                f"elements {settings.elements} spans {gaps.max() / wavelength:,.0f} wavelengths; give places in metres"
            )
        # Rounding leaves whole places whole, so that the array's beams repeat exactly.
        units = np.round((places - places[0]) / spacing, 6)
        return Layout(tuple(units.tolist()), tuple(self.rows[:, 2].astype(int).tolist())), spacing


@dataclass(frozen=True)
class CorrectChannels(Step):
    """Multiplies each channel by its one of the `factors`, and takes the `range_bias` in metres off every range.

    Factors that are `by_antenna` are TI's: four for each transmitter, whichever of them send, and in whatever order.
    """

    factors: Array
    range_bias: float
    by_antenna: FrontendSettings | None = None

    def apply(self, cube: Array) -> Array:
        return cube * self.factors.reshape(-1, 1)

    def fitted(self, geometry: Geometry) -> Step:
        if (settings := self.by_antenna) is None:
            return self
        board, count = board_named(settings.elements) or BOARDS["xwr18xx"], settings.transmitters
        masks, receivers = antennas_in_use(board, settings.tx_masks, settings.rx_mask, count, geometry.channels)
        # Transmitters that send together add one factor to all the channels, which does not matter.
        rows = [mask.bit_length() - 1 if mask.bit_count() == 1 else 0 for mask in masks]
        if max(rows) >= len(self.factors):
            raise InputError(
                f"calibration has the factors of {len(self.factors)} transmitters, but TX{max(rows) + 1} sends"
            )
        return CorrectChannels(self.factors[np.ix_(rows, receivers)].reshape(1, -1), self.range_bias)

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
        return replace(geometry, range_offset=geometry.range_offset - self.range_bias)

    @property
    def has_phases(self) -> bool:
        """Whether it turns any channel. Such factors were measured with the channels' signs, and so include them."""
        return bool(np.angle(self.factors).any())
