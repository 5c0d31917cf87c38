"""Taking a cube through several steps a few channels at a time, so that it stays in cache and threads share it."""

from collections.abc import Sequence

import numpy as np

from pipeline.detection.threads import all_in_threads
from pipeline.frontend.step import ChannelStep
from pipeline.model.arrays import Array

_SLAB_SAMPLES = 1 << 16
_LARGEST_COUNT = 2**15
# Rounding to whole numbers leaves 1/6 in every direction, unless the channels depend on one another exactly.
_LEAST_NOISE = 0.01
_FEWEST_STUCK = 8


def in_slabs(
    cube: Array, steps: Sequence[ChannelStep], shape: tuple[int, ...], single: bool, threads: int | None
) -> Array:
    """Return what `steps` make of a cube, which has this `shape`. It is complex128, unless `single` is allowed."""
    cube = _without_stuck_channels(cube)
    width = max(_SLAB_SAMPLES // (cube.size // cube.shape[1]), 1)
    slabs = [slice(first, first + width) for first in range(0, cube.shape[1], width)]
    kind = np.complex64 if single and len(slabs) > 1 and _adc_counts(cube) else np.complex128

    def through(channels: slice) -> Array:
        slab = cube[:, channels].astype(kind, copy=False)
        with np.errstate(invalid="ignore", over="ignore"):  # the detector marks such cells not valid
            for step in steps:
                own = step.of_channels(channels)
                slab = own.apply(slab) if np.may_share_memory(slab, cube) else own.overwrite(slab)
        return slab

    if len(slabs) == 1:
        return through(slabs[0])
    whole = np.empty(shape, kind)
    all_in_threads(lambda channels: np.copyto(whole[:, channels], through(channels)), slabs, threads)
    return whole


def _without_stuck_channels(cube: Array) -> Array:
    """Return a cube with zeros for each channel that has one value throughout.

    The steps would leave their rounding errors there, which whitening then takes for echoes.
    """
    first = cube[0, :, 0]
    suspects = np.flatnonzero((first != 0) & (first == cube[-1, :, -1]) & (first == cube[0, :, cube.shape[2] // 2]))
    stuck = [channel for channel in suspects.tolist() if (cube[:, channel] == first[channel]).all()]
    if not stuck or cube.shape[2] < _FEWEST_STUCK:
        return cube
    cube = cube.copy()
    cube[:, stuck] = 0
    return cube


def _adc_counts(cube: Array) -> bool:
    """Return whether the samples are counts of at most 16 bits, whose own noise is far above single precision's."""
    if cube.dtype != np.complex64 or not cube.flags.c_contiguous:
        return False
    parts, some = cube.view(np.float32), cube[: -(-8 * cube.shape[1] // cube.shape[2])]
    if not ((some == np.rint(some)).all() and max(parts.max(), -parts.min()) <= _LARGEST_COUNT):
        return False
    rows = np.hstack(list(some)).astype(np.complex128)
    rows -= rows.mean(axis=1, keepdims=True)
    return bool(np.linalg.eigvalsh(rows @ rows.conj().T)[0] > _LEAST_NOISE * rows.shape[1])
