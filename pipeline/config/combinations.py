"""The features that do not work together, each pair with its reason. docs/combinations.md lists the same."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from pipeline.config.settings import Config
from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.detection.detector import Detector

SNAPSHOTS, OTHER_MODE = "snapshots frames", "a mode other than post-doppler"
FRONT_END, UNEVEN_PULSES = "a front-end step", "unevenly spaced pulses"
STREAM_SETTINGS, SLIDING_IN_TIME = "a setting of the stream", "snapshots that slide in time"
FIXED_BEAMS, PERSYMMETRIC = "ca-cfar or os-cfar", "structure persymmetric"
NOT_OF_M_AND_Q = "a detector that needs more than m and q"

_NO_BINS = "only the post-doppler mode has Doppler bins"
_NO_CELLS = "that detector needs the training cells round each test; use window sliding"
_MEASURES = "it measures each candidate's thresholds itself"
REFUSED = {
    ("bins", "train_bins"): "the snapshots of neighbouring bins overlap, so they cannot train each other",
    ("bins", "remove_static"): "the snapshots beside zero Doppler would hold an empty bin",
    ("bins", "phase_code"): "each bin is decoded for its own Doppler, so a target differs from one to the next",
    ("threshold", "cfar measured"): "measured thresholds are for a Pfa; give pfa in place of the threshold",
    ("threshold", "thresholds"): "a site's thresholds are for a Pfa; give pfa in place of the threshold",
    ("tune", "threshold"): _MEASURES,
    ("tune", "thresholds"): _MEASURES,
    ("loading", "another loading"): "the detectors share one covariance pass, so they must have the same loading",
    (
        PERSYMMETRIC,
        "another structure",
    ): "the detectors share one covariance pass, so they must have the same structure",
    (PERSYMMETRIC, "estimator"): "its threshold is exact only for the sample covariance",
    (PERSYMMETRIC, "window pooled"): "that window has training cells to spare, so there is nothing to gain",
    (PERSYMMETRIC, "bins"): "the mirror image of several Doppler bins is not their reverse",
    (PERSYMMETRIC, "loading"): "its threshold is exact only without loading",
    (PERSYMMETRIC, NOT_OF_M_AND_Q): "its threshold is exact only for a statistic of those two",
    ("window pooled", "estimator"): "it leaves out strong returns by itself; use estimator sample",
    ("window pooled", "range-spread"): _NO_CELLS,
    ("window pooled", FIXED_BEAMS): _NO_CELLS,
    ("window pooled", SNAPSHOTS): "they bring their own training snapshots",
    ("doppler_taper", OTHER_MODE): _NO_BINS,
    ("train_bins", OTHER_MODE): _NO_BINS,
    ("bins", OTHER_MODE): _NO_BINS,
    ("mode post-doppler", UNEVEN_PULSES): "its FFT needs evenly spaced pulses; select one span, or use mode joint",
    ("mode post-doppler", SNAPSHOTS): "it needs cubes; use mode temporal or spatial",
    ("mode joint", SNAPSHOTS): "it needs cubes; use mode temporal or spatial",
    (FRONT_END, SNAPSHOTS): "compress, select and the other steps need cubes",
    ("train_frames", SNAPSHOTS): "they bring their own training snapshots",
    ("range-spread", SNAPSHOTS): "it tests neighbouring range cells, so it needs cubes",
    ("tune", SNAPSHOTS): "they bring their own training snapshots, so there is little to choose",
    ("scheduler", STREAM_SETTINGS): "there is no stream; leave out link, rate, workers, metrics and the endpoints",
    ("scheduler", SLIDING_IN_TIME): "that window needs every frame in one process",
}


def works(*features: str) -> bool:
    """Return whether no pair of these is in REFUSED."""
    return not any(first in features and second in features for first, second in REFUSED)


def require_compatible(*features: str) -> None:
    """Refuse any pair of these that is in REFUSED."""
    for (first, second), reason in REFUSED.items():
        if first in features and second in features:
            raise InputError(f"{first} does not work with {second}: {reason}")


def features_of(config: Config) -> list[str]:
    """Return the features that the settings turn on."""
    detection, frontend, stream, endpoints = config.detection, config.frontend, config.stream, config.endpoints
    served = endpoints.publish_endpoint or endpoints.control_endpoint or endpoints.metrics
    used = {key: getattr(detection, key) > 1 for key in ("bins", "train_bins", "train_frames")} | {
        "remove_static": frontend.remove_static,
        "phase_code": frontend.phase_code,
        "doppler_taper": frontend.doppler_taper,
        "estimator": detection.estimator != "sample",
        "cfar measured": detection.cfar == "measured",
        "thresholds": detection.thresholds,
        OTHER_MODE: detection.mode != "post-doppler",
        STREAM_SETTINGS: stream.link == "live" or stream.rate or stream.workers > 1 or served,
    }
    return [f"mode {detection.mode}", f"window {detection.window}", *filter(used.get, used)]


def detector_features(detectors: "Sequence[Detector]", thresholds: Iterable[float | None] = ()) -> list[str]:
    """Return the features of some detectors, and of any `thresholds` that were given for them."""
    loadings = {detector.loading for detector in detectors if not detector.traits.own_pass}
    structures = {detector.traits.persymmetric for detector in detectors if not detector.traits.own_pass}
    used = {
        PERSYMMETRIC: any(structures),
        "another structure": len(structures) > 1,
        "loading": any(loadings),
        "another loading": len(loadings) > 1,
        "range-spread": any(detector.traits.cells > 1 for detector in detectors),
        FIXED_BEAMS: not all(detector.traits.adapts for detector in detectors),
        "threshold": any(threshold is not None for threshold in thresholds),
    }
    return list(filter(used.get, used))
