"""A covariance estimator. After `pip install ./examples/extensions`, choose it with `--estimator huber`."""

import numpy as np

import pipeline


def huber(survey: pipeline.Survey):
    """Turn down each snapshot whose q is more than four times the median, until it is no more than that."""
    q = survey.q(np.ones(len(survey.snapshots)))
    return np.sqrt(np.fmin(4 * np.nanmedian(q) / q, 1))
