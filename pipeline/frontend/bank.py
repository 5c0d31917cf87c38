"""The steering bank of each mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.detection.steering import steering_at
from pipeline.errors import InputError
from pipeline.limits import MOST_VECTORS, require_within
from pipeline.model.arrays import Array
from pipeline.model.axes import Mode


@dataclass(frozen=True)
class Bank:
    """(M, N) steering vectors, with the (M,) Doppler and angle of each: NaN where it has none.

    `around` (M, 9) is the 3 by 3 of vectors about each, by Doppler and then angle, with -1 where none is near. `steps`
    are the spacings of the two grids, or 0 if uneven, and `bins` says whether each is that of a DFT.
    """

    vectors: Array
    doppler: Array
    angle: Array
    around: Array
    steps: tuple[float, float] = (0.0, 0.0)
    bins: tuple[bool, bool] = (False, False)


def parse_frequencies(text: str, name: str) -> Array:
    """Read `grid:M`, which is i/M − 0.5 for i = 0..M−1, or a comma-separated list."""
    kind, _, size = text.strip().lower().partition(":")
    try:
        count = int(size) if kind == "grid" else 0
        values = np.arange(min(count, MOST_VECTORS + 1)) / count - 0.5 if count else np.array(text.split(","), float)
    except ValueError:
        values = np.empty(0)
    if not values.size or not np.all((values >= -0.5) & (values < 0.5)):
        raise InputError(f"{name} {text!r}: give grid:M, or comma-separated values from -0.5 up to but not 0.5")
    require_within(f"the count of {name}", max(count, len(values)), MOST_VECTORS)
    return values


def _neighbours(values: Array, n: int) -> tuple[Array, float]:
    """Return each frequency's index between those of its neighbours within a beam's width, and their spacing."""
    order = np.argsort(values)
    gaps = np.diff(values[order], append=values[order[0]] + 1)
    near = (gaps <= 1.5 / n) & (len(values) > 1)
    around = np.empty((len(values), 3), np.int64)
    around[order] = np.stack(
        [np.where(np.roll(near, 1), np.roll(order, 1), -1), order, np.where(near, np.roll(order, -1), -1)], axis=1
    )
    return around, float(gaps[near].mean()) if near.any() and np.ptp(gaps[near]) < 1e-6 else 0.0


def make_bank(
    mode: Mode, pulses: Sequence[int], channels: Sequence[int], dopplers: str | None, angles: str | None
) -> Bank:
    """Build a mode's bank for pulses and channels at these places. Joint is Doppler ⊗ angle, angle fastest.

    Frequencies that are left out default to the bins of a DFT over the whole span.
    """

    def axis(text: str | None, name: str, places: Sequence[int], used: bool) -> tuple[Array, Array, int]:
        if not used:
            return np.array([np.nan]), np.ones((1, 1), complex), 1
        span = places[-1] + 1
        if text is None:
            require_within(f"the count of {name}", span, MOST_VECTORS)
        values = np.fft.fftshift(np.fft.fftfreq(span)) if text is None else parse_frequencies(text, name)
        return values, steering_at(values, places), span

    doppler, in_time, duration = axis(dopplers, "dopplers", pulses, mode in ("temporal", "joint"))
    angle, in_space, aperture = axis(angles, "angles", channels, mode != "temporal")
    require_within("the count of steering vectors", len(doppler) * len(angle), MOST_VECTORS)
    (rows, doppler_step), (columns, angle_step) = _neighbours(doppler, duration), _neighbours(angle, aperture)
    rows, columns = rows[:, None, :, None], columns[None, :, None, :]
    return Bank(
        np.kron(in_time, in_space),
        np.repeat(doppler, len(angle)),
        np.tile(angle, len(doppler)),
        np.where((rows < 0) | (columns < 0), -1, rows * len(angle) + columns).reshape(-1, 9),
        (doppler_step, angle_step),
        (doppler_step * duration > 0.9, angle_step * aperture > 0.9),
    )


def measured_bank(vectors: Array) -> Bank:
    """Wrap (M, N) measured vectors, which have no known Doppler or angle. Each is next to those in the next rows."""
    require_within("the count of steering vectors", len(vectors), MOST_VECTORS)
    unknown, around = np.full(len(vectors), np.nan), np.full((len(vectors), 9), -1)
    around[:, 3:6] = np.arange(len(vectors))[:, None] + [-1, 0, 1]
    around[-1, 5] = -1
    return Bank(vectors, unknown, unknown, around)
