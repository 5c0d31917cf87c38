"""The count of transmitters. T of them in turn give an echo copies in Doppler, at steps of 1/T cycles per chirp."""

import numpy as np
from scipy import fft

from pipeline.analysis.capture.echoes import mean_power, strongest_echoes
from pipeline.model.arrays import Array

_COUNTS, _ECHOES, _FEWEST_CHIRPS = (2, 3), 3, 16
# A copy has at least this share of the echo's power, and so many times the median of its spectrum.
_LEAST_SHARE, _OVER_NOISE = 0.005, 12.0
# It comes from the echo's direction: this share of its power is in that beam of the receivers.
_IN_BEAM = 0.7
# Another target could lie just there in one frame. So this share of the frames, and at least two, must show it.
_LEAST_FRAMES = 0.6


def likelier_transmitters(spectra: Array, stated: int) -> int | None:
    """Return another count of transmitters that `spectra` (frame, chirp, receiver, range) show."""
    if spectra.shape[1] < _FEWEST_CHIRPS:
        return None
    others = [count for count in _COUNTS if stated % count]
    shown = [set[int]() for _ in spectra]
    for frame, counts in zip(spectra, shown, strict=True):
        for cell in strongest_echoes(mean_power(frame), frame[..., 0].size, _ECHOES):
            counts.update(_copies(frame[..., cell], others))
    least = max(_LEAST_FRAMES * len(spectra), 2)
    return next((count for count in others if sum(count in counts for counts in shown) >= least), None)


def _copies(echo: Array, counts: list[int]) -> list[int]:
    """Return those of the `counts` at whose steps the strongest line of an `echo` (chirp, receiver) has a copy."""
    length = 12 * len(echo)  # so that every step is a whole number of bins
    lines = fft.fft(echo * np.hanning(len(echo) + 2)[1:-1, None], length, axis=0)
    power = np.sum(np.abs(lines) ** 2, axis=1)
    top = int(power.argmax())
    in_beam = np.abs(lines @ lines[top].conj()) ** 2 / power[top]
    least = max(_LEAST_SHARE * power[top], _OVER_NOISE * np.median(in_beam))
    is_copy = (in_beam > least) & (in_beam > _IN_BEAM * power)
    return [count for count in counts if is_copy[(top + length // count * np.arange(1, count)) % length].any()]
