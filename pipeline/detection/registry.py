"""The detectors by name."""

from dataclasses import MISSING, fields
from typing import Any

from pipeline.detection import statistics
from pipeline.detection.calibrated import RankOne, TwoStep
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
_BY_NAME = {kind._name: kind for kind in _BUILT_IN}


def _kind(name: str) -> type[Detector]:
    kind = _BY_NAME.get(name.strip().lower().replace("_", "-")) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"detector name {name!r} is unknown; choose one of {', '.join(_BY_NAME)}")
    return kind


def parameter_names(name: str) -> list[str]:
    """Return the names of the parameters that a detector takes."""
    return [field.name for field in fields(_kind(name))]


def make_detector(name: str = "robust", **parameters: Any) -> Detector:
    """Return the detector called `name`, in any letter case. docs/detectors.md lists the names and parameters."""
    kind, known = _kind(name), parameter_names(name)
    for parameter in parameters:
        if parameter not in known:
            mend = f"it takes {', '.join(known)}" if known else "it takes none, so leave it out"
            raise InputError(f"detector {kind._name} has no parameter {parameter}; {mend}")
    for field in fields(kind):
        if field.default is MISSING and field.name not in parameters:
            raise InputError(f"detector {kind._name} needs {field.name}, which has no default; give it")
    return kind(**parameters)
