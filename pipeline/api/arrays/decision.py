"""From the detectors and thresholds that a caller names to the results that it gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.api.arrays.result import DetectionResult
from pipeline.api.coordinates import Coordinates
from pipeline.api.detectors import make_detector
from pipeline.config.combinations import SNAPSHOTS, detector_features, require_compatible
from pipeline.config.named_list import entry_text, split_list
from pipeline.config.objects import label_of
from pipeline.config.registry import find_estimator, with_structure
from pipeline.detection.arguments import pfa_of, probability, real_number
from pipeline.detection.cells import Measurement
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.robust import Robust
from pipeline.detection.theory.correction import weighting_of
from pipeline.detection.theory.null import NullDistribution
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes

Detectors = Detector | str | Sequence[Detector | str] | None
Thresholds = float | Sequence[float | None] | None


class Decision:
    """One detector or a list of them, by name or as objects, each with any `threshold` that was given.

    The other arguments are the keywords of the calls.
    """

    def __init__(
        self,
        detector: Detectors,
        threshold: Thresholds,
        pfa: float,
        alarms_per_frame: float | None,
        estimator: str | Estimator,
        threads: int | None,
        structure: str,
    ) -> None:
        self.estimator = find_estimator(estimator)
        self._threads, self._pfa, self._alarms = threads, pfa, alarms_per_frame
        items: Any = detector if isinstance(detector, list | tuple) else [Robust() if detector is None else detector]
        if not items or not all(isinstance(item, Detector | str) for item in items):
            raise InputError(f"detector is {detector!r}; give a name, the result of make_detector, or a list of such")
        self.detectors = [
            detector for item in items for detector in (_named(item) if isinstance(item, str) else [item])
        ]
        sharing = not all(detector.traits.own_pass for detector in self.detectors)
        self.detectors = [
            detector if sharing and detector.traits.own_pass else with_structure(detector, structure)
            for detector in self.detectors
        ]
        count = len(self.detectors)
        self._several = count > 1 or items is detector
        self._given = threshold if isinstance(threshold, list | tuple) else [threshold] * count
        if len(self._given) != count or (count > 1 and self._given is not threshold and threshold is not None):
            raise InputError(f"threshold is {threshold!r}; give one value or None for each of {count} detectors")
        self._levels: list[tuple[float, float]] = []

    def settle(
        self, cells: int, bank: Complexes, k: int, k_name: str, window: RangeWindow | None = None, ranges: int = 0
    ) -> None:
        """Find the other thresholds, for so many `cells`. A cube's have a `window`, in lines of so many `ranges`."""
        features = [*([] if window else [SNAPSHOTS]), *(["estimator"] if self.estimator else [])]
        require_compatible(*detector_features(self.detectors), *features)
        pfa = self._pfa if self._alarms is None else pfa_of(self._alarms, cells * len(bank))
        pfa, n = probability("pfa", pfa), bank.shape[1]
        pairs = zip(self.detectors, self._given, strict=True)
        self.detectors = [detector.for_pfa(pfa) if given is None else detector for detector, given in pairs]
        for detector in self.detectors:
            detector.check_sizes(n, k, k_name)
        weighting = weighting_of(self.estimator, self.detectors, k, bank, self._threads, window, ranges)
        for detector, given in zip(self.detectors, self._given, strict=True):
            if given is None:
                given = NullDistribution(detector, k, bank, weighting).threshold(pfa).threshold
            self._levels.append((real_number("threshold", given), detector.floor(n, k)))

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
    return [make_detector(entry_text(*entry)) for entry in split_list(text)]
