"""Range compression."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipeline.config.settings import FrontendSettings
from pipeline.errors import InputError
from pipeline.frontend.step import ChannelStep, Geometry
from pipeline.frontend.tapers import far_sidelobes, taper, weighted
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.arrays import Array


@dataclass(frozen=True)
class RangeFft(ChannelStep):
    """The FFT over an FMCW radar's beat signal.

    Real samples keep the lower half of the bins. With those, or with the mean removed, the few bins at each end whose
    noise is unlike the others' are left out, since they would spoil the training windows.
    """

    settings: FrontendSettings

    def apply(self, cube: Array) -> Array:
        return self._spectrum(cube, None)

    def overwrite(self, cube: Array) -> Array:
        return self._spectrum(cube, cube)

    def _spectrum(self, cube: Array, room: Array | None) -> Array:
        from scipy import fft

        # A downward sweep beats at negative frequencies. In real samples, the positive ones are their conjugates.
        downward = (self.settings.chirp_bandwidth or 0) < 0
        transform = fft.ifft if downward else fft.fft
        window = taper("range_taper", self.settings.range_taper, cube.shape[2])
        if self.settings.real_input and not self.settings.calibration:  # whose factors have made the samples complex
            half = fft.rfft(cube.real * window.astype(cube.real.dtype), norm="ortho")[..., self._kept(len(window))]
            return np.asarray(half.conj() if downward else half)
        spectrum = transform(weighted(cube, window, room), norm="ortho", overwrite_x=True)
        return np.asarray(spectrum[..., self._kept(len(window))])

    def describe(self, geometry: Geometry) -> Geometry:
        bandwidth, duration = self.settings.chirp_bandwidth, self.settings.chirp_duration
        metres, kept = None, self._kept(geometry.ranges)
        if geometry.sample_rate and bandwidth and duration:
            metres = LIGHT_M_S * (geometry.sample_rate / geometry.ranges * duration / abs(bandwidth)) / 2
        if kept.stop <= kept.start:
            raise InputError(f"a pulse of {geometry.ranges} samples leaves no range bins; check --axes")
        sidelobes = far_sidelobes(taper("range_taper", self.settings.range_taper, geometry.ranges))
        geometry = replace(geometry, ranges=kept.stop - kept.start, first_range=kept.start, range_bins=geometry.ranges)
        return replace(geometry, metres_per_cell=metres, sample_rate=None, range_sidelobes=sidelobes)

    def _kept(self, samples: int) -> slice:
        settings = self.settings
        if not (settings.real_input or settings.remove_dc):
            return slice(0, samples)
        margin = _main_lobe(settings.range_taper, samples)
        return slice(margin, (samples // 2 if settings.real_input else samples) + 1 - margin)


@lru_cache(maxsize=8)
def _main_lobe(window: str | None, samples: int) -> int:
    """Return the first bin that a constant leaks into by less than a tenth."""
    response = np.abs(np.fft.fft(taper("range_taper", window, samples)))
    return max(int(np.argmax(response < 0.1 * response[0])), 1)


@dataclass(frozen=True)
class MatchedFilter(ChannelStep):
    """Correlation with a `replica` of the transmitted pulse, or else with the settings' linear chirp.

    Only the full overlaps are kept: the others have less noise and a wider response.
    """

    settings: FrontendSettings
    replica: Array | None

    def __post_init__(self) -> None:
        replica = self.replica
        if replica is not None and (1 not in replica.shape or not replica.any() or not np.isfinite(replica).all()):
            raise InputError(f"replica has shape {replica.shape}; give one row of finite samples that are not all zero")

    def apply(self, cube: Array) -> Array:
        from scipy import fft

        pulse, samples = self._pulse(), cube.shape[2]
        length = fft.next_fast_len(samples)
        response = fft.fft(pulse * taper("range_taper", self.settings.range_taper, len(pulse)), length).conj()
        spectrum = fft.fft(cube, length) * response.astype(cube.dtype)
        return np.asarray(fft.ifft(spectrum, overwrite_x=True)[..., : samples - len(pulse) + 1])

    def describe(self, geometry: Geometry) -> Geometry:
        if not 1 <= self._length <= geometry.ranges:
            raise InputError(
                f"the transmitted pulse has {self._length} samples, but a received one {geometry.ranges}; "
                "check the units"
            )
        return replace(geometry, ranges=geometry.ranges - self._length + 1)

    @property
    def _length(self) -> int:
        if self.replica is not None:
            return self.replica.size
        return round((self.settings.chirp_duration or 0) * (self.settings.sample_rate or 0))

    def _pulse(self) -> Array:
        if self.replica is not None:
            return self.replica.ravel()
        settings = self.settings
        times = (np.arange(self._length) - self._length / 2) / (settings.sample_rate or 0)
        return np.asarray(
            np.exp(1j * np.pi * (settings.chirp_bandwidth or 0) / (settings.chirp_duration or 0) * times**2)
        )
