"""From the detectors and thresholds that a caller names to the results that it gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.api.arrays.result import DetectionResult
from pipeline.api.coordinates import Coordinates
from pipeline.config.named_list import entry_text, split_list
from pipeline.config.objects import label_of
from pipeline.detection.arguments import pfa_of, probability, real_number
from pipeline.detection.cells import Measurement, shared_loading
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.robust import Robust
from pipeline.detection.theory.correction import Weighting, corrected_threshold
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes

Detectors = Detector | str | Sequence[Detector | str] | None
Thresholds = float | Sequence[float | None] | None


class Decision:
    """One detector or a list of them, by name or as objects, each with any `threshold` that was given."""

    def __init__(self, detector: Detectors, threshold: Thresholds) -> None:
        items: Any = detector if isinstance(detector, list | tuple) else [Robust() if detector is None else detector]
        if not items or not all(isinstance(one, Detector | str) for one in items):
            raise InputError(f"detector is {detector!r}; give a name, the result of make_detector, or a list of such")
        self.detectors = [one for item in items for one in (_named(item) if isinstance(item, str) else [item])]
        count = len(self.detectors)
        self._several = count > 1 or items is detector
        self._given = threshold if isinstance(threshold, list | tuple) else [threshold] * count
        if len(self._given) != count or (count > 1 and self._given is not threshold and threshold is not None):
            raise InputError(f"threshold is {threshold!r}; give one value or None for each of {count} detectors")
        shared_loading(self.detectors)
        self._levels: list[tuple[float, float]] = []

    def settle(
        self,
        pfa: float,
        alarms_per_frame: float | None,
        cells: int,
        bank: Complexes,
        k: int,
        weighting: Weighting | None,
        k_name: str = "training",
    ) -> None:
        """Find the other thresholds: for `alarms_per_frame` in so many `cells` if that is given, and else for `pfa`.

        With an estimator's `weighting`, those are corrected ones.
        """
        pfa = pfa if alarms_per_frame is None else pfa_of(alarms_per_frame, cells * len(bank))
        pfa, n = probability("pfa", pfa), bank.shape[1]
        for one in self.detectors:
            one.check_sizes(n, k, k_name)
            if weighting:
                weighting.check(one)

        def for_pfa(one: Detector) -> float:
            return corrected_threshold(one, pfa, weighting).threshold if weighting else one.threshold(pfa, n, k, bank)

        self._levels = [
            (for_pfa(one) if value is None else real_number("threshold", value), one.floor(n, k))
            for one, value in zip(self.detectors, self._given, strict=True)
        ]

    def apply(
        self, measurement: Measurement, cells: tuple[int, ...], axes: tuple[str, ...], coordinates: Coordinates
    ) -> DetectionResult | list[DetectionResult]:
        """Return one result or a list, as the detectors were given, for cells of this shape."""
        shape = (*cells, measurement.m.shape[1])
        m, q = measurement.m.reshape(shape), measurement.q.reshape(cells)
        valid, results = ~np.isnan(q), []
        for detector, flat, (threshold, floor) in zip(
            self.detectors, measurement.statistics, self._levels, strict=True
        ):
            statistic, label = flat.reshape(shape), label_of(detector.name, detector.parameters)
            own = ~np.isnan(statistic[..., 0]) if detector.traits.own_pass else valid
            about = floor, label, axes, coordinates
            results.append(DetectionResult(statistic, threshold, statistic > threshold, own, m, q, *about))
        return results if self._several else results[0]


def _named(text: str) -> list[Detector]:
    from pipeline.api.detectors import make_detector

    return [make_detector(entry_text(*entry)) for entry in split_list(text)]
