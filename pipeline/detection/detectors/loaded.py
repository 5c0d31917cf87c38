"""Diagonal loading."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.detection.arguments import (
    bounded_number,
)
from pipeline.detection.detector import Detector, Forms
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
