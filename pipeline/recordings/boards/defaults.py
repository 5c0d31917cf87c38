"""A board's configuration as a layer of settings, with the processing that suits an FMCW radar."""

import logging
from pathlib import Path
from typing import Any

from pipeline.config.layers import Layer, Suggested, resolve
from pipeline.config.settings import InputSettings
from pipeline.model.names import real_path
from pipeline.recordings.boards.infineon import config_beside, read_infineon_config
from pipeline.recordings.boards.ti import read_ti_config
from pipeline.recordings.opening import RAW, format_of

log = logging.getLogger(__name__)

# Hann's window makes so many neighbouring range bins alike.
_TAPERED_STRIDE = 3


def input_of(layers: list[Layer]) -> InputSettings:
    """Return the [input] settings alone. The other sections may not be complete without a source's own defaults."""
    return resolve(*({"input": layer.get("input", {})} for layer in layers)).input


def board_layer(layers: list[Layer], recording: Path | None = None) -> Layer:
    """Return the layer that goes under the user's `layers`; it is empty if no board's configuration is known."""
    given = input_of(layers)
    flags = {
        key: value
        for layer in layers
        for name in ("frontend", "detection")
        for key, value in layer.get(name, {}).items()
    }
    if given.ti_config is not None:
        ti = read_ti_config(real_path(given.ti_config))
        layer, pulses, channels = ti.settings(), ti.loops, len(ti.masks) * len(ti.receivers)
        cells = ti.samples // (2 if ti.image_band or ti.layout == "real" else 1)
        if ti.elements is None and not flags.get("elements"):
            del layer["frontend"]["spacing"]
            log.warning("the places of this board's antennas are not known, so angles mean little; give --elements")
        if recording is not None and not given.dtype and format_of(recording, given) is not RAW:
            layer["input"] = {}
    elif path := given.infineon_config or (recording and not given.axes and config_beside(recording)):
        layer = read_infineon_config(real_path(path))
        channels, pulses, samples = layer["input"]["shape"]
        cells = samples // 2
    else:
        return {}
    if given.axes or given.shape:  # the two go together
        layer["input"] = {key: value for key, value in layer["input"].items() if key != "shape" or given.ti_config}
    suggested = fmcw_layer(pulses, channels, cells, flags)
    frontend = layer["frontend"] | suggested["frontend"]
    return Suggested(input=layer["input"], frontend=frontend, detection=suggested["detection"])


def fmcw_layer(pulses: int, channels: int, cells: int, flags: dict[str, Any]) -> Layer:
    """Suggest how to test so many range bins. What would not go with the user's own `flags` is left out."""
    mode = str(flags.get("mode") or ("post-doppler" if pulses > 1 else "spatial")).strip().lower().replace("_", "-")
    frontend: dict[str, Any] = {"compress": "fft", "remove_dc": True}
    detection: dict[str, Any] = {"mode": mode}
    # A short sweep has too few bins to spare for a taper, and its window must be short to keep echoes apart.
    stride = _TAPERED_STRIDE if cells // _TAPERED_STRIDE - 5 >= max(2 * channels, 16) else 1
    detection |= {"guard": 1, "stride": 1} if stride == 1 else {"pfa": 1e-6}
    if stride > 1 and str(flags.get("compress", "fft")).strip().lower() != "none":
        frontend["range_taper"] = "hann"
    if mode == "post-doppler" and pulses >= 8:
        frontend["doppler_taper"] = "hann"
    if mode in ("post-doppler", "spatial"):
        detection["training"] = max(
            min(max(4 * channels, 24 if stride > 1 else 12), (cells - 3) // stride - 5), 2 * channels
        )
        detection |= {"angles": f"grid:{min(8 * channels, 64)}"} if channels > 1 else {}
    return {"frontend": frontend, "detection": detection}
