"""The built-in statistics of m and q, each with its boundary in closed form. The letters are those of exact.py."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from pipeline.detection.arguments import bounded_number
from pipeline.detection.detector import Floats, Forms
from pipeline.detection.exact import ExactDetector


def _unless_capped(needed: Floats, room: Floats | float) -> Floats:
    """Return needed / room, or infinity where there is no room: the statistic levels off below the threshold."""
    return np.where(room > 0, needed / room, np.inf)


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
        from pipeline.detection.robust_kernel import robust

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
class Kelly(ExactDetector):
    """Kelly's GLRT, m / (1 + q), for which Pfa = (1 - threshold)^L."""

    _name = "kelly"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / (1 + q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return _unless_capped(np.full_like(a, threshold), 1 - threshold)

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
        return _unless_capped(threshold * a / (1 + a), 1 - threshold)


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
        return _unless_capped(threshold * (1 + self.beta * a) / (1 + a), 1 - self.beta * threshold)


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
class Abort(ExactDetector):
    """The adaptive beamformer orthogonal rejection test, (1 + m) / (2 + q)."""

    _name = "abort"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return (1 + m) / (2 + q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return _unless_capped((threshold * (2 + a) - 1) / (1 + a), 1 - threshold)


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
        return _unless_capped(threshold * (1 + a), 1 - threshold * (1 + a))

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return -math.expm1(math.log(pfa) / k)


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


@dataclass(frozen=True)
class RobustTwoStep(ExactDetector):
    """The two-step log-GLRT for Sigma = C: Kq - N ln(Ka / N) - N where Ka > N, and Km elsewhere."""

    _name = "robust-two-step"

    @staticmethod
    def _bonus(a: Floats, n: int, k: int) -> Floats:
        """Return the statistic minus Km."""
        excess = np.maximum(k * a / n - 1, 0)
        return n * (excess - np.log1p(excess))

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return k * m + self._bonus(q - m, n, k)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return (threshold - self._bonus(a, n, k)) / (k * (1 + a))
