"""range-spread, subspace, two-stage, ca-cfar and os-cfar: against their twins, and against Monte Carlo."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal.windows import dpss
from scipy.stats import binomtest

from helpers import family, twin
from pipeline import (
    InputError,
    TimeWindow,
    custom_detector,
    detect_cube,
    detect_snapshots,
    make_detector,
    required_snr_db,
    steering_vectors,
)

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["range-spread", "subspace", "two-stage", "ca-cfar", "os-cfar"]
N, K = 6, 13
V = steering_vectors(0.1, N)
LAGS = np.subtract.outer(np.arange(N), np.arange(N))
COVARIANCES = {
    "white": np.eye(N),
    "clutter": 1e4 * 0.99 ** (LAGS**2) + np.eye(N),
    "jammer": 1e5 * np.exp(2j * np.pi * 0.17 * LAGS) + np.diag(np.geomspace(0.01, 10, N)),
}


def scene(n, vectors, cells, seed):
    """Noise with a jammer, a strong matched target and a strong return that fits no vector."""
    rng = np.random.default_rng(seed)
    bank, cube = twin.noise(rng, vectors, n), twin.noise(rng, 2, cells, n)
    cube += 10 * twin.noise(rng, 2, cells, 1) * twin.noise(rng, n)
    cube[0, cells // 2] += 100 * bank[0]
    cube[1, cells // 3] *= 30
    return cube, bank


@settings(max_examples=25)
@given(*(st.integers(*ends) for ends in [(1, 9), (2, 9), (1, 6), (0, 3), (1, 3), (1, 10), (0, 9)]))
def test_range_spread_matches_its_twin_in_every_cell(n, spare, size, guard, stride, vectors, extra):
    k, epsilon = n + spare, extra / 10
    cells = stride * (k + 2 * (guard // stride) + size) + extra
    cube, bank = scene(n, vectors, cells, extra)
    detector = make_detector("range-spread", cells=size, epsilon=epsilon)
    found = detect_cube(cube, bank, detector=detector, training=k, guard=guard, stride=stride, threshold=1).statistic
    for line, cell in np.ndindex(2, cells):
        own, training = family.spread_cells(cell, cells, size, k, guard, stride)
        expected = [family.range_spread(cube[line, own], cube[line, training], v, epsilon) for v in bank]
        assert_allclose(found[line, cell], expected, rtol=1e-8)
    with pytest.raises(InputError, match="range cells, but training"):
        detect_cube(cube[:, extra + 1 :], bank, detector=detector, training=k, guard=guard, stride=stride)


@settings(max_examples=25)
@given(*(st.integers(*ends) for ends in [(3, 9), (2, 9), (1, 3), (1, 3), (1, 4), (1, 10)]))
def test_the_others_match_theirs(n, spare, rank, stride, hop, vectors):
    k, cells = n + spare, stride * (n + spare + 5) + hop + 3
    cube, bank = scene(n, vectors, cells, spare)
    given, slepians = twin.noise(np.random.default_rng(0), vectors, n, rank), dpss(n, 0.7, rank).T
    twins = {
        make_detector("subspace", rank=rank, width=1.4): lambda z, r, i: family.subspace(
            z, r, bank[i, :, None] * slepians
        ),
        make_detector("subspace", basis=given): lambda z, r, i: family.subspace(z, r, given[i]),
        make_detector("subspace", basis=given[0].T): lambda z, r, i: family.subspace(z, r, given[0]),
        make_detector("ca-cfar"): lambda z, r, i: family.fixed_beam(z, r, bank[i]),
        make_detector("os-cfar"): lambda z, r, i: family.fixed_beam(z, r, bank[i], 3 * k // 4),
        make_detector("os-cfar", rank=rank): lambda z, r, i: family.fixed_beam(z, r, bank[i], rank),
    }
    results = detect_cube(cube, bank, detector=list(twins), training=k, stride=stride, hop=hop)
    for line, cell in np.ndindex(2, cells):
        z, rows = cube[line, cell], cube[line, twin.training_cells(cell, cells, k, 2, stride, hop)]
        for result, formula in zip(results, twins.values(), strict=True):
            assert_allclose(result.statistic[line, cell], [formula(z, rows, i) for i in range(vectors)], rtol=1e-8)


def test_long_lines_in_threads_and_windows_in_time():
    cube, bank = scene(8, 40, 6000, 1)
    detectors = list(map(make_detector, NAMES))
    one, two = (detect_cube(cube, bank, detector=detectors, stride=3, hop=2, threads=count) for count in (1, 2))
    for cell in range(0, 6000, 7):
        own, training = family.spread_cells(cell, 6000, 3, 16, 2, 3)
        assert one[0].statistic[1, cell, 9] == pytest.approx(
            family.range_spread(cube[1, own], cube[1, training], bank[9], 0.1), 1e-8
        )
    for first, second in zip(one, two, strict=True):
        assert_array_equal(first.statistic, second.statistic)
    cut, secondary = cube[0, :50], cube[1, :250].reshape(50, 5, 8)
    windows = np.stack([cube[1, 5 * i - 11 : 5 * i + 5] for i in range(3, 50)])
    trials = detect_snapshots(cut[3:], windows, bank, detector=detectors[1:])
    for timed, trial in zip(TimeWindow(16).detect(cut, secondary, bank, detector=detectors[1:]), trials, strict=True):
        assert not timed.valid[:3].any()
        assert_allclose(timed.statistic[3:], trial.statistic, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "own", "same", "n"),
    [("range-spread", {"cells": 1}, "robust", 7), ("subspace", {"rank": 1}, "kelly", 7), ("ca-cfar", {}, "amf", 1)],
)
def test_special_cases(name, own, same, n):
    cube, bank = scene(n, 3, 80, 2)
    detectors = [make_detector(name, **own), make_detector(same)]
    for one, other in (
        detect_cube(cube, bank, detector=detectors, training=15, stride=2),
        detect_cube(cube, bank, detector=detectors, training=15, hop=4),
        detect_snapshots(cube[0, :5], cube[1].reshape(5, 16, n), bank, detector=detectors),
    ):
        assert_allclose(one.statistic, other.statistic, rtol=1e-8)
        assert one.threshold == pytest.approx(other.threshold, 1e-9)
    assert_allclose(*(one.pd([5, 15], 0.7 if n > 1 else 1, pfa=1e-3, n=n, k=15) for one in detectors), atol=1e-9)


def test_two_stages_must_both_cross():
    cube, bank = scene(8, 8, 3000, 3)
    mine = custom_detector("mine", lambda m, q, n, k: m / (1 + 0.3 * q) - 5)
    for first, second in [("amf", "ace"), ("robust:epsilon=0.2", mine), (mine, "kelly")]:
        pair = make_detector("two-stage", first=first, second=second, second_pfa=0.03)
        both, one, other = detect_cube(cube, bank, detector=[pair, pair.first, pair.second], pfa=0.01)
        gate = pair.second.threshold(0.03, 8, 16) + min(both.threshold, 0)
        assert_array_equal(both.detected, (one.statistic > both.threshold) & (other.statistic > gate))
        assert 300 < both.detected.sum() < 600
    assert make_detector("two-stage").parameters == {
        "first": make_detector("amf"),
        "second": make_detector("ace"),
        "second_pfa": 0.01,
    }


def independent_trials(rng, colour, count, echo=0):
    """Lines that are just long enough, of which the middle cell is one independent trial for all the detectors."""
    lines = twin.noise(rng, count, K + 3, N) @ colour.T
    lines[:, K // 2 : K // 2 + 3] += echo
    return lines


def assert_agrees(hits, probability):
    assert binomtest(int(hits.sum()), len(hits), probability).pvalue > 1e-4, (hits.mean(), probability)


@pytest.mark.parametrize("name", COVARIANCES)
def test_the_pfa_is_the_designs_in_any_covariance(name):
    lines = independent_trials(np.random.default_rng(4), np.linalg.cholesky(COVARIANCES[name]), 30_000)
    detectors = list(map(make_detector, NAMES))
    for detector, result in zip(detectors, detect_cube(lines, V, detector=detectors, training=K, guard=0), strict=True):
        for pfa in (0.2, 0.02, 0.002):
            assert_agrees(result.statistic[:, K // 2 + 1, 0] > detector.threshold(pfa, N, K), pfa)


@pytest.mark.parametrize(("snr_db", "cos2"), [(11, 1), (15, 0.7)])
@pytest.mark.parametrize("name", NAMES)
def test_the_pd_is_the_laws(name, snr_db, cos2):
    rng, basis = np.random.default_rng(5), np.stack([V, V * np.arange(N)], axis=1)
    detector = make_detector(name, **{"basis": basis} if name == "subspace" else {})
    colour = np.linalg.cholesky(COVARIANCES["white" if "cfar" in name else "jammer"])
    axes = np.linalg.qr(np.linalg.solve(colour, basis), "complete")[0]
    signature = colour @ (np.sqrt(cos2) * axes[:, 0] + np.sqrt(1 - cos2) * axes[:, -1]) * 10 ** (snr_db / 20)
    shares = np.array([0.6, 0.48j, -0.64] if name == "range-spread" else [0, 1, 0])
    lines = independent_trials(rng, colour, 6000, shares[:, None] * signature)
    hits = detect_cube(lines, V, detector=detector, training=K, guard=0, pfa=1e-3).detected[:, K // 2 + 1, 0]
    assert 0.1 < (pd := detector.pd(snr_db, cos2, pfa=1e-3, n=N, k=K)) < 0.999
    assert_agrees(hits, pd)
    assert required_snr_db(detector, pd, cos2, pfa=1e-3, n=N, k=K) == pytest.approx(snr_db, abs=1e-4)


@pytest.mark.parametrize(("n", "k"), [(2, 2), (4, 32), (16, 32), (128, 256)])
def test_the_simulated_law_far_in_its_tail_is_robusts_exact_one(n, k):
    law, robust = make_detector("range-spread", cells=1)._law(n, k), make_detector("robust")
    for pfa in (1e-2, 1e-6, 1e-12):
        found, error = law.pfa(robust.threshold(pfa, n, k))
        assert abs(found - pfa) <= 4 * error + 1e-3 * pfa and error < 0.02 * pfa


def test_the_classical_ones_need_no_more_cells_than_samples_and_no_full_rank():
    cube = twin.noise(np.random.default_rng(6), 40_000, 16)
    cube[:, 3], cube[100], bank = 0, np.nan, steering_vectors([0.1], 16)
    for result in detect_cube(
        cube, bank, detector=[make_detector("ca-cfar"), make_detector("os-cfar")], training=6, pfa=0.02
    ):
        assert np.flatnonzero(~result.valid).tolist() == [95, 96, 97, 100, 103, 104, 105]
        assert result.detected.mean() == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200, 1e4])
def test_a_bad_cell_changes_nothing_outside_its_windows(name, value):
    cube, bank = scene(5, 9, 200, 7)
    clean = detect_cube(cube[0], bank, detector=make_detector(name))
    cube[0, 60, 2] = value
    spoiled, far = detect_cube(cube[0], bank, detector=make_detector(name)), abs(np.arange(200) - 60) > 8
    assert_array_equal(spoiled.statistic[far], clean.statistic[far])
    assert spoiled.valid[[55, 60, 65]].tolist() == [value == 1e4] * 3
    assert_array_equal(np.isnan(spoiled.statistic), np.tile(~spoiled.valid[:, None], 9))


@pytest.mark.parametrize(
    ("name", "own", "call", "message"),
    [
        ("range-spread", {"cells": 0}, {}, "cells is 0"),
        ("os-cfar", {}, {"estimator": "censored", "training": 3}, "needs K of at least 4"),
        ("subspace", {"rank": 5}, {}, "rank 5, but the snapshots have only N = 4"),
        ("subspace", {"basis": np.ones((4, 2))}, {}, "depend on one another"),
        ("subspace", {"basis": np.eye(5, 2)}, {}, r"give \(4, rank\)"),
        ("subspace", {"basis": np.eye(4, 2), "rank": 3}, {}, "leave out rank"),
        ("two-stage", {"first": "rank-one"}, {}, "a stage must be a detector of m and q"),
        ("two-stage", {"second": "amf,ace"}, {}, "name one detector"),
        ("os-cfar", {"rank": 9}, {}, "only K = 8"),
        ("ca-cfar", {"rank": 9}, {}, "it takes loading"),
    ],
)
def test_refusals(name, own, call, message):
    with pytest.raises(InputError, match=message):
        detect_cube(np.ones((50, 4), complex), np.ones(4), detector=make_detector(name, **own), **call)


def test_snapshots_have_no_neighbouring_cells():
    with pytest.raises(InputError, match="needs cubes"):
        detect_snapshots([[1j]], [[[1j]]], [1], detector=make_detector("range-spread"))
