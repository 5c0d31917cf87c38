"""--preset auto: the best settings that we know for a frame's shape. docs/preset.md gives the reason for each."""

import math
from collections.abc import Sequence
from typing import Any

from pipeline.config.combinations import REFUSED, detector_features, features_of
from pipeline.config.settings import PRESET_KEYS, Config
from pipeline.detection.training.windows import LEAST_SPARE
from pipeline.frontend.step import Geometry
from pipeline.model.axes import FrameKind
from pipeline.processing.planning.choices import choose

DETECTOR = "kelly"
# A dense bank counts one peak of noise about twice, so this is a false peak in every 20 frames.
_ALARMS_PER_FRAME = 0.1
# Steering vectors to a beamwidth. A target between two then loses at most 0.06 dB, or 0.2 dB in a large or joint bank.
_DENSE, _SPARSE, _LARGE_BANK = 8, 4, 64
# With fewer pulses, or samples, a taper would leave too few independent bins.
_FEWEST_TO_TAPER = 8
# With Hann's taper, cells so far apart are nearly independent.
_HANN_STRIDE = 2
# A single channel is tested over its pulses, if range has so many times as many cells.
_CELLS_A_PULSE = 8
# A sliding window of so many times N cells loses about 1 dB.
_SLIDING_SIZE = 8


def with_preset(config: Config, kind: FrameKind, geometry: Geometry) -> Config:
    """Choose the settings that are open, for frames whose front end gives this `geometry` without them."""
    settings, open_keys = config.detection, config.open_keys
    chosen: dict[str, Any] = {
        "mode": _mode(config, geometry) if "mode" in open_keys and kind == "cube" else settings.mode
    }
    mode, shared = chosen["mode"], (settings.epsilon, settings.beta, settings.gamma, settings.u, settings.b_max)
    if all(value is None for value in shared):  # else the user means the default detector, which takes them
        chosen["detector"] = DETECTOR
    if "pfa" in open_keys and settings.threshold is None:
        chosen["alarms_per_frame"] = _ALARMS_PER_FRAME
    if settings.steering is None:
        chosen |= _bank(mode, geometry)
    if kind == "cube":
        if mode == "post-doppler" and geometry.pulses >= _FEWEST_TO_TAPER:
            chosen["doppler_taper"] = "hann"
        if config.frontend.compress == "fft" and "range_taper" in open_keys and geometry.ranges >= 2 * _FEWEST_TO_TAPER:
            chosen |= {"range_taper": "hann", "stride": _HANN_STRIDE}
        chosen |= _window(config, mode, geometry, chosen.get("stride", 1))
    sections = {
        name: getattr(config, name).model_copy(
            update={key: chosen[key] for key in keys if key in open_keys & chosen.keys()}
        )
        for name, keys in PRESET_KEYS.items()
    }
    return config.settled(sections)


def _mode(config: Config, geometry: Geometry) -> str:
    settings, pulses = config.detection, geometry.pulses
    binned = config.frontend.doppler_taper or settings.bins > 1 or settings.train_bins > 1
    if pulses == 1 and not binned:
        return "spatial"
    short = geometry.ranges < _CELLS_A_PULSE * pulses
    if geometry.pulse_places:
        return "temporal" if geometry.channels == 1 else "joint"
    return (
        "post-doppler" if geometry.channels > 1 or binned or short or config.frontend.compress == "fft" else "temporal"
    )


def _bank(mode: str, geometry: Geometry) -> dict[str, str]:
    axes: dict[str, Sequence[float]] = {}
    if mode in ("temporal", "joint"):
        axes["dopplers"] = geometry.tested.places("pulse")
    if mode != "temporal":
        axes["angles"] = geometry.elements or geometry.tested.places("channel")
    bank = {}
    for name, places in axes.items():
        if (span := math.ceil(max(places) - min(places)) + 1) > 1:
            size = max(min(_DENSE * span, _LARGE_BANK), _SPARSE * span)
            bank[name] = f"grid:{_SPARSE * span if mode == 'joint' else size}"
    return bank


def _window(config: Config, mode: str, geometry: Geometry, stride: int) -> dict[str, Any]:
    """Pool, unless the user's own settings are those of a sliding window."""
    settings = config.detection
    features = features_of(config) + detector_features([choice.detector for choice in choose(settings, config.objects)])
    sliding = settings.training is not None or any(("window pooled", feature) in REFUSED for feature in features)
    if "window pooled" in features or ("window" in config.open_keys and not sliding):
        return {"window": "pooled"}
    sizes = {"temporal": geometry.pulses, "joint": geometry.pulses * geometry.channels}
    n, layers = sizes.get(mode, geometry.channels * settings.bins), settings.train_frames * settings.train_bins
    # An auto stride may come to 3, and the guard and the CUT take a few cells more.
    room = (geometry.ranges // (stride + 1) - 2 * settings.guard - 1) * layers
    return {"training": max(min(_SLIDING_SIZE * max(n, 4), room), n + LEAST_SPARE)}
