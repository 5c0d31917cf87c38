"""The commands. Each imports its stage when it runs, which keeps --help quick."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from pipeline.cli import file_commands, options, planning
from pipeline.cli.console import progress_display
from pipeline.cli.summary import print_summary, print_totals
from pipeline.config import Layer, read_layer, resolve
from pipeline.settings import Config
from pipeline.stages.signals import stop_on_signal

if TYPE_CHECKING:
    from pipeline.stages.sources import Source

app = typer.Typer(
    help="A streaming adaptive radar detector.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _run_all(source: "Source", config: Config, out: Path, overwrite: bool, as_json: bool, *inputs: Path | None) -> None:
    from pipeline.stages.supervisor import run_pipeline
    from pipeline.storage.layout import check_output

    check_output(out, overwrite, [*inputs, *config.detection.files.values(), *config.frontend.files.values()])
    with stop_on_signal() as stop, progress_display(source.length(config.stream.frames)) as progress:
        summary = run_pipeline(source, config, out, overwrite, stop, progress)
    print_summary(summary, as_json)


def publish_source(source: "Source", config: Config, as_json: bool) -> None:
    """Run the source stage alone."""
    from pipeline.stages.source import run_source

    with stop_on_signal() as stop:
        print_totals(run_source(source, config.stream, config.endpoints.source_endpoint, stop), as_json)


@app.command()
@options.with_settings("frontend", "detection", "output", "stream")
def run(
    flags: Layer,
    out: options.Out,
    config: options.ConfigArgument = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Run source, detector and sink. With no config, the source is the paper's scene."""
    from pipeline.stages.sources import load_source

    layer = read_layer(config)
    source = load_source(layer.get("source", {}))
    _run_all(source, resolve(source.defaults, layer, flags), out, overwrite, as_json, config)


@app.command()
@options.with_settings("input", "frontend", "detection", "output", "stream")
def replay(
    flags: Layer,
    files: options.Files,
    out: options.Out,
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Run recorded cubes through detector and sink."""
    from pipeline.stages.file_source import FileSource

    layer = read_layer(config)
    source = FileSource(files, resolve(*({"input": one.get("input", {})} for one in (layer, flags))).input)
    _run_all(source, resolve(source.defaults, layer, flags), out, overwrite, as_json, *files, config)


@app.command()
@options.with_settings("input", "stream", "endpoints.source_endpoint")
def publish(
    flags: Layer,
    files: options.Files,
    config: options.ConfigOption = None,
    as_json: options.Json = False,
) -> None:
    """Send recorded cubes to a detector: the source stage alone."""
    from pipeline.stages.file_source import FileSource

    settings = resolve(read_layer(config), flags)
    publish_source(FileSource(files, settings.input), settings, as_json)


@app.command()
@options.with_settings("frontend", "detection", "output", "endpoints")
def detect(flags: Layer, config: options.ConfigOption = None, as_json: options.Json = False) -> None:
    """Test one stream of frames: the detector stage alone."""
    from pipeline.stages.detector import run_detector

    with stop_on_signal() as stop:
        print_totals(run_detector(resolve(read_layer(config), flags), stop), as_json)


@app.command()
@options.with_settings("endpoints.sink_endpoint")
def record(
    flags: Layer,
    out: options.Out,
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Store one stream of results: the sink stage alone."""
    from pipeline.stages.sink import run_sink
    from pipeline.storage.layout import check_output

    endpoint = resolve(read_layer(config), flags).endpoints.sink_endpoint
    check_output(out, overwrite, [config])
    with stop_on_signal() as stop, progress_display(None) as progress:
        summary = run_sink(out, overwrite, endpoint, stop, progress)
    print_summary(summary, as_json)


app.command()(file_commands.inspect)
app.command()(planning.threshold)
app.command()(planning.design)
