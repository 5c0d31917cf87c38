"""The best beam's m and a = q - m as they would be with a known covariance: Exp(1) and Gamma(N - 1).

This is exact for a line that takes all from the frame, or nothing. Between those, the beam's weights lie partly in the
line's own directions, and its degrees of freedom follow from that share (Satterthwaite).
"""

from typing import NamedTuple

import numpy as np

from pipeline.detection.pooled.beams import Beams
from pipeline.detection.pooled.covariances import Covariances
from pipeline.detection.rows import squared_lengths
from pipeline.model.arrays import Array, Complexes, Floats


class NullScale(NamedTuple):
    """`x` for m and the `rest` for a, in each cell (line, range); and the `usual` level of m itself."""

    x: Floats
    rest: Floats
    usual: Floats


def on_null_scale(beams: Beams, cuts: Array, bank: Complexes, covariances: Covariances, block: int) -> NullScale:
    """Return it for the `beams` of `cuts` (line, range, N), whose tiles are a `block` long."""
    (_, cells, n), model, a = cuts.shape, covariances.model, beams.q - beams.m
    frame_counts = np.clip(covariances.frame_counts, n + 1, 1e9)
    frame = frame_counts.repeat(block)[:cells]
    usual = (frame + a) / (frame - n + 1)
    scale = NullScale(_x(beams.m, usual, frame - n + 1), np.log1p(a / frame) * (frame - n / 2 + 1), usual)

    line, index = np.divmod(covariances.tiles[:, None], len(frame_counts))
    cell = np.minimum(index * block + np.arange(block), cells - 1)
    m, a, frame = beams.m[line, cell], a[line, cell], frame_counts[index]
    share, in_own, some = np.zeros_like(m), np.zeros_like(m), model.own.any(axis=1)
    whitening, line_of, cell_of = covariances.by_model[some], line[some], cell[some]
    vectors, own = bank[beams.best[line_of, cell_of]] @ whitening, model.own[some, None]
    share[some] = squared_lengths(vectors * own) / squared_lengths(vectors)
    with np.errstate(all="ignore"):  # a cell that is not finite has an a of 0, which fmin then takes
        power = squared_lengths(cuts[line_of, cell_of] @ (whitening * own)) * covariances.gains[cell_of] ** 2
        in_own[some] = np.fmin(np.maximum(power - (share * m)[some], 0), a[some])
    rank, counts = model.own.sum(axis=1, keepdims=True), model.counts[:, None]
    spare, frame_spare = np.maximum(counts - rank + 1, 1), frame - n + 1
    usual = (1 + in_own / counts + (a - in_own) / frame) * (share * counts / spare + (1 - share) * frame / frame_spare)
    freedom = 1 / (share**2 / spare + (1 - share) ** 2 * (1 / frame_spare + 1 / model.level_counts[:, None]))
    rest = np.log1p(in_own / counts) * (counts - rank / 2 + 1) + np.log1p((a - in_own) / frame) * (frame - n / 2 + 1)
    scale.x[line, cell], scale.rest[line, cell], scale.usual[line, cell] = _x(m, usual, freedom), rest, usual
    return scale


def _x(m: Floats, usual: Floats, freedom: Floats) -> Floats:
    return np.asarray(freedom * np.log1p(m / (usual * freedom)))
