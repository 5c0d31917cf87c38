"""The numbers behind each picture, as rows of a table. A value that does not exist is NaN."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import binomtest

from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.detectors.classical import Kelly
from pipeline.detection.detectors.robust import Robust
from pipeline.detection.theory.design import needed_snr_db
from pipeline.errors import InputError
from pipeline.processing.planning.choices import Choice
from pipeline.processing.thresholds.calibration import calibrate_once
from sim_source.study.monte_carlo import Experiment

log = logging.getLogger(__name__)

Rows = list[dict[str, Any]]
EPSILONS = (0.0, 0.1, 0.2, 0.5, 1.0)
_LINE_STEP_DB, _POINT_STEP_DB = 0.25, 2.5


def _measured(hits: int | None, trials: int) -> dict[str, Any]:
    """A Monte Carlo estimate with its exact 95% interval, or blanks."""
    if hits is None:
        return {"measured": math.nan, "low": math.nan, "high": math.nan, "trials": 0}
    low, high = binomtest(int(hits), trials).proportion_ci()
    return {"measured": hits / trials, "low": low, "high": high, "trials": trials}


def top_snr_db(n: int, k: int, pfa: float) -> float:
    """Return where a picture's SNR axis ends: 30 dB, or well past where a matched target is found."""
    return max(30, 5 * math.ceil(min(needed_snr_db(Kelly(), max(0.9, (1 + pfa) / 2), pfa=pfa, n=n, k=k), 190) / 5 + 1))


def pfa_against_threshold(n: int, k: int, least_pfa: float, trials: int, seed: int) -> Rows:
    """The robust detector's Pfa for several values of epsilon, measured wherever ten alarms are expected."""
    detectors = [Robust(epsilon) for epsilon in EPSILONS]
    pfas = np.geomspace(0.5, least_pfa, 61)
    thresholds = np.array([[detector.threshold(pfa, n, k) for pfa in pfas] for detector in detectors])
    counts = Experiment(n, k).count(detectors, thresholds, None, trials, [seed, 0])
    return [
        {"detector": f"robust:epsilon={epsilon:g}", "n": n, "k": k, "threshold": thresholds[d, i], "exact": pfa}
        | _measured(counts[d, i] if i % 5 == 0 and pfa * trials >= 10 else None, trials)
        for d, epsilon in enumerate(EPSILONS)
        for i, pfa in enumerate(pfas)
    ]


def with_thresholds(choices: Sequence[Choice], experiment: Experiment, pfa: float) -> list[Choice]:
    """Give each detector its threshold, calibrating in the scene's own covariance. Leave out those that have none."""
    found = []
    for choice in choices:
        detector = choice.detector.for_pfa(pfa)
        if isinstance(detector, CalibratedDetector) and detector.covariance is None:
            detector = replace(detector, covariance=experiment.covariance).calibrated_by(calibrate_once)
        try:
            threshold = detector.threshold(pfa, experiment.n, experiment.k, experiment.steering)
            found.append(Choice(choice.label, detector, threshold))
        except InputError as error:
            log.warning("left out at K = %d, Pfa %g: %s", experiment.k, pfa, str(error).partition("; give")[0])
    if not found:
        raise InputError(f"no detector has a threshold at K = {experiment.k} and pfa {pfa:g}")
    return found


def pd_against_snr(choices: Sequence[Choice], experiment: Experiment, pfa: float, trials: int, seed: list[int]) -> Rows:
    """Each detector's Pd: exact on a fine grid where it has a theory, and measured on a coarse one."""
    n, k, cos2 = experiment.n, experiment.k, experiment.cos2
    top = top_snr_db(n, k, pfa)
    snrs = np.arange(top - 30 if top > 40 else 0, top + _LINE_STEP_DB / 2, _LINE_STEP_DB)
    detectors, thresholds = (
        [choice.detector for choice in choices],
        np.array([[choice.threshold] for choice in choices]),
    )
    counts = {
        snr_db: experiment.count(detectors, thresholds, snr_db, trials, [*seed, index])[:, 0]
        for index, snr_db in enumerate(snrs)
        if snr_db % _POINT_STEP_DB == 0
    }
    return [
        {"detector": choice.label, "n": n, "k": k, "pfa": pfa, "cos2": cos2, "snr_db": snr_db}
        | {
            "exact": choice.detector.pd(snr_db, cos2, pfa=pfa, n=n, k=k)
            if choice.detector.traits.of_m_and_q
            else math.nan
        }
        | _measured(counts[snr_db][d] if snr_db in counts else None, trials)
        for d, choice in enumerate(choices)
        for snr_db in snrs
        if choice.detector.traits.of_m_and_q or snr_db in counts
    ]


def pd_contours(choices: Sequence[Choice], n: int, k: int, pfa: float) -> Rows:
    """Exact Pd on a grid of SNR and mismatch."""
    top = top_snr_db(n, k, pfa)
    return [
        {"detector": choice.label, "n": n, "k": k, "pfa": pfa, "cos2": cos2, "snr_db": snr_db}
        | {"exact": choice.detector.pd(snr_db, cos2, pfa=pfa, n=n, k=k)}
        for choice in choices
        if choice.detector.traits.of_m_and_q
        for cos2 in np.arange(41) / 40
        for snr_db in np.linspace(top - 25, top, 41)
    ]
