"""The law of the loss factor 1 / (1 + q - m) with no target, which does not depend on the clutter."""

import math
from functools import lru_cache

import numpy as np

from pipeline.model.arrays import Floats


@lru_cache(maxsize=16)
def loss_factor_law(n: int, k: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of Beta(K - N + 2, N - 1)."""
    mean = (k - n + 2) / (k + 1)
    return mean, math.sqrt(mean * (1 - mean) / (k + 2))


def loss_factor_deciles(n: int, k: int) -> Floats:
    """Return the nine values that cut that law into equally likely parts."""
    from scipy.special import betaincinv

    return np.asarray(betaincinv(k - n + 2, n - 1, np.arange(1, 10) / 10))
