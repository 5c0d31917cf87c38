"""Adaptive CFAR detection on arrays and on streams of radar frames.

The names below load on first use, so that commands and stages which need no kernel start without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.detection.detect import DetectionResult, detect_cube, detect_snapshots
    from pipeline.detection.detectors import Detector, make_detector
    from pipeline.detection.steering import steering_vectors

__all__ = [
    "DetectionResult",
    "Detector",
    "InputError",
    "detect_cube",
    "detect_snapshots",
    "make_detector",
    "steering_vectors",
]

_MODULES = {
    "DetectionResult": "detect",
    "detect_cube": "detect",
    "detect_snapshots": "detect",
    "Detector": "detectors",
    "make_detector": "detectors",
    "steering_vectors": "steering",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.detection.{_MODULES[name]}"), name)
