"""Keeping the memory of one frame for the next."""

import numpy as np


def keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps smaller ones for reuse.

    Until then each frame's arrays fault in fresh pages, which can take a third of the time.
    """
    np.empty(30 << 20, np.uint8)
