"""Large arrays whose memory is kept from frame to frame. Fresh pages can cost more than the work that fills them."""

import math
import threading

import numpy as np

from pipeline.model.arrays import Array

_CACHE_LINE, _MOST_BYTES = 64, 64 << 20
_KEPT = threading.local()


def scratch(use: str, shape: tuple[int, ...], kind: type[np.generic]) -> Array:
    """Return an empty array that is good until this thread asks for the same `use` again.

    It begins at a cache line, so that no vector straddles two.
    """
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory: Array | None = getattr(_KEPT, use, None)
    if memory is None or len(memory) < size:
        memory = np.empty(size + _CACHE_LINE, np.uint8)
        memory = memory[-memory.ctypes.data % _CACHE_LINE :]
        if size <= _MOST_BYTES:
            setattr(_KEPT, use, memory)
    return memory[:size].view(kind).reshape(shape)
