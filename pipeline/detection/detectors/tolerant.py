"""Earlier detectors for mismatched targets, derived from their models. The letters are those of exact.py."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.detection.arguments import bounded_number
from pipeline.detection.detectors.exact import ExactDetector, unless_capped
from pipeline.model.arrays import Floats


@dataclass(frozen=True)
class Cone(ExactDetector):
    """The GLRT for a target within a whitened angle of the steering vector, whose squared cosine is `cos2`.

    It is the CUT's power along the nearest direction in that cone, over 1 + q. A `cos2` of 1 gives Kelly's.
    """

    cos2: float = 0.8
    _name = "cone"

    def __post_init__(self) -> None:
        object.__setattr__(self, "cos2", bounded_number("cos2", self.cos2, 0, 1))

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        nearest = np.sqrt(self.cos2 * m) + math.sqrt(1 - self.cos2) * np.sqrt(q - m)
        return np.where(m >= self.cos2 * q, q, nearest**2) / (1 + q)


@dataclass(frozen=True)
class SecondOrder(ExactDetector):
    """The GLRT for a Gaussian amplitude: the largest of s^(-1/(K+1)) (s + a)(1 + q) / ((s + q)(1 + a)) over s >= 1."""

    _name = "second-order"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        a = q - m
        # The only maximum above s = 1 is the larger root of (s + q)(s + a) = (K + 1) s m.
        middle = ((k + 1) * m - q - a) / 2
        s = np.maximum(middle + np.sqrt(np.maximum(middle**2 - q * a, 0)), 1)
        return np.maximum(s ** (-1 / (k + 1)) * (s + a) / (s + q) * (1 + q) / (1 + a), 1)


@dataclass(frozen=True)
class ModifiedRao(ExactDetector):
    """m / ((1 + alpha q)(1 + alpha a)): the AMF at `alpha` 0, and the Rao test at 1."""

    alpha: float = 0.1
    _name = "modified-rao"

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", bounded_number("alpha", self.alpha, 0, 1))

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / (1 + self.alpha * q) / (1 + self.alpha * (q - m))

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        loaded = 1 + self.alpha * a
        return unless_capped(threshold * loaded**2 / (1 + a), 1 - threshold * self.alpha * loaded)
