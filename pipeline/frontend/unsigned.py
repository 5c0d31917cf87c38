"""Samples whose sign was lost in reading, so that -103 became 65433, or 3993 with twelve bits."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.step import Step
from pipeline.model.arrays import Array


def unsigned_bits(samples: Array) -> int | None:
    """Return the number of bits, if I and Q are whole numbers that crowd both ends of their range."""
    some = samples.flat[:: samples.size // 4096 | 1]
    parts = np.concatenate([some.real, some.imag] if some.imag.any() else [some.real])
    if not ((parts >= 0) & (parts <= 65535) & (parts == parts.round())).all():
        return None
    bits = int(parts.max()).bit_length()
    low, high = np.mean(parts < 2 ** (bits - 2)), np.mean(parts >= 3 * 2 ** (bits - 2))
    ends = np.mean((parts < 2 ** (bits - 3)) | (parts >= 7 * 2 ** (bits - 3)))
    # A large tone about an offset also crowds the ends, but does not reach them.
    wraps = parts.min() < 2 ** (bits - 7) and parts.max() >= 127 * 2 ** (bits - 7)
    return bits if bits >= 8 and min(low, high) > 0.02 and low + high > 0.7 and ends > 0.35 and wraps else None


def sign_flag(bits: int) -> str:
    """Return the flag that restores the sign."""
    return "--as-int16" if bits == 16 else f"--adc-bits={bits}"


@dataclass(frozen=True)
class Signed(Step):
    """Reads each I and Q as a two's complement number of so many `bits`. Those that are negative already stay."""

    bits: int

    def apply(self, cube: Array) -> Array:
        parts = np.array(cube, cube.dtype.newbyteorder("="), order="C").view(cube.real.dtype.newbyteorder("="))
        if (parts >= 2**self.bits).any():
            raise InputError(f"{sign_flag(self.bits)} is set, but the samples exceed {2**self.bits - 1}; leave it out")
        parts[parts >= 2 ** (self.bits - 1)] -= 2**self.bits
        return parts.view(cube.dtype.newbyteorder("="))
