"""Covariance estimators. Each is a function that gives every training snapshot a weight.

The scatter matrix is then the sum of w^2 r r^H over the window, so the sliding kernel serves them all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Floats


class Weights(NamedTuple):
    """Weights in two factors, for an estimator that evens out the snapshots' power.

    `gain` does that, at any scale: the scale is put back afterwards, so that the window's own snapshots have the q that
    the model expects, on a logarithmic average. `trust`, from 0 to 1, turns outliers down in that average too.
    """

    gain: Floats
    trust: Floats | float = 1.0


class Survey(ABC):
    """What an estimator is given: all S snapshots that may train, and a way to test each against `k` of the others."""

    k: int
    bank: Complexes
    """The steering vectors, (M, N)."""

    @property
    @abstractmethod
    def snapshots(self) -> Array:
        """The snapshots, (S, N). They must not be changed."""

    @property
    @abstractmethod
    def power(self) -> Floats:
        """Their squared lengths, (S,)."""

    @abstractmethod
    def q(self, weights: Floats | Weights) -> Floats:
        """Return q (S,) of each snapshot as a CUT, when the others train with these `weights`. NaN is not valid."""

    @abstractmethod
    def m_and_q(self, weights: Floats | Weights) -> tuple[Floats, Floats]:
        """Return m (S, M) as well."""


Estimator = Callable[[Survey], ArrayLike | Weights]


def normalised(survey: Survey) -> Weights:
    """One step of Tyler's estimator, from snapshots of unit length. Every cell counts alike, whatever its power."""
    return Weights(_evening(survey, survey.q(_evening(survey, survey.power))))


def censored(survey: Survey) -> Weights:
    """The normalised estimator, run again with the snapshots that look like targets turned down.

    A snapshot's t is its largest m / (1 + q - m) over the bank. If that is above c, which noise passes in one snapshot
    in twenty, its trust is (c / t)^2.
    """
    m, q = survey.m_and_q(normalised(survey))
    vectors, n = survey.bank.shape
    level = (0.05 / vectors) ** (-1 / (survey.k - n + 1)) - 1
    strongest = m.max(axis=1)
    with np.errstate(all="ignore"):
        trust = np.nan_to_num(np.clip((level * (1 + q - strongest) / strongest) ** 2, 1e-3, 1), nan=1)
    return Weights(_evening(survey, survey.q(_evening(survey, q) * trust)), trust)


def _evening(survey: Survey, q: Floats) -> Floats:
    """Return 1 / sqrt(q), and 0 for a snapshot of zeros.

    A good snapshot whose own window is bad is weighted by its power, so that bad data spoil no further windows.
    """
    with np.errstate(all="ignore"):
        if (unknown := np.isnan(q)).any():
            ratios = q / survey.power
            ratios = ratios[np.isfinite(ratios)]
            q = np.where(unknown, survey.power * (np.median(ratios) if len(ratios) else 1), q)
        return np.where(q == 0, 0, np.where(np.isinf(q), np.nan, 1 / np.sqrt(q)))


BUILT_IN: dict[str, Estimator | None] = {"sample": None, "normalised": normalised, "censored": censored}
"""The sample covariance weights all snapshots alike, and needs no function."""


def estimator_of(estimator: str | Estimator | None) -> Estimator | None:
    """Return a built-in estimator by its name, in either spelling, or a user's function as it is."""
    if isinstance(estimator, str) and (name := estimator.strip().lower().replace("ized", "ised")) in BUILT_IN:
        return BUILT_IN[name]
    if estimator is None or (callable(estimator) and isinstance(estimator, Hashable)):
        return estimator
    raise InputError(f"estimator is {estimator!r:.60}; give {', '.join(BUILT_IN)}, or a function of a Survey")


def split_weights(weights: ArrayLike | Weights, count: int) -> tuple[Floats, Floats | None]:
    """Return the whole weight of each of `count` snapshots, and their trust if the scale is to be put back."""

    def checked(values: ArrayLike) -> Floats:
        array = np.asarray(values)
        if array.dtype.kind not in "biuf" or array.shape not in ((), (count,)):
            raise InputError(
                f"the estimator gave {array.dtype} of shape {array.shape}; it must give a real weight for each of the "
                f"survey's {count:,} snapshots"
            )
        return np.ascontiguousarray(np.broadcast_to(array, (count,)), np.float64)

    if not isinstance(weights, Weights):
        return checked(weights), None
    trust = checked(weights.trust)
    return checked(weights.gain) * trust, trust


def log_q_terms(q: Floats, trust: Floats, n: int, k: int) -> tuple[Floats, Floats]:
    """Return the terms and the weights of the mean whose exponential is a window's scale.

    Under the model, ln q has the mean psi(N) - psi(K - N + 1). Snapshots that are empty or not valid are left out.
    """
    from scipy.special import digamma

    usable = q > 0
    weights = np.where(usable, trust * trust, 0)
    return weights * (np.log(np.where(usable, q, 1)) - (digamma(n) - digamma(k - n + 1))), weights
