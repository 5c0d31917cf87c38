"""The steering bank of each mode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.detection.steering import steering_at
from pipeline.errors import InputError
from pipeline.model.arrays import Array, Floats
from pipeline.model.axes import Mode
from pipeline.model.limits import MOST_VECTORS, require_within


@dataclass(frozen=True)
class Bank:
    """(M, N) steering vectors, with the (M,) Doppler and angle of each: NaN where it has none.

    `places` gives, for each of `doppler` and `angle` that the vectors follow, the (N,) place of each element along it.
    """

    vectors: Array
    doppler: Array
    angle: Array
    places: dict[str, Floats]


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


def make_bank(
    mode: Mode, pulses: Sequence[float], channels: Sequence[float], dopplers: str | None, angles: str | None
) -> Bank:
    """Build a mode's bank for pulses and channels at these places. Joint is Doppler ⊗ angle, angle fastest.

    Frequencies that are left out default to the bins of a DFT over the whole span.
    """

    def axis(text: str | None, name: str, places: Sequence[float]) -> Floats:
        if text is not None:
            return parse_frequencies(text, name)
        require_within(f"the count of {name}", span := math.ceil(max(places) - min(places)) + 1, MOST_VECTORS)
        return np.fft.fftshift(np.fft.fftfreq(span))

    places = element_places(mode, pulses, channels)
    doppler = axis(dopplers, "dopplers", pulses) if "doppler" in places else np.array([np.nan])
    angle = axis(angles, "angles", channels) if "angle" in places else np.array([np.nan])
    require_within("the count of steering vectors", len(doppler) * len(angle), MOST_VECTORS)
    in_time = steering_at(doppler, pulses) if "doppler" in places else np.ones((1, 1), complex)
    in_space = steering_at(angle, channels) if "angle" in places else np.ones((1, 1), complex)
    return Bank(np.kron(in_time, in_space), np.repeat(doppler, len(angle)), np.tile(angle, len(doppler)), places)


def element_places(mode: Mode, pulses: Sequence[float], channels: Sequence[float]) -> dict[str, Floats]:
    """Return a Bank's `places`."""
    if mode == "joint":
        return {"doppler": np.repeat(pulses, len(channels)) + 0.0, "angle": np.tile(channels, len(pulses)) + 0.0}
    return {"doppler": np.array(pulses, float)} if mode == "temporal" else {"angle": np.array(channels, float)}


def measured_bank(vectors: Array) -> Bank:
    """Wrap (M, N) measured vectors, which have no known Doppler or angle."""
    require_within("the count of steering vectors", len(vectors), MOST_VECTORS)
    unknown = np.full(len(vectors), np.nan)
    return Bank(vectors, unknown, unknown, {})


def best_tones(vectors: Array, places: dict[str, Floats]) -> dict[str, list[float]]:
    """Return the Doppler and angle, to an eighth of a beamwidth, of the tone that each of `vectors` is most like."""
    indices = tuple(own.astype(int) for own in places.values())
    sizes, found = [8 * int(own.max() + 1) for own in indices], []
    for vector in vectors:
        aperture = np.zeros(sizes, complex)
        aperture[indices] = vector
        found.append(np.unravel_index(np.abs(np.fft.fftn(aperture)).argmax(), sizes))
    return dict(zip(places, ((np.array(found) / sizes + 0.5) % 1 - 0.5).T.tolist(), strict=True))
