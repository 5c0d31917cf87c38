"""Each cell's strongest beam, against covariances that blocks of cells share."""

from typing import NamedTuple

import numpy as np

from pipeline.detection.arguments import by_precision
from pipeline.detection.kernels.shared_beams import CHUNK, strongest_beams
from pipeline.detection.kernels.tiles import TALL
from pipeline.detection.pooled.snapshots import aligned
from pipeline.detection.threads import all_in_threads
from pipeline.model.arrays import Array, Complexes, Floats, Indices

# A thread takes so many tests at a time: long against whitening the bank for each block.
_TASK_TESTS = 1 << 20


class Beams(NamedTuple):
    """Each cell's `q` (line, range), its largest `m`, and that one's vector, the `best`. An unusable cell has zeros.

    Every test's m / q is `kept` roughly, at the `places` that kernels/local_levels.py describes.
    """

    q: Floats
    m: Floats
    best: Indices
    kept: Array
    places: Indices


def form_beams(
    lines: Array, gains: Floats, bank: Complexes, matrices: Complexes, of_tile: Indices, block: int, threads: int | None
) -> Beams:
    """Test `lines` (line, range, N), times their `gains` (line, range), with the kernel's `matrices`."""
    (count, cells, _), chunks, vectors = lines.shape, -(-block // CHUNK), -(-len(bank) // TALL) * TALL
    kept = aligned((of_tile.shape[1] * chunks, vectors, count | 1, CHUNK), np.uint16)
    (q, cosines), best = np.empty((2, count, cells)), np.empty((count, cells), np.int64)

    def run(task: slice) -> None:
        outcomes = q[task], cosines[task], best[task], kept[:, :, task]
        strongest_beams(by_precision(lines[task]), by_precision(bank[None]), matrices, of_tile[task], block, outcomes)

    step = -(-_TASK_TESTS // (cells * vectors))
    all_in_threads(run, [slice(first, first + step) for first in range(0, count, step)], threads)
    q *= gains**2
    blocks, within = np.divmod(np.arange(cells), block)
    places = np.stack([blocks * chunks + within // CHUNK, within % CHUNK], axis=1)
    return Beams(q, cosines * q, best, kept.reshape(*kept.shape[:2], -1), places)
