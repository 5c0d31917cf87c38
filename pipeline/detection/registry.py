"""The detectors by name: the built-in ones, and plug-ins."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

from pipeline import plugins
from pipeline.detection import statistics
from pipeline.detection.calibrated import CalibratedDetector, Loaded, RankOne, TwoStep
from pipeline.detection.custom import custom_detector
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
_REQUIRED = inspect.Parameter.empty


class _Kind(NamedTuple):
    build: Callable[..., Detector]
    defaults: dict[str, Any]


def _defaults(function: Callable[..., Any], skipped: int = 0) -> dict[str, Any]:
    parameters = list(inspect.signature(function).parameters.values())[skipped:]
    return {one.name: one.default for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}


def _kind(name: str) -> _Kind:
    spelled = plugins.spelled(name) if isinstance(name, str) else ""
    if spelled in _BY_NAME:
        return _Kind(_BY_NAME[spelled], _defaults(_BY_NAME[spelled]))
    if spelled not in (others := plugins.installed(plugins.DETECTORS)):
        raise InputError(f"detector name {name!r} is unknown; choose one of {', '.join([*_BY_NAME, *others])}")
    provided = plugins.load(plugins.DETECTORS, spelled)
    if isinstance(provided, Detector):
        return _Kind(partial(custom_detector, spelled, provided.statistic), {})
    if not callable(provided):
        raise InputError(f"plug-in {spelled} is {provided!r:.60}; it must be a function of (m, q, n, k)")
    return _Kind(partial(custom_detector, spelled, provided), _defaults(provided, 4))


def parameter_names(name: str, given: dict[str, Any]) -> list[str]:
    """Return the parameters that a detector takes. With `loading` among those `given`, any detector is calibrated."""
    return list(dict.fromkeys([*_kind(name).defaults, "loading", *(_CALIBRATION if given.get("loading") else [])]))


def make_detector(name: str = "robust", **parameters: Any) -> Detector:
    """Return the detector called `name`, in any letter case. docs/detectors.md lists the names and parameters."""
    kind, known = _kind(name), parameter_names(name, parameters)
    for parameter in parameters:
        if parameter not in known:
            raise InputError(f"detector {name} has no parameter {parameter}; it takes {', '.join(known)}")
    own = {key: parameters.get(key, default) for key, default in kind.defaults.items()}
    for key, value in own.items():
        if value is _REQUIRED:
            raise InputError(f"detector {name} needs {key}, which has no default; give it")
    if not parameters.get("loading"):
        return kind.build(**own)
    calibration = {key: value for key, value in parameters.items() if key in _CALIBRATION}
    return Loaded(kind.build(**own), parameters["loading"], **calibration)
