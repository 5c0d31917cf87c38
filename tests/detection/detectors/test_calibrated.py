"""The rank-one and two-step GLRTs: their searches against brute force, and their calibration."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.stats import binomtest

from helpers import twin
from pipeline import InputError, detect_cube, detect_snapshots, make_detector, steering_vectors
from pipeline.processing.thresholds import calibration

SCENES = st.tuples(st.integers(1, 10), st.integers(0, 40), st.floats(-1, 2.5), st.floats(0, 1), st.integers(0, 10**6))


def scene(n, spare, decades, mismatch, seed):
    rng = np.random.default_rng(seed)
    v = twin.noise(rng, n)
    return rng, twin.noise(rng, n) + 10**decades * (v + mismatch * twin.noise(rng, n)), twin.noise(rng, n + spare, n), v


def peak(function, grid):
    """The largest value on a fine grid, refined between its neighbours."""
    values = [function(x) for x in grid]
    best = int(np.argmax(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return max(values[best], -minimize_scalar(lambda x: -function(x), bounds=bounds, options={"xatol": 1e-9}).fun)


def rank_one_twin(z, secondary, v, u, b_max):
    """The paper's likelihood along its segment of amplitudes, on grids of both the amplitude and b."""
    root = np.linalg.cholesky(secondary.T @ secondary.conj())
    z, v, u = (np.linalg.solve(root, vector) for vector in (z, v, u))
    away = np.eye(len(u)) - np.outer(u, u.conj()) / np.vdot(u, u)
    first, second = np.vdot(v, z) / np.vdot(v, v), np.vdot(v, away @ z) / np.vdot(v, away @ v)
    s = np.geomspace(1, 1 + b_max, 8000)

    def likelihood(logit):
        residual = z - (first + (second - first) / (1 + np.exp(-logit))) * v
        y1, y2 = np.linalg.norm(residual) ** 2, np.linalg.norm(away @ residual) ** 2
        return np.max(s ** (-1 / (len(secondary) + 1)) * (s + y2) / (s + y1)) / (1 + y2)

    return (1 + np.linalg.norm(z) ** 2) * peak(likelihood, np.linspace(-25, 15, 250))


def two_step_twin(z, secondary, v, sigma):
    covariance = secondary.T @ secondary.conj() / len(secondary)

    def log_likelihood(matrix, fit):
        solved_z, solved_v = np.linalg.solve(matrix, np.stack([z, v], axis=1)).T
        fitted = fit * abs(np.vdot(v, solved_z)) ** 2 / np.vdot(v, solved_v).real
        return fitted - np.vdot(z, solved_z).real - np.linalg.slogdet(matrix)[1]

    best = peak(lambda log_nu: log_likelihood(covariance + np.exp(log_nu) * sigma, True), np.linspace(-30, 19, 300))
    return best - log_likelihood(covariance, False)


@settings(max_examples=80)
@given(SCENES.filter(lambda case: case[0] > 1), st.floats(-3, 0.5), st.sampled_from([3, 1e3, 1e5]))
def test_rank_one_finds_the_highest_maximum(case, spread, b_max):
    rng, z, secondary, v = scene(*case)
    u = v + 10**spread * twin.noise(rng, len(v))
    result = detect_snapshots([z], [secondary], v, detector=make_detector("rank-one", u=u, b_max=b_max), threshold=1)
    assert result.statistic[0, 0] == pytest.approx(rank_one_twin(z, secondary, v, u, b_max), rel=1e-6)


@settings(max_examples=80)
@given(SCENES, st.integers(1, 10), st.floats(0, 2))
def test_two_step_finds_the_highest_maximum(case, rank, grading):
    rng, z, secondary, v = scene(*case)
    root = twin.noise(rng, len(v), rank) * np.logspace(0, -grading, rank)
    sigma, bank = root @ root.conj().T, [twin.noise(rng, len(v)), v]
    result = detect_snapshots([z], [secondary], bank, detector=make_detector("two-step", sigma=sigma), threshold=1)
    assert result.statistic[0, 1] == pytest.approx(two_step_twin(z, secondary, v, sigma), rel=1e-6)


def test_an_offset_is_in_bins_from_each_steering_vector():
    cube, dopplers = twin.noise(np.random.default_rng(0), 60, 8), np.array([-0.2, 0.3])
    detectors = [make_detector("rank-one", u=u) for u in (0.4, steering_vectors(dopplers + 0.05, 8))]
    one, other = detect_cube(cube, steering_vectors(dopplers, 8), detector=detectors, threshold=[1, 1])
    np.testing.assert_allclose(one.statistic, other.statistic)


