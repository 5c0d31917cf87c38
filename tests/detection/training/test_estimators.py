"""The estimators against a literal twin, and what they do for false alarms and for crowded targets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pipeline
from helpers import twin
from pipeline import InputError, detect_cube, detect_snapshots, make_detector, steering_vectors
from sim_source.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["normalised", "censored"]
THREE = [make_detector(name) for name in ("robust", "kelly", "ace")]


def dft(n):
    return steering_vectors(np.arange(n) / n - 0.5, n)


def lines(frames, **scene):
    return np.array([frame.arrays["cube"][:, 0].T for frame in Simulator(targets=[], **scene).frames(frames)])


@settings(max_examples=25)
@given(
    st.sampled_from(NAMES),
    st.integers(1, 6),
    st.integers(1, 9),
    st.integers(0, 3),
    st.integers(1, 2),
    st.integers(0, 70),
)
def test_cubes_match_the_twin(name, n, spare, guard, stride, extra_cells):
    rng, k = np.random.default_rng(extra_cells), n + spare
    cells = stride * (k + 2 * (guard // stride) + 1) + extra_cells
    line, bank = twin.noise(rng, cells, n) * rng.gamma(1, size=(cells, 1)), twin.noise(rng, 3, n)
    line[cells // 2] += 30 * bank[1]
    widest = min(max(4 * k, 64), cells // stride - 2 * (guard // stride) - 1)
    windows, wide = ([twin.training_cells(r, cells, size, guard, stride) for r in range(cells)] for size in (k, widest))
    m, q = twin.weighted_forms(line, windows, bank, *twin.estimator_weights(name, line, windows, wide, bank))
    result = detect_cube(line, bank, training=k, guard=guard, stride=stride, estimator=name, threshold=1)
    assert_allclose(result.m, m, rtol=1e-6)
    assert_allclose(result.statistic, make_detector().statistic(m, q[:, None], n, k), rtol=1e-6)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n", "k"), [(1, 5), (3, 6), (8, 21)])
def test_snapshots_and_a_time_window_match_the_twin(name, n, k):
    rng = np.random.default_rng(1)
    cut, rows, bank = twin.noise(rng, 4, n), twin.noise(rng, k + 3, n), twin.noise(rng, 2, n)
    rows[3] += 20 * bank[0]
    secondary, others = np.array([rows[i : i + k] for i in range(4)]), [np.delete(range(k), i) for i in range(k)]
    expected = []
    for z, own in zip(cut, secondary, strict=True):
        weights, trust = twin.estimator_weights(name, own, others, others, bank, one_scale=True)
        scale = twin.window_scale(twin.weighted_forms(own, others, bank, weights)[1], trust, n, k - 1)
        expected.append(twin.forms(z, own * weights[:, None], bank)[0] / scale)
    assert_allclose(detect_snapshots(cut, secondary, bank, estimator=name, threshold=1).m, expected, rtol=1e-6)
    cuts = np.concatenate([np.ones((k - 1, n)), cut])
    slid = pipeline.TimeWindow(k).detect(cuts, rows[:, None], bank, estimator=name, threshold=1)
    assert_allclose(slid.m[k - 1 :], expected, rtol=1e-6)
    assert not slid.valid[: k - 1].any()


def test_a_function_that_weights_all_alike_is_the_sample_covariance_and_its_scale_is_corrected():
    cube = lines(1, pulses=4)[0]
    plain, same = (
        detect_cube(cube, dft(4), detector=make_detector("amf"), estimator=e) for e in ("sample", lambda _: 2.0)
    )
    assert_allclose(4 * same.m, plain.m)
    assert 4 * same.threshold == pytest.approx(plain.threshold, rel=0.1)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_cell_spoils_only_the_windows_that_hold_it(name, bad):
    line = lines(1, pulses=4, ranges=200)[0]
    line[90, 1], line[150] = bad, 0
    assert_array_equal(detect_cube(line, dft(4), estimator=name, threshold=1).valid, detect_cube(line, dft(4)).valid)


@pytest.mark.parametrize("name", NAMES)
def test_the_result_depends_on_neither_scale_nor_threads(name):
    cube = lines(4, pulses=8)
    one, other = (
        detect_cube(cube * gain, dft(8), estimator=name, threads=threads, threshold=1).statistic
        for gain, threads in ((1, 1), (2.0**40, 3))
    )
    assert_allclose(other, one, rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n", "k", "ranges"), [(4, 6, 1024), (4, 6, 16), (16, 32, 1024)])
@pytest.mark.sampled(3)
def test_the_corrected_threshold_gives_the_design_pfa_in_coloured_clutter(name, n, k, ranges):
    cube = lines(50 if n > 4 else 200, pulses=n).reshape(-1, ranges, n)
    for result in detect_cube(cube, dft(n), detector=THREE, training=k, pfa=1e-3, estimator=name):
        assert 0.75e-3 < result.detected.mean() < 1.3e-3


def test_so_it_does_in_independent_trials():
    data = lines(1, pulses=4, ranges=450_000).reshape(-1, 9, 4)
    for result in detect_snapshots(data[:, 0], data[:, 1:], dft(4), detector=THREE, pfa=3e-3, estimator="censored"):
        assert 2.4e-3 < result.detected.mean() < 3.7e-3


@pytest.mark.parametrize(
    ("name", "low", "high"), [("sample", 5, 20), ("normalised", 0.8, 1.25), ("censored", 0.8, 1.5)]
)
def test_the_ace_keeps_its_pfa_in_spiky_clutter(name, low, high):
    cube = lines(40, texture_shape=0.5, noise_power=1e-6, pulse_correlation=0.5)
    assert low < 1e3 * detect_cube(cube, dft(16), detector=THREE[2], pfa=1e-3, estimator=name).detected.mean() < high


@pytest.mark.parametrize("beam", [9, 12], ids=["in the clutter's band", "outside it"])
@pytest.mark.parametrize("crowd", [{0: 20, 4: 20, 8: 20, 12: 20}, {0: 17, 7: 35}], ids=["four", "beside a strong one"])
def test_censoring_finds_targets_that_hide_each_other(beam, crowd):
    cube, v, firsts = lines(25), dft(16)[beam], np.arange(50, 950, 100)
    v = v / np.sqrt(np.vdot(v, np.linalg.solve(Simulator().covariance, v)).real)
    for offset, snr_db in crowd.items():
        cube[:, firsts + offset] += 10 ** (snr_db / 20) * v
    sample, censored = (
        detect_cube(cube, dft(16), estimator=name).detected[:, firsts, beam].mean() for name in ("sample", "censored")
    )
    assert sample < 0.15 and censored > 0.92


def test_a_run_finds_both_of_a_strong_pair_and_labels_its_threshold(process):
    cube = twin.noise(np.random.default_rng(0), 16, 1, 256)
    cube[:, 0, [100, 106]] += 100 * steering_vectors(0.25, 16)[:, None]
    (result,) = process(cube, estimator="Censored", pfa=1e-6)
    (row,) = result.plan.detectors
    assert sorted(result.peaks["range"].round()) == [100, 106]
    assert row.method == "corrected" and row.pfa_low < 1e-6 < row.pfa_high
    assert row.threshold == detect_cube(cube[:, 0].T, dft(16), pfa=1e-6, estimator="censored").threshold
    assert process(cube, estimator="normalized", threshold=2)[0].plan.detectors[0].pfa is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimator": "tyler"}, "one of sample, normalised, censored"),
        ({"estimator": lambda survey: np.ones(3)}, "a real weight for each"),
        ({"estimator": lambda survey: 0.0}, "no usable statistic"),
        ({"estimator": 5}, "or a function of a Survey"),
        ({"secondary": np.ones((2, 4, 4), complex)}, "needs K of at least 5"),
    ],
)
def test_what_cannot_work_is_refused(change, message):
    data = twin.noise(np.random.default_rng(0), 2, 9, 4)
    with pytest.raises(InputError, match=message):
        detect_snapshots(
            **{"cut": data[:, 0], "secondary": data[:, 1:], "steering": dft(4), "estimator": "censored"} | change
        )
