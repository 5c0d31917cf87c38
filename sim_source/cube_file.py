"""A scene's frames as a file."""

from pathlib import Path

from pipeline.config.settings import Config
from pipeline.errors import InputError
from pipeline.model.tables import TRUTH
from pipeline.runfile import layout, outputs
from sim_source.numbered import NumberedFrames

_RADAR = {"sample_rate", "range_offset", "carrier", "prf", "frame_period", "spacing"}


def write_scene(
    simulator: NumberedFrames, config: Config, out: Path, overwrite: bool, inputs: list[Path | None]
) -> int:
    """Write the input datasets and /truth as a run file holds them, and return the number of frames."""
    length = simulator.length(config.stream.frames)
    if length is None:
        raise InputError("frames 0 would never end; give the number of frames to write")
    keys = _RADAR
    if "frontend" in simulator.defaults:  # raw chirps, which need the front end's steps too
        keys = _RADAR | config.frontend.model_fields_set
    radar = {"frontend": {key: value for key, value in config.frontend.absolute().plain().items() if key in keys}}
    attributes = layout.root_attributes({"source": simulator.settings, "detection": config.detection.plain()} | radar)
    with outputs.writing(out, overwrite, inputs) as draft, layout.create_file(draft, attributes) as file:
        truth = layout.create_table(file, "truth", TRUTH.dtype)
        for frame in simulator.frames(length):
            for name, array in frame.arrays.items():
                dataset = layout.STACKS[name]
                if dataset not in file:
                    layout.create_stack(file, dataset, array.dtype, array.shape, frame.axes[name])
                layout.append(file[dataset], array[None])
            layout.append(truth, layout.truth_rows(frame.sequence, frame.truth or ()))
    return length
