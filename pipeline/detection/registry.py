"""The detectors by name."""

from dataclasses import MISSING, fields
from typing import Any

from pipeline.detection import statistics
from pipeline.detection.calibrated import CalibratedDetector, Loaded, RankOne, TwoStep
from pipeline.detection.detector import Detector
from pipeline.errors import InputError

_BUILT_IN: list[type[Detector]] = [
    statistics.Robust,
    statistics.Kelly,
    statistics.Amf,
    statistics.Ace,
    statistics.Kalson,
    statistics.Kwa,
    statistics.Abort,
    statistics.WhitenedAbort,
    statistics.Rao,
    statistics.Energy,
    statistics.RobustTwoStep,
    RankOne,
    TwoStep,
]
_CALIBRATION = [field.name for field in fields(CalibratedDetector)]
_BY_NAME = {kind._name: kind for kind in _BUILT_IN}


def _kind(name: str) -> type[Detector]:
    kind = _BY_NAME.get(name.strip().lower().replace("_", "-")) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"detector name {name!r} is unknown; choose one of {', '.join(_BY_NAME)}")
    return kind


def parameter_names(name: str, given: dict[str, Any]) -> list[str]:
    """Return the parameters that a detector takes. With `loading` among those `given`, any detector is calibrated."""
    names = [field.name for field in fields(_kind(name))]
    return list(dict.fromkeys([*names, "loading", *(_CALIBRATION if given.get("loading") else [])]))


def make_detector(name: str = "robust", **parameters: Any) -> Detector:
    """Return the detector called `name`, in any letter case. docs/detectors.md lists the names and parameters."""
    kind, known = _kind(name), parameter_names(name, parameters)
    for parameter in parameters:
        if parameter not in known:
            raise InputError(f"detector {kind._name} has no parameter {parameter}; it takes {', '.join(known)}")
    own = {field.name: parameters[field.name] for field in fields(kind) if field.name in parameters}
    for field in fields(kind):
        if field.default is MISSING and field.name not in own:
            raise InputError(f"detector {kind._name} needs {field.name}, which has no default; give it")
    if not parameters.get("loading"):
        return kind(**own)
    calibration = {key: value for key, value in parameters.items() if key in _CALIBRATION}
    return Loaded(kind(**own), parameters["loading"], **calibration)
