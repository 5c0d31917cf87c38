"""Range compression, tapers, and the choice of a part of the cube."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.frontend.cube import CUBE_AXES
from pipeline.frontend.unsigned import as_int16
from pipeline.settings import FrontendSettings


@lru_cache(maxsize=8)
def taper(key: str, text: str | None, length: int) -> NDArray:
    """Return the symmetric SciPy window that `text` names, as hann or chebwin:60; ones if it is None."""
    if text is None or text.strip().lower() == "none":
        return np.ones(length)
    from scipy.signal import get_window

    name, *words = text.strip().lower().split(":")
    try:
        arguments = [int(word) if word.isdigit() else float(word) for word in words]
        return get_window((name, *arguments) if arguments else name, length, fftbins=False)
    except (ValueError, TypeError):
        raise InputError(f"{key} {text!r}: give a SciPy window, such as hann, hamming, taylor or chebwin:60") from None


def _selection(text: str | None) -> dict[str, slice]:
    chosen = dict.fromkeys(CUBE_AXES, slice(None))
    for entry in text.lower().split(",") if text else []:
        axis, _, span = (part.strip() for part in entry.partition("="))
        try:
            ends = [int(word) if word.strip() else None for word in span.split(":")]
        except ValueError:
            ends = []
        if axis not in chosen or len(ends) not in (1, 2) or ends == [None] or any(end and end < 0 for end in ends):
            raise InputError(f"select {entry!r}: write pulse, channel or range, as in range=100:400 or channel=2")
        chosen[axis] = slice(*ends) if len(ends) == 2 else slice(ends[0], (ends[0] or 0) + 1)
    return chosen


class Conditioner:
    """Makes the cube that is tested from the cube that arrives. `replica` holds the samples of that setting's file."""

    def __init__(self, settings: FrontendSettings, replica: NDArray | None) -> None:
        self._settings = settings
        self._selection = _selection(settings.select)
        if replica is not None and (1 not in replica.shape or not replica.any() or not np.isfinite(replica).all()):
            raise InputError(f"replica has shape {replica.shape}; give one row of finite samples that are not all zero")
        self._replica = replica
        taper("range_taper", settings.range_taper, 8)
        taper("doppler_taper", settings.doppler_taper, 8)

    @property
    def first(self) -> dict[str, int]:
        """The index, before the selection, of the first kept pulse, channel and range cell."""
        return {axis: span.start or 0 for axis, span in self._selection.items()}

    def apply(self, cube: NDArray) -> NDArray:
        """Mend, compress and select a (pulse, channel, range) cube. The input is left unchanged."""
        cube = self._select(cube, "pulse", "channel")
        if self._settings.as_int16:
            cube = as_int16(cube)
        if self._settings.compress != "none":
            with np.errstate(invalid="ignore", over="ignore"):  # the detector marks such cells not valid
                cube = self._compress(cube.astype(np.complex128, copy=False))
        return self._select(cube, "range")

    def _select(self, cube: NDArray, *axes: str) -> NDArray:
        for axis in axes:
            span, size = self._selection[axis], cube.shape[CUBE_AXES.index(axis)]
            if (span.stop or 0) > size or not range(size)[span]:
                raise InputError(
                    f"select asks for {axis} {span.start or 0}:{span.stop or ''}, but the cube has 0:{size}"
                )
        return cube[tuple(self._selection[axis] if axis in axes else slice(None) for axis in CUBE_AXES)]

    def _compress(self, cube: NDArray) -> NDArray:
        from scipy import fft

        settings, samples = self._settings, cube.shape[2]
        if settings.compress == "fft":
            # A downward sweep beats at negative frequencies.
            transform = fft.ifft if (settings.chirp_bandwidth or 0) < 0 else fft.fft
            return transform(cube * taper("range_taper", settings.range_taper, samples), norm="ortho")
        pulse = self._pulse(samples)
        length = fft.next_fast_len(samples)
        response = fft.fft(pulse * taper("range_taper", settings.range_taper, len(pulse)), length).conj()
        # Only the full overlaps are kept: the others have less noise and a wider response.
        return fft.ifft(fft.fft(cube, length) * response, overwrite_x=True)[..., : samples - len(pulse) + 1]

    def _pulse(self, samples: int) -> NDArray:
        settings = self._settings
        rate, duration = settings.sample_rate or 0, settings.chirp_duration or 0
        length = round(duration * rate) if self._replica is None else self._replica.size
        if not 1 <= length <= samples:
            raise InputError(
                f"the transmitted pulse has {length} samples, but a received one {samples}; check the units"
            )
        if self._replica is not None:
            return self._replica.ravel()
        times = (np.arange(length) - length / 2) / rate
        return np.exp(1j * np.pi * (settings.chirp_bandwidth or 0) / duration * times**2)
