"""A board's configuration as a layer of settings, with the processing that suits an FMCW radar."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.layers import Layer, Suggested, resolve
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.frontend.bank import beamwidths
from pipeline.frontend.grids import array_grids
from pipeline.frontend.layouts import Layout, board_named
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.names import real_path
from pipeline.recordings.boards.infineon import config_beside, read_infineon_config, require_shape
from pipeline.recordings.boards.ti import TiConfig, read_ti_config
from pipeline.recordings.boards.ti_commands import FACTORS
from pipeline.recordings.datasets import choose
from pipeline.recordings.opening import RAW, format_of, open_contents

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
    if given.subframe is not None and given.ti_config is None:
        raise InputError("subframe chooses a part of a TI board's frames, so it needs ti_config")
    if given.ti_config is not None:
        ti = read_ti_config(real_path(given.ti_config), given.subframe)
        layer, pulses, channels = ti.settings(), ti.loops, len(ti.masks) * len(ti.receivers)
        cells = ti.samples // (2 if ti.image_band or ti.layout == "real" else 1)
        _report_array(ti, flags)
        array = ti.array.layout
        if named := board_named(flags.get("elements")):
            layer["frontend"].pop("spacing", None)  # that board has its own
            known = len(ti.masks) == 1 or set(ti.masks) <= set(named.transmitters)
            array = named.layout(ti.masks, ti.receivers) if known and len(named.receivers) > max(ti.receivers) else None
        elif flags.get("elements") is not None:
            layer["frontend"].setdefault("spacing", LIGHT_M_S / ti.carrier / 2)
            array = None
        if recording is not None and not given.dtype and format_of(recording, given) is not RAW:
            layer["input"] = {}
    elif path := given.infineon_config or (recording and not given.axes and config_beside(recording)):
        layer = read_infineon_config(real_path(path))
        channels, pulses, samples = layer["input"]["shape"]
        cells, array = samples // 2, None
        if recording is not None and not (given.axes or given.shape) and format_of(recording, given) is not RAW:
            with open_contents(recording, given) as contents:
                for name in choose(recording, contents, given.dataset):
                    require_shape(contents.arrays[name].shape, layer["input"]["shape"], recording, path)
        if "elements" in layer["frontend"] and flags.get("elements") is None:
            log.info(
                "the antennas are those of the BGT60TR13C, which is assumed; if it is another chip, give --elements"
            )
    else:
        return {}
    if given.axes or given.shape:  # the two go together
        layer["input"] = {key: value for key, value in layer["input"].items() if key != "shape" or given.ti_config}
    suggested = fmcw_layer(pulses, channels, cells, flags, array)
    frontend = layer["frontend"] | suggested["frontend"]
    return Suggested(input=layer["input"], frontend=frontend, detection=suggested["detection"])


def _report_array(ti: TiConfig, flags: dict[str, Any]) -> None:
    """Say which antennas a configuration is taken to have, unless the user's `flags` do."""
    if ti.measured and flags.get("calibration") is None:
        log.warning(
            f"the .cfg file's {FACTORS} is not applied; if it is this board's, give the file as --calibration too"
        )
    if flags.get("elements") is not None:
        return
    array, board = ti.array, board_named(ti.array.board)
    whose = f"those of the {board.title} ({array.board}), " if board else ""
    if array.layout is None:
        log.warning(f"the antennas' places are not known, since {array.basis}. Angles mean little; give --elements")
    elif array.doubtful:
        log.warning(f"the antennas are {whose}{array.basis}. With others, angles are wrong; give --elements")
    else:
        log.info(f"the antennas are {whose}{array.basis}")


def fmcw_layer(pulses: int, channels: int, cells: int, flags: dict[str, Any], array: Layout | None = None) -> Layer:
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
        places = np.array(array.places if array else [0j])
        if np.ptp(places.real) and beamwidths(places.imag) > 2:  # level beams alone would miss most of its view
            detection |= array_grids({"angle": places.real, "elevation": places.imag}, sparse=False)
    return {"frontend": frontend, "detection": detection}
