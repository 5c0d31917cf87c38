"""The detectors and estimators by name: the built-in ones, and plug-ins."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

from pipeline.config.combinations import NOT_OF_M_AND_Q, PERSYMMETRIC, require_compatible
from pipeline.config.named_list import split_list
from pipeline.config.settings import estimator_name
from pipeline.detection.detector import Detector
from pipeline.detection.detectors import (
    classical,
    designed,
    fixed_beam,
    range_spread,
    robust,
    searched,
    selective,
    subspace,
    tolerant,
    two_stage,
)
from pipeline.detection.detectors.calibrated import CalibratedDetector
from pipeline.detection.detectors.custom import custom_detector
from pipeline.detection.detectors.lawful import OwnPassDetector
from pipeline.detection.detectors.loaded import Loaded
from pipeline.detection.detectors.persymmetric import structured
from pipeline.detection.training import estimators
from pipeline.detection.training.estimators import Estimator
from pipeline.errors import InputError
from pipeline.extensions import plugins

_BUILT_IN: list[type[Detector]] = [
    robust.Robust,
    classical.Kelly,
    classical.Amf,
    classical.Ace,
    classical.Kalson,
    classical.Kwa,
    selective.Abort,
    selective.WhitenedAbort,
    selective.Rao,
    classical.Energy,
    robust.RobustTwoStep,
    tolerant.Cone,
    tolerant.SecondOrder,
    tolerant.ModifiedRao,
    designed.Designed,
    searched.RankOne,
    searched.TwoStep,
    range_spread.RangeSpread,
    subspace.SubspaceGlrt,
    two_stage.TwoStage,
    fixed_beam.CellAveraging,
    fixed_beam.OrderStatistic,
]
_CALIBRATION = [field.name for field in fields(CalibratedDetector)]
_BY_NAME = {kind._name: kind for kind in _BUILT_IN}
_REQUIRED = inspect.Parameter.empty


class _DetectorKind(NamedTuple):
    build: Callable[..., Detector]
    defaults: dict[str, Any]
    own_pass: bool = False


def _defaults(function: Callable[..., Any], skipped: int = 0) -> dict[str, Any]:
    parameters = list(inspect.signature(function).parameters.values())[skipped:]
    return {
        parameter.name: parameter.default
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def _kind(name: str) -> _DetectorKind:
    spelled = plugins.spelled(str(name))
    provided = _BY_NAME.get(spelled) or plugins.load(plugins.DETECTORS, str(name), _BY_NAME)
    if isinstance(provided, type) and issubclass(provided, Detector):
        if inspect.isabstract(provided):
            raise InputError(f"plug-in {spelled} lacks the method {' and '.join(sorted(provided.__abstractmethods__))}")
        return _DetectorKind(provided, _defaults(provided), issubclass(provided, OwnPassDetector))
    if isinstance(provided, Detector):
        if provided.traits.of_m_and_q:
            return _DetectorKind(partial(custom_detector, spelled, provided.statistic), {})
        return _DetectorKind(lambda: provided, {}, provided.traits.own_pass)
    if not callable(provided):
        raise InputError(
            f"plug-in {spelled} is {provided!r:.60}; it must be a function of (m, q, n, k), or a class derived from "
            "pipeline.CalibratedDetector or pipeline.Detector"
        )
    return _DetectorKind(partial(custom_detector, spelled, provided), _defaults(provided, 4))


def parameter_names(name: str, given: dict[str, Any]) -> list[str]:
    """Return the parameters that a detector takes. With `loading` among those `given`, any detector is calibrated."""
    return list(
        dict.fromkeys([*_kind(name).defaults, "loading", "structure", *(_CALIBRATION if given.get("loading") else [])])
    )


def has_own_pass(name: str) -> bool:
    """Return whether a detector works from the snapshots, and not from the covariance pass that the others share."""
    return _kind(name).own_pass


def build_detector(name: str, parameters: dict[str, Any]) -> Detector:
    """Return the detector called `name`, with these parameters and the defaults of the rest."""
    kind, known = _kind(name), parameter_names(name, parameters)
    for parameter in parameters:
        if parameter not in known:
            raise InputError(f"detector {name} has no parameter {parameter}; it takes {', '.join(known) or 'none'}")
    own = {key: parameters.get(key, default) for key, default in kind.defaults.items()}
    for key, value in own.items():
        if value is _REQUIRED:
            raise InputError(f"detector {name} needs {key}, which has no default; give it")
        if isinstance(value, str) and isinstance(kind.defaults[key], Detector):
            if len(entries := split_list(value)) != 1:
                raise InputError(f"{key} is {value!r}; name one detector")
            own[key] = build_detector(*entries[0])
    if not parameters.get("loading"):
        return with_structure(kind.build(**own), parameters.get("structure"))
    calibration = {key: value for key, value in parameters.items() if key in _CALIBRATION}
    return with_structure(Loaded(kind.build(**own), parameters["loading"], **calibration), parameters.get("structure"))


def find_estimator(estimator: str | Estimator | None) -> Estimator | None:
    """Return an estimator by its name, or a user's function as it is; None for the sample covariance."""
    if isinstance(estimator, str):
        if (name := estimator_name(estimator)) in estimators.BUILT_IN:
            return estimators.BUILT_IN[name]
        estimator = plugins.load(plugins.ESTIMATORS, name, estimators.BUILT_IN)
    if estimator is None or (callable(estimator) and type(estimator).__hash__ is not None):
        return estimator
    raise InputError(
        f"estimator is {estimator!r:.60}; give {', '.join(estimators.BUILT_IN)}, or a function of a Survey"
    )


def with_structure(detector: Detector, structure: str | None) -> Detector:
    """Return the detector for a covariance of this `structure`, or refuse the two together."""
    if str(structure).lower() == "persymmetric" and not detector.traits.of_m_and_q:
        require_compatible(PERSYMMETRIC, "loading" if detector.loading else NOT_OF_M_AND_Q)
    return structured(detector, structure)
