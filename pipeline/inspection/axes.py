"""Telling a recording's axes apart by how its samples behave along each.

Along compressed range, echoes make the power peak in a few cells. Along an FMCW sweep they make the spectrum peak.
Along pulses, fixed echoes do not change at all.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.frontend.spectra import excess_power, spectrum_of
from pipeline.model.arrays import Array, Floats

_SHORTEST_RANGE, LONGEST_RANGE = 24, 16_384
_MOST_ROWS, _MOST_SAMPLES = 4096, 1 << 18
_TONE_SAMPLES = 256
# Echoes are concentrated if they fill less than this fraction of an axis.
_NARROW = 0.12


class Behaviour(NamedTuple):
    """The fractions of an axis that echoes fill in `power` and in the `spectrum`, and of all power that is `still`.

    It `needs_fft` if it looks like an FMCW radar's beat signal.
    """

    power: float
    spectrum: float
    still: float
    needs_fft: bool

    @property
    def compressed(self) -> bool:
        """Whether it looks like range."""
        return self.power < 2 * _NARROW and not self.needs_fft


def behaviour(samples: Array, axis: int) -> Behaviour:
    """Look along one axis of finite `samples`."""
    lines = np.atleast_2d(np.moveaxis(samples, axis, -1)[..., :_MOST_SAMPLES])
    count, most = math.prod(lines.shape[:-1]), min(_MOST_ROWS, _MOST_SAMPLES // lines.shape[-1])
    rows = lines[np.unravel_index(np.arange(0, count, count // most | 1), lines.shape[:-1])].astype(np.complex128)
    spectrum, total = spectrum_of(rows), max(np.mean(np.abs(rows) ** 2), 1e-300)
    in_power, in_spectrum = excess_power(rows), excess_power(spectrum)
    stronger = in_spectrum.mean() * total > in_power.mean() * np.mean(np.abs(spectrum) ** 2)
    # Range that is oversampled has a narrow spectrum too, but alike on both sides of zero.
    mirrored = np.sqrt(in_spectrum * np.roll(in_spectrum[::-1], 1)).sum() > 0.2 * in_spectrum.sum()
    beats = _filled(in_spectrum) < _NARROW and stronger and not (mirrored and rows.imag.any())
    still = np.mean(np.abs(rows.mean(axis=1)) ** 2) / total
    return Behaviour(_filled(in_power), _filled(in_spectrum), float(still), bool(beats))


def _filled(excess: Floats) -> float:
    return float(excess.sum() ** 2 / np.sum(excess**2) / len(excess)) if excess.any() else 1.0


def period_of(samples: Array, size: int) -> int | None:
    """Return the length after which the power along the first axis repeats, as when pulses lie end to end.

    The `samples` are the start of that axis, whose whole `size` is a number of periods.
    """
    head = samples.reshape(len(samples), -1)[:_MOST_SAMPLES]
    power = np.mean(np.abs(head).astype(float) ** 2, axis=1)
    level, likeness = np.log(power + 1e-6 * power.mean() + 1e-300), {}
    for length in (length for length in range(_SHORTEST_RANGE, len(head) // 4 + 1) if not size % length):
        rows = _in_rows(level, length)
        rows = rows - rows.mean(axis=1, keepdims=True)
        likeness[length] = np.vdot(rows[1:], rows[:-1]) / max(np.vdot(rows[1:], rows[1:]), 1e-300)
    best = max(likeness.values(), default=0)
    period = next((length for length, value in likeness.items() if value > max(0.5, 0.9 * best)), None)
    return None if period is None or _is_beating(head[:, 0], period) else period


def _in_rows(row: Array, length: int) -> Array:
    return row[: len(row) // length * length].reshape(-1, length)


def _is_beating(row: Array, period: int) -> bool:
    """The power of a few steady tones, such as a CW radar's, repeats too. But it has no narrow peaks."""
    tones = behaviour(_in_rows(row, min(_TONE_SAMPLES, len(row))), 1).spectrum < _NARROW / 2
    return tones and behaviour(_in_rows(row, period), 1).power > _NARROW


def range_axis(samples: Array, shape: tuple[int, ...], axes: list[int]) -> tuple[int, str]:
    """Choose among these `axes` of an array of this `shape`, of which `samples` is a part. Also return why."""
    longest = max(axes, key=lambda axis: (shape[axis], axis))
    seen = {axis: behaviour(samples, axis) for axis in axes if shape[axis] >= _SHORTEST_RANGE // 2}
    long = {axis: along for axis, along in seen.items() if shape[axis] >= _SHORTEST_RANGE}
    if peaked := [axis for axis, along in long.items() if along.compressed]:
        return min(
            peaked, key=lambda axis: (long[axis].power * shape[axis] // 8, -axis)
        ), "its power has peaks, as range has"
    if shape[longest] > LONGEST_RANGE and (others := [axis for axis in seen if axis != longest]):
        return max(others, key=shape.__getitem__), f"{shape[longest]:,} is more likely a count of pulses"
    stillest = max(seen, key=lambda axis: seen[axis].still, default=None)
    beats = [axis for axis, along in long.items() if along.needs_fft and not (axis == stillest and along.still > 0.2)]
    if beats:
        return min(beats, key=lambda axis: long[axis].spectrum), "its spectrum has peaks, as an FMCW sweep's has"
    return longest, "it is the longest, but inspect cannot tell from the samples"
