"""Simulated null distributions, and the detectors that take weights and loading by a pass of their own."""

import numpy as np
import pytest
from scipy.stats import binomtest

import pipeline
from helpers import twin
from pipeline import detect_cube, detect_snapshots, make_detector
from pipeline.detection.theory.null import NullDistribution
from pipeline.model.tails import LEVELS

OWN_PASS = ["subspace", "range-spread", "ca-cfar", "os-cfar"]
BANK = pipeline.steering_vectors([0.1, 0.3], 4)


class SimulatedKelly(pipeline.CalibratedDetector):
    def evaluate(self, forms):
        return forms.m / (1 + forms.q[:, None])


def test_simulated_levels_follow_the_exact_ones_beyond_the_trials():
    levels = NullDistribution(SimulatedKelly(trials=200_000), 16, BANK).levels(0.01)
    x = -np.log([make_detector("kelly").pfa(level, 4, 16) for level in levels[:18]])
    assert (
        LEVELS[17] > 18 and x[:11] == pytest.approx(LEVELS[:11], rel=0.02) and x == pytest.approx(LEVELS[:18], rel=0.15)
    )


def literal(name, cuts, scatter, powers, v):
    """The statistic of `cuts` (P, N) from its definition, given S and each training cell's beam power."""
    inverse = np.linalg.inv(scatter)
    if name == "ca-cfar":
        return abs(v.conj() @ cuts[0]) ** 2 / (v.conj() @ scatter @ v).real
    if name == "os-cfar":
        added = ((v.conj() @ scatter @ v).real - powers.sum()) / len(powers)
        return abs(v.conj() @ cuts[0]) ** 2 / (np.sort(powers)[3 * len(powers) // 4 - 1] + added)
    # A whitened problem with the identity as its scatter matrix has the same statistic.
    root = np.linalg.cholesky(inverse).conj().T
    if name == "subspace":
        basis = np.linalg.qr(root @ np.array([v, v * np.arange(4)]).T)[0]
        z = root @ cuts[0]
        return np.sum(abs(basis.conj().T @ z) ** 2) / (1 + np.vdot(z, z).real)
    z, unit = root @ cuts.T, root @ v / np.linalg.norm(root @ v)
    rest = np.linalg.eigvalsh(z.conj().T @ z - np.outer(z.conj().T @ unit, unit.conj() @ z))
    x, c = np.geomspace(1, 1e3, 200_001), 4 * 3 / (len(powers) + 3) / 1.1
    return np.max(np.linalg.det(np.eye(3) + z.conj().T @ z).real / x**c / np.prod(1 + rest / x[:, None], axis=1))


@pytest.mark.parametrize("name", OWN_PASS)
@pytest.mark.parametrize(("loading", "weighted"), [(0.1, False), (0, True), (0.1, True)])
def test_the_statistic_is_that_of_the_weighted_and_loaded_covariance(name, loading, weighted):
    rng = np.random.default_rng(0)
    cube, weights = twin.noise(rng, 40, 4), rng.uniform(0.5, 2, 40) if weighted else np.ones(40)
    detector = make_detector(name, loading=loading, **({"width": 1e-6} if name == "subspace" else {}))
    estimator = (lambda survey: weights) if weighted else "sample"
    found = detect_cube(cube, BANK, detector=detector, training=12, threshold=1, estimator=estimator)
    half = int(name == "range-spread")
    cells = np.r_[12 - half : 18 - half, 23 + half : 29 + half]
    rows = cube[cells] * weights[cells, None]
    scatter = rows.T @ rows.conj()
    scatter += loading * np.trace(scatter) / 4 * np.eye(4)
    expected = [literal(name, cube[20 - half : 21 + half], scatter, abs(rows @ v.conj()) ** 2, v) for v in BANK]
    assert found.statistic[20] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["subspace", "ca-cfar", "two-stage", "rank-one"])
@pytest.mark.parametrize("options", [{"k": 3, "loading": 0.1}, {"k": 8, "estimator": "normalised"}], ids=str)
@pytest.mark.sampled(3)
def test_snapshots_hold_their_pfa(name, options):
    rows = twin.noise(np.random.default_rng(1), 40_000, options["k"] + 1, 4)
    detector, estimator = make_detector(name, loading=options.get("loading", 0)), options.get("estimator", "sample")
    found = detect_snapshots(rows[:, 0], rows[:, 1:], BANK[0], detector=detector, pfa=0.02, estimator=estimator)
    assert binomtest(found.detected.sum(), 40_000, 0.02).pvalue > 1e-3


def test_a_shared_loading_goes_to_a_pass_of_its_own_only_where_there_is_no_other():
    def labels(detector):
        stage = pipeline.StreamDetector(detector=detector, loading=0.1, pfa=0.05)
        return [row["label"] for row in stage.process(twin.noise(np.random.default_rng(0), 4, 1, 40)).detectors]

    assert labels("kelly,ca-cfar") == ["kelly:loading=0.1", "ca-cfar"] and labels("ca-cfar") == ["ca-cfar:loading=0.1"]
