"""From the detectors and thresholds that a caller names to the results that it gets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.arguments import probability, real_number
from pipeline.detection.cells import Measurement, shared_loading
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.robust import Robust
from pipeline.detection.theory.correction import Weighting, corrected_threshold
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats

Detectors = Detector | Sequence[Detector] | None
Thresholds = float | Sequence[float | None] | None


@dataclass(frozen=True, eq=False)
class DetectionResult:
    """The outcome of testing cells (...) against M steering vectors.

    `statistic`, `detected` and `m` are (..., M); `valid` and `q` are (...). A cell that could not be tested is not
    valid: its statistic, m and q are NaN, and it is not detected.
    """

    statistic: Floats
    threshold: float
    detected: NDArray[np.bool_]
    valid: NDArray[np.bool_]
    m: Floats
    q: Floats


def listed(detector: Detectors) -> list[Detector]:
    """Return the detectors that a call's argument gives."""
    chosen: Any = detector if isinstance(detector, list | tuple) else [Robust() if detector is None else detector]
    if not chosen or not all(isinstance(one, Detector) for one in chosen):
        raise InputError(f"detector is {detector!r}; give the result of make_detector, a list of such, or None")
    return list(chosen)


def require_single_cells(detectors: Sequence[Detector]) -> None:
    """Refuse a detector of several range cells, where there is no range."""
    for one in detectors:
        if one.traits.cells > 1:
            raise InputError(f"detector {one.name} tests neighbouring range cells, so it needs cubes, not snapshots")


class Decision:
    """One detector or a list of them, each with the threshold that was given or else that for `pfa`.

    With an estimator's `weighting`, that is the corrected threshold.
    """

    def __init__(
        self,
        detector: Detectors,
        pfa: float,
        threshold: Thresholds,
        bank: Complexes,
        k: int,
        k_name: str = "training",
        weighting: Weighting | None = None,
    ) -> None:
        self._several = isinstance(detector, list | tuple)
        self.detectors = chosen = listed(detector)
        given = threshold if isinstance(threshold, list | tuple) else [threshold] * len(chosen)
        if len(given) != len(chosen) or (len(chosen) > 1 and given is not threshold and threshold is not None):
            raise InputError(f"threshold is {threshold!r}; give one value or None for each of {len(chosen)} detectors")
        shared_loading(self.detectors)
        pfa, n = probability("pfa", pfa), bank.shape[1]
        for one in self.detectors:
            one.check_sizes(n, k, k_name)
            if weighting:
                weighting.check(one)

        def for_pfa(one: Detector) -> float:
            return corrected_threshold(one, pfa, weighting).threshold if weighting else one.threshold(pfa, n, k, bank)

        self._thresholds = [
            for_pfa(one) if value is None else real_number("threshold", value)
            for one, value in zip(self.detectors, given, strict=True)
        ]

    def apply(self, measurement: Measurement, axes: tuple[int, ...]) -> DetectionResult | list[DetectionResult]:
        """Return one result or a list, as the detectors were given."""
        shape = (*axes, measurement.m.shape[1])
        m, q = measurement.m.reshape(shape), measurement.q.reshape(axes)
        valid, results = ~np.isnan(q), []
        for detector, flat, threshold in zip(self.detectors, measurement.statistics, self._thresholds, strict=True):
            statistic = flat.reshape(shape)
            own = ~np.isnan(statistic[..., 0]) if detector.traits.own_pass else valid
            results.append(DetectionResult(statistic, threshold, statistic > threshold, own, m, q))
        return results if self._several else results[0]
