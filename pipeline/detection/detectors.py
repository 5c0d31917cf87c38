"""The detectors: functions of m and q, each with its exact threshold, Pfa and Pd.

For a CUT z, a steering vector v and the scatter matrix S, the sum of r r^H over K secondary snapshots of N samples:

    q = z^H S^-1 z     m = |v^H S^-1 z|^2 / (v^H S^-1 v)     a = q - m     t = m / (1 + a)     L = K - N + 1

A new detector is a frozen dataclass with a `name`, a `_statistic`, a `_boundary` and an entry in `_DETECTORS`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, fields
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipeline.detection.arguments import numeric_array, real_number, require_enough_training, whole_number
from pipeline.errors import InputError

Floats = NDArray[np.float64]

_LARGEST_SNR_DB = 300.0


@dataclass(frozen=True)
class Detector(ABC):
    """A statistic of m and q that grows with t at fixed a, and is therefore CFAR. Build one with `make_detector`."""

    name: ClassVar[str]
    _support: ClassVar[tuple[float, float]] = (0.0, math.inf)
    _least_n: ClassVar[int] = 1

    @property
    def parameters(self) -> dict[str, float]:
        """The keyword arguments with which `make_detector` builds this detector."""
        return asdict(self)

    def statistic(self, m: ArrayLike, q: ArrayLike, n: int, k: int) -> Floats:
        """Return the statistic for `m` and `q`, which broadcast together. NaN gives NaN."""
        n, k = self._sizes(n, k)
        q = np.asarray(q, np.float64)
        with np.errstate(all="ignore"):
            # Rounding can lift m above q for a strong matched target, and a must not be negative.
            return self._statistic(np.minimum(np.asarray(m, np.float64), q), q, n, k)

    def threshold(self, pfa: float, n: int, k: int) -> float:
        """Return the value that the statistic exceeds with probability `pfa` when there is no target."""
        pfa = real_number("pfa", pfa)
        if not 0 < pfa < 1:
            raise InputError(f"pfa is {pfa!r}; give a probability between 0 and 1, such as 1e-4")
        return _cached_threshold(self, pfa, *self._sizes(n, k))

    def pfa(self, threshold: float, n: int, k: int) -> float:
        """Return the probability that the statistic exceeds `threshold` when there is no target."""
        return math.exp(self._log_pfa(real_number("threshold", threshold), *self._sizes(n, k)))

    def pd(self, snr_db: ArrayLike, cos2: float = 1.0, *, pfa: float, n: int, k: int) -> float | Floats:
        """Return the probability of detecting a steady target: a float, or an array shaped like `snr_db`.

        `cos2` is the squared cosine between the whitened steering vector and the target's signature, 1 when matched.
        """
        from pipeline.detection.distributions import detection_probability

        threshold = self.threshold(pfa, n, k)
        n, k = self._sizes(n, k)
        cos2 = real_number("cos2", cos2)
        # A cosine computed from two parallel vectors can exceed 1 by rounding.
        if not 0 <= cos2 <= 1 + 1e-9:
            raise InputError(f"cos2 is {cos2!r}; give a value from 0 to 1 (1 is a matched target)")
        decibels = numeric_array("snr_db", snr_db)
        if decibels.dtype.kind == "c" or not (decibels <= _LARGEST_SNR_DB).all():
            raise InputError(f"snr_db is complex, NaN or too large; give real values up to {_LARGEST_SNR_DB:g} dB")
        if threshold >= self._support[1]:
            raise InputError(f"pfa {pfa:g} rounds the threshold to the statistic's largest value; raise pfa or k")
        boundary, kinks = partial(self._boundary, threshold, n=n, k=k), self._kinks(threshold, n, k)
        snrs = 10 ** (decibels.astype(np.float64).ravel() / 10)
        values = [detection_probability(boundary, kinks, n, k, snr, min(cos2, 1.0)) for snr in snrs]
        return np.reshape(values, decibels.shape) if decibels.ndim else values[0]

    @abstractmethod
    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        """Return the statistic, given 0 <= m <= q."""

    @abstractmethod
    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        """Return, for each a, the t >= 0 above which the statistic exceeds `threshold`."""

    def _kinks(self, threshold: float, n: int, k: int) -> list[float]:
        """Return the values of a at which the boundary is not smooth."""
        return []

    def _sizes(self, n: int, k: int) -> tuple[int, int]:
        n, k = whole_number("n", n, 1), whole_number("k", k, 1)
        require_enough_training("k", k, n)
        if n < self._least_n:
            raise InputError(f"detector {self.name} is constant at n = {n}; use n >= {self._least_n}, or kelly")
        return n, k

    def _log_pfa(self, threshold: float, n: int, k: int) -> float:
        from pipeline.detection.distributions import log_pfa

        low, high = self._support
        if not low < threshold < high:
            return 0.0 if threshold <= low else -math.inf
        with np.errstate(over="ignore"):
            return log_pfa(partial(self._boundary, threshold, n=n, k=k), self._kinks(threshold, n, k), n, k)

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        from scipy.optimize import brentq

        low, high = self._support

        def threshold_at(x: float) -> float:
            return low + (math.exp(x) if high == math.inf else (high - low) / (1 + math.exp(-x)))

        def excess(x: float) -> float:
            return max(self._log_pfa(threshold_at(x), n, k), -1e3) - math.log(pfa)

        if excess(-100) <= 0 or excess(100) >= 0:
            raise InputError(f"pfa {pfa!r} is too close to 0 or 1 for n = {n}, k = {k}; give one from 1e-12 to 0.1")
        return threshold_at(brentq(excess, -100, 100, xtol=1e-14, maxiter=500))


@lru_cache(maxsize=1024)
def _cached_threshold(detector: Detector, pfa: float, n: int, k: int) -> float:
    return detector._threshold(pfa, n, k)


@dataclass(frozen=True)
class Robust(Detector):
    """The detector of Coluccia, Ricci and Besson (2019). A larger `epsilon` tolerates more steering mismatch.

    With zeta = (1 + epsilon)(K + 1) / N, the statistic is (1 + q)(1 - 1/zeta) / ((zeta - 1) a)^(1/zeta) where
    a > 1 / (zeta - 1), and (1 + q) / (1 + a) elsewhere. That is 1 + t times a gain that depends on a alone.
    """

    epsilon: float = 0.1
    name = "robust"
    _support = (1.0, math.inf)

    def __post_init__(self) -> None:
        epsilon = real_number("epsilon", self.epsilon)
        if not 0 <= epsilon < math.inf:
            raise InputError(f"epsilon is {epsilon!r}; give a finite value of at least 0, such as 0.1")
        object.__setattr__(self, "epsilon", epsilon)

    def _zeta(self, n: int, k: int) -> float:
        return (1 + self.epsilon) * (k + 1) / n

    def _divisor(self, a: Floats | float, n: int, k: int) -> Floats:
        """Return 1 + q over the statistic."""
        zeta = self._zeta(n, k)
        scaled = (zeta - 1) * a
        return np.where(scaled > 1, scaled ** (1 / zeta) / (1 - 1 / zeta), 1 + a)

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return (1 + q) / self._divisor(q - m, n, k)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return np.maximum(threshold * (self._divisor(a, n, k) / (1 + a)) - 1, 0)

    def _kinks(self, threshold: float, n: int, k: int) -> list[float]:
        """Return the a at which the formula switches, and the a beyond which every t is detected."""
        from scipy.optimize import brentq

        def margin(log_a: float) -> float:
            a = math.exp(log_a)
            return math.log(threshold) + math.log(self._divisor(a, n, k) / (1 + a))

        switch = 1 / (self._zeta(n, k) - 1)
        if margin(math.log(switch)) <= 0 or margin(200) >= 0:
            return [switch]
        return [switch, math.exp(brentq(margin, math.log(switch), 200))]


@dataclass(frozen=True)
class Kelly(Detector):
    """Kelly's GLRT, m / (1 + q), for which Pfa = (1 - threshold)^L."""

    name = "kelly"
    _support = (0.0, 1.0)

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / (1 + q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return np.full_like(a, threshold / (1 - threshold))

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return -math.expm1(math.log(pfa) / (k - n + 1))


@dataclass(frozen=True)
class Amf(Detector):
    """The adaptive matched filter, m."""

    name = "amf"

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return threshold / (1 + a)


@dataclass(frozen=True)
class Ace(Detector):
    """The adaptive coherence estimator, m / q, taken as 0 for a CUT of zeros."""

    name = "ace"
    _support = (0.0, 1.0)
    _least_n = 2

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return m / np.where(q == 0, 1.0, q)

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        return threshold / (1 - threshold) * a / (1 + a)


_DETECTORS: dict[str, type[Detector]] = {"robust": Robust, "kelly": Kelly, "amf": Amf, "ace": Ace}


def make_detector(name: str = "robust", **parameters: float) -> Detector:
    """Return the detector called `name`, in any letter case: robust (with `epsilon`), kelly, amf or ace."""
    kind = _DETECTORS.get(name.lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"detector name {name!r} is unknown; choose one of {', '.join(_DETECTORS)}")
    known = [field.name for field in fields(kind)]
    for parameter in parameters:
        if parameter not in known:
            mend = f"it takes {', '.join(known)}" if known else "it takes none, so leave it out"
            raise InputError(f"detector {kind.name} has no parameter {parameter}; {mend}")
    return kind(**parameters)
