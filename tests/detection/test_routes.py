"""Each route of the kernel against the twin, where it is easy and where it has to give way to another."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from helpers import twin
from pipeline import TimeWindow, detect_cube, make_detector, steering_vectors
from pipeline.detection.routes import Sliding, choose_route
from pipeline.detection.steering import steering_at
from pipeline.detection.training.windows import Batch, trailing_windows

pytestmark = pytest.mark.filterwarnings("error")
GRID = np.arange(61) / 61 - 0.5
BANKS = {
    "even": (steering_vectors(GRID, 13), 13),
    "with gaps": (steering_at(GRID, [0, 1, 2, 3, 5, 6, 7, 8, 9, 11, 12, 13]), 14),
    "overlapping": (steering_at(GRID, [0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4, 5]), 14),  # the diagonal, and lags -5 to 7
    "joint": (np.kron(steering_vectors(GRID[::4], 6), steering_vectors(GRID[::8], 4)), 39),
    "random": (twin.noise(np.random.default_rng(0), 61, 12), 0),
    "even but for a part in 1e9": (steering_vectors(GRID, 12) + 1e-9 * twin.noise(np.random.default_rng(0), 61, 12), 0),
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def assert_matches(line, bank, k, stride=1, rtol=1e-8, hop=1):
    result = detect_cube(line, bank, training=k, stride=stride, hop=hop, threshold=1)
    m, q = twin.line_forms(line, bank, k, 2, stride, hop)
    assert_allclose(result.q, q, rtol=rtol)
    # m is a fraction of q, and where it is next to none, it has the error of q.
    assert (np.abs(result.m - m) <= rtol * np.sqrt(m * q[:, None])).all()


@pytest.mark.parametrize("hop", [1, 3])
@pytest.mark.parametrize("name", BANKS)
def test_a_bank_takes_the_lags_that_it_has(rng, name, hop):
    bank, lags = BANKS[name]
    n = bank.shape[1]
    assert choose_route(bank, Sliding(2 * n, 2 * hop, hop), needs_factors=True).lag_weights.shape[1] == lags
    assert_matches(twin.noise(rng, 90, n) + 30 * twin.noise(rng, 90, 1) * bank[7], bank, n + 4, hop=hop)


def test_vectors_in_a_deep_null_are_whitened_after_all(rng):
    bank = steering_vectors(GRID, 12)
    line = twin.noise(rng, 100, 12) + 2e4 * twin.noise(rng, 100, 1) * bank[20]
    by_lags, alone = detect_cube(line, bank).m, detect_cube(line, bank[20:22]).m
    assert_allclose(by_lags[:, 20:22], alone, rtol=1e-9)


def test_the_lags_on_a_real_jammer(recordings):
    with h5py.File(recordings / "mountaintop_jammer.h5") as file:
        line, bank = file["cube"][0].astype(complex), steering_vectors(GRID, 14)
    assert_matches(line, bank, 28, 3)
    # Forming S costs 5e-10 here. A bank of one is whitened with the same factor, which leaves the lags' own error.
    by_lags = detect_cube(line, bank, stride=3)
    whitened = np.hstack([detect_cube(line, vector, stride=3).m for vector in bank])
    assert (np.abs(by_lags.m - whitened) <= 1e-10 * np.sqrt(whitened * by_lags.q[:, None])).all()


@settings(max_examples=12)
@given(st.integers(33, 48), st.integers(12, 50), st.integers(1, 11), st.integers(1, 2), st.integers(0, 40))
def test_groups_that_share_a_factor_match_the_twin(n, spare, vectors, stride, extra_cells):
    rng, k = np.random.default_rng(extra_cells), n + spare
    bank = twin.noise(rng, vectors, n)
    assert choose_route(bank, Sliding(k, 2)).group > 1
    assert_matches(twin.noise(rng, stride * (k + 5) + extra_cells, n), bank, k, stride)


@pytest.mark.parametrize("entering", [1, 3])
def test_they_do_in_time_too(rng, entering):
    cut, secondary, bank = twin.noise(rng, 120, 41), twin.noise(rng, 120, entering, 41), twin.noise(rng, 2, 41)
    assert choose_route(bank, Sliding(80, entering)).group > 1
    assert_allclose(TimeWindow(80).detect(cut, secondary, bank).m, twin.time_forms(cut, secondary, bank, 80)[0], 1e-8)


def test_ordinary_cells_need_no_second_route(rng):
    from pipeline.detection.kernels.low_rank import corrected_forms

    rows, m, q = twin.noise(rng, 200, 40), np.empty((100, 1)), np.empty(100)
    route, batch = (
        choose_route(rows[:1], Sliding(80, 1)),
        Batch(rows[100:], rows, trailing_windows(np.arange(80, 180), 80)),
    )
    corrected_forms(*batch, route.conjugates, route.group, 1, m, q)
    assert np.isfinite(q).all()


@pytest.mark.parametrize("scale", [1e3, 1e9, 1e200, np.nan, np.inf])
@pytest.mark.parametrize(("n", "vectors", "hop"), [(40, 2, 1), (12, 61, 1), (12, 61, 5), (9, 2, 8)])
def test_a_spike_or_a_bad_cell_changes_no_bit_outside_its_windows(rng, n, vectors, hop, scale):
    line, bank = twin.noise(rng, 300, n), steering_vectors(GRID[:vectors], n)
    before = detect_cube(line, bank, hop=hop)
    with np.errstate(all="ignore"):
        line[151] *= scale
    after = detect_cube(line, bank, hop=hop)
    clear = np.array([151 not in [r, *twin.training_cells(r, 300, 2 * n, 2, 1, hop)] for r in range(300)])
    assert_array_equal(after.statistic[clear], before.statistic[clear])
    if scale == 1e3:
        assert_matches(line, bank, 2 * n, hop=hop)
    else:
        clear[151] = scale == 1e9
        assert_array_equal(after.valid, clear)
    assert np.isnan(after.m[~after.valid]).all()


def test_a_target_whose_sidelobes_train_it_and_a_core_that_is_singular(rng):
    line, bank = twin.noise(rng, 300, 40), steering_vectors([0.1, 0.3], 40)
    line[50:59] += 300 * np.sinc(np.arange(-4, 5) + 0.3)[:, None] * bank[0]
    line[200:234] = 0
    assert_matches(line, bank, 80, rtol=1e-7)


def test_detectors_that_need_the_factor_get_it_with_a_hop(rng):
    line, bank = twin.noise(rng, 50, 5), steering_vectors(GRID, 5)
    detector = make_detector("two-step", sigma=np.outer(bank[3], bank[3].conj()))
    result = detect_cube(line, bank, detector=detector, threshold=1, hop=4)
    assert_allclose(result.statistic[:, 3], 10 * twin.line_forms(line, bank, 10, 2, 1, 4)[0][:, 3], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "features", "lanes"), [("haswell", "+avx,+avx2,+fma", 4), ("generic", "", 2)])
def test_narrower_vectors_pass_too(tmp_path, name, features, lanes):
    from pipeline.detection.kernels.primitives import LANES

    if lanes >= LANES:
        pytest.skip(f"this processor's own vectors have only {LANES} lanes")
    environment = os.environ | {
        "NUMBA_CPU_NAME": name,
        "NUMBA_CPU_FEATURES": features,
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    script = f"from pipeline.detection.kernels.primitives import LANES; assert LANES == {lanes}"
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    files = [__file__, *(__file__.replace("routes", other) for other in ("detect", "hop"))]
    subprocess.run([sys.executable, "-m", "pytest", "-q", "-m", "not slow", *files], env=environment, check=True)
