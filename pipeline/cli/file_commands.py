"""The commands that read or mend a file without running a stream."""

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
        print(f"[{section}] " + ", ".join(f"{key} = {value}" for key, value in values.items() if value is not None))
    for note in facts["notes"]:
        print(f"Note: {note}")
    if "replay" in facts:
        print(f"Read as {facts['understood']}\nFrames: {facts['frames']:,}\n\n{facts['replay']}")
