"""Relations between the detectors, and their invariance, on generated cases."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from helpers import twin
from pipeline import detect_snapshots, make_detector


@st.composite
def trials(draw):
    """(cut, secondary, steering), with targets of any strength and aim."""
    n, rng = draw(st.integers(2, 12)), np.random.default_rng(draw(st.integers(0, 1000)))
    steering = twin.noise(rng, n)
    target = 10 ** draw(st.floats(-1, 2)) * (steering + draw(st.floats(0, 1)) * twin.noise(rng, 6, n))
    return twin.noise(rng, 6, n) + target, twin.noise(rng, 6, n + draw(st.integers(1, 30)), n), steering


def statistic(data, name, **parameters):
    return detect_snapshots(*data, detector=make_detector(name, **parameters), threshold=1).statistic


@given(trials())
def test_the_limits_of_kalson_and_kwa(data):
    kelly = statistic(data, "kelly")
    assert_allclose(statistic(data, "kalson", beta=0), statistic(data, "amf"))
    assert_allclose(statistic(data, "kalson", beta=1), kelly)
    assert_allclose(statistic(data, "kwa", gamma=0), 1 + statistic(data, "energy"))
    assert_allclose(statistic(data, "kwa", gamma=0.5), 1 / (1 - kelly))
    assert_allclose(statistic(data, "kwa", gamma=1), statistic(data, "w-abort"))


@given(trials(), st.sampled_from([1, -2j, 0.3 + 1e4j]))
def test_rank_one_with_u_along_v_or_no_b_is_kelly(data, scale):
    expected = 1 / (1 - statistic(data, "kelly"))
    assert_allclose(statistic(data, "rank-one", u=scale * data[2]), expected)
    assert_allclose(statistic(data, "rank-one", u=0), expected)
    assert_allclose(statistic(data, "rank-one", u=0.5, b_max=0), expected)


@given(trials())
def test_two_step_with_v_is_amf_and_with_the_sample_covariance_is_robust_two_step(data):
    cut, secondary, steering = data
    amf = secondary.shape[1] * statistic(data, "amf")
    assert_allclose(statistic(data, "two-step", sigma=np.outer(steering, steering.conj())), amf)
    first = cut[:1], secondary[:1], steering
    scatter = secondary[0].T @ secondary[0].conj()
    assert_allclose(statistic(first, "two-step", sigma=scatter), statistic(first, "robust-two-step"))


@settings(max_examples=40)
@given(trials(), st.integers(0, 1000))
def test_statistics_do_not_change_with_the_basis(data, seed):
    rng, n = np.random.default_rng(seed), len(data[2])
    left, right = (np.linalg.qr(twin.noise(rng, n, n))[0] for _ in range(2))
    matrix = left * np.geomspace(1, 30, n) @ right
    u, root = twin.noise(rng, n), twin.noise(rng, n, 2)

    def results(data, u, root):
        others = [make_detector("rank-one", u=u), make_detector("two-step", sigma=root @ root.conj().T)]
        return detect_snapshots(*data, detector=twin.EXACT + others, threshold=[1] * (len(twin.EXACT) + 2))

    changed = results([array @ matrix.T for array in data], matrix @ u, matrix @ root)
    for one, other in zip(results(data, u, root), changed, strict=True):
        assert_allclose(other.statistic, one.statistic, rtol=1e-6)
