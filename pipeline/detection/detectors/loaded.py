"""Diagonal loading."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pipeline.detection.arguments import (
    bounded_number,
)
from pipeline.detection.detector import Aperture, Detector, Forms, Traits
from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.theory.monte_carlo import Case
from pipeline.model.arrays import Complexes, Floats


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

    @property
    def traits(self) -> Traits:
        return self.inner.traits._replace(has_law=False, of_m_and_q=False, grows_with_m=False)

    def for_aperture(self, aperture: Aperture) -> Self:
        return self._around(self.inner.for_aperture(aperture))

    def evaluate(self, forms: Forms) -> Floats:
        if forms.snapshots:
            forms = replace(forms, snapshots=forms.snapshots._replace(loading=self.share))
        return self.inner.evaluate(forms)

    def floor(self, n: int, k: int) -> float:
        return self.inner.floor(n, k)

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        n, k = super().check_sizes(n, k, k_name)
        self.inner.check_sizes(n, max(n, k))
        return n, k

    def _around(self, inner: Detector) -> Self:
        if inner is self.inner:
            return self
        other = copy(self)
        vars(other).update(inner=inner, _calibrations={})
        return other

    def _cases(self, bank: Complexes | None, n: int) -> list[Case]:
        if isinstance(self.inner, CalibratedDetector):
            return [Case(v, self._around(inner)) for v, inner in self.inner._cases(bank, n)]
        # In white noise, every steering vector gives the statistic the same distribution.
        if self.covariance is None and (bank is None or not self.traits.own_pass):
            bank = np.ones((1, n), complex)
        bank = self._required(bank)
        indices = range(1 if self.covariance is None else len(bank))
        return [Case(bank[index], self._around(self.inner._for_vector(bank, index))) for index in indices]

    def _search_cost(self, n: int) -> float:
        return self.inner._search_cost(n) if isinstance(self.inner, CalibratedDetector) else 1.0
