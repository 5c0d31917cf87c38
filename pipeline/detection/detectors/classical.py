"""Kelly's GLRT, the AMF, the ACE, the energy detector, and the families between them. The letters are exact.py's."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from pipeline.detection.arguments import bounded_number
from pipeline.detection.detectors.exact import ExactDetector, unless_capped
from pipeline.model.arrays import Floats


@dataclass(frozen=True)
class Kelly(ExactDetector):
    """Kelly's GLRT, m / (1 + q), for which Pfa = (1 - threshold)^L."""

    _name = "kelly"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / (1 + q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return unless_capped(np.full_like(a, threshold), 1 - threshold)

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return -math.expm1(math.log(pfa) / (k - n + 1))


@dataclass(frozen=True)
class Amf(ExactDetector):
    """The adaptive matched filter, m."""

    _name = "amf"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return threshold / (1 + a)


@dataclass(frozen=True)
class Ace(ExactDetector):
    """The adaptive coherence estimator, m / q, taken as 0 for a CUT of zeros."""

    _name = "ace"
    _least_n = 2

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / np.where(q == 0, 1.0, q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return unless_capped(threshold * a / (1 + a), 1 - threshold)


@dataclass(frozen=True)
class Kalson(ExactDetector):
    """Kalson's detector, m / (1 + beta q): the AMF at `beta` 0, and Kelly's at 1."""

    beta: float
    _name = "kalson"

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", bounded_number("beta", self.beta, 0, 1))

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / (1 + self.beta * q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return unless_capped(threshold * (1 + self.beta * a) / (1 + a), 1 - self.beta * threshold)


@dataclass(frozen=True)
class Kwa(ExactDetector):
    """The KWA, (1 + q) / (1 + a)^(2 gamma): the energy detector at `gamma` 0, Kelly's at 1/2 and W-ABORT at 1."""

    gamma: float
    _name = "kwa"

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", bounded_number("gamma", self.gamma, 0))

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return (1 + q) / (1 + (q - m)) ** (2 * self.gamma)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return threshold * (1 + a) ** (2 * self.gamma - 1) - 1


@dataclass(frozen=True)
class Energy(ExactDetector):
    """The energy detector, q, which ignores the steering vector. With no target, 1 / (1 + q) is Beta(L, N)."""

    _name = "energy"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return q + 0 * m

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return (threshold - a) / (1 + a)

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return float(1 / betaincinv(k - n + 1, n, pfa) - 1)
