"""Windows that lower sidelobes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.step import ChannelStep, Geometry
from pipeline.model.arrays import Array

# A real radar's sidelobes are higher than its taper's, through phase noise and a sweep that is not quite straight.
_MAIN_LOBE, _SIDELOBE_MARGIN, _LOWEST_SIDELOBES = 3, 2.0, 0.1


@lru_cache(maxsize=8)
def taper(key: str, text: str | None, length: int) -> Array:
    """Return the symmetric SciPy window that `text` names, as hann or chebwin:60; ones if it is None."""
    if text is None or text.strip().lower() == "none":
        return np.ones(length)
    from scipy.signal import get_window

    name, *words = text.strip().lower().split(":")
    try:
        arguments = [int(word) if word.isdigit() else float(word) for word in words]
        if name == "taylor" and len(arguments) > 1:  # MATLAB gives the sidelobe level as a negative number
            arguments[1] = abs(arguments[1])
        with np.errstate(all="ignore"):
            window = np.asarray(get_window((name, *arguments) if arguments else name, length, fftbins=False))
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(f"{key} {text!r}: give a SciPy window, such as hann, hamming, taylor or chebwin:60") from None
    if not (np.isfinite(window).all() and window.sum() > 0):
        raise InputError(f"{key} {text!r} is zero or not finite over {length} samples; check its parameters")
    return window


def weighted(cube: Array, weights: Array, out: Array | None = None) -> Array:
    """Return a complex cube times real `weights`, in its own precision. As real numbers that is twice as fast."""
    if cube.strides[2] != cube.itemsize:
        return np.asarray(np.multiply(cube, weights.astype(cube.dtype), out=out))
    kind = cube.real.dtype
    factors = (weights if weights.shape[-1] == 1 else weights.repeat(2, axis=-1)).astype(kind)
    return np.asarray(
        np.multiply(cube.view(kind), factors, out=None if out is None else out.view(kind), order="C").view(cube.dtype)
    )


def far_sidelobes(weights: Array) -> float:
    """Return the most that an FFT with these `weights` leaks beyond its main lobe, as a share of that with no taper."""
    bins = np.arange(_MAIN_LOBE, len(weights) // 2) + 0.5
    response = np.abs(np.fft.fft(weights, 2 * len(weights)))
    highest = np.max(response[(2 * bins).astype(int)] / response[1] * 2 * bins, initial=0)
    return float(np.clip(_SIDELOBE_MARGIN * highest, _LOWEST_SIDELOBES, 1)) if len(bins) else 1.0


@dataclass(frozen=True)
class DopplerTaper(ChannelStep):
    """Weights the pulses with the named `window`, ahead of the post-doppler mode's FFT."""

    window: str

    def apply(self, cube: Array) -> Array:
        return self.overwrite(cube.copy())

    def overwrite(self, cube: Array) -> Array:
        return weighted(cube, taper("doppler_taper", self.window, len(cube))[:, None, None], cube)

    def describe(self, geometry: Geometry) -> Geometry:
        return replace(geometry, doppler_weights=tuple(taper("doppler_taper", self.window, geometry.pulses).tolist()))
