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
