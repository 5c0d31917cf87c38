"""The order of tune's candidates, where theory says which is better."""

import numpy as np

import pipeline
from helpers import twin

CUBES = twin.noise(np.random.default_rng(0), 4, 4, 1, 2000)
SETTINGS = {"detector": "kelly", "pfa": 0.01}


def test_the_candidate_that_needs_the_least_snr_comes_first():
    tuning = pipeline.tune(CUBES, estimator="sample", training=[5, 24], rank_by="matched", **SETTINGS)
    best, worst = tuning.candidates
    assert (best.training, worst.training, tuning.config["detection"]["training"]) == (24, 5, 24)
    assert best.score_db.high < worst.score_db.low


def test_each_candidate_is_measured_with_its_own_estimator():
    """Two targets that train each other are lost with the sample covariance, and found with censoring."""
    tuning = pipeline.tune(CUBES, estimator="sample,censored", training=16, rank_by="pairs", **SETTINGS)
    pairs = {candidate.estimator: candidate.snr_db["matched pair"] for candidate in tuning.candidates}
    assert pairs["censored"].high + 3 < pairs["sample"].low
    assert tuning.config["detection"]["estimator"] == "censored"


def test_the_pooled_window_is_compared_and_its_config_runs():
    cubes = twin.noise(np.random.default_rng(0), 2, 16, 4, 400)
    tuning = pipeline.tune(cubes, mode="post-doppler", detector="kelly,ca-cfar", rank_by="matched")
    assert tuning.best.name == "kelly, pooled window" and "training" not in tuning.config["detection"]
    assert pipeline.StreamDetector(tuning.config).process(cubes[0]).settings["detection"]["window"] == "pooled"
    rows = [line for line in str(tuning).splitlines() if "±" in line and line[0].isdigit()]
    assert 5 <= len(rows) <= 7 < len(tuning.candidates) and f"{len(tuning.candidates) - len(rows)} more rows" in str(
        tuning
    )


def test_a_classical_detector_is_the_best_where_it_needs_least():
    cubes = twin.noise(np.random.default_rng(0), 4, 8, 1, 2000)
    tuning = pipeline.tune(cubes, detector="kelly,os-cfar", training=12, estimator="sample", rank_by="matched")
    assert tuning.config["detection"]["detector"] == "os-cfar" and tuning.best.baseline
    assert tuning.candidates[1].score_db.value > tuning.best.score_db.value + 2


def test_settings_that_lose_the_recordings_own_returns_are_passed_over():
    cubes = twin.noise(np.random.default_rng(0), 4, 4, 1, 2000)
    for cell in (500, 504, 508, 512, 516):  # they hide each other in all but the shortest window
        cubes[:, :, 0, cell] += 300 * pipeline.steering_vectors(0.25, 4)
    tuning = pipeline.tune(cubes, detector="ca-cfar", training=[4, 32], estimator="sample", rank_by="matched", guard=1)
    best, other = tuning.candidates
    assert (best.training, best.returns_found, other.returns_found) == (4, 1, 0)
    assert other.score_db.value < best.score_db.value and "scores better, but finds only 0%" in " ".join(tuning.notes)
