import subprocess
import sys

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from helpers.twin import EXACT
from pipeline import InputError, custom_detector, make_detector

pytestmark = pytest.mark.filterwarnings("error")
SIZES = [(2, 2), (2, 4096), (4, 32), (8, 100), (16, 16), (64, 128), (256, 256), (256, 512), (256, 4096)]


def make_robust(epsilon):
    return make_detector(epsilon=epsilon)


def robust_pfa(eta, n, k, epsilon):
    """The paper's three terms, with the middle one by quadrature."""
    dof, zeta = k - n + 1, (1 + mp.mpf(epsilon)) * (k + 1) / n
    switch = 1 - 1 / zeta
    if eta <= 1:
        return 1

    def needed(b):
        return eta * b * ((zeta - 1) * (1 - b) / b) ** (1 / zeta) / switch

    low, high = mp.mpf(-1e5), mp.log(switch)
    for _ in range(110):
        middle = (low + high) / 2
        low, high = (middle, high) if needed(mp.exp(middle)) < 1 else (low, middle)
    certain = mp.exp(high)
    scale = 1 / mp.beta(dof + 1, n - 1)

    def at_most(b):
        return mp.fsum(mp.binomial(k, j) * (1 - b) ** j * b ** (k - j) for j in range(n - 1))

    middle = mp.quad(lambda b: scale * (b / needed(b)) ** dof * (1 - b) ** (n - 2), mp.linspace(certain, switch, 5))
    return at_most(certain) + middle + (1 - at_most(switch)) / eta**dof


def hypergeometric(a, b, c, x):
    """2F1 for 0 <= x < 1, allowing for the many terms that large parameters need."""
    return mp.hyp2f1(a, b, c, x, maxterms=10**6)


def exact_pfa(detector, eta, n, k):
    dof = k - n + 1
    if detector.name == "robust":
        return robust_pfa(eta, n, k, detector.parameters["epsilon"])
    if detector.name == "amf":
        return hypergeometric(dof, n - 1, k + 1, eta / (1 + eta)) / (1 + eta) ** dof
    if detector.name == "energy":
        return mp.fsum(mp.binomial(k, j) * eta**j for j in range(n)) / (1 + eta) ** k
    if eta >= 1:
        return 0
    if detector.name == "rao":
        return (1 - eta) ** k
    if detector.name == "ace":
        return (1 - eta) ** dof * hypergeometric(dof, dof + 1, k + 1, eta)
    return (1 - eta) ** dof


@pytest.mark.parametrize(("n", "k"), SIZES)
@pytest.mark.parametrize("pfa", [1e-1, 1e-6, 1e-12])
@pytest.mark.parametrize(
    "detector",
    [*map(make_detector, ["robust", "kelly", "amf", "ace", "rao", "energy"]), *map(make_robust, [0, 5])],
    ids=repr,
)
@pytest.mark.sampled(4)
def test_the_true_threshold_is_within_a_billionth(detector, pfa, n, k):
    with mp.workdps(30):
        eta = mp.mpf(detector.threshold(pfa, n, k))
        assert exact_pfa(detector, eta * (1 + 1e-9), n, k) < pfa < exact_pfa(detector, eta * (1 - 1e-9), n, k)


@pytest.mark.parametrize("k", [1, 8, 4096])
def test_one_sample_is_cell_averaging(k):
    factor = 1e-6 ** (-1 / k)
    for name, expected in {"robust": factor, "amf": factor - 1, "kelly": 1 - 1 / factor}.items():
        assert make_detector(name).threshold(1e-6, 1, k) == pytest.approx(expected, rel=1e-10)
    pd = make_detector().pd(13, pfa=1e-6, n=1, k=k)
    assert pd == pytest.approx(stats.ncf.sf(k * (factor - 1), 2, 2 * k, 2 * 10**1.3), abs=1e-9)


def test_the_papers_scene():
    detector = make_detector("ROBUST")
    assert (detector.name, detector.parameters) == ("robust", {"epsilon": 0.1})
    assert detector.threshold(pfa=1e-4, n=16, k=32) == pytest.approx(1.745627803, rel=1e-9)
    assert detector.pd(20, 0.46256, pfa=1e-4, n=16, k=32) == pytest.approx(0.908, abs=5e-4)


@pytest.mark.parametrize("detector", EXACT, ids=repr)
@pytest.mark.parametrize(("n", "k"), [(2, 2), (16, 32), (256, 4096)])
def test_pfa_inverts_the_threshold_and_pd_runs_from_pfa_to_one(detector, n, k):
    assert detector.pfa(detector.threshold(1e-3, n, k), n, k) == pytest.approx(1e-3, rel=1e-9)
    assert (detector.pfa(-1, n, k), detector.pfa(np.inf, n, k)) == (1, 0)
    # The Rao test levels off at the loss factor, so it misses even an endless SNR whenever that is below its threshold.
    most = stats.beta.sf(detector.threshold(1e-3, n, k), k - n + 2, n - 1) if detector.name == "rao" else 1
    assert detector.pd(200, pfa=1e-3, n=n, k=k) == pytest.approx(most, abs=1e-8)
    assert_allclose(detector.pd([[-np.inf]], pfa=1e-3, n=n, k=k), [[1e-3]], atol=1e-8)


