"""Adaptive CFAR detection on arrays and on streams of radar frames.

The names below load on first use, so that commands and stages which need no kernel start without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pipeline.errors import InputError as InputError
from pipeline.errors import RunError as RunError

if TYPE_CHECKING:
    from pipeline.api.arrays.detect import detect_cube as detect_cube
    from pipeline.api.arrays.detect import detect_snapshots as detect_snapshots
    from pipeline.api.arrays.result import DetectionResult as DetectionResult
    from pipeline.api.arrays.time_window import TimeWindow as TimeWindow
    from pipeline.api.detectors import make_detector as make_detector
    from pipeline.api.detectors import required_snr_db as required_snr_db
    from pipeline.api.recording import Recording as Recording
    from pipeline.api.recording import open_recording as open_recording
    from pipeline.api.runs.run import Run as Run
    from pipeline.api.runs.run import read_run as read_run
    from pipeline.api.streams.embedded import StreamDetector as StreamDetector
    from pipeline.api.streams.publisher import Publisher as Publisher
    from pipeline.api.streams.result import FrameResult as FrameResult
    from pipeline.api.streams.subscriber import Subscriber as Subscriber
    from pipeline.api.streams.tracking import stone_soup_reader as stone_soup_reader
    from pipeline.api.tune import tune as tune
    from pipeline.cluster.batches import using_scheduler as using_scheduler
    from pipeline.config.settings import InputSettings as InputSettings
    from pipeline.detection.detector import Detector as Detector
    from pipeline.detection.detector import Forms as Forms
    from pipeline.detection.detectors.calibrated import CalibratedDetector as CalibratedDetector
    from pipeline.detection.detectors.custom import custom_detector as custom_detector
    from pipeline.detection.steering import steering_vectors as steering_vectors
    from pipeline.detection.theory.design import known_covariance_snr_db as known_covariance_snr_db
    from pipeline.detection.theory.design import largest_epsilon as largest_epsilon
    from pipeline.detection.training.estimators import Survey as Survey
    from pipeline.detection.training.estimators import Weights as Weights
    from pipeline.detection.training.stride import choose_stride as choose_stride
    from pipeline.detection.warm_up import warm_up as warm_up
    from pipeline.frontend.step import Geometry as Geometry
    from pipeline.frontend.step import Step as Step
    from pipeline.model.frame import Frame as Frame
    from pipeline.model.frame import cube_frame as cube_frame
    from pipeline.model.frame import snapshots_frame as snapshots_frame
    from pipeline.model.health import HealthEvent as HealthEvent
    from pipeline.recordings.contents import FileContents as FileContents
    from pipeline.recordings.contents import FileFormat as FileFormat
    from pipeline.recordings.contents import StoredArray as StoredArray
    from pipeline.sources.interface import Source as Source
    from pipeline.tracking.tracker import Tracker as Tracker
    from pipeline.tuning.outcome import Tuning as Tuning

    __version__: str

_EXPORTS = {
    "config.settings": "InputSettings",
    "detection.detector": "Detector Forms",
    "detection.detectors.calibrated": "CalibratedDetector",
    "detection.detectors.custom": "custom_detector",
    "detection.steering": "steering_vectors",
    "detection.theory.design": "known_covariance_snr_db largest_epsilon",
    "detection.training.estimators": "Survey Weights",
    "detection.training.stride": "choose_stride",
    "detection.warm_up": "warm_up",
    "frontend.step": "Geometry Step",
    "model.frame": "Frame cube_frame snapshots_frame",
    "model.health": "HealthEvent",
    "api.detectors": "make_detector required_snr_db",
    "api.arrays.detect": "detect_cube detect_snapshots",
    "api.arrays.result": "DetectionResult",
    "api.runs.run": "Run read_run",
    "api.arrays.time_window": "TimeWindow",
    "cluster.batches": "using_scheduler",
    "recordings.contents": "FileContents FileFormat StoredArray",
    "sources.interface": "Source",
    "api.recording": "Recording open_recording",
    "api.streams.embedded": "StreamDetector",
    "api.streams.publisher": "Publisher",
    "api.streams.result": "FrameResult",
    "api.streams.subscriber": "Subscriber",
    "api.streams.tracking": "stone_soup_reader",
    "tracking.tracker": "Tracker",
    "tuning.outcome": "Tuning",
    "api.tune": "tune",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = ["InputError", "RunError", *_MODULES]


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("cfarstream")
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
