"""The persymmetric covariance in the array calls: against a literal twin, closed forms, and Monte Carlo."""

import csv

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest
from structure import COVARIANCES, hits

import pipeline
from helpers import twin
from helpers.places import FIXTURES
from pipeline import InputError, make_detector, steering_vectors

MIRRORED = {"structure": "persymmetric"}
NAMES = "robust,kelly,amf,ace,abort,rao,robust-two-step,cone,second-order,modified-rao,designed,two-stage"
with (FIXTURES / "reference" / "persymmetric.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))


def with_twins(rows):
    return np.concatenate([rows, rows[:, ::-1].conj()])


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(row.values()))
def test_the_reference_thresholds(row):
    threshold = make_detector(row["detector"]).threshold(float(row["pfa"]), int(row["n"]), int(row["k"]), **MIRRORED)
    assert threshold == pytest.approx(float(row["threshold"]), rel=2e-4)


@pytest.mark.sampled(2)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (2, 9), (3, 2), (3, 40), (6, 3), (16, 32), (64, 40), (12, 900)])
def test_the_amfs_pfa_is_a_hypergeometric_function(n, k):
    for pfa in (0.1, 1e-4, 1e-9):
        threshold, half = make_detector("amf").threshold(pfa, n, k, **MIRRORED), k - (n - 1) / 2
        assert float(mpmath.hyp2f1(half, half + 0.5, k + 0.5, -2 * threshold)) == pytest.approx(pfa, rel=1e-5)


@settings(max_examples=30)
@given(
    st.sampled_from([1, 2, 3, 4, 7, 16]), st.integers(0, 12), st.integers(1, 19), st.integers(1, 5), st.integers(0, 99)
)
def test_m_and_q_are_those_of_each_snapshot_with_its_twin(n, spare, vectors, hop, seed):
    random, k = np.random.default_rng(seed), n // 2 + 2 + spare
    bank = steering_vectors(random.uniform(-0.5, 0.5, vectors), n) * np.exp(7j * random.random((vectors, 1)))
    cut, secondary = twin.noise(random, 11, n), twin.noise(random, 11, k, n)
    found = pipeline.detect_snapshots(cut, secondary, bank, detector="amf", threshold=1, **MIRRORED)
    for cell in range(11):
        m, q = twin.forms(cut[cell], with_twins(secondary[cell]), bank)
        assert found.m[cell] == pytest.approx(m, rel=1e-8, abs=1e-12) and found.q[cell] == pytest.approx(q, rel=1e-8)
    cube, guard = twin.noise(random, 70, n), 1
    found = pipeline.detect_cube(cube, bank, detector="amf", threshold=1, training=k, guard=guard, hop=hop, **MIRRORED)
    for cell in (30, 31, 34):
        first = cell - cell % hop
        rows = np.concatenate([cube[: first - guard][-(k // 2) :], cube[first + hop + guard :][: k - k // 2]])
        assert found.m[cell] == pytest.approx(twin.forms(cube[cell], with_twins(rows), bank)[0], rel=1e-8, abs=1e-12)


def test_each_statistic_takes_twice_k_also_in_a_time_window_and_a_bad_cell_spoils_no_other():
    random, bank = np.random.default_rng(0), steering_vectors([0.08, -0.3], 8)
    cut, secondary = twin.noise(random, 20, 8) + 2 * bank[0], twin.noise(random, 20, 5, 8)
    secondary[3, 0, 0] = np.nan
    mine = pipeline.custom_detector("mine", lambda m, q, n, k: k * m / (1 + q))
    detectors = [*map(make_detector, NAMES.split(",")), mine]
    results = pipeline.TimeWindow(5).detect(cut, secondary, bank, detector=detectors, **MIRRORED)
    for detector, result in zip(detectors, results, strict=True):
        assert np.flatnonzero(~result.valid).tolist() == [3] and result.label.endswith("structure=persymmetric")
        m, q = twin.forms(cut[7], with_twins(secondary[7]), bank)
        assert result.statistic[7] == pytest.approx(detector.statistic(m, q, 8, 10), rel=1e-8)
        assert result.threshold == detector.threshold(1e-4, 8, 5, **MIRRORED)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(("n", "k"), [(8, 5), (8, 8), (8, 32), (5, 3), (2, 2)])
def test_the_pfa_holds_in_any_persymmetric_covariance(covariance, n, k):
    counts = hits(NAMES, COVARIANCES[covariance](n), k, 0.01, 40_000, seed=n + k)
    assert all(binomtest(int(count), 40_000, 0.01).pvalue > 2e-4 for count in counts)


@pytest.mark.sampled(2)
@pytest.mark.parametrize(("n", "k", "bins"), [(16, 12, 0), (16, 32, 0.4), (3, 4, 0.3), (2, 3, 0.3), (1, 4, 0)])
def test_pd_is_what_trials_give(n, k, bins):
    names, covariance = "robust,kelly,amf,cone,designed", COVARIANCES["The paper's"](n)
    steering, true = steering_vectors([0.08, 0.08 + bins / n], n)
    inverse = np.linalg.inv(covariance)
    gain = (true.conj() @ inverse @ true).real
    cos2 = abs(steering.conj() @ inverse @ true) ** 2 / gain / (steering.conj() @ inverse @ steering).real
    counts = hits(names, covariance, k, 1e-3, 20_000, seed=1, echo=true * np.sqrt(10**1.4 / gain))
    for name, count in zip(names.split(","), counts, strict=True):
        pd = make_detector(name).pd(14, cos2, pfa=1e-3, n=n, k=k, **MIRRORED)
        assert 0.02 < pd < 0.98 and binomtest(int(count), 20_000, pd).pvalue > 2e-4


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("k", "matched", "off"), [(32, 14.0, 16.6), (12, 22.3, 32.8), (20, 15.9, 19.4), (64, 12.8, 15.1)]
)
def test_the_snr_that_robust_needs(k, matched, off):
    detector = make_detector("robust", **MIRRORED)
    needed = [pipeline.required_snr_db(detector, 0.9, cos2, pfa=1e-4, n=16, k=k) for cos2 in (1, 0.46256)]
    assert needed == pytest.approx([matched, off], abs=0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steering": np.array([1, 1, 1, 1j, 1, 1])}, "mirror image is their conjugate"),
        ({"training": 2}, "give at least 3"),
        ({"estimator": "censored"}, "does not work with estimator"),
        ({"detector": "kelly:loading=0.1"}, "without loading"),
        ({"detector": "rank-one"}, "needs more than m and q"),
        ({"detector": "ca-cfar"}, "needs more than m and q"),
        ({"detector": "kelly,amf:structure=persymmetric", "structure": "none"}, "another structure"),
        ({"structure": "toeplitz"}, "give none or persymmetric"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(changes, message):
    arguments = {"cube": twin.noise(np.random.default_rng(0), 60, 6), "steering": np.ones(6)} | MIRRORED | changes
    with pytest.raises(InputError, match=message):
        pipeline.detect_cube(**arguments)
