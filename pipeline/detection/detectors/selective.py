"""The detectors that reject returns from outside the steering vector. The letters are those of exact.py."""

import math
from dataclasses import dataclass

from pipeline.detection.detectors.exact import ExactDetector, unless_capped
from pipeline.model.arrays import Floats


@dataclass(frozen=True)
class Abort(ExactDetector):
    """The adaptive beamformer orthogonal rejection test, (1 + m) / (2 + q)."""

    _name = "abort"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return (1 + m) / (2 + q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return unless_capped((threshold * (2 + a) - 1) / (1 + a), 1 - threshold)


@dataclass(frozen=True)
class WhitenedAbort(ExactDetector):
    """W-ABORT, (1 + q) / (1 + a)^2."""

    _name = "w-abort"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return (1 + q) / (1 + (q - m)) ** 2

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return threshold * (1 + a) - 1


@dataclass(frozen=True)
class Rao(ExactDetector):
    """The Rao test, m / ((1 + q)(1 + a)), for which Pfa = (1 - threshold)^K."""

    _name = "rao"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / (1 + q) / (1 + (q - m))

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return unless_capped(threshold * (1 + a), 1 - threshold * (1 + a))

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return -math.expm1(math.log(pfa) / k)