@pytest.mark.parametrize("detector", EXACT, ids=repr)
@pytest.mark.parametrize(("n", "k", "snr_db", "cos2"), [(2, 3, 20, 0.5), (4, 2000, 30, 0.01), (256, 300, 24, 0.7)])
def test_pd_matches_draws_of_m_and_q(detector, n, k, snr_db, cos2):
    rng, snr, trials = np.random.default_rng(4), 10 ** (snr_db / 10), 200_000
    a = rng.noncentral_chisquare(2 * (n - 1), 2 * snr * (1 - cos2), trials) / rng.chisquare(2 * (k - n + 2), trials)
    m = (1 + a) * rng.noncentral_chisquare(2, 2 * snr * cos2 / (1 + a)) / rng.chisquare(2 * (k - n + 1), trials)
    measured = np.mean(detector.statistic(m, m + a, n, k) > detector.threshold(1e-3, n, k))
    pd = detector.pd(snr_db, cos2, pfa=1e-3, n=n, k=k)
    assert abs(measured - pd) <= 4 * np.sqrt(pd * (1 - pd) / trials) + 1 / trials


@pytest.mark.parametrize("detector", EXACT, ids=repr)
@pytest.mark.parametrize(("n", "k", "pfa"), [(2, 2, 1e-1), (4, 32, 1e-12), (16, 32, 1e-4), (256, 4096, 1e-8)])
@pytest.mark.sampled(4)
def test_closed_forms_equal_the_general_routine(detector, n, k, pfa):
    general = custom_detector("general", detector.statistic)
    assert general.threshold(pfa, n, k) == pytest.approx(detector.threshold(pfa, n, k), rel=1e-9)
    expected = detector.pd([12, 20], 0.7, pfa=pfa, n=n, k=k)
    assert_allclose(general.pd([12, 20], 0.7, pfa=pfa, n=n, k=k), expected, atol=1e-7)


@pytest.mark.parametrize("detector", EXACT, ids=repr)
@settings(max_examples=25)
@given(st.integers(2, 256), st.sampled_from([0, 1, 2, 30, 500, 3840]), st.floats(1, 12))
def test_any_size_has_its_threshold(detector, n, spare, digits):
    # With K = N, a threshold just below a statistic's ceiling is only as exact as a double near 1.
    pfa = 10**-digits
    tolerance = 1e-8 + (1e-13 / pfa if spare == 0 else 1e-13 / np.sqrt(pfa))
    assert detector.pfa(detector.threshold(pfa, n, n + spare), n, n + spare) == pytest.approx(pfa, rel=tolerance, abs=0)


def test_a_custom_statistic_with_a_cliff_has_the_pfa_of_its_draws():
    detector = custom_detector("gated", lambda m, q, n, k: np.where(q - m < 0.7, m, m / 5))
    rng, trials = np.random.default_rng(5), 1_000_000
    a = rng.gamma(15, size=trials) / rng.gamma(18, size=trials)
    m = (1 + a) * rng.exponential(size=trials) / rng.gamma(17, size=trials)
    alarms = np.sum(detector.statistic(m, m + a, 16, 32) > detector.threshold(0.01, 16, 32))
    assert stats.binomtest(alarms, trials, 0.01).pvalue > 1e-3


def test_custom_detectors_of_one_name_keep_their_own_thresholds():
    one, two = (custom_detector("mine", lambda m, q, n, k, c=c: c * m) for c in (1, 2))
    assert two.threshold(1e-3, 4, 8) == pytest.approx(2 * one.threshold(1e-3, 4, 8))


def test_importing_the_detectors_does_not_load_numba():
    script = "import sys, pipeline.processing.thresholds.calibration; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_detector("glrt"), "choose one of robust"),
        (lambda: make_detector("kelly", epsilon=0.1), "no parameter epsilon"),
        (lambda: make_detector(epsilon=-1), "epsilon"),
        (lambda: make_detector("kalson"), "needs beta"),
        (lambda: make_detector("kalson", beta=1.5), "beta is 1.5.*from 0 to 1"),
        (lambda: make_detector("kwa", gamma=-1), "gamma"),
        (lambda: custom_detector("x", lambda m, q, n, k: -m), "must grow with t.*falls"),
        (lambda: custom_detector("x", lambda m, q, n, k: m * np.exp(-m / 50)), "must grow with t.*falls"),
        (lambda: custom_detector("x", lambda m, q, n, k: q - m), "does not change"),
        (lambda: custom_detector("x", lambda m, q, n, k: 1), "does not change"),
        (lambda: custom_detector("x", lambda m, q, n, k: np.log(m - 1)), "is NaN"),
        (lambda: custom_detector("x", lambda m, q, n, k: (n - 8) * m).threshold(0.1, 4, 8), "n = 4.*falls"),
        (lambda: custom_detector("x", lambda m, q, n, k: np.minimum(m, 0.1)).threshold(1e-3, 4, 8), "flat"),
        (lambda: custom_detector("x", lambda m, q: m), r"must take \(m, q, n, k\)"),
        (lambda: custom_detector("x", lambda m, q, n, k: max(m, 1)), "NumPy arrays"),
        (lambda: custom_detector("x", lambda m, q, n, k: 1j * m), "real value"),
        (lambda: make_detector(epsilon=np.nan), "epsilon"),
        (lambda: make_detector("ace").threshold(1e-3, 1, 8), "constant"),
        (lambda: make_detector().threshold(0, 4, 8), "pfa"),
        (lambda: make_detector().threshold("1e-3", 4, 8), "pfa"),
        (lambda: make_detector().threshold(1e-3, 4, 3), "^k"),
        (lambda: make_detector().threshold(1e-3, 0, 3), "^n"),
        (lambda: make_detector().pfa(np.nan, 4, 8), "threshold"),
        (lambda: make_detector().pd(10, 1.5, pfa=1e-3, n=4, k=8), "cos2"),
        (lambda: make_detector().pd([10, np.nan], pfa=1e-3, n=4, k=8), "snr_db"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
