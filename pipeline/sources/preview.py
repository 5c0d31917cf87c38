"""A frame like those that a run will get, without starting its source."""

from pathlib import Path

from pipeline.config.layers import Layer, Suggested, resolve
from pipeline.errors import InputError
from pipeline.model.frame import Frame
from pipeline.model.limits import MOST_SAMPLES, require_within
from pipeline.recordings.boards.defaults import board_layer, input_of
from pipeline.sources.choosing import load_source
from pipeline.sources.cubes import CubeDecoder
from pipeline.sources.files import file_source

_USUAL_N = 16
_NEEDS_SHAPE = "give the frame's --shape and --axes, a --ti-config, or a --recording"


def preview(layers: list[Layer], recording: Path | None, n: int | None) -> tuple[Layer, Frame | tuple[int, int]]:
    """Return the settings that the source would suggest, and a frame; or only its pulses and channels, if `n` is all.

    The frame is a `recording`'s first, zeros of the shape that [input] gives, or the simulator's first.
    """
    board = board_layer(layers)
    cube, scene = input_of([board, *layers]), resolve(*({"source": layer.get("source", {})} for layer in layers)).source
    if n is not None and (recording or cube.shape):
        raise InputError("the frame's shape gives N; leave out --n")
    if recording:
        source = file_source([recording], layers)
        return source.defaults, next(iter(source.frames(1)))
    if cube.shape:
        decoder = CubeDecoder("threshold", cube, "int16")
        defaults = {"frontend": board.get("frontend", {}) | decoder.frontend, "detection": board.get("detection", {})}
        return Suggested(defaults), decoder.frame(0, bytes(decoder.frame_bytes))
    if scene and n is None:
        if scene.get("name", "simulator") != "simulator":
            raise InputError(f"the shape of the frames of source {scene['name']} is not known yet; {_NEEDS_SHAPE}")
        simulator = load_source(scene)
        return Suggested(simulator.defaults), next(filter(None, simulator.frames(1)))
    settings = resolve(*({"detection": layer.get("detection", {})} for layer in layers)).detection
    if settings.mode == "joint" or settings.bins > 1:
        raise InputError(f"in joint mode and with bins, N does not tell the pulses and channels; {_NEEDS_SHAPE}")
    require_within("N", n := n or _USUAL_N, MOST_SAMPLES)
    return {}, (n, 1) if settings.mode == "temporal" else (settings.train_bins, n)
