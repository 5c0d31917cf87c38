"""From the trials to each candidate's Pd curves, the SNR that it needs, and its place in the ranking."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from pipeline.model.arrays import Floats, Indices
from pipeline.tuning.false_alarms import HeldOut
from pipeline.tuning.outcome import Candidate, Estimate
from pipeline.tuning.targets import CASES, SNRS_DB

_RESAMPLES = 200
# A smaller difference than this is no reason to choose.
_TIE_DB = 0.2
ENOUGH_RETURNS = 0.9
"""A candidate must find this share of the strong returns that any other finds."""
# The quantiles at the ends of a 95% interval.
_INTERVAL = 0.025, 0.975


class CandidateTrials(NamedTuple):
    """One candidate's settings, its false alarms, each target's x minus its threshold, and the returns found."""

    detector: str
    estimator: str
    baseline: bool
    training: int
    hop: int
    held: HeldOut
    margins: Floats
    window: str
    returns_found: float


def _curves(trials: CandidateTrials, slots: Indices, groups: Indices, weights: Floats, pfa: float) -> Floats:
    """Return Pd (case, SNR), rising with the SNR, at the same measured Pfa as every other candidate."""
    counted, size = weights[groups], len(CASES) * len(SNRS_DB)
    hits = np.bincount(slots, counted * (trials.margins > trials.held.shift(weights, pfa)), size).reshape(
        len(CASES), -1
    )
    totals, curves = np.bincount(slots, counted, size).reshape(hits.shape), np.zeros(hits.shape)
    for curve, found, tried in zip(curves, hits, totals, strict=True):
        if (seen := tried > 0).any():
            fitted = isotonic_regression(found[seen] / tried[seen], weights=tried[seen]).x
            curve[:] = np.interp(SNRS_DB, SNRS_DB[seen], fitted)
    return curves


def _needed(curves: Floats, pd: float) -> Floats:
    """Return the SNR at which each case reaches `pd`; the top of the range if it does not."""
    needed = np.full(len(curves), SNRS_DB[-1])
    for case, curve in enumerate(curves):
        if curve[-1] >= pd:
            above = int(np.argmax(curve >= pd))
            needed[case] = (
                np.interp(pd, curve[above - 1 : above + 1], SNRS_DB[above - 1 : above + 1]) if above else SNRS_DB[0]
            )
    return needed


def _estimate(values: Floats, top: float = math.inf) -> Estimate:
    """The first value is from all the data, and the rest are from resamples. One at the `top` is out of reach."""
    low, high = np.quantile(values[1:], _INTERVAL)
    return Estimate(
        *(
            math.inf if value >= top else float(value)
            for value in (values[0], min(low, values[0]), max(high, values[0]))
        )
    )


def rank(
    candidates: Sequence[CandidateTrials],
    cases: Indices,
    snrs: Indices,
    groups: Indices,
    ranked: Sequence[str],
    pfa: float,
    pd: float,
    seed: int,
) -> list[Candidate]:
    """Order the candidates by their mean SNR over the `ranked` cases. Those that lose strong returns come last.

    The intervals come from drawing the recording's groups of cells again, with replacement. All candidates get the
    same draws, so their differences are known better than their values.
    """
    count, slots = len(candidates[0].held.tests), cases * len(SNRS_DB) + snrs
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    resamples = np.concatenate([np.ones((1, count)), draws])
    needed = np.array(
        [[_needed(_curves(trials, slots, groups, weights, pfa), pd) for weights in resamples] for trials in candidates]
    )
    scores = needed[..., [CASES.index(case) for case in ranked]].mean(axis=2)
    shares = np.array([trials.returns_found for trials in candidates])
    losing = shares < ENOUGH_RETURNS * shares.max()
    order = np.lexsort((scores[:, 0], losing))
    rows = []
    for index in order:
        trials, behind = candidates[index], _estimate(scores[index] - scores[order[0]])
        rows.append(
            Candidate(
                detector=trials.detector,
                estimator=trials.estimator,
                training=trials.training,
                score_db=_estimate(scores[index], SNRS_DB[-1]),
                tied=behind.low <= _TIE_DB and not losing[index],
                snr_db={case: _estimate(needed[index, :, place], SNRS_DB[-1]) for place, case in enumerate(CASES)},
                pfa_over_design=_estimate(np.array([trials.held.alarms(weights) / pfa for weights in resamples])),
                curves=dict(zip(CASES, _curves(trials, slots, groups, resamples[0], pfa), strict=True)),
                hop=trials.hop,
                baseline=trials.baseline,
                window=trials.window,
                returns_found=trials.returns_found,
            )
        )
    return rows
