"""Covariance estimators. Each is a function that gives every training snapshot a weight.

The scatter matrix is then the sum of w^2 r r^H over the window, so the sliding kernel serves them all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Floats

# The fraction of noise snapshots that pass each of the censored estimator's two tests.
_NOISE_ABOVE_KELLY, _NOISE_ABOVE_ACE = 0.05, 0.15
_LEAST_TRUST = 1e-3


class Weights(NamedTuple):
    """Weights in two factors, for an estimator that evens out the snapshots' power.

    `gain` does that, at any scale: the scale is put back afterwards, so that the window's own snapshots have the q that
    the model expects, on a logarithmic average. `trust`, from 0 to 1, turns outliers down in that average too.
    """

    gain: Floats
    trust: Floats | float = 1.0


class Survey(ABC):
    """What an estimator is given: all S snapshots that may train, and a way to test each against `k` of the others.

    Examples
    --------
    >>> def unit_length(survey: pipeline.Survey):
    ...     return pipeline.Weights(gain=survey.power**-0.5)
    >>> cube = np.random.default_rng(0).standard_normal((100, 8)).view(complex)
    >>> pipeline.detect_cube(cube, np.ones(4), estimator=unit_length, threshold=5).statistic.shape
    (100, 1)
    """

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

    def widened(self) -> Survey:
        """Return a survey of the same snapshots in a longer window, as far as the data have one."""
        return self


Estimator = Callable[[Survey], ArrayLike | Weights]


def normalised(survey: Survey) -> Weights:
    """One step of Tyler's estimator, from snapshots of unit length. Every cell counts alike, whatever its power."""
    return Weights(_evening(survey, survey.q(_evening(survey, survey.power))))


def censored(survey: Survey) -> Weights:
    """The normalised estimator, run again with the snapshots that look like targets turned down.

    Targets hide each other in a short window, so they are looked for in the widened one. With m the largest over the
    bank and a = q - m, a target has both m / (1 + a) and m / a above what noise usually reaches. The second does not
    depend on power, and so spares spiky clutter. If the smaller of the two is r times its level, the trust is 1 / r^2.
    """
    wide, (vectors, n) = survey.widened(), survey.bank.shape
    # Bad snapshots are left out of the long windows, which they would spoil far and wide.
    first = np.nan_to_num(_evening(wide, wide.q(np.nan_to_num(_evening(wide, wide.power)))))
    m, q = wide.m_and_q(Weights(first))
    kelly_level = (_NOISE_ABOVE_KELLY / vectors) ** (-1 / (wide.k - n + 1)) - 1
    ace_level = (_NOISE_ABOVE_ACE / vectors) ** (-1 / (n - 1)) - 1 if n > 1 else 0.0
    strongest = _row_maxima(m)
    with np.errstate(all="ignore"):
        allowed = np.maximum(kelly_level * (1 + q - strongest), ace_level * (q - strongest))
        trust = np.nan_to_num(np.clip((allowed / strongest) ** 2, _LEAST_TRUST, 1), nan=1)
    return Weights(_evening(survey, survey.q(_evening(survey, q) * trust)), trust)


def _row_maxima(m: Floats) -> Floats:
    from pipeline.detection.kernels.reductions import largest

    return largest(m)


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
