"""int16 samples that were read as uint16, so that -103 became 65433."""

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError


def looks_unsigned(samples: NDArray) -> bool:
    """Return whether I and Q are whole numbers that crowd both ends of 0 to 65535."""
    some = samples.flat[:: samples.size // 4096 | 1]
    parts = np.concatenate([some.real, some.imag])
    if not ((parts >= 0) & (parts <= 65535) & (parts == parts.round())).all():
        return False
    low, high = np.mean(parts < 16384), np.mean(parts >= 49152)
    return bool(min(low, high) > 0.02 and low + high > 0.7)


def as_int16(samples: NDArray) -> NDArray:
    """Return the samples with 65536 taken from every I and Q of 32768 or more."""
    parts = np.array(samples, samples.dtype.newbyteorder("="), order="C").view(samples.real.dtype.newbyteorder("="))
    if (parts > 65535).any():
        raise InputError("as_int16 is set, but the samples exceed 65535; leave it out")
    parts[parts >= 32768] -= 65536
    return parts.view(samples.dtype.newbyteorder("="))
