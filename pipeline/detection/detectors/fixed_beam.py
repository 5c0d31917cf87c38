"""Cell-averaging and order-statistic CFAR on a fixed beam, y = |v^H z|^2. They estimate no covariance.

Their Pfa is exact in any covariance. The SNR of their Pd is that at the beam's output, which in clutter can be far
below the SNR that an adaptive detector has.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, chndtr

from pipeline.detection.arguments import whole_number
from pipeline.detection.beams import beam_ratios
from pipeline.detection.detector import Forms, Traits
from pipeline.detection.detectors.lawful import OwnPassDetector
from pipeline.detection.theory.distributions import miss_probability
from pipeline.errors import InputError
from pipeline.model.arrays import Floats


@dataclass(frozen=True)
class _FixedBeam(OwnPassDetector):
    @property
    def traits(self) -> Traits:
        return super().traits._replace(adapts=False)


@dataclass(frozen=True)
class CellAveraging(_FixedBeam):
    """y over the sum of the training cells' y, for which Pfa = (1 + threshold)^-K."""

    _name = "ca-cfar"

    def evaluate(self, forms: Forms) -> Floats:
        batch, _, estimated, loading = self._snapshots(forms)
        return beam_ratios(batch, forms.bank, 0, loading) if estimated or loading else forms.m

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        return math.expm1(-math.log(pfa) / k)

    def _pfa(self, threshold: float, n: int, k: int) -> float:
        return math.exp(-k * math.log1p(max(threshold, 0)))

    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float:
        return 1 - float(miss_probability(np.array([threshold]), np.array([snr * cos2]), k)[0])


@dataclass(frozen=True)
class OrderStatistic(_FixedBeam):
    """y over the `rank`-th smallest of the training cells' y: by default 3K/4, rounded down.

    Pfa is the product of (K - i) / (K - i + threshold) for i below the rank.
    """

    rank: int | None = None
    _name = "os-cfar"

    def __post_init__(self) -> None:
        if self.rank is not None:
            object.__setattr__(self, "rank", whole_number("rank", self.rank, 1))

    @property
    def traits(self) -> Traits:
        return super().traits._replace(resists_masking=True)

    def evaluate(self, forms: Forms) -> Floats:
        batch, _, _, loading = self._snapshots(forms)
        return beam_ratios(batch, forms.bank, self._rank(forms.k), loading / forms.k)

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        if self._rank(k) > k:
            raise InputError(f"detector os-cfar has rank {self.rank}, but {k_name} gives only K = {k} training cells")
        return n, k

    def _rank(self, k: int) -> int:
        return self.rank or max(3 * k // 4, 1)

    def _log_pfa(self, threshold: float, k: int) -> float:
        return -float(np.log1p(threshold / (k - np.arange(self._rank(k)))).sum())

    def _threshold(self, pfa: float, n: int, k: int) -> float:
        # All the factors lie between the first and the last.
        first = math.log(k * math.expm1(-math.log(pfa) / self._rank(k)))
        return math.exp(
            brentq(
                lambda x: self._log_pfa(math.exp(x), k) - math.log(pfa), first - math.log(2 * k), first + 1, xtol=1e-15
            )
        )

    def _pfa(self, threshold: float, n: int, k: int) -> float:
        return math.exp(self._log_pfa(max(threshold, 0), k))

    def _pd(self, threshold: float, snr: float, cos2: float, n: int, k: int) -> float:
        """The mean over the level y, for which 1 - exp(-y) is Beta(R, K - R + 1), by the trapezoidal rule in ln y."""
        rank = self._rank(k)
        ends = -math.log1p(-betaincinv(rank, k - rank + 1, 1e-20)), -math.log(betaincinv(k - rank + 1, rank, 1e-14))
        y = np.geomspace(*ends, 4000)
        log_density = np.log(y) + (rank - 1) * np.log(-np.expm1(-y)) - (k - rank + 1) * y
        # Far from the signal's amplitude the outcome is certain, and the noncentral law is slow.
        gap = np.sqrt(threshold * y) - math.sqrt(snr * cos2)
        miss, near = (gap > 0).astype(np.float64), np.abs(gap) < 7
        miss[near] = chndtr(2 * threshold * y[near], 2, 2 * snr * cos2)
        return 1 - float(np.average(miss, weights=np.exp(log_density - log_density.max())))
