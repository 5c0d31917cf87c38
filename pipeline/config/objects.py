"""Detectors, estimators and arrays that a Python program gives as settings.

Settings are text, so that they can be recorded. Each such value is replaced by a stand-in, under whose name it is kept
in the section `objects`.
"""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.named_list import entry_text, split_list
from pipeline.errors import InputError
from pipeline.model.ordering import in_vector_order

OBJECT = "object"
"""The parameter that has a detector's stand-in."""
_MATRICES = ("steering", "sigma", "covariance", "replica", "calibration")


def label_of(name: str, parameters: dict[str, Any]) -> str:
    """Return the text that names a detector with these parameters."""

    def text(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return "x".join(map(str, value.shape)) + " array"
        if hasattr(value, "evaluate"):
            return label_of(value.name, value.parameters)
        return f"{value:.12g}" if isinstance(value, float) else value

    return entry_text(name, {key: text(value) for key, value in parameters.items()})


def with_stand_ins(layer: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return a layer of settings with its objects moved to their own section."""
    objects: dict[str, Any] = {}

    def plain(key: str, value: Any) -> Any:
        if key == "detector" and isinstance(value, list | tuple):
            return [plain(key, item) for item in value]
        if key == "estimator" and callable(value):
            objects[name := f"function {id(value):x}"] = value
            return name
        if key == "detector" and isinstance(value, type):
            raise InputError(f"detector is the class {value.__name__}; give an object of it, as in {value.__name__}()")
        if key == "detector" and hasattr(value, "evaluate"):
            if _rebuilds(label := label_of(value.name, value.parameters), value):
                return label
            objects[name := f"@{id(value):x}"] = value
            return entry_text(re.sub(r'[,:"]', "_", value.name), {OBJECT: name})
        listed = isinstance(value, list | tuple) or hasattr(value, "__array__")
        if listed and (key in _MATRICES or (key == "elements" and any(map(np.ndim, value)))):
            from pipeline.detection.arguments import numeric_array

            array = np.array(numeric_array(key, in_vector_order(value) if key == "steering" else value), ndmin=2)
            if array.ndim > 2 or not array.size:
                raise InputError(f"{key} has shape {array.shape}; give an array with one or two axes")
            objects[
                name := f"array {hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:12]}"
            ] = array
            return Path(name)
        return value

    changed = {
        name: {key: plain(key, value) for key, value in layer[name].items()}
        for name in ("frontend", "detection")
        if name in layer
    }
    return layer | changed | {"objects": layer.get("objects", {}) | objects} if objects else layer | changed


def _rebuilds(label: str, detector: Any) -> bool:
    from pipeline.config.registry import build_detector
    from pipeline.detection.detectors.custom import Custom

    with suppress(ValueError, TypeError):
        built = build_detector(*split_list(label)[0])
        return type(built) is type(detector) is not Custom and built.parameters == detector.parameters
    return False
