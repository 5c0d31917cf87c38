"""--preset auto: the best settings that we know for a frame's shape. docs/preset.md gives the reason for each."""

from typing import Any

import numpy as np

from pipeline.config.combinations import OTHER_MODE, detector_features, features_of, works
from pipeline.config.settings import PRESET_KEYS, Config
from pipeline.frontend.grids import array_grids, line_grid
from pipeline.frontend.step import Geometry
from pipeline.model.axes import FrameKind
from pipeline.processing.planning.choices import choose

_DETECTOR = "kelly"
# A dense bank counts one peak of noise about twice, so this is a false peak in every 20 frames.
_ALARMS_PER_FRAME = 0.1
# With fewer pulses, or samples, a taper would leave too few independent bins.
_FEWEST_TO_TAPER = 8
# With Hann's taper, cells so far apart are nearly independent.
_HANN_STRIDE = 2
# A single channel is tested over its pulses, if range has so many times as many cells.
_CELLS_A_PULSE = 8
# A longer sliding window gains under 1 dB in noise, and reaches into other clutter.
_SLIDING_SIZE, _LEAST_TRAINING = 4, 32
# Such a radar's range is often sampled two or three times to a resolution cell.
_PULSE_GUARD, _PULSE_STRIDE = 3, 3


def with_preset(config: Config, kind: FrameKind, geometry: Geometry) -> Config:
    """Choose the settings that are open, for frames whose front end gives this `geometry` without them."""
    settings, open_keys = config.detection, config.open_keys
    chosen: dict[str, Any] = {
        "mode": _mode(config, geometry) if "mode" in open_keys and kind == "cube" else settings.mode
    }
    mode, shared = chosen["mode"], (settings.epsilon, settings.beta, settings.gamma, settings.u, settings.b_max)
    if all(value is None for value in shared):  # else the user means the default detector, which takes them
        chosen["detector"] = _DETECTOR
    if "pfa" in open_keys and settings.threshold is None:
        chosen["alarms_per_frame"] = _ALARMS_PER_FRAME
    if settings.steering is None:
        chosen |= _bank(mode, geometry)
    if kind == "cube":
        if mode == "post-doppler" and geometry.pulses >= _FEWEST_TO_TAPER:
            chosen["doppler_taper"] = "hann"
        if config.frontend.compress == "fft" and "range_taper" in open_keys and geometry.ranges >= 2 * _FEWEST_TO_TAPER:
            chosen |= {"range_taper": "hann", "stride": _HANN_STRIDE}
        chosen |= _window(config, mode, geometry)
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


def _bank(mode: str, geometry: Geometry) -> dict[str, Any]:
    bank: dict[str, Any] = {}
    if mode in ("temporal", "joint"):
        bank["dopplers"] = line_grid(np.array(geometry.tested.places("pulse")), mode == "joint")
    if mode != "temporal":
        bank |= array_grids(geometry.array_places, mode == "joint")
        # With one receiver, another speed looks just like another angle.
        bank["doppler_aliases"] = 1 < geometry.aliases < geometry.channels
    return bank


def _window(config: Config, mode: str, geometry: Geometry) -> dict[str, Any]:
    """Pool an FMCW radar's frame, and one too short to slide over; unless the user's own settings need to slide."""
    settings, fmcw = config.detection, config.frontend.compress == "fft"
    sizes = {"temporal": geometry.pulses, "joint": geometry.pulses * geometry.channels}
    n, layers = sizes.get(mode, geometry.channels * settings.bins), settings.train_frames * settings.train_bins
    room = (geometry.ranges - 2 * _PULSE_GUARD - 1) // (_HANN_STRIDE if fmcw else _PULSE_STRIDE) * layers - layers
    features = features_of(config) + detector_features([choice.detector for choice in choose(settings, config.objects)])
    may_pool = settings.training is None and works("window pooled", *set(features) - {OTHER_MODE})
    suits = fmcw or (mode == "post-doppler" and room < max(2 * n, _LEAST_TRAINING // 2))
    if "window pooled" in features or ("window" in config.open_keys and may_pool and suits):
        return {"window": "pooled"}
    return {"training": max(min(max(_SLIDING_SIZE * n, _LEAST_TRAINING), room), 2 * n), "guard": _PULSE_GUARD}
