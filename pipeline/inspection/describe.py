"""What a file holds, and the command that would replay it."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.layers import Layer, Suggested, resolve
from pipeline.config.settings import Config, as_text
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube
from pipeline.host.abilities import command_line
from pipeline.inspection.suggestions import is_compressed, suggest_input, suggest_processing
from pipeline.model.arrays import Array
from pipeline.model.health import capture_symptoms
from pipeline.recordings.boards.defaults import board_layer, input_of
from pipeline.recordings.boards.finding import config_for, configs_beside
from pipeline.recordings.opening import RAW, format_of, open_contents
from pipeline.runfile import layout
from pipeline.runfile.reader import RunReader
from pipeline.sources.files import file_source

log = logging.getLogger(__name__)

_MOST_LISTED = 10


class Description(NamedTuple):
    """The `facts` that --json prints; and if it can be replayed, its first `cube` and the suggested `config`."""

    facts: dict[str, Any]
    cube: Array | None = None
    config: Config | None = None


def describe(path: Path, flags: Layer) -> Description:
    """Return the file's format and datasets, a run's totals, notes, and a replay command if there can be one."""
    notes, guessed = list[str](), Layer()
    flags = _with_config_beside(path, flags, notes)
    board = board_layer([flags], path)
    settings = input_of([board, flags])
    with open_contents(path, settings) as contents:
        datasets = [
            {"name": name, "shape": array.shape, "dtype": str(array.dtype), "labels": array.labels * any(array.labels)}
            for name, array in contents.arrays.items()
        ]
        facts: dict[str, Any] = {"path": str(path), "format": contents.format, "datasets": datasets, "notes": notes}
        if contents.config is not None:
            facts |= {"config": contents.config, "run": _run_totals(path, notes)}
        try:
            guessed["input"] = {} if contents.config is not None else suggest_input(contents, settings, notes)
        except InputError as error:
            notes.append(str(error))
            return Description(facts)
    try:
        source = file_source([path], [flags, guessed])
        source.require_sendable()
        frame = next(source.frames(1))
        cube = order_cube(frame.arrays["cube"], frame.axes["cube"]) if frame.kind == "cube" else None
        if board:
            notes.append("The board's configuration gives the layout, the units and the processing.")
            notes += [f"{symptom.cause} {symptom.remedy}" for symptom in capture_symptoms(frame.meta)]
        elif cube is not None and "config" not in facts:
            real = source.defaults["frontend"].get("real_input", False)
            compressed = any(is_compressed(dataset["name"]) for dataset in facts["datasets"])
            found = suggest_processing(cube, source.length(None), real, compressed, settings.layout, notes)
            guessed = found | {"input": guessed["input"] | found["input"]}
            cube = 1j * cube.conj() if found["input"] else cube
        config = resolve(source.defaults, flags, guessed)
    except InputError as error:
        notes.append(str(error))
        return Description(facts)
    if cube is not None and "config" not in facts:
        if config.frontend.compress == "fft":
            guessed = Suggested(guessed).beside_preset() | {"preset": {"preset": "auto"}}
        else:
            notes.append(
                "With --preset auto, the window, the steering vectors and the Pfa are chosen to suit the frame."
            )
    values = {key: value for layer in (flags, guessed) for section in layer.values() for key, value in section.items()}
    command = command_line(["cfarstream", "replay", _as_argument(path), "--out=run.h5", *map(_flag, values.items())])
    facts |= {"understood": source.settings["understood"], "frames": source.length(None), "replay": command}
    return Description(facts, cube, config)


def _with_config_beside(path: Path, flags: Layer, notes: list[str]) -> Layer:
    """Add the TI configuration that lies beside a capture, if the flags do not say how to read that."""
    given = input_of([flags])
    if given.ti_config or given.infineon_config or given.dtype or given.shape or format_of(path, given) is not RAW:
        return flags
    found, beside = config_for(path), configs_beside(path)
    others = ", ".join([other.name for other in beside if other != found][:_MOST_LISTED])
    if found is None:
        if others:
            raise InputError(
                f"cannot tell which configuration {path} was made with; give --ti-config. Beside it: {others}"
            )
        return flags
    log.info("taking the configuration %s, which lies beside the capture", found)
    notes.append(
        f"--ti-config is {found.name}, which lies beside the capture." + (f" Also there: {others}." if others else "")
    )
    return flags | {"input": flags.get("input", {}) | {"ti_config": found}}


def _as_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _flag(item: tuple[str, Any]) -> str:
    key, value = item
    return f"--{key.replace('_', '-')}" + ("" if value is True else f"={as_text(value)}")


def _run_totals(path: Path, notes: list[str]) -> dict[str, Any] | None:
    with layout.open_file(path) as file:
        if "commits" not in file:
            return None
    run = RunReader(path)
    if len(run.files) > 1:
        notes.append(f"The run goes on to {run.files[-1].name}. The datasets are this file's; the totals, the run's.")
    labels = [label.decode() for label in run.detectors["label"]]
    return dict(run.lengths) | {"ended": run.ended, "missing": int(run.gaps["count"].sum()), "detectors": labels}
