"""The detectors that have no exact law, and whose thresholds therefore come from Monte Carlo."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import (
    bounded_number,
    matrix_root,
    numeric_array,
    probability,
    steering_bank,
    whole_number,
)
from pipeline.detection.calibration import Calibration, Case, calibrate
from pipeline.detection.detector import Complexes, Detector, Floats, Forms
from pipeline.detection.steering import steering_vectors
from pipeline.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedDetector(Detector):
    """A detector that is not CFAR. Its Pfa is calibrated in noise of the given `covariance`, or else white.

    `seed` fixes the Monte Carlo run, and `trials` overrides its length.
    """

    covariance: ArrayLike | None = field(default=None, repr=False)
    seed: int = 0
    trials: int | None = None

    @property
    def needs_factors(self) -> bool:
        return True

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        if self.trials is not None:
            whole_number("trials", self.trials, 1)
        self._keep_copy("covariance")
        if self._colour is not None and self._colour.shape[1] < len(self._colour):
            raise InputError("covariance is singular; give one that includes the receiver's noise")

    def threshold(self, pfa: float, n: int, k: int, steering: ArrayLike | None = None) -> float:
        return self.calibrate(pfa, n, k, steering).threshold

    def calibrate(self, pfa: float, n: int, k: int, steering: ArrayLike | None = None) -> Calibration:
        """Return the threshold for `pfa`, on average over `steering`, with a confidence interval of its true Pfa."""
        pfa = probability("pfa", pfa)
        n, k = self.check_sizes(n, k)
        cases = self._cases(None if steering is None else steering_bank(steering, n), n)
        return calibrate(cases, self._colour, pfa, k, self.seed, self.trials, self._search_cost(n))

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        for name, value in self.parameters.items():
            if isinstance(value, np.ndarray) and value.shape[-1] != n:
                raise InputError(f"{name} has shape {value.shape}, but the snapshots have N = {n}")
        return n, k

    @abstractmethod
    def _cases(self, bank: Complexes | None, n: int) -> list[Case]:
        """Return the equally likely cases to calibrate: each a steering vector, and the detector for it."""

    @abstractmethod
    def _search_cost(self, n: int) -> float:
        """Return roughly the microseconds that one test's search takes."""

    @cached_property
    def _colour(self) -> Complexes | None:
        return None if self.covariance is None else matrix_root("covariance", self.covariance)

    def _keep_copy(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            object.__setattr__(self, name, numeric_array(name, value).copy())

    def _required(self, bank: Complexes | None) -> Complexes:
        if bank is None:
            raise InputError(f"the threshold of this {self.name} detector depends on the steering; give steering too")
        return bank


@dataclass(frozen=True, eq=False)
class RankOne(CalibratedDetector):
    """The GLRT for Sigma = u u^H, to the power 1 / (K + 1), with b searched from 0 to `b_max`.

    `u` is a vector (N,), one for each steering vector (M, N), or an offset in bins from each steering vector.
    """

    u: ArrayLike = 0.03
    b_max: float = 1e3
    _name = "rank-one"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "b_max", bounded_number("b_max", self.b_max, 0, 1e15))
        if isinstance(self.u, Real):
            object.__setattr__(self, "u", bounded_number("u", self.u, -1e6, 1e6))
        elif numeric_array("u", self.u).ndim not in (1, 2):
            raise InputError(f"u is {self.u!r}; give an offset in bins, or vectors shaped (N,) or (M, N)")
        else:
            self._keep_copy("u")

    def evaluate(self, forms: Forms) -> Floats:
        from pipeline.detection.rank_one_search import rank_one

        return rank_one(forms.factors, forms.q, forms.bank, self._partners(forms.bank), forms.k, self.b_max)

    def floor(self, n: int, k: int) -> float:
        return 1.0

    def _partners(self, bank: Complexes) -> Complexes:
        n = bank.shape[1]
        if isinstance(self.u, float):
            return bank * steering_vectors(self.u / n, n)
        partners = steering_bank(self.u, n, "u")
        if len(partners) not in (1, len(bank)):
            raise InputError(
                f"u has {len(partners)} vectors; give one, or one for each of {len(bank)} steering vectors"
            )
        return np.broadcast_to(partners, bank.shape).copy()

    def _cases(self, bank: Complexes | None, n: int) -> list[Case]:
        if not isinstance(self.u, float):
            bank = self._required(bank)
            return [Case(v, replace(self, u=u)) for v, u in zip(bank, self._partners(bank), strict=True)]
        if self.covariance is None:
            # White noise does not see the steering's phases, so banks of any frequencies share one calibration.
            bank = np.ones((1, n), complex) if bank is None else np.unique(np.abs(bank).round(6), axis=0) + 0j
        return [Case(v, self) for v in self._required(bank)]

    def _search_cost(self, n: int) -> float:
        return 1 + 0.002 * n**2


@dataclass(frozen=True, eq=False)
class TwoStep(CalibratedDetector):
    """The log-GLRT for z ~ CN(alpha v, C + nu Sigma), with S/K put for C. `sigma` is (N, N), at any scale."""

    sigma: ArrayLike = field(repr=False)
    _name = "two-step"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_copy("sigma")
        _ = self._roots

    @cached_property
    def _roots(self) -> Complexes:
        return np.ascontiguousarray(matrix_root("sigma", self.sigma).T)

    def evaluate(self, forms: Forms) -> Floats:
        from pipeline.detection.two_step_search import two_step

        return two_step(forms.factors, forms.m, forms.bank, self._roots, forms.k)

    def _cases(self, bank: Complexes | None, n: int) -> list[Case]:
        return [Case(v, self) for v in self._required(bank)]

    def _search_cost(self, n: int) -> float:
        return 3 + len(self._roots) * (0.3 + 0.003 * n**2)


@dataclass(frozen=True, eq=False)
class Loaded(CalibratedDetector):
    """Another detector, applied with `share` times the mean of its diagonal added to the diagonal of S."""

    inner: Detector
    share: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "share", bounded_number("loading", self.share, 1e-10, 1e6))

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def parameters(self) -> dict[str, Any]:
        own = {key: value for key, value in super().parameters.items() if key not in ("inner", "share")}
        return self.inner.parameters | {"loading": self.share} | own

    @property
    def needs_factors(self) -> bool:
        return self.inner.needs_factors

    @property
    def loading(self) -> float:
        return self.share

    def evaluate(self, forms: Forms) -> Floats:
        return self.inner.evaluate(forms)

    def floor(self, n: int, k: int) -> float:
        return self.inner.floor(n, k)

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        self.inner.check_sizes(n, max(n, k))
        return n, k

    def _cases(self, bank: Complexes | None, n: int) -> list[Case]:
        if isinstance(self.inner, CalibratedDetector):
            return [
                Case(v, self if one is self.inner else replace(self, inner=one))
                for v, one in self.inner._cases(bank, n)
            ]
        # In white noise, every steering vector gives m and q the same law.
        return [Case(v, self) for v in (np.ones((1, n), complex) if self.covariance is None else self._required(bank))]

    def _search_cost(self, n: int) -> float:
        return self.inner._search_cost(n) if isinstance(self.inner, CalibratedDetector) else 1.0
