"""The pooled window's kernels against NumPy, at sizes that fill no lane, tile or chunk."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import twin
from pipeline.detection.arguments import by_precision
from pipeline.detection.kernels.local_levels import levels_round, low_ranks
from pipeline.detection.kernels.shared_beams import all_beams
from pipeline.detection.pooled.beams import form_beams
from pipeline.detection.pooled.model import departing, fit_lines
from pipeline.detection.pooled.snapshots import TrainingSnapshots, kernel_matrices
from pipeline.detection.rows import whitening_of

SEEDS, KINDS = st.integers(0, 999), st.sampled_from([np.complex64, np.complex128])


def lines_of(random, lines, cells, n, kind=np.complex128):
    """They are a view with range fastest, as the front end leaves them."""
    return twin.noise(random, lines, n, cells).astype(kind).swapaxes(1, 2)


def covariance(random, n, jammer=0.0):
    rows = twin.noise(random, 3 * n, n) + jammer * np.outer(twin.noise(random, 3 * n), twin.noise(random, n))
    return rows.T @ rows.conj() / len(rows)


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 19), st.integers(1, 50), st.integers(1, 7), st.integers(1, 3), KINDS)
def test_whitened_snapshots_and_their_sums_outside_gaps(seed, lines, cells, n, stride, kind):
    random = np.random.default_rng(seed)
    cube, whitening = lines_of(random, lines, cells, n, kind), whitening_of(covariance(random, n))
    cube[0, 0, 0] = np.nan
    snapshots, white = TrainingSnapshots(cube, stride), cube[:, ::stride] @ whitening
    assert np.isnan(snapshots.power[0, 0])
    snapshots.whiten(whitening)
    white[0, 0] = 0
    np.testing.assert_allclose(snapshots.power, (np.abs(white) ** 2).sum(axis=2), rtol=1e-10)
    count = white.shape[1]
    kept, snapshots.gains = random.random((lines, count)) < 0.8, random.uniform(0.5, 2, count)
    white *= snapshots.gains[:, None]
    np.testing.assert_allclose(snapshots.rows(np.arange(lines)[::2]), white[::2], atol=1e-12)
    starts = np.sort(random.integers(0, count + 1, 3))
    gaps = np.stack([starts, np.minimum(starts + random.integers(20), count)], axis=1)
    for scatter, (start, stop) in zip(snapshots.scatter(kept, gaps).swapaxes(0, 1), gaps, strict=True):
        rows = np.delete(white * kept[..., None], np.s_[start:stop], axis=1)
        np.testing.assert_allclose(scatter, rows.swapaxes(1, 2) @ rows.conj(), atol=1e-9)


@pytest.mark.parametrize(("n", "count"), [(1, 20), (3, 2), (3, 12), (8, 60), (13, 40)])
def test_a_tile_that_does_not_depart_has_the_frames_covariance_in_the_full_fit(n, count):
    random = np.random.default_rng(n)
    frames = np.array([covariance(random, n, 100) for _ in range(3)])
    white = twin.noise(random, 150, 3, count, n) * np.exp(random.normal(0, 0.1, (150, 3, 1, n)))
    rows, counts = white @ np.linalg.cholesky(frames).swapaxes(1, 2), np.full((150, 3), count)
    model = fit_lines(white.swapaxes(2, 3) @ white.conj(), counts, False)
    departs = departing(np.ascontiguousarray(rows.swapaxes(2, 3) @ rows.conj()), counts, frames, False)
    assert 0 < departs.mean() < 0.7 and (departs == (model.powers != 1).any(axis=2)).mean() > 0.98
    assert (model.powers[~departs] == 1).all() and not model.own[~departs].any()


def beams_of(seed, lines, cells, n, vectors, block, kind, jammer=0.0):
    random = np.random.default_rng(seed)
    cube, bank = lines_of(random, lines, cells, n, kind), twin.noise(random, vectors, n)
    whitening = whitening_of(np.array([covariance(random, n, jammer) for _ in range(3)]))
    of_tile, gains = random.integers(0, 3, (lines, -(-cells // block))), random.uniform(0.5, 2, (lines, cells))
    own = whitening[of_tile.repeat(block, axis=1)[:, :cells]]
    cuts, steering = (cube * gains[..., None])[:, :, None] @ own, bank @ own
    m = np.abs((cuts * steering.conj()).sum(axis=3)) ** 2 / (np.abs(steering) ** 2).sum(axis=3)
    beams = form_beams(cube, gains, bank, kernel_matrices(whitening), of_tile, block, 1)
    return beams, m, (np.abs(cuts) ** 2).sum(axis=(2, 3)), (cube, bank, kernel_matrices(whitening), of_tile)


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 80), st.integers(2, 7), st.integers(1, 70), st.integers(1, 45), KINDS, st.booleans())
def test_the_strongest_beam_and_all_beams(seed, cells, n, vectors, block, kind, jammed):
    beams, m, q, (cube, bank, matrices, of_tile) = beams_of(seed, 3, cells, n, vectors, block, kind, 1e4 * jammed)
    np.testing.assert_allclose(beams.q, q, rtol=1e-9)
    np.testing.assert_allclose(beams.m, np.take_along_axis(m, beams.best[..., None], axis=2)[..., 0], rtol=1e-9)
    assert (beams.m > m.max(axis=2) - 1e-6 * q).all()
    of_cell = of_tile[1].repeat(block)[:cells]
    order = np.argsort(of_cell)
    cuts, tops = by_precision(cube[1, order][None]), m[1].max(axis=1)
    found = all_beams(cuts, by_precision(bank[None]), matrices, of_cell[order], order, tops)
    np.testing.assert_allclose(found, m[1], rtol=1e-7)


@pytest.mark.parametrize(("lines", "cells", "block"), [(17, 70, 35), (4, 9, 2)])
def test_the_medians_and_low_ranks_of_each_cells_best_beam(lines, cells, block):
    (beams, m, q, _), span = beams_of(0, lines, cells, 3, 37, block, np.complex64), min(41, cells)
    known = beams.kept, beams.places, beams.q, beams.best
    levels = levels_round(*known, q, np.arange(q.size), span, True, 1.5, 7.0).reshape(q.shape)
    counts, ranks, lows = low_ranks(*known, span, 2, 0.25)
    for line, cell in np.ndindex(q.shape):
        near, beam = np.arange(span) + np.clip(cell - span // 2, 0, cells - span), m[..., beams.best[line, cell]]
        sets = beam[line, near] / 1.5, beam[:, cell] / 1.5, q[line, near] / 7
        medians = [np.sort(values)[(len(values) - 3) // 2] for values in sets]
        assert levels[line, cell] == pytest.approx(max(1, *medians), rel=0.004)
        others = np.sort(beam[line, near[np.abs(near - cell) > 2]])
        assert (counts[line, cell], ranks[line, cell]) == (len(others), max(len(others) // 4, 1))
        assert lows[line, cell] == pytest.approx(others[max(len(others) // 4, 1) - 1], rel=0.004)
    assert (levels > 1).any()
