import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from helpers import twin
from pipeline import custom_detector, detect_cube, detect_snapshots, make_detector, warm_up
from pipeline.detection.detector import Forms
from pipeline.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 19), st.integers(0, 20), st.integers(0, 5), st.integers(1, 4), st.integers(0, 40))
def test_cubes_match_the_twin_in_every_cell(n, extra_training, guard, stride, extra_cells):
    rng, k = np.random.default_rng(2), n + extra_training
    cube = twin.noise(rng, 2, stride * (k + 2 * (guard // stride) + 1) + extra_cells, n)
    bank = twin.noise(rng, 3, n)
    result = detect_cube(cube, bank, training=k, guard=guard, stride=stride)
    m, q = twin.stack(twin.line_forms(line, bank, k, guard, stride) for line in cube)
    assert_allclose(result.m, m, rtol=1e-8)
    assert_allclose(result.q, q, rtol=1e-8)
    assert result.valid.all()
    assert_array_equal(result.detected, result.statistic > result.threshold)


@pytest.mark.parametrize(("cells", "k", "n"), [(1, 1, 1), (9, 7, 5), (67, 32, 16), (1030, 4, 2), (3, 300, 130)])
def test_snapshots_match_the_twin(rng, cells, k, n):
    cut, secondary, bank = twin.noise(rng, cells, n), twin.noise(rng, cells, k, n), twin.noise(rng, 2, n)
    result = detect_snapshots(cut, secondary, bank)
    m, q = twin.time_forms(cut, secondary, bank, k)
    assert_allclose(result.statistic, make_detector().statistic(m, q[:, None], n, k), rtol=1e-8)


def test_a_window_longer_than_the_stored_suffixes_matches_the_twin(rng):
    line, bank = twin.noise(rng, 520, 200), twin.noise(rng, 1, 200)
    result = detect_cube(line, bank, training=260)
    for cell in range(0, 520, 37):
        m, _ = twin.forms(line[cell], line[twin.training_cells(cell, 520, 260, 2, 1)], bank)
        assert_allclose(result.m[cell], m, rtol=1e-8)


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("place", [0, 150, 299])
@pytest.mark.parametrize("scale", [1e9, 1e200, np.nan, np.inf])
def test_a_spike_or_a_bad_cell_reaches_only_the_windows_that_hold_it(rng, scale, place, stride):
    line, bank = twin.noise(rng, 300, 16), twin.noise(rng, 2, 16)
    m, q = twin.line_forms(line, bank, 32, 2, stride)
    with np.errstate(all="ignore"):
        line[place] *= scale
    result = detect_cube(line, bank, detector=make_detector("kelly"), stride=stride)
    clear = np.array([place not in [r, *twin.training_cells(r, 300, 32, 2, stride)] for r in range(300)])
    assert_allclose(result.statistic[clear], (m / (1 + q[:, None]))[clear], rtol=1e-8)
    if scale != 1e9:
        assert_array_equal(result.valid, clear)
    assert np.isnan(result.statistic[~result.valid]).all()
    assert not result.detected[~result.valid].any()


def test_singular_training_is_not_valid(rng):
    secondary = twin.noise(rng, 5, 16, 8)
    secondary[1] = 0
    secondary[2, :, 5] = secondary[2, :, 1]
    secondary[3] = twin.noise(rng, 16, 7) @ twin.noise(rng, 7, 8)
    assert detect_snapshots(twin.noise(rng, 5, 8), secondary, np.ones(8)).valid.tolist() == [1, 0, 0, 0, 1]


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_strong_jamming_stays_valid_at_any_scale(rng, scale):
    line = twin.noise(rng, 200, 14) + 1e3 * twin.noise(rng, 200, 3) @ twin.noise(rng, 3, 14)
    result = detect_cube(scale * line, np.ones(14))
    # The condition number is about 1e8, and the error of a Cholesky solve is that times the unit roundoff.
    assert_allclose(result.q, twin.line_forms(line, np.ones((1, 14)), 28, 2, 1)[1], rtol=1e-7)


@pytest.mark.parametrize("name", ["robust", "kelly", "amf", "ace"])
def test_a_huge_matched_target_is_detected_and_a_cut_of_zeros_is_not(rng, name):
    steering, cut = twin.noise(rng, 8), np.zeros((50, 8), complex)
    cut[1:] = 1e9 * steering
    result = detect_snapshots(cut, twin.noise(rng, 50, 16, 8), steering, detector=make_detector(name))
    assert np.isfinite(result.statistic).all()
    assert (result.m[:, 0] <= result.q).all()
    assert result.detected[:, 0].tolist() == [False] + [True] * 49


def test_the_result_does_not_depend_on_the_thread_count(rng):
    cube, bank = twin.noise(rng, 3, 4, 301, 6), twin.noise(rng, 2, 6)
    one, *others = (detect_cube(cube, bank, threads=threads).statistic for threads in (1, 2, 5, None))
    assert one.shape == (3, 4, 301, 2)
    for other in others:
        assert_array_equal(other, one)


def test_any_layout_gives_the_same_result_and_is_left_unchanged(rng):
    cube = twin.noise(rng, 2, 40, 4).astype(np.complex64).astype(complex)
    expected = detect_cube(cube, np.ones(4)).statistic
    for same in (
        cube.copy(),
        cube.astype(np.complex64),
        cube.astype(">c16"),
        np.asfortranarray(cube),
        cube.repeat(2, axis=1)[:, ::2],
        np.frombuffer(cube.tobytes(), complex).reshape(cube.shape),
        np.frombuffer(b"\0" + cube.tobytes(), complex, offset=1).reshape(cube.shape),
    ):
        assert_array_equal(detect_cube(same, np.ones(4)).statistic, expected)
        assert_array_equal(same, cube)


def test_a_list_of_detectors_gives_what_each_gives_alone(rng):
    cube, bank = twin.noise(rng, 2, 90, 4), twin.noise(rng, 3, 4)
    cube[0, 40] = np.nan
    detectors = [*twin.EXACT, custom_detector("sign", lambda m, q, n, k: np.nan_to_num(m)), make_detector("rank-one")]
    thresholds = [None] * (len(detectors) - 1) + [1.5]
    together = detect_cube(cube, bank, detector=detectors, threshold=thresholds, pfa=0.1, stride=2)
    for detector, threshold, result in zip(detectors, thresholds, together, strict=True):
        alone = detect_cube(cube, bank, detector=detector, threshold=threshold, pfa=0.1, stride=2)
        assert_array_equal(result.statistic, alone.statistic)
        assert_array_equal(np.isnan(result.statistic).any(axis=-1), ~result.valid)
        assert result.threshold == alone.threshold == (threshold or detector.threshold(0.1, 4, 8))


@pytest.mark.parametrize("epsilon", [0, 0.1, 1e4])
def test_the_compiled_robust_statistic_equals_the_formula_at_any_size(rng, epsilon):
    q = np.concatenate([10 ** rng.uniform(-30, 300, 5000), rng.uniform(0, 4, 5000), [0, np.nan]])
    m, detector = q[:, None] * [0, 0.3, 0.999, 1], make_detector(epsilon=epsilon)
    compiled = detector.evaluate(Forms(m, q, None, np.ones((4, 16)), 16))
    assert_allclose(compiled, detector.statistic(m, q[:, None], 16, 16), rtol=2e-13)
    assert_allclose(compiled[5000:], detector.statistic(m, q[:, None], 16, 16)[5000:], rtol=2e-15)


def test_empty_batches_give_empty_results():
    warm_up()
    assert detect_cube(np.zeros((0, 40, 4), complex), np.ones(4), stride=2).statistic.shape == (0, 40, 1)
    assert detect_snapshots(np.zeros((0, 4), complex), np.zeros((0, 8, 4), complex), np.ones(4)).valid.shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cube": np.ones((40, 4))}, "cube is real"),
        ({"cube": np.ones(4, complex)}, "cube has shape"),
        ({"cube": [[1j], [1j, 2j]]}, "cube is not an array"),
        ({"cube": np.ones((12, 4), complex)}, "need 13.*at most 7"),
        ({"stride": 5}, "need 45"),
        ({"steering": np.ones(5)}, "steering has shape"),
        ({"steering": np.zeros(4)}, "steering"),
        ({"steering": np.full(4, np.nan)}, "steering"),
        ({"steering": "grid"}, "steering"),
        ({"training": 3}, "training"),
        ({"training": 8.5}, "training"),
        ({"guard": -1}, "guard"),
        ({"stride": 0}, "stride"),
        ({"threads": 0}, "threads"),
        ({"pfa": 1}, "pfa"),
        ({"detector": 3}, "make_detector"),
        ({"detector": []}, "make_detector"),
        ({"threshold": "2"}, "threshold"),
        ({"threshold": 2, "detector": twin.EXACT}, "for each of 11 detectors"),
        ({"threshold": [2, 3]}, "for each of 1 detectors"),
    ],
)
def test_bad_cube_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        detect_cube(**{"cube": np.ones((40, 4), complex), "steering": np.ones(4), **change})


@pytest.mark.parametrize(
    ("cut", "secondary", "message"),
    [((4,), (1, 8, 4), "^cut"), ((2, 4), (3, 8, 4), "^secondary"), ((2, 4), (2, 3, 4), "^secondary gives K = 3")],
)
def test_bad_snapshot_shapes_are_named(cut, secondary, message):
    with pytest.raises(InputError, match=message):
        detect_snapshots(np.ones(cut, complex), np.ones(secondary, complex), np.ones(4))
