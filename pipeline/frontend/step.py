"""What a front-end step is: a function of cubes that also says what it does to their axes and units."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from pipeline.model.arrays import Array, Complexes, Floats
from pipeline.model.phase_code import code_signs
from pipeline.model.plan import Tested

# A bin whose noise the removal of a mean changes by less than this is left as it is.
_SAME_GAIN = 1e-3
# A sum of squared correlations, as for the stride in range.
_TOLERATED_DEPENDENCE = 0.055
# An array that is thinner than this, in units of its spacing, is a line.
_LEAST_WIDTH = 0.05
_MOST_TRANSMITTERS = 64


@dataclass(frozen=True)
class Geometry:
    """The axes of a (pulse, channel, range) cube. A scale is None where the radar's parameters do not give it.

    Results call the first element of each axis by its `first_` index, so that they keep the numbering of the whole
    cube after a part is selected. Range cell r lies at `range_offset` + r * `metres_per_cell`.
    """

    pulses: int
    channels: int
    ranges: int
    first_pulse: int = 0
    first_channel: int = 0
    first_range: int = 0
    range_offset: float = 0.0
    metres_per_cell: float | None = None
    sample_rate: float | None = None
    """Samples per second along range, from which the FMCW FFT works out its metres per cell."""
    prf: float | None = None
    """Pulses per second."""
    spacing: float | None = None
    """Metres from one channel's element to the next."""
    carrier: float | None = None
    """Hz."""
    frame_period: float | None = None
    """Seconds from one frame to the next."""
    pulse_places: tuple[int, ...] | None = None
    """How far each pulse lies from the first, if some between them have been left out."""
    channel_places: tuple[int, ...] | None = None
    """The same for channels."""
    elements: tuple[float, ...] | None = None
    """Each channel's place along the array in units of `spacing`, if the array is not an even line."""
    channel_delays: tuple[float, ...] | None = None
    """How much of a pulse's interval later each channel is sampled, as when transmitters take turns."""
    static_removed: bool = False
    """Whether the mean over the pulses has been subtracted."""
    doppler_weights: tuple[float, ...] | None = None
    """The taper over the pulses, which weights that mean too."""
    binned: bool = False
    """Whether an FFT has put Doppler bins in place of the pulses, with zero Doppler in the middle."""
    range_sidelobes: float = 1.0
    """How high a return's far sidelobes in range may be, as a share of those with no taper."""
    range_bins: int = 0
    """The length of the FFT that made range, if one did. Sidelobes wrap round that, and not round the cells kept."""
    heights: tuple[float, ...] | None = None
    """Each channel's place across the array's rows, as `elements` has that along them."""
    fmcw: bool = False
    """Whether a longer path advances the phase, as after an FMCW radar's FFT. In a pulse radar it delays the phase."""
    phase_code: str | None = None
    """The transmitters' signs in each pulse, as in ++,+-, if the channels were decoded from those."""
    coded_channels: int = 0
    """How many channels that gave."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """The cube's shape."""
        return self.pulses, self.channels, self.ranges

    @property
    def tested(self) -> Tested:
        """What a plan records of it."""
        return Tested(**{name: getattr(self, name) for name in Tested.model_fields})

    @property
    def array_places(self) -> dict[str, Floats]:
        """Each channel's place along `angle`, and along `elevation` if the array can measure that.

        An upright line has only the second. A slanting one has only the first, and sees all as if level with it.
        """
        along = np.array(self.elements or self.tested.places("channel"), float)
        across = np.array(self.heights or along * 0)
        if np.ptp(across) > _LEAST_WIDTH > np.ptp(along):
            return {"elevation": across}
        flat = np.linalg.matrix_rank(np.array([along - along.mean(), across - across.mean()]), _LEAST_WIDTH) < 2
        return {"angle": along} if flat else {"angle": along, "elevation": across}

    @property
    def aliases(self) -> int:
        """How many of the speeds that alias to one Doppler give the channels different phases.

        It is 1 if those phases never repeat, or if a part of a phase code's channels is left out.
        """
        steps = np.diff(np.unique(self.channel_delays or [0.0])).tolist()
        fractions = [Fraction(step).limit_denominator(_MOST_TRANSMITTERS) for step in steps]
        if self.coded_channels not in (0, self.channels) or not np.allclose(np.array(fractions, float), steps):
            return 1
        return min(math.lcm(*(fraction.denominator for fraction in fractions)), _MOST_TRANSMITTERS)

    @property
    def coding(self) -> Floats | None:
        """The matrix that takes all the channels of a phase code back to the pulses' own."""
        if self.phase_code is None or self.coded_channels != self.channels:
            return None
        signs = code_signs(self.phase_code)
        return np.asarray(np.kron(signs, np.eye(self.channels // len(signs))))

    @property
    def untested_bins(self) -> tuple[int, ...]:
        """The Doppler bins that the front end leaves empty. They are not tested, and train no other."""
        return (self.pulses // 2,) if self.binned and self.static_removed else ()

    @property
    def taper(self) -> Floats:
        """The weight of each pulse."""
        return np.ones(self.pulses) if self.doppler_weights is None else np.array(self.doppler_weights)

    @property
    def independent_bins(self) -> int:
        """How far apart Doppler bins must lie for their noise to be nearly independent, as the taper makes it."""
        squares = np.abs(np.fft.fft(self.taper**2) / np.sum(self.taper**2))[: self.pulses // 2 + 1] ** 2
        return next(step for step in range(1, len(squares) + 1) if squares[step::step].sum() < _TOLERATED_DEPENDENCE)

    @property
    def bin_gains(self) -> Floats:
        """The factors that empty the untested bins, and give those beside them the noise of all the others."""
        if not self.untested_bins:
            return np.ones(self.pulses)
        weights = self.taper
        means, squares = np.fft.fft(weights) / weights.sum(), np.fft.fft(weights**2) / np.sum(weights**2)
        noise = np.fft.fftshift(1 - 2 * (means.conj() * squares).real + np.abs(means) ** 2)
        gains = np.where(noise > _SAME_GAIN**2, np.maximum(noise, _SAME_GAIN**2) ** -0.5, 0.0)
        return np.where(np.abs(gains - 1) < _SAME_GAIN, 1.0, gains)

    def doppler_filter(self, bins: Array) -> Complexes:
        """Return what each pulse adds to some Doppler `bins`, as (bins, pulses)."""
        weights, cycles = self.taper, (bins - self.pulses // 2) / self.pulses
        rows = np.exp(-2j * np.pi * np.outer(cycles, np.arange(self.pulses))) * weights
        if self.static_removed:
            rows -= np.outer(rows.sum(axis=1), weights / weights.sum())
        return np.asarray(rows * self.bin_gains[bins, None])


class Step(ABC):
    """One stage of the front end. A plug-in's constructor gets its parameters as keywords.

    A plug-in runs after range compression, unless `before_compression` is true. A step must keep nothing from one frame
    to the next, since frames may be shared among workers.

    Examples
    --------
    >>> class Conjugate(pipeline.Step):
    ...     def apply(self, cube):
    ...         return cube.conj()
    >>> Conjugate().describe(pipeline.Geometry(pulses=16, channels=4, ranges=200)).shape
    (16, 4, 200)
    """

    before_compression: ClassVar[bool] = False

    @abstractmethod
    def apply(self, cube: Array) -> Array:
        """Return the new complex (pulse, channel, range) cube. The one given is read-only."""

    def fitted(self, geometry: Geometry) -> Step:
        """Return the step to use on cubes of this `geometry`. One that needs to know it returns a copy that does."""
        return self

    def describe(self, geometry: Geometry) -> Geometry:
        """Return the geometry of what `apply` makes of a cube of this `geometry`, or raise an InputError."""
        return geometry


class ChannelStep(Step):
    """A built-in step that treats each channel separately, in the precision that it is given."""

    def of_channels(self, channels: slice) -> ChannelStep:
        """Return the step for some of the channels."""
        return self

    def overwrite(self, cube: Array) -> Array:
        """Do as `apply` does, to a cube that it may change."""
        return self.apply(cube)
