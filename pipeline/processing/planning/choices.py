"""The detectors that the settings choose, and their thresholds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.config.named_list import split_list
from pipeline.config.objects import OBJECT, label_of
from pipeline.config.registry import parameter_names
from pipeline.config.settings import DETECTOR_PARAMETERS, DetectorSettings
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.detectors.range_spread import RangeSpread
from pipeline.detection.theory.correction import Weighting, corrected_threshold
from pipeline.detection.theory.monte_carlo import Calibration
from pipeline.errors import InputError
from pipeline.extensions import plugins
from pipeline.model.arrays import Array
from pipeline.model.names import as_unicode
from pipeline.model.plan import DetectorRow
from pipeline.processing.thresholds.calibration import kept_detector
from pipeline.recordings.matrices import read_matrix


@dataclass(frozen=True)
class Choice:
    """A detector, the label that would choose it again, and its threshold if the user gave one."""

    label: str
    detector: Detector
    threshold: float | None

    def describe(self, pfa: float, k: int, bank: Array, weighting: Weighting | None) -> DetectorRow:
        """Find the threshold for `bank` (M, N), and return the detector's row of /detectors."""
        detector, n = self.detector, bank.shape[1]
        detector.check_sizes(n, k)
        if weighting:
            weighting.check(detector)
        if self.threshold is not None:
            known = detector.pfa(self.threshold, n, k) if detector.traits.has_law and not weighting else None
            return self._row("given", self.threshold, n, k, known, (known, known))
        if weighting:
            method, found = "corrected", corrected_threshold(detector, pfa, weighting)
        elif isinstance(detector, CalibratedDetector):
            method, found = "calibrated", detector.calibrate(pfa, n, k, bank)
        elif isinstance(detector, RangeSpread):
            found = detector.calibrate(pfa, n, k)
            method = "simulated" if found.trials else "exact"
        else:
            method = "exact" if detector.exact else "plug-in"
            found = Calibration(detector.threshold(pfa, n, k, bank), pfa, pfa, 0)
        return self._row(method, found.threshold, n, k, pfa, (found.pfa_low, found.pfa_high), found.trials)

    def _row(
        self,
        method: str,
        threshold: float,
        n: int,
        k: int,
        pfa: float | None,
        interval: tuple[float | None, float | None],
        trials: int = 0,
    ) -> DetectorRow:
        floor = self.detector.floor(n, k)
        return DetectorRow(
            label=self.label,
            method=method,
            threshold=threshold,
            floor=floor if -math.inf < floor < threshold else threshold - max(abs(threshold), 1),
            pfa=pfa,
            pfa_low=interval[0],
            pfa_high=interval[1],
            trials=trials,
        )


def choose(settings: DetectorSettings, objects: Mapping[str, Any] = {}) -> list[Choice]:
    """Build each detector. A parameter such as `epsilon` goes to all that take it and have no value of their own."""
    entries = split_list(settings.detector)
    shared = {key: value for key in DETECTOR_PARAMETERS if (value := getattr(settings, key)) is not None}
    if settings.threshold is not None:
        if len(entries) > 1:
            raise InputError("threshold is for one detector; with several, write it as in rank-one:threshold=1.7")
        entries[0][1].setdefault("threshold", settings.threshold)
    for key in shared:
        if not any(key in parameter_names(name, shared | own) for name, own in entries if OBJECT not in own):
            raise InputError(f"detector {settings.detector} has no parameter {key}; leave it out")
    choices = []
    for name, own in entries:
        taken = (
            {} if OBJECT in own else {key: shared[key] for key in parameter_names(name, shared | own) if key in shared}
        )
        choices.append(_choice(name, taken | own, objects))
    labels = [(choice.label, choice.threshold) for choice in choices]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"detector {label[0]} is listed twice; list it once")
    return choices


def _choice(name: str, parameters: dict[str, Any], objects: Mapping[str, Any]) -> Choice:
    threshold = parameters.pop("threshold", None)
    if threshold is not None and not (isinstance(threshold, int | float) and math.isfinite(threshold)):
        raise InputError(f"the threshold of {name} is {threshold!r}; give a finite number")
    given = None if threshold is None else float(threshold)
    if OBJECT in parameters:
        if (detector := objects.get(parameters[OBJECT])) is None:
            raise InputError(f"detector {name} was an object of another program; choose a detector by its name")
        return Choice(label_of(detector.name, detector.parameters), detector, given)
    files = {key: value for key, value in parameters.items() if isinstance(value, Path)}
    detector = kept_detector(name, parameters | {key: read_matrix(key, path, objects) for key, path in files.items()})
    # A plug-in class that is not a dataclass does not list its parameters.
    unlisted = {key: value for key, value in parameters.items() if key not in ("loading", *detector.parameters)}
    shown = detector.parameters | unlisted | {key: as_unicode(path.name) for key, path in files.items()}
    if shown.get("seed") == 0:
        del shown["seed"]
    return Choice(label_of(plugins.spelled(name), shown), detector, given)
