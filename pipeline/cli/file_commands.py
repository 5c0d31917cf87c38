"""The commands that read, fix or make files without running a stream."""

import codecs
import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO, Literal, TextIO, cast

import typer

from pipeline.cli import options
from pipeline.cli.console import each_log_once, unless_closed
from pipeline.config.layers import Layer
from pipeline.errors import InputError
from pipeline.extensions.extras import optional

log = logging.getLogger(__name__)

_FORMATS = {".jsonl": "jsonl", ".json": "jsonl", ".ndjson": "jsonl", ".mcap": "mcap"}


@options.with_settings("input")
def inspect(
    flags: Layer,
    file: Annotated[Path, typer.Argument(help="A recording or a run file.")],
    picture: Annotated[Path | None, typer.Option(help="Draw the first frame's range-Doppler map in this PNG.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Describe a recording or a run file, and suggest the command that replays it."""
    from pipeline.inspection.describe import describe
    from pipeline.runfile.outputs import writing

    with each_log_once():
        facts, cube, config = describe(file, flags)
    if picture is not None:
        from pipeline.report.quick_look import quick_look

        if cube is None or config is None:
            raise InputError(f"{file} gives no cube to draw. {' '.join(facts['notes'][-1:])}")
        with writing(picture, overwrite, [file, *config.named_files]) as draft:
            quick_look(cube, config).savefig(draft, format="png")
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
    from pipeline.runfile import outputs, writer

    lengths, (*_, last) = writer.recover(file, out, overwrite), outputs.parts_of(file).values()
    if last != file:
        log.warning("only %s is copied; the run goes on to %s, and each file is recovered by itself", file, last)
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


@options.with_settings()
def report(
    flags: Layer,
    file: options.Run,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("report.html"),
    figures: Annotated[Path | None, typer.Option(help="A folder to save the figures in too, as PNG.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a run's report as one HTML file, and print its path."""
    from pipeline.report.digest import digest
    from pipeline.report.page import Report
    from pipeline.runfile.outputs import check_output, writing
    from pipeline.runfile.reader import RunReader

    run = RunReader(file)
    with writing(out, overwrite, run.files) as draft:
        page = Report(digest(run))
        draft.write_text(page.html, encoding="utf-8", errors="replace")
        if figures is not None:
            if figures.is_file():
                raise InputError(f"figures {figures} is a file; give a folder")
            figures.mkdir(parents=True, exist_ok=True)
            pictures = {figures / f"{name}.png": data for name, data in page.pictures.items()}
            for path in pictures:
                check_output(path, overwrite, run.files)
            for path, data in pictures.items():
                path.write_bytes(data)
    print(out.resolve())


@options.with_settings()
def export(
    flags: Layer,
    file: options.Run,
    out: Annotated[Path | None, typer.Option(help="The file to write (default: stdout).")] = None,
    table: Annotated[
        Literal["detections", "peaks", "tracks"] | None,
        typer.Option(help="The table (default: detections; for mcap, both peaks and tracks)."),
    ] = None,
    form: Annotated[
        Literal["csv", "jsonl", "mcap"] | None,
        typer.Option("--format", help="mcap is for ROS 2, Foxglove and Rerun (default: by the file's ending, or csv)."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a run's detections, peaks or tracks as CSV or JSON Lines, or as ROS 2 messages in MCAP."""
    from pipeline.report import export as exporting
    from pipeline.runfile.reader import RunReader

    run = RunReader(file)
    chosen = form or _FORMATS.get(out.suffix.lower() if out else "", "csv")
    if chosen != "mcap":
        with _output(out, overwrite, run.files) as stream:  # UTF-8, whatever the system's code page and line ends are
            exporting.export(run, table or "detections", chosen, cast(TextIO, codecs.getwriter("utf-8")(stream)))
        return
    if table == "detections":
        raise InputError("detections have no place in space; for mcap give --table peaks or tracks, or none for both")
    if out is None and sys.stdout.isatty():
        raise InputError("mcap is not text; give --out, or a pipe")
    optional("rosbags.rosbag2", "export --format mcap", extra="mcap")
    from pipeline.report.ros_bag import export_bag

    with _output(out, overwrite, run.files) as stream:
        export_bag(run, [table] if table else ["peaks", "tracks"], stream, out)


@contextmanager
def _output(out: Path | None, overwrite: bool, inputs: list[Path]) -> Iterator[BinaryIO]:
    """Yield stdout, or a file that becomes `out` once it is complete."""
    from pipeline.runfile.outputs import writing

    if out is None:
        with unless_closed(sys.stdout):
            yield sys.stdout.buffer
    else:
        with writing(out, overwrite, inputs) as draft, draft.open("wb") as stream:
            yield stream
