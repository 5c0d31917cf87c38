"""cone, second-order, modified-rao and designed, against their definitions."""

import mpmath
import numpy as np
import pytest

import pipeline
from pipeline import InputError, make_detector

N, K = 16, 32
FORMS = [(0.0, 0.0), (0.01, 0.9), (0.4, 1.0), (0.95, 1.0), (3.0, 7.0), (50.0, 51.0), (2.0, 900.0)]


def cone(m, q):
    angles = np.linspace(0, np.arccos(0.8**0.5), 200_001)
    return ((m**0.5 * np.cos(angles) + (q - m) ** 0.5 * np.sin(angles)) ** 2).max() / (1 + q)


def second_order(m, q):
    s = np.geomspace(1, 1e5, 400_001)
    return (s ** (-1 / (K + 1)) * (s + q - m) * (1 + q) / ((s + q) * (1 + q - m))).max()


def designed(m, q):
    b, total = mpmath.mpf(1) / (1 + q - m), 0
    for s, c, weight in [(10**1.6, 1, 0.75), (10**2.5, 0.3, 0.25)]:
        outside = mpmath.hyp1f1(K + 1, N - 1, s * (1 - c) * (1 - b))
        along = mpmath.hyp1f1(K - N + 2, 1, s * c * b * m * b / (1 + m * b))
        total += weight * mpmath.exp(-s * (1 - c) - s * c * b) * outside * along
    return float(mpmath.log(total))


@pytest.mark.parametrize(
    ("name", "definition"),
    [
        ("cone", cone),
        ("second-order", second_order),
        ("modified-rao", lambda m, q: m / ((1 + 0.1 * q) * (1 + 0.1 * (q - m)))),
        ("designed:targets=16/1/3+25/0.3/1", designed),
    ],
)
def test_the_statistic(name, definition):
    expected = [definition(m, q) for m, q in FORMS]
    assert make_detector(name).statistic(*np.transpose(FORMS), N, K) == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "other"), [("cone:cos2=1", "kelly"), ("modified-rao:alpha=0", "amf"), ("modified-rao:alpha=1", "rao")]
)
def test_the_ends_of_each_family(name, other):
    assert make_detector(name).threshold(1e-5, N, K) == pytest.approx(make_detector(other).threshold(1e-5, N, K))


@pytest.mark.parametrize(
    ("name", "snrs_db", "stray"),
    [
        ("cone", [16.07, 17.05, 23.34], 0.01),
        ("second-order", [15.87, 18.11], 0),
        ("modified-rao", [15.84, 17.20], 0),
        ("designed", [15.85, 17.33, 19.14], 1),
    ],
)
def test_the_snr_that_each_needs(name, snrs_db, stray):
    sizes = {"pfa": 1e-4, "n": N, "k": K}
    needed = [pipeline.required_snr_db(name, 0.9, cos2, **sizes) for cos2 in (1, 0.83, 0.46)[: len(snrs_db)]]
    assert needed == pytest.approx(snrs_db, abs=0.05)
    assert make_detector(name).pd(30, 0, **sizes) == pytest.approx(stray, abs=0.01)


def test_no_other_detector_beats_designed_on_its_own_mix():
    def mean_pd(detector):
        return sum(w * detector.pd(snr, cos2, pfa=1e-5, n=8, k=14) for snr, cos2, w in [(16, 1, 0.5), (20, 0.4, 0.5)])

    best = mean_pd(make_detector("designed", targets=[(16, 1, 1), (20, 0.4, 1)]))
    assert all(best > mean_pd(make_detector(name)) for name in ("robust", "kelly", "amf", "cone", "designed"))


def test_the_default_mix_follows_the_pfa_of_a_call_or_a_run_and_its_label_says_so():
    cube = np.random.default_rng(0).standard_normal((4, 1, 400)).view(complex)
    (row,) = pipeline.StreamDetector(detector="designed", pfa=1e-7, stride=1).process(cube).detectors
    found = pipeline.detect_cube(cube[:, 0].T, np.ones(4), detector="designed", pfa=1e-7)
    assert row["label"] == found.label == "designed:design_pfa=1e-07"
    assert row["threshold"] == found.threshold == make_detector(row["label"]).threshold(1e-7, 4, 8)
    assert found.threshold != make_detector("designed").threshold(1e-7, 4, 8)


@pytest.mark.parametrize("targets", ["16", "16/1", "16/2/1", "16/1/0", "99/1/1", "a/b/c", "16/1/1+"])
def test_a_wrong_mix_is_named(targets):
    with pytest.raises(InputError, match="give each target's SNR"):
        make_detector(f"designed:targets={targets}")
