"""Detectors whose statistic is a function of m and q that grows with t, which makes them CFAR and their Pd exact.

For a CUT z, a steering vector v and the scatter matrix S, the sum of r r^H over K secondary snapshots of N samples:

    q = z^H S^-1 z     m = |v^H S^-1 z|^2 / (v^H S^-1 v)     a = q - m     t = m / (1 + a)     L = K - N + 1

A subclass needs only a `_statistic`. A `_boundary` or a `_threshold` in closed form replaces a numerical search.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.detector import Forms, Traits
from pipeline.detection.detectors.lawful import LawfulDetector
from pipeline.detection.theory import distributions
from pipeline.model.arrays import Floats


def unless_capped(needed: Floats, room: Floats | float) -> Floats:
    """Return needed / room, or infinity where there is no room: the statistic levels off below the threshold."""
    return np.where(room > 0, needed / room, np.inf)


@dataclass(frozen=True)
class ExactDetector(LawfulDetector):
    """A statistic of m and q that grows with t at fixed a."""

    @property
    def traits(self) -> Traits:
        return Traits(has_law=True, of_m_and_q=True, least_n=self._least_n, grows_with_m=True)

    def evaluate(self, forms: Forms) -> Floats:
        with np.errstate(all="ignore"):
            return self._statistic(forms.m, forms.q[:, None], forms.bank.shape[1], forms.k)

    def statistic(self, m: ArrayLike, q: ArrayLike, n: int, k: int) -> Floats:
        n, k = self.check_sizes(n, k)
        q = np.asarray(q, np.float64)
        with np.errstate(all="ignore"):
            # Rounding can lift m above q for a strong matched target, and a must not be negative.
            return self._statistic(np.minimum(np.asarray(m, np.float64), q), q, n, k)

    def floor(self, n: int, k: int) -> float:
        with np.errstate(all="ignore"):
            return float(self._statistic(np.zeros(1), np.full(1, (n - 1) / (max(k - n, 0) + 2)), n, k)[0])

    @abstractmethod
    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        """Return the statistic, shaped like `m`, given 0 <= m <= q."""

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        """Return, for each a, the t above which the statistic exceeds `threshold`: infinite if it never does."""
        return distributions.search_boundary(partial(self._statistic, n=n, k=k), threshold, a)

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        with np.errstate(all="ignore"):
            statistic = partial(self._statistic, n=n, k=k)
            return distributions.solve_threshold(statistic, partial(self._pfa, n=n, k=k), pfa, n, k)

    def _clipped_boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        with np.errstate(all="ignore"):
            return np.maximum(self._boundary(threshold, a, n, k), 0)

    def _pfa(self, threshold: float, n: int, k: int) -> float:
        return distributions.false_alarm_probability(partial(self._clipped_boundary, threshold, n=n, k=k), n, k)

    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float:
        boundary = partial(self._clipped_boundary, threshold, n=n, k=k)
        return distributions.detection_probability(boundary, n, k, snr, cos2)
