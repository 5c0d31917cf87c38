"""The GLRTs of Coluccia, Ricci and Besson (2019) that need a search in each cell."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import (
    bounded_number,
    matrix_root,
    numeric_array,
    steering_bank,
)
from pipeline.detection.detector import Forms
from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.steering import steering_vectors
from pipeline.detection.theory.monte_carlo import Case
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats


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
        from pipeline.detection.kernels.rank_one_search import rank_one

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
        from pipeline.detection.kernels.two_step_search import two_step

        return two_step(forms.factors, forms.m, forms.bank, self._roots, forms.k)

    def _search_cost(self, n: int) -> float:
        return 3 + len(self._roots) * (0.3 + 0.003 * n**2)
