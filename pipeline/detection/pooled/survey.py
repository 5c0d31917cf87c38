"""Testing a cube's cells against the pooled covariances.

Those rest on more snapshots in one line than in another. So each cell's m and q are mapped to the values that are as
likely with the window's nominal K, and every detector keeps its threshold for that K.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from pipeline.detection.arguments import kernel_rows
from pipeline.detection.cells import Cells, Measurement, Pooled, applied, measure, untested
from pipeline.detection.detector import Detector
from pipeline.detection.pooled.covariances import STILL_BINS, Covariances, pooled_covariances
from pipeline.detection.pooled.local import above_gaps, local_levels
from pipeline.detection.pooled.outliers import squared_lengths
from pipeline.detection.routes import Sliding
from pipeline.detection.training.windows import Batch, RangeWindow
from pipeline.model.arrays import Array, Complexes, Floats, Indices

# Cells above this x = -ln(Pfa) are held against the level round about them. Lower ones are not worth the time.
_CANDIDATE_X = 6.0
# A cell at zero Doppler has two chances to cross the threshold. The second is this much less likely in clutter.
_SECOND_CHANCE = 0.2
# A fixed reflector that reaches this x without adapting is clear of the clutter.
_CLEAR_X = 12.0
# With its skirt, it reaches so many Doppler bins to each side.
_REFLECTOR_BINS = 3
# A larger exponent, or power, would overflow.
_LARGEST_LOG, _LARGEST_POWER = 200.0, 1e150


class _Tests(NamedTuple):
    """Each cell's `m` (line, range, M) and `q` for a covariance of unit scale, and its `best` beam.

    `x` and `rest` are that beam's m and q - m as they would be with a known covariance.
    """

    m: Floats
    q: Floats
    best: Indices
    x: Floats
    rest: Floats


def measure_pooled(
    frames: Array, live: Array, window: RangeWindow, bank: Complexes, detectors: Sequence[Detector], threads: int | None
) -> Measurement:
    """Test the cells of the last of `frames` (frame, line, range, N) that are `live` (line, range) and finite."""
    (_, lines, cells, n), block = frames.shape, window.block(frames.shape[2])
    with np.errstate(all="ignore"):
        usable = live & (squared_lengths(frames) < _LARGEST_POWER)
    try:
        covariances = pooled_covariances(frames, usable, window)
    except np.linalg.LinAlgError:
        return untested(lines * cells, len(bank), len(detectors))
    cuts = np.asarray(np.where(usable[-1, ..., None], frames[-1], 0) * covariances.gains[:, None], np.complex128)
    binned = window.pooling is not None and window.pooling.line_step > 0
    m, q, best, x, rest = _adapted(cuts, bank, covariances, block, binned)
    whitening = np.concatenate([covariances.whitening.reshape(-1, n, n), covariances.of_frame[None]])
    tested_with = covariances.whitening.shape[1] * np.arange(lines)[:, None] + np.arange(cells) // block
    fitted_with, reflectors = tested_with.copy(), np.zeros((lines, cells), bool)
    if binned:
        still = np.s_[max(lines // 2 - STILL_BINS, 0) : lines // 2 + STILL_BINS + 1]
        at_rest = _Tests(m[still], q[still], best[still], x[still], rest[still])
        better, clear = _second_chance(
            at_rest, cuts[still], bank, covariances.of_frame, usable[-1, still], window.stride
        )
        tested_with[still][better] = fitted_with[still][better | clear] = len(whitening) - 1
        reflectors[max(lines // 2 - _REFLECTOR_BINS, 0) : lines // 2 + _REFLECTOR_BINS + 1] = clear
    a = np.expm1(np.minimum(rest / (window.k - n / 2 + 1), _LARGEST_LOG))
    top = (1 + a) * np.expm1(np.minimum(x / (window.k - n + 1), _LARGEST_LOG))
    top[~usable[-1]] = np.nan
    if all(detector.traits.of_m_and_q for detector in detectors):
        m *= (top / np.maximum(np.take_along_axis(m, best[..., None], axis=2)[..., 0], 1e-300))[..., None]
        np.minimum(m, top[..., None], out=m)  # rounding must not lift m above q
        found = applied(m.reshape(-1, len(bank)), (top + a).reshape(-1), bank, detectors, window.k, threads)
    else:
        gains = np.sqrt(window.k * (top + a) / np.maximum(q, 1e-300))
        found = _by_kernel(cuts * gains[..., None], whitening, tested_with, window, bank, detectors, threads)
    return replace(found, pooled=Pooled(whitening, fitted_with, reflectors))


def _adapted(cuts: Complexes, bank: Complexes, covariances: Covariances, block: int, binned: bool) -> _Tests:
    """Test each `block` of cells with its own covariance, and hold the candidates against the level round them."""
    lines, cells, n = cuts.shape
    m, best = np.empty((lines, cells, len(bank))), np.empty((lines, cells), np.int64)
    q, x, rest, usual = np.empty((4, lines, cells))
    for index, first in enumerate(range(0, cells, block)):
        part = np.s_[:, first : first + block]
        q[part] = _beams(cuts[part], bank, covariances.whitening[:, index], m[part])
        best[part] = m[part].argmax(axis=2)
        top = np.take_along_axis(m[part], best[part][..., None], axis=2)[..., 0]
        x[part], rest[part], usual[part] = _null_scale(cuts[part], bank, covariances, index, best[part], top, q[part])
    levels = local_levels(m, usual, (x + rest) / n, best, x > _CANDIDATE_X, n, binned)
    return _Tests(m, q, best, x / levels, rest / levels)


def _second_chance(
    tests: _Tests, cuts: Complexes, bank: Complexes, whitening: Complexes, usable: Array, stride: int
) -> tuple[Array, Array]:
    """Test the lines at rest without adapting to them, since reflectors can fill a line and null one another.

    Where that is better, it replaces the `tests`. Return those cells, and the range cells at reflectors that it shows
    clearly.
    """
    m = np.empty_like(tests.m)
    q, x = _beams(cuts, bank, whitening[None], m), above_gaps(m, usable, stride) + math.log(_SECOND_CHANCE)
    better = x > np.maximum(tests.x, _CANDIDATE_X)
    clear = maximum_filter1d(x.max(axis=0) > _CLEAR_X, 2 * stride + 1)
    m, q, x = m[better], q[better], x[better]
    rest = np.maximum(q / m.max(axis=1) - 1, 0) * x
    for into, values in zip(tests, _Tests(m, q, m.argmax(axis=1), x, rest), strict=True):
        into[better] = values
    return better, clear


def _beams(cuts: Complexes, bank: Complexes, whitening: Complexes, m: Floats) -> Floats:
    """Fill in `m` (line, cell, M) for a covariance of unit scale, and return q."""
    white, vectors = cuts @ whitening, bank @ whitening
    outputs = white @ (vectors.conj() / np.sqrt(squared_lengths(vectors))[..., None]).swapaxes(1, 2)
    parts = outputs.view(np.float64)
    parts *= parts
    np.add(parts[..., ::2], parts[..., 1::2], out=m)
    return squared_lengths(white)


def _null_scale(
    cuts: Complexes, bank: Complexes, covariances: Covariances, block: int, best: Indices, m: Floats, q: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the `best` beam's m and its a = q - m as they would be with a known covariance: Exp(1) and Gamma(N - 1).

    The third array is the level of m itself in each cell. This is exact for a line that takes all from the frame,
    or nothing. Between those, the beam's weights lie partly in the line's own directions, and its degrees
    of freedom follow from that share (Satterthwaite).
    """
    model, n, frame = covariances.model, bank.shape[1], covariances.frame_counts[block]
    own, counts, level_counts = model.own[:, block], model.counts[:, block, None], model.level_counts[:, block, None]
    share, in_own, a = np.zeros_like(m), np.zeros_like(m), np.maximum(q - m, 0)
    if (some := own.any(axis=1)).any():
        whitening, mask = covariances.by_model[some, block], own[some, None]
        shares = squared_lengths(bank @ (whitening * mask)) / squared_lengths(bank @ whitening)
        share[some] = np.take_along_axis(shares, best[some], axis=1)
        in_own[some] = np.clip(squared_lengths(cuts[some] @ (whitening * mask)) - (share * m)[some], 0, a[some])
    rank = own.sum(axis=1, keepdims=True)
    frame = max(min(frame, 1e9), n + 1)
    spare, frame_spare = np.maximum(counts - rank + 1, 1), frame - n + 1
    level = (1 + in_own / counts + (a - in_own) / frame) * (share * counts / spare + (1 - share) * frame / frame_spare)
    freedom = 1 / (share**2 / spare + (1 - share) ** 2 * (1 / frame_spare + 1 / level_counts))
    rest = np.log1p(in_own / counts) * (counts - rank / 2 + 1) + np.log1p((a - in_own) / frame) * (frame - n / 2 + 1)
    return freedom * np.log1p(m / level / freedom), rest, level


def _by_kernel(
    cuts: Complexes,
    whitening: Complexes,
    of_cell: Indices,
    window: RangeWindow,
    bank: Complexes,
    detectors: Sequence[Detector],
    threads: int | None,
) -> Measurement:
    """Serve detectors that need more than m and q. Each covariance goes to the kernel as N rows that sum to it."""
    (_, cells, n), block = cuts.shape, window.block(cuts.shape[1])
    rows, flat = kernel_rows(np.sqrt(window.k) * np.linalg.inv(whitening)), kernel_rows(cuts)

    def batch(task: slice) -> Batch:
        numbers = of_cell.reshape(-1)[task]
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        numbers, stops, none = numbers[firsts], np.append(firsts[1:], len(numbers)), np.zeros_like(firsts)
        return Batch(flat[task], rows, np.stack([n * numbers, n * numbers + n, none, none, firsts, stops], axis=1))

    return measure(Cells(len(flat), batch, Sliding(window.k, window.k, block), cells), bank, detectors, threads)
