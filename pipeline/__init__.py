"""Adaptive CFAR detection on arrays and on streams of radar frames.

The names below load on first use, so that commands and stages which need no kernel start without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError as InputError
from pipeline.errors import RunError as RunError

if TYPE_CHECKING:
    from pipeline.batches import using_scheduler as using_scheduler
    from pipeline.detection.custom import custom_detector as custom_detector
    from pipeline.detection.decision import DetectionResult as DetectionResult
    from pipeline.detection.design import known_covariance_snr_db as known_covariance_snr_db
    from pipeline.detection.design import largest_epsilon as largest_epsilon
    from pipeline.detection.design import required_snr_db as required_snr_db
    from pipeline.detection.detect import detect_cube as detect_cube
    from pipeline.detection.detect import detect_snapshots as detect_snapshots
    from pipeline.detection.detect import warm_up as warm_up
    from pipeline.detection.detector import Detector as Detector
    from pipeline.detection.registry import make_detector as make_detector
    from pipeline.detection.steering import steering_vectors as steering_vectors
    from pipeline.detection.stride import choose_stride as choose_stride
    from pipeline.detection.time_window import TimeWindow as TimeWindow
    from pipeline.stages.sources import Source as Source
    from pipeline.storage.run_reader import Run as Run
    from pipeline.storage.run_reader import read_run as read_run
    from pipeline.testbed.embedded import StreamDetector as StreamDetector
    from pipeline.testbed.publisher import Publisher as Publisher
    from pipeline.testbed.result import FrameResult as FrameResult
    from pipeline.testbed.subscriber import Subscriber as Subscriber

_MODULES = {
    "DetectionResult": "detection.decision",
    "Detector": "detection.detector",
    "FrameResult": "testbed.result",
    "Publisher": "testbed.publisher",
    "Run": "storage.run_reader",
    "Source": "stages.sources",
    "StreamDetector": "testbed.embedded",
    "Subscriber": "testbed.subscriber",
    "TimeWindow": "detection.time_window",
    "choose_stride": "detection.stride",
    "custom_detector": "detection.custom",
    "detect_cube": "detection.detect",
    "detect_snapshots": "detection.detect",
    "known_covariance_snr_db": "detection.design",
    "largest_epsilon": "detection.design",
    "make_detector": "detection.registry",
    "read_run": "storage.run_reader",
    "required_snr_db": "detection.design",
    "steering_vectors": "detection.steering",
    "using_scheduler": "batches",
    "warm_up": "detection.detect",
}
__all__ = ["InputError", "RunError", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_MODULES[name]}"), name)
