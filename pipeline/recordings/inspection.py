"""What a file holds, and the command that would replay it."""

import math
import shlex
from pathlib import Path
from typing import Any

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.frontend.unsigned import looks_unsigned
from pipeline.model.tables import DETECTORS, GAPS
from pipeline.recordings.contents import FileContents
from pipeline.recordings.opening import open_contents
from pipeline.recordings.recording import Recording
from pipeline.recordings.samples import candidates
from pipeline.runfile import layout

_GUESSES = {1: ["range"], 2: ["pulse", "range"], 3: ["channel", "pulse", "range"]}


def describe(path: Path, settings: InputSettings) -> dict[str, Any]:
    """Return the file's format and datasets, a run's totals, notes, and a replay command if there can be one."""
    with open_contents(path, settings) as contents:
        datasets = [
            {"name": name, "shape": array.shape, "dtype": str(array.dtype), "labels": array.labels * any(array.labels)}
            for name, array in contents.arrays.items()
        ]
        facts: dict[str, Any] = {"path": str(path), "format": contents.format, "datasets": datasets, "notes": []}
        if contents.config is None:
            settings = _suggest(path, contents, settings, facts["notes"])
        else:
            facts |= {"config": contents.config, "run": _run_totals(path)}
    try:
        recording = Recording(path, settings)
        first = next(recording.read(0, 1), None)
    except InputError as error:
        facts["notes"].append(str(error))
        return facts
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.model_dump(exclude_defaults=True).items()]
    if first and not recording.config and any(map(looks_unsigned, first.arrays.values())):
        facts["notes"].append("The samples look like int16 that were read as unsigned; --as-int16 mends that.")
        flags.append("--as-int16")
    if not recording.config and (sizes := dict(zip(*recording.axes.values(), *recording.shapes.values(), strict=True))):
        pulses, channels = sizes.get("pulse", 1), sizes.get("channel", 1)
        flags += [f"--mode={'post-doppler' if pulses > 1 else 'spatial'}"] * (channels > 1)
    command = shlex.join(["cfarstream", "replay", str(path), "--out=run.h5", *flags])
    return facts | {"understood": recording.account, "frames": len(recording.numbers), "replay": command}


def _suggest(path: Path, contents: FileContents, settings: InputSettings, notes: list[str]) -> InputSettings:
    """Fill in the dataset and the axes where the settings and the file leave them open, and note each guess."""
    found = sorted(candidates(contents), key=lambda name: -math.prod(contents.arrays[name.split(",")[0]].shape))
    if settings.dataset is None and len(found) > 1:
        notes.append(f"The candidates for --dataset are {'; '.join(found)}. The command takes the largest.")
        settings = settings.model_copy(update={"dataset": found[0]})
    name = settings.dataset or next(iter(found), "")
    array = contents.arrays.get(name.split(",")[0])
    if settings.axes or settings.shape or array is None or (any(array.labels) and all(array.labels)):
        return settings
    shape = array.shape[:-1] if array.dtype.kind in "iuf" and "," not in name else array.shape
    if len(shape) == 1:
        notes.append("The samples are in one row. Give --shape and --axes for a frame, unless they are one pulse.")
    framed = len(shape) == 4
    order = sorted(range(framed, len(shape)), key=lambda axis: shape[axis])
    if len(order) not in _GUESSES:
        return settings
    names = dict(zip(order, _GUESSES[len(order)], strict=True))
    notes.append("The file does not name its axes. --axes below is a guess from their lengths: check it.")
    return settings.model_copy(update={"axes": ",".join(names.get(axis, "frame") for axis in range(len(shape)))})


def _run_totals(path: Path) -> dict[str, Any] | None:
    with layout.open_file(path) as file:
        if "commits" not in file:
            return None
        commit = layout.last_commit(file)
        missing = int(layout.read_rows(file, GAPS, commit)["count"].sum())
        labels = [label.decode() for label in layout.read_rows(file, DETECTORS, commit)["label"]]
        return commit.lengths | {"ended": bool(commit.state), "missing": missing, "detectors": labels}
