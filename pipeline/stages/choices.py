"""The detectors that the settings choose, and their thresholds."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pipeline.detection.calibrated import CalibratedDetector
from pipeline.detection.detector import Detector
from pipeline.detection.registry import make_detector, parameter_names
from pipeline.detector_list import detector_text, split_detectors
from pipeline.errors import InputError
from pipeline.settings import DETECTOR_PARAMETERS, DetectorSettings
from pipeline.storage.matrices import read_matrix


@dataclass(frozen=True)
class Choice:
    """A detector, the label that would choose it again, and its threshold if the user gave one."""

    label: str
    detector: Detector
    threshold: float | None

    def describe(self, pfa: float, k: int, bank: NDArray) -> dict[str, Any]:
        """Find the threshold for `bank` (M, N), and return the detector's row of /detectors. None is unknown."""
        detector, n = self.detector, bank.shape[1]
        detector.check_sizes(n, k)
        row: dict[str, Any] = {"label": self.label, "method": "exact", "threshold": self.threshold, "pfa": pfa}
        if self.threshold is not None:
            row |= {"method": "given", "pfa": detector.pfa(self.threshold, n, k) if detector.exact else None}
        elif isinstance(detector, CalibratedDetector):
            row |= {"method": "calibrated"} | asdict(detector.calibrate(pfa, n, k, bank))
        else:
            row["threshold"] = detector.threshold(pfa, n, k)
        floor, threshold = detector.floor(n, k), row["threshold"]
        row["floor"] = floor if -math.inf < floor < threshold else threshold - max(abs(threshold), 1)
        return row if "trials" in row else row | {"pfa_low": row["pfa"], "pfa_high": row["pfa"], "trials": 0}


def choose(settings: DetectorSettings) -> list[Choice]:
    """Build each detector. A parameter such as `epsilon` goes to all that take it and have no value of their own."""
    entries = split_detectors(settings.detector)
    shared = {key: value for key in DETECTOR_PARAMETERS if (value := getattr(settings, key)) is not None}
    if settings.threshold is not None:
        if len(entries) > 1:
            raise InputError("threshold is for one detector; with several, write it as in rank-one:threshold=1.7")
        entries[0][1].setdefault("threshold", settings.threshold)
    for key in shared:
        if not any(key in parameter_names(name, shared | own) for name, own in entries):
            raise InputError(f"detector {settings.detector} has no parameter {key}; leave it out")
    choices = [
        _choice(name, {key: shared[key] for key in parameter_names(name, shared | own) if key in shared} | own)
        for name, own in entries
    ]
    labels = [(choice.label, choice.threshold) for choice in choices]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"detector {label[0]} is listed twice; list it once")
    return choices


def _choice(name: str, parameters: dict[str, Any]) -> Choice:
    threshold = parameters.pop("threshold", None)
    if threshold is not None and not (isinstance(threshold, int | float) and math.isfinite(threshold)):
        raise InputError(f"the threshold of {name} is {threshold!r}; give a finite number")
    files = {key: value for key, value in parameters.items() if isinstance(value, Path)}
    detector = make_detector(name, **parameters | {key: read_matrix(key, path) for key, path in files.items()})
    shown = detector.parameters | {key: path.name for key, path in files.items()}
    if shown.get("seed") == 0:
        del shown["seed"]
    texts = {key: f"{value:.12g}" if isinstance(value, float) else value for key, value in shown.items()}
    return Choice(detector_text(detector.name, texts), detector, None if threshold is None else float(threshold))
