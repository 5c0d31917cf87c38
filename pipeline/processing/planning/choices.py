"""The detectors that the settings choose, and their thresholds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.config.named_list import split_list
from pipeline.config.objects import OBJECT, label_of
from pipeline.config.registry import has_own_pass, parameter_names, with_structure
from pipeline.config.settings import DETECTOR_PARAMETERS, DetectorSettings
from pipeline.detection.detector import Detector
from pipeline.detection.theory.null import NullDistribution
from pipeline.errors import InputError
from pipeline.extensions import plugins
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

    def for_pfa(self, pfa: float) -> "Choice":
        """Return it as it is used at a Pfa, which for a detector that is designed for one changes its label."""
        detector = self.detector if self.threshold is not None else self.detector.for_pfa(pfa)
        return (
            self if detector is self.detector else Choice(label_of(detector.name, detector.parameters), detector, None)
        )

    def describe(self, pfa: float, null: NullDistribution) -> DetectorRow:
        """Return the detector's row of /detectors, with the threshold for `pfa` unless it was given one."""
        if (threshold := self.threshold) is None:
            threshold = (found := null.threshold(pfa)).threshold
            basis = dict(
                method=found.method, pfa=pfa, pfa_low=found.pfa_low, pfa_high=found.pfa_high, trials=found.trials
            )
        else:
            known = null.pfa(threshold)
            basis = dict(method="given", pfa=known, pfa_low=known, pfa_high=known, trials=0)
        floor = self.detector.floor(null.bank.shape[1], null.k)
        if not -math.inf < floor < threshold:
            floor = threshold - max(abs(threshold), 1)
        return DetectorRow.model_validate({"label": self.label, "threshold": threshold, "floor": floor} | basis)


def choose(settings: DetectorSettings, objects: Mapping[str, Any] = {}) -> list[Choice]:
    """Build each detector. A parameter such as `epsilon` goes to all that take it and have no value of their own.

    `loading` and `structure` are those of the covariance pass. They go to detectors with a pass of their own only if
    there are no others.
    """
    entries = split_list(settings.detector)
    shared = {key: value for key in DETECTOR_PARAMETERS if (value := getattr(settings, key)) is not None}
    if settings.threshold is not None:
        if len(entries) > 1:
            raise InputError("threshold is for one detector; with several, write it as in rank-one:threshold=1.7")
        entries[0][1].setdefault("threshold", settings.threshold)
    for key in (key for key in shared if key != "structure"):
        if not any(
            key in parameter_names(name, shared | parameters)
            for name, parameters in entries
            if OBJECT not in parameters
        ):
            raise InputError(f"detector {settings.detector} has no parameter {key}; leave it out")
    choices, sharing = [], any(OBJECT in parameters or not has_own_pass(name) for name, parameters in entries)
    for name, parameters in entries:
        offered = {} if OBJECT in parameters else dict(shared)
        if offered and sharing and has_own_pass(name):
            offered = {key: value for key, value in offered.items() if key not in ("loading", "structure")}
        taken = {key: value for key, value in offered.items() if key in parameter_names(name, offered | parameters)}
        choices.append(_choice(name, taken | parameters, objects, settings.structure))
    labels = [(choice.label, choice.threshold) for choice in choices]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"detector {label[0]} is listed twice; list it once")
    return choices


def _choice(name: str, parameters: dict[str, Any], objects: Mapping[str, Any], structure: str | None) -> Choice:
    threshold = parameters.pop("threshold", None)
    if threshold is not None and not (isinstance(threshold, int | float) and math.isfinite(threshold)):
        raise InputError(f"the threshold of {name} is {threshold!r}; give a finite number")
    given = None if threshold is None else float(threshold)
    if OBJECT in parameters:
        if (detector := objects.get(parameters[OBJECT])) is None:
            raise InputError(f"detector {name} was an object of another program; choose a detector by its name")
        detector = detector if detector.traits.own_pass else with_structure(detector, structure)
        return Choice(label_of(detector.name, detector.parameters), detector, given)
    files = {key: value for key, value in parameters.items() if isinstance(value, Path)}
    detector = kept_detector(name, parameters | {key: read_matrix(key, path, objects) for key, path in files.items()})
    # A plug-in class that is not a dataclass does not list its parameters.
    unlisted = {
        key: value for key, value in parameters.items() if key not in ("loading", "structure", *detector.parameters)
    }
    shown = detector.parameters | unlisted | {key: as_unicode(path.name) for key, path in files.items()}
    if shown.get("seed") == 0:
        del shown["seed"]
    return Choice(label_of(plugins.spelled(name), shown), detector, given)
