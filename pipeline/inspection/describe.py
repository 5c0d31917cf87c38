"""What a file holds, and the command that would replay it."""

from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.layers import Layer, Suggested, resolve
from pipeline.config.settings import Config, as_text
from pipeline.errors import InputError
from pipeline.host.abilities import command_line
from pipeline.inspection.proposal import Proposal
from pipeline.model.arrays import Array
from pipeline.recordings.opening import open_contents
from pipeline.runfile import layout
from pipeline.runfile.reader import RunReader


class Description(NamedTuple):
    """The `facts` that --json prints; and if it can be replayed, its first `cube` and the suggested `config`."""

    facts: dict[str, Any]
    cube: Array | None = None
    config: Config | None = None


def describe(path: Path, flags: Layer) -> Description:
    """Return the file's format and datasets, a run's totals, notes, and a replay command if there can be one."""
    proposal = Proposal([path], [flags])
    notes = proposal.notes
    with open_contents(path, proposal.input) as contents:
        datasets = [
            {
                "name": name,
                "shape": array.shape,
                "dtype": str(array.dtype),
                "labels": array.labels if any(array.labels) else (),
            }
            for name, array in contents.arrays.items()
        ]
        facts: dict[str, Any] = {"path": str(path), "format": contents.format, "datasets": datasets, "notes": notes}
        if contents.config is not None:
            facts |= {"config": contents.config, "run": _run_totals(path, notes)}
        try:
            proposal.read_axes(contents)
        except InputError as error:
            notes.append(str(error))
            return Description(facts)
    try:
        cube, source = proposal.read_samples(), proposal.source()
        config = resolve(source.defaults, *proposal.layers, proposal.guessed)
    except InputError as error:
        notes.append(str(error))
        return Description(facts)
    if proposal.board:
        notes.append("The board's configuration gives the layout, the units and the processing.")
        notes += [f"{symptom.cause} {symptom.remedy}" for symptom in proposal.symptoms]
    guessed = proposal.guessed
    if cube is not None and "config" not in facts:
        if config.frontend.compress == "fft":
            guessed = Suggested(guessed).beside_preset() | {"preset": {"preset": "auto"}}
        else:
            notes.append(
                "With --preset auto, the window, the steering vectors and the Pfa are chosen to suit the frame."
            )
    sections = (section for layer in (*proposal.layers, guessed) for section in layer.values())
    values = {key: value for section in sections for key, value in section.items()}
    command = command_line(["cfarstream", "replay", _as_argument(path), "--out=run.h5", *as_flags(values)])
    facts |= {"understood": source.settings["understood"], "frames": source.length(None), "replay": command}
    return Description(facts, cube, config)


def _as_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def as_flags(values: dict[str, Any]) -> list[str]:
    """Return the flags that give these settings, which are by key."""
    return [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={as_text(value)}") for key, value in values.items()
    ]


def _run_totals(path: Path, notes: list[str]) -> dict[str, Any] | None:
    with layout.open_file(path) as file:
        if "commits" not in file:
            return None
    run = RunReader(path)
    if len(run.files) > 1:
        notes.append(f"The run goes on to {run.files[-1].name}. The datasets are this file's; the totals, the run's.")
    labels = [label.decode() for label in run.detectors["label"]]
    return dict(run.lengths) | {"ended": run.ended, "missing": int(run.gaps["count"].sum()), "detectors": labels}
