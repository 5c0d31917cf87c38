import numpy as np
import pytest
from scipy.stats import binomtest

import pipeline
from pipeline.config.settings import DetectorSettings
from pipeline.processing.planning.choices import choose
from sim_source.study.monte_carlo import Experiment


@pytest.mark.parametrize(("snr_db", "mismatch"), [(None, 0), (9, 0), (14, 0.4)])
def test_monte_carlo_through_the_kernel_meets_every_exact_pfa_and_pd(snr_db, mismatch):
    text = "robust,kelly,amf,ace,kalson,kwa,abort,w-abort,rao,energy,robust-two-step"
    detectors = [choice.detector for choice in choose(DetectorSettings(detector=text, beta=0.5, gamma=0.4))]
    detectors.append(pipeline.custom_detector("mine", lambda m, q, n, k: m / (1 + 0.3 * q)))
    experiment, trials = Experiment(8, 16, mismatch), 100_000
    thresholds = np.array([[detector.threshold(1e-2, 8, 16)] for detector in detectors])
    for detector, (hits,) in zip(detectors, experiment.count(detectors, thresholds, snr_db, trials, [1]), strict=True):
        exact = 1e-2 if snr_db is None else detector.pd(snr_db, experiment.cos2, pfa=1e-2, n=8, k=16)
        assert binomtest(hits, trials, exact).pvalue > 1e-3, detector