@pytest.mark.parametrize(("n", "k"), [(1, 3), (4, 4), (6, 500)])
def test_the_interval_holds_the_exact_pfa_where_there_is_one(n, k):
    v = steering_vectors(0.1, n)
    as_kelly = make_detector("rank-one", u=0).calibrate(0.02, n, k)
    assert as_kelly.pfa_low < make_detector("kelly").pfa(1 - 1 / as_kelly.threshold, n, k) < as_kelly.pfa_high
    as_amf = make_detector("two-step", sigma=np.outer(v, v.conj())).calibrate(0.02, n, k, v)
    assert as_amf.pfa_low < make_detector("amf").pfa(as_amf.threshold / k, n, k) < as_amf.pfa_high
    assert 0.019 < as_amf.pfa_low < as_amf.pfa_high < 0.021


@pytest.mark.parametrize("parameters", [{"name": "rank-one", "u": 0.3}, {"name": "two-step", "sigma": np.eye(4)}])
def test_plain_snapshots_in_the_calibrated_covariance_give_the_design_pfa(parameters):
    rng, bank = np.random.default_rng(3), steering_vectors([0, 0.25, -0.4], 4)
    colour = twin.noise(rng, 4, 4) * [30, 3, 1, 1]
    detector = make_detector(**parameters, covariance=colour @ colour.conj().T, trials=300_000)
    data = twin.noise(rng, 30_000, 9, 4) @ colour.T
    detected = detect_snapshots(data[:, 0], data[:, 1:], bank, detector=detector, pfa=0.05).detected
    assert binomtest(detected[range(30_000), np.arange(30_000) % 3].sum(), 30_000, 0.05).pvalue > 1e-3


def test_a_calibration_is_kept_seeded_and_survives_damage(tmp_path, caplog):
    caplog.set_level(logging.INFO)

    def run(**parameters):
        calibration.remembered.clear()
        caplog.clear()
        return make_detector("rank-one", **parameters).threshold(0.1, 3, 7, np.ones(3)), "calibrating" in caplog.text

    first, simulated = run()
    assert simulated and run() == (first, False)
    (kept,) = (tmp_path / "cache" / "cfarstream").iterdir()
    for damage in ("{", "[]", kept.read_text().replace(str(first), '"text"')):
        kept.write_text(damage)
        assert run() == (first, True)
    for change in ({"seed": 1}, {"u": 0.2}, {"covariance": np.diag([1, 2, 3])}):
        other, simulated = run(**change)
        assert simulated and other != first


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_detector("rank-one").threshold(1e-8, 16, 32), "1e\\+10 trials.*give a threshold"),
        (lambda: make_detector("rank-one", trials=50).threshold(1e-3, 4, 8), "too few"),
        (lambda: make_detector("rank-one", u=np.ones(4)).threshold(0.1, 4, 8), "give steering"),
        (lambda: make_detector("rank-one", u=np.ones(5)).threshold(0.1, 4, 8), "u has shape"),
        (lambda: make_detector("rank-one", u=np.zeros(4)).threshold(0.1, 4, 8, np.ones(4)), "u has a vector"),
        (lambda: make_detector("rank-one", u=np.ones((2, 4))).threshold(0.1, 4, 8, np.ones((3, 4))), "u has 2"),
        (lambda: make_detector("rank-one", u="near"), "^u"),
        (lambda: make_detector("rank-one", b_max=-1), "b_max"),
        (lambda: make_detector("rank-one", covariance=np.ones((4, 4))), "singular"),
        (lambda: make_detector("rank-one").pd(10, pfa=0.1, n=4, k=8), "no exact Pd"),
        (lambda: make_detector("rank-one").pfa(2, 4, 8), "no exact Pfa"),
        (lambda: make_detector("rank-one").statistic(1, 2, 4, 8), "more than m and q"),
        (lambda: make_detector("two-step"), "needs sigma"),
        (lambda: make_detector("two-step", sigma=np.ones(4)), "sigma has shape"),
        (lambda: make_detector("two-step", sigma=np.diag([1, -1])), "semidefinite"),
        (lambda: make_detector("two-step", sigma=[[1, 1], [0, 1]]), "Hermitian"),
        (lambda: make_detector("two-step", sigma=np.eye(3)).threshold(0.1, 4, 8), "N = 4"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
