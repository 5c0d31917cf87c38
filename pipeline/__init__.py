"""Adaptive CFAR detection on arrays and on streams of radar frames.

The names below load on first use, so that commands and stages which need no kernel start without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pipeline.errors import InputError as InputError
from pipeline.errors import RunError as RunError

if TYPE_CHECKING:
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
    from pipeline.notebook.design import required_snr_db as required_snr_db
    from pipeline.notebook.detect import detect_cube as detect_cube
    from pipeline.notebook.detect import detect_snapshots as detect_snapshots
    from pipeline.notebook.result import DetectionResult as DetectionResult
    from pipeline.notebook.run import Run as Run
    from pipeline.notebook.run import read_run as read_run
    from pipeline.notebook.time_window import TimeWindow as TimeWindow
    from pipeline.processing.batches import using_scheduler as using_scheduler
    from pipeline.processing.calibration import make_detector as make_detector
    from pipeline.recordings.contents import FileContents as FileContents
    from pipeline.recordings.contents import FileFormat as FileFormat
    from pipeline.recordings.contents import StoredArray as StoredArray
    from pipeline.sources.interface import Source as Source
    from pipeline.sources.opened import Recording as Recording
    from pipeline.sources.opened import open_recording as open_recording
    from pipeline.testbed.embedded import StreamDetector as StreamDetector
    from pipeline.testbed.publisher import Publisher as Publisher
    from pipeline.testbed.result import FrameResult as FrameResult
    from pipeline.testbed.subscriber import Subscriber as Subscriber
    from pipeline.testbed.tracking import stone_soup_reader as stone_soup_reader
    from pipeline.tuning.outcome import Tuning as Tuning
    from pipeline.tuning.tune import tune as tune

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
    "notebook.design": "required_snr_db",
    "notebook.detect": "detect_cube detect_snapshots",
    "notebook.result": "DetectionResult",
    "notebook.run": "Run read_run",
    "notebook.time_window": "TimeWindow",
    "processing.batches": "using_scheduler",
    "processing.calibration": "make_detector",
    "recordings.contents": "FileContents FileFormat StoredArray",
    "sources.interface": "Source",
    "sources.opened": "Recording open_recording",
    "testbed.embedded": "StreamDetector",
    "testbed.publisher": "Publisher",
    "testbed.result": "FrameResult",
    "testbed.subscriber": "Subscriber",
    "testbed.tracking": "stone_soup_reader",
    "tuning.outcome": "Tuning",
    "tuning.tune": "tune",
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
