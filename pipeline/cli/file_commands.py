"""The commands that read, mend or make files without running a stream."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import options
from pipeline.config import Layer, resolve


@options.with_settings("input")
def inspect(
    flags: Layer,
    file: Annotated[Path, typer.Argument(help="A recording or a run file.")],
    as_json: options.Json = False,
) -> None:
    """Describe a recording or a run file, and suggest the command that replays it."""
    from pipeline.storage.inspection import describe

    facts = describe(file, resolve(flags).input)
    if as_json:
        print(json.dumps(facts))
        return
    print(f"{facts['path']}: {facts['format']}")
    for dataset in facts["datasets"]:
        labels = f" ({', '.join(dataset['labels'])})" if dataset["labels"] else ""
        print(f"  {dataset['name']}: {' x '.join(map(str, dataset['shape']))}{labels}, {dataset['dtype']}")
    if run := facts.get("run"):
        state = "ended" if run["ended"] else "not ended"
        print(f"Run, {state}: " + "{frames:,} frames, {missing:,} missing, {detections:,} detections".format(**run))
        print(f"Detectors: {', '.join(run['detectors'])}")
    for section, values in facts.get("config", {}).items():
        given = (
            {key: value for key, value in values.items() if value is not None} if isinstance(values, dict) else values
        )
        print(f"[{section}] {json.dumps(given)}")
    for note in facts["notes"]:
        print(f"Note: {note}")
    if "replay" in facts:
        print(f"Read as {facts['understood']}\nFrames: {facts['frames']:,}\n\n{facts['replay']}")


@options.with_settings()
def recover(
    flags: Layer,
    file: options.Run,
    out: options.Out,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Copy all that a run file has committed into an ordinary HDF5 file, as after a kill."""
    from pipeline.storage import run_file

    lengths = run_file.recover(file, out, overwrite)
    print(
        json.dumps(lengths)
        if as_json
        else f"{lengths['frames']:,} frames, {lengths['detections']:,} detections in {out}"
    )


@options.with_settings()
def keygen(flags: Layer, name: Annotated[Path, typer.Argument(help="The files' name, without an ending.")]) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    from pipeline.stream.security import make_keys

    print(*make_keys(name), sep="\n")
