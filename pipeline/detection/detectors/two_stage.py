"""Two detectors of m and q that must both fire. The letters are those of exact.py."""

from dataclasses import dataclass

import numpy as np

from pipeline.detection.arguments import probability
from pipeline.detection.detector import Forms, Traits
from pipeline.detection.detectors.classical import Ace, Amf
from pipeline.detection.detectors.exact import ExactDetector
from pipeline.errors import InputError
from pipeline.model.arrays import Floats


@dataclass(frozen=True)
class TwoStage(ExactDetector):
    """The statistic of the `first` detector, where the `second` passes its own threshold for `second_pfa`.

    The default is the adaptive sidelobe blanker. Where the second stage fails, the statistic is how far it falls short,
    which is not positive. So a Pfa above `second_pfa` has a threshold too, which lowers the second stage's.
    """

    first: ExactDetector = Amf()
    second: ExactDetector = Ace()
    second_pfa: float = 0.01
    _name = "two-stage"

    def __post_init__(self) -> None:
        object.__setattr__(self, "second_pfa", probability("second_pfa", self.second_pfa))
        for name, stage in (("first", self.first), ("second", self.second)):
            if not isinstance(stage, ExactDetector):
                raise InputError(
                    f"{name} is {getattr(stage, 'name', stage)!r:.60}; a stage must be a detector of m and q with an "
                    "exact threshold, such as kelly or a custom_detector"
                )

    @property
    def traits(self) -> Traits:
        return super().traits._replace(grows_with_m=self.first.traits.grows_with_m and self.second.traits.grows_with_m)

    def evaluate(self, forms: Forms) -> Floats:
        gate = self._gate(forms.bank.shape[1], forms.k)
        return _gated(self.first.evaluate(forms), self.second.evaluate(forms) - gate)

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        self.first.check_sizes(n, k, k_name)
        return self.second.check_sizes(n, k, k_name)

    def floor(self, n: int, k: int) -> float:
        return self.first.floor(n, k)

    def _gate(self, n: int, k: int) -> float:
        return self.second.threshold(self.second_pfa, n, max(k, n))  # with loading, K may be less

    def _statistic(self, m: Floats, q: Floats, n: int, k: int) -> Floats:
        return _gated(self.first._statistic(m, q, n, k), self.second._statistic(m, q, n, k) - self._gate(n, k))

    def _boundary(self, threshold: float, a: Floats, n: int, k: int) -> Floats:
        second = self.second._boundary(self._gate(n, k) + min(threshold, 0), a, n, k)
        return np.maximum(self.first._boundary(threshold, a, n, k), second)


def _gated(first: Floats, margin: Floats) -> Floats:
    return np.where(margin > 0, first, np.minimum(first, margin))
