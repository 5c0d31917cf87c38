"""Check the robust threshold for Pfa 1e-6 with 1e8 trials. The optional argument is a Dask scheduler, or local."""

import logging
import sys
import time

import numpy as np
from scipy.stats import binomtest

import pipeline
from pipeline.feedback.progress import track
from sim_source.study.monte_carlo import Experiment

TRIALS, N, K, PFAS = 10**8, 16, 32, (1e-4, 1e-5, 1e-6)

if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("pipeline").setLevel(logging.INFO)
    detector, start = pipeline.make_detector("robust"), time.monotonic()
    thresholds = np.array([[detector.threshold(pfa, N, K) for pfa in PFAS]])
    with pipeline.using_scheduler(next(iter(sys.argv[1:]), None)), track("trials", TRIALS) as advance:
        (counts,) = Experiment(N, K).count([detector], thresholds, None, TRIALS, [0], advance)
    for pfa, count in zip(PFAS, counts, strict=True):
        low, high = binomtest(count, TRIALS).proportion_ci()
        print(f"design {pfa:g}: {count:,} false alarms, Pfa {count / TRIALS:.3g} (95%: {low:.3g} to {high:.3g})")
    print(f"{time.monotonic() - start:.0f} s")
