"""The steering bank of each mode."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.config import Mode
from pipeline.detection.steering import steering_vectors
from pipeline.errors import InputError


@dataclass(frozen=True)
class Bank:
    """(M, N) steering vectors, with the (M,) Doppler and angle of each: NaN where it has none."""

    vectors: NDArray
    doppler: NDArray
    angle: NDArray


def parse_frequencies(text: str, name: str) -> NDArray:
    """Read `grid:M`, which is i/M − 0.5 for i = 0..M−1, or a comma-separated list."""
    kind, _, size = text.strip().lower().partition(":")
    try:
        values = np.arange(int(size)) / int(size) - 0.5 if kind == "grid" else np.array(text.split(","), dtype=float)
    except ValueError:
        values = np.empty(0)
    if not values.size or not np.all((values >= -0.5) & (values < 0.5)):
        raise InputError(f"{name} {text!r}: give grid:M, or comma-separated values from -0.5 up to but not 0.5")
    return values


def _axis(text: str | None, name: str, n: int) -> tuple[NDArray, NDArray]:
    values = np.fft.fftshift(np.fft.fftfreq(n)) if text is None else parse_frequencies(text, name)
    return values, steering_vectors(values, n)


def make_bank(mode: Mode, pulses: int, channels: int, dopplers: str | None, angles: str | None) -> Bank:
    """Build a mode's bank; frequencies left out default to the DFT bins. Joint is Doppler ⊗ angle, angle fastest."""
    unused = np.array([np.nan]), np.ones((1, 1))
    doppler, temporal = _axis(dopplers, "dopplers", pulses) if mode in ("temporal", "joint") else unused
    angle, spatial = _axis(angles, "angles", channels) if mode != "temporal" else unused
    return Bank(np.kron(temporal, spatial), np.repeat(doppler, len(angle)), np.tile(angle, len(doppler)))


def measured_bank(vectors: NDArray) -> Bank:
    """Wrap (M, N) measured vectors, which have no known Doppler or angle."""
    unknown = np.full(len(vectors), np.nan)
    return Bank(vectors, unknown, unknown)
