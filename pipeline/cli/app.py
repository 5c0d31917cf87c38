"""The commands. Each imports its stage when it runs, which keeps --help quick."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli import file_commands, options, planning, remote
from pipeline.cli.console import progress_display
from pipeline.cli.summary import print_summary, print_totals
from pipeline.config import Layer, read_layer, resolve
from pipeline.errors import InputError
from pipeline.settings import Config, Section
from pipeline.signals import stop_on_signal

if TYPE_CHECKING:
    from pipeline.stages.sink import Destination
    from pipeline.stages.sources import Source

_WHOLE_RUN = "frontend", "detection", "output", "stream", "storage", *options.SERVER_KEYS
_WHOLE_RUN += "endpoints.publish_endpoint", "endpoints.control_endpoint", "endpoints.metrics"
app = typer.Typer(
    help="A streaming adaptive radar detector.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
command = app.command(cls=options.NamingPlugins)


def _destination(out: Path, overwrite: bool, resume: bool, config: Config, *inputs: Path | None) -> "Destination":
    from pipeline.stages.sink import Destination
    from pipeline.storage.outputs import check_output

    if overwrite and resume:
        raise InputError("give --overwrite or --resume, not both")
    named = [path for _, section in config if isinstance(section, Section) for path in section.files.values()]
    check_output(out, overwrite or resume, [*inputs, *named], rotates=True)
    return Destination(out, overwrite, resume)


def _run_all(
    source: "Source",
    layers: list[Layer],
    destination: "Destination",
    as_json: bool,
    run: Callable[..., Any] | None = None,
) -> None:
    from pipeline.stages.resumption import resume_point
    from pipeline.stages.supervisor import run_pipeline

    config, start = resume_point(destination, source, layers)
    length = source.length(config.stream.frames)
    with stop_on_signal() as stop, progress_display(length and max(length - start, 1)) as progress:
        summary = (run or run_pipeline)(source, config, destination, start, stop, progress)
    print_summary(summary, as_json)


def publish_source(source: "Source", config: Config, as_json: bool) -> None:
    """Run the source stage alone."""
    from pipeline.stages.source import run_source

    with stop_on_signal() as stop:
        print_totals(run_source(source, config, stop), as_json)


@command
@options.with_settings(*options.GNURADIO_KEYS, *_WHOLE_RUN)
def run(
    flags: Layer,
    out: options.Out,
    config: options.ConfigArgument = None,
    source: options.SourceName = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Run source, detector and sink. With no config, the source is the paper's scene."""
    from pipeline.stages.sources import chosen_source

    layers = [read_layer(config), flags | ({"source": {"name": source}} if source else {})]
    chosen = chosen_source(layers)
    _run_all(chosen, layers, _destination(out, overwrite, resume, resolve(chosen.defaults, *layers), config), as_json)


@command
@options.with_settings("input", *_WHOLE_RUN)
def replay(
    flags: Layer,
    files: options.Files,
    out: options.Out,
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Run recorded cubes through detector and sink."""
    from pipeline.stages.file_source import FileSource

    layers = [read_layer(config), flags]
    source = FileSource(files, resolve(*({"input": layer.get("input", {})} for layer in layers)).input)
    destination = _destination(out, overwrite, resume, resolve(source.defaults, *layers), config, *files)
    if scheduler is None:
        _run_all(source, layers, destination, as_json)
        return
    from pipeline.batches import dask_cluster
    from pipeline.stages.archive import run_archive

    with dask_cluster(scheduler) as cluster:
        _run_all(source, layers, destination, as_json, partial(run_archive, cluster))


@command
@options.with_settings("input", "gnuradio", *options.SOURCE_KEYS)
def publish(
    flags: Layer,
    files: Annotated[list[Path] | None, typer.Argument(help="Recordings; or none, for the config's source.")] = None,
    config: options.ConfigOption = None,
    as_json: options.Json = False,
) -> None:
    """Send recordings, or the frames of a configured source, to detectors: the source stage alone."""
    from pipeline.stages.file_source import FileSource
    from pipeline.stages.sources import chosen_source

    layers = [read_layer(config), flags]
    settings = resolve(*layers)
    if not (files or settings.source or settings.gnuradio.gnuradio):
        raise InputError("give the files to publish, or --gnuradio, or a --config with a [source] section")
    publish_source(FileSource(files, settings.input) if files else chosen_source(layers), settings, as_json)


@command
@options.with_settings(
    *("frontend", "detection", "output", *options.GNURADIO_KEYS, "stream.link", "stream.frames", *options.SERVER_KEYS),
    *(f"endpoints.{key}" for key in ("source_endpoint", "sink_endpoint", "control_endpoint", "metrics", "follow")),
    *("security.source_key", "security.sink_key"),
)
def detect(flags: Layer, config: options.ConfigOption = None, as_json: options.Json = False) -> None:
    """Test frames from a source stage, or from GNU Radio: a detector stage alone. Several may share a source stage."""
    from pipeline.stages.detector import run_detector, run_detector_with_source
    from pipeline.stages.sources import chosen_source

    layers = [read_layer(config), flags]
    settings = resolve(*layers)
    if settings.gnuradio.gnuradio is None and (unused := [*flags.get("stream", {}), *flags.get("input", {})]):
        raise InputError(f"--{unused[0]} is the source's to set, unless this stage reads --gnuradio")
    with stop_on_signal() as stop:
        if settings.gnuradio.gnuradio is None:
            print_totals(run_detector(settings, stop), as_json)
        else:
            print_totals(run_detector_with_source(chosen_source(layers), settings, stop), as_json)


@command
@options.with_settings(
    "storage",
    "endpoints.sink_endpoint",
    "endpoints.publish_endpoint",
    "endpoints.metrics",
    "endpoints.follow",
    *options.SERVER_KEYS,
)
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


command(file_commands.report)
command(file_commands.export)
command(remote.watch)
command(remote.control)
command(file_commands.recover)
command(file_commands.keygen)
command(file_commands.inspect)
command(planning.threshold)
command(planning.design)
