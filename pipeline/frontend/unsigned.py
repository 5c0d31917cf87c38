"""int16 samples that were read as uint16, so that -103 became 65433."""

import numpy as np

from pipeline.errors import InputError
from pipeline.frontend.step import Step
from pipeline.model.arrays import Array


def looks_unsigned(samples: Array) -> bool:
    """Return whether I and Q are whole numbers that crowd both ends of 0 to 65535."""
    some = samples.flat[:: samples.size // 4096 | 1]
    parts = np.concatenate([some.real, some.imag])
    if not ((parts >= 0) & (parts <= 65535) & (parts == parts.round())).all():
        return False
    low, high = np.mean(parts < 16384), np.mean(parts >= 49152)
    return bool(min(low, high) > 0.02 and low + high > 0.7)


class AsInt16(Step):
    """Takes 65536 from every I and Q of 32768 or more."""

    def apply(self, cube: Array) -> Array:
        parts = np.array(cube, cube.dtype.newbyteorder("="), order="C").view(cube.real.dtype.newbyteorder("="))
        if (parts > 65535).any():
            raise InputError("as_int16 is set, but the samples exceed 65535; leave it out")
        parts[parts >= 32768] -= 65536
        return parts.view(cube.dtype.newbyteorder("="))
