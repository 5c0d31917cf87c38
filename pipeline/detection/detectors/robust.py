"""The robust detectors for Sigma = C, of Coluccia, Ricci and Besson (2019). The letters are those of exact.py."""

from dataclasses import dataclass

import numpy as np

from pipeline.detection.arguments import bounded_number
from pipeline.detection.detector import Forms
from pipeline.detection.detectors.exact import ExactDetector
from pipeline.model.arrays import Floats


@dataclass(frozen=True)
class Robust(ExactDetector):
    """The detector of Coluccia, Ricci and Besson (2019). A larger `epsilon` tolerates more steering mismatch.

    With zeta = (1 + epsilon)(K + 1) / N, the statistic is (1 + q)(1 - 1/zeta) / ((zeta - 1) a)^(1/zeta) where
    a > 1 / (zeta - 1), and (1 + q) / (1 + a) elsewhere. That is 1 + t times a gain that depends on a alone.
    """

    epsilon: float = 0.1
    _name = "robust"

    def __post_init__(self) -> None:
        object.__setattr__(self, "epsilon", bounded_number("epsilon", self.epsilon, 0))

    def evaluate(self, forms: Forms) -> Floats:
        from pipeline.detection.kernels.robust_statistic import robust

        return robust(forms.m, forms.q, self._zeta(forms.bank.shape[1], forms.k))

    def _zeta(self, n: int, k: int) -> float:
        return (1 + self.epsilon) * (k + 1) / n

    def _divisor(self, a: Floats, n: int, k: int) -> Floats:
        """Return 1 + q over the statistic."""
        zeta = self._zeta(n, k)
        scaled = (zeta - 1) * a
        return np.where(scaled > 1, scaled ** (1 / zeta) / (1 - 1 / zeta), 1 + a)

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return (1 + q) / self._divisor(q - m, n, k)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return threshold * (self._divisor(a, n, k) / (1 + a)) - 1


@dataclass(frozen=True)
class RobustTwoStep(ExactDetector):
    """The two-step log-GLRT for Sigma = C: Kq - N ln(Ka / N) - N where Ka > N, and Km elsewhere."""

    _name = "robust-two-step"

    @staticmethod
    def _bonus(a: Floats, n: int, k: int) -> Floats:
        """Return the statistic minus Km."""
        excess = np.maximum(k * a / n - 1, 0)
        return np.asarray(n * (excess - np.log1p(excess)))

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return k * m + self._bonus(q - m, n, k)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return (threshold - self._bonus(a, n, k)) / (k * (1 + a))
