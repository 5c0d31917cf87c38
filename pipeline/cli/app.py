"""The commands. Each imports its stage when it runs, which keeps --help quick."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from pipeline.cli import file_commands, options, planning
from pipeline.cli.console import progress_display
from pipeline.cli.summary import print_summary, print_totals
from pipeline.config import Layer, read_layer, resolve
from pipeline.errors import InputError
from pipeline.settings import Config, Section
from pipeline.stages.signals import stop_on_signal

if TYPE_CHECKING:
    from pipeline.stages.sink import Destination
    from pipeline.stages.sources import Source

_WHOLE_RUN = "frontend", "detection", "output", "stream", "storage"
app = typer.Typer(
    help="A streaming adaptive radar detector.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _destination(out: Path, overwrite: bool, resume: bool, config: Config, *inputs: Path | None) -> "Destination":
    from pipeline.stages.sink import Destination
    from pipeline.storage.outputs import check_output

    if overwrite and resume:
        raise InputError("give --overwrite or --resume, not both")
    named = [path for _, section in config if isinstance(section, Section) for path in section.files.values()]
    check_output(out, overwrite or resume, [*inputs, *named], rotates=True)
    return Destination(out, overwrite, resume)


def _run_all(source: "Source", layers: list[Layer], destination: "Destination", as_json: bool) -> None:
    from pipeline.stages.resumption import resume_point
    from pipeline.stages.supervisor import run_pipeline

    config, start = resume_point(destination, source, layers)
    length = source.length(config.stream.frames)
    with stop_on_signal() as stop, progress_display(length and max(length - start, 1)) as progress:
        summary = run_pipeline(source, config, destination, start, stop, progress)
    print_summary(summary, as_json)


def publish_source(source: "Source", config: Config, as_json: bool) -> None:
    """Run the source stage alone."""
    from pipeline.stages.source import run_source

    with stop_on_signal() as stop:
        print_totals(run_source(source, config, stop), as_json)


@app.command()
@options.with_settings(*_WHOLE_RUN)
def run(
    flags: Layer,
    out: options.Out,
    config: options.ConfigArgument = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Run source, detector and sink. With no config, the source is the paper's scene."""
    from pipeline.stages.sources import load_source

    layers = [read_layer(config), flags]
    source = load_source(layers[0].get("source", {}))
    _run_all(source, layers, _destination(out, overwrite, resume, resolve(source.defaults, *layers), config), as_json)


@app.command()
@options.with_settings("input", *_WHOLE_RUN)
def replay(
    flags: Layer,
    files: options.Files,
    out: options.Out,
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Run recorded cubes through detector and sink."""
    from pipeline.stages.file_source import FileSource

    layers = [read_layer(config), flags]
    source = FileSource(files, resolve(*({"input": layer.get("input", {})} for layer in layers)).input)
    destination = _destination(out, overwrite, resume, resolve(source.defaults, *layers), config, *files)
    _run_all(source, layers, destination, as_json)


@app.command()
@options.with_settings("input", *options.SOURCE_KEYS)
def publish(
    flags: Layer, files: options.Files, config: options.ConfigOption = None, as_json: options.Json = False
) -> None:
    """Send recorded cubes to detectors: the source stage alone."""
    from pipeline.stages.file_source import FileSource

    settings = resolve(read_layer(config), flags)
    publish_source(FileSource(files, settings.input), settings, as_json)


@app.command()
@options.with_settings("frontend", "detection", "output", "endpoints", "security")
def detect(flags: Layer, config: options.ConfigOption = None, as_json: options.Json = False) -> None:
    """Test frames: a detector stage alone. Several may share a stream."""
    from pipeline.stages.detector import run_detector

    with stop_on_signal() as stop:
        print_totals(run_detector(resolve(read_layer(config), flags), stop), as_json)


@app.command()
@options.with_settings("storage", "endpoints.sink_endpoint", "endpoints.follow", *options.SERVER_KEYS)
def record(
    flags: Layer,
    out: options.Out,
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Store results: the sink stage alone."""
    from pipeline.stages.sink import run_sink

    settings = resolve(read_layer(config), flags)
    destination = _destination(out, overwrite, resume, settings, config)
    with stop_on_signal() as stop, progress_display(None) as progress:
        summary = run_sink(destination, settings, stop, progress)
    print_summary(summary, as_json)


app.command()(file_commands.recover)
app.command()(file_commands.keygen)
app.command()(file_commands.inspect)
app.command()(planning.threshold)
app.command()(planning.design)
