"""The commands. Each imports its stage when it runs, which keeps --help quick."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.cli import file_commands, options, planning, remote, scan, tuning_commands
from pipeline.cli.console import progress_display
from pipeline.cli.running import destination_of, replay_all, run_all
from pipeline.config.layers import Layer, read_layer, resolve
from pipeline.config.settings import Config
from pipeline.config.unused import warn_of_foreign, warn_of_unused
from pipeline.errors import InputError
from pipeline.host.draining import Drain
from pipeline.host.signals import stop_on_signal

if TYPE_CHECKING:
    from pipeline.sources.interface import Source

log = logging.getLogger(__name__)

_WHOLE_RUN = "frontend", "detection", "output", "stream", "storage", *options.SERVER_KEYS
_WHOLE_RUN += (
    "endpoints.publish_endpoint",
    "endpoints.control_endpoint",
    "endpoints.metrics",
    "security.subscriber_keys",
)
app = options.make_app("A streaming adaptive radar detector.")
command = app.command(cls=options.HelpedCommand)
app.command(cls=scan.ScanCommand)(scan.scan)


def _warn_of_input_flags(flags: Layer, source: "Source") -> None:
    """With no files, only a live stream's samples need describing, and only by some of the flags."""
    taken = options.LIVE_KEYS if source.settings.get("name") in ("gnuradio", "dca1000") else ()
    warn_of_foreign({"input": flags.get("input", {})}, taken, "this source")


def publish_source(source: "Source", config: Config, as_json: bool) -> None:
    """Run the source stage alone."""
    from pipeline.cli.summary import print_totals
    from pipeline.stages.source_stage import run_source

    with stop_on_signal() as stop:
        print_totals(run_source(source, config, stop), as_json=as_json)


@command
@options.with_settings(*options.LIVE_KEYS, *_WHOLE_RUN)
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
    from pipeline.cli.summary import print_summary
    from pipeline.sources.choosing import chosen_source

    layers = [read_layer(config), flags | ({"source": {"name": source}} if source else {})]
    chosen = chosen_source(layers)
    _warn_of_input_flags(flags, chosen)
    destination = destination_of(out, overwrite, resume, resolve(chosen.defaults, *layers), config)
    print_summary(run_all(chosen, layers, destination), as_json)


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
    from pipeline.cli.summary import print_summary
    from pipeline.sources.files import file_source

    layers = [read_layer(config), flags]
    source = file_source(files, layers)
    destination = destination_of(out, overwrite, resume, resolve(source.defaults, *layers), config, *source.files)
    print_summary(replay_all(source, layers, destination, scheduler), as_json)


@command
@options.with_settings("input", "gnuradio", "dca1000", *options.SOURCE_KEYS)
def publish(
    flags: Layer,
    files: Annotated[list[Path] | None, typer.Argument(help="Recordings; or none, for the config's source.")] = None,
    config: options.ConfigOption = None,
    as_json: options.Json = False,
) -> None:
    """Send recordings, or the frames of a configured source, to detectors: the source stage alone."""
    from pipeline.sources.choosing import chosen_source
    from pipeline.sources.files import file_source

    layers = [read_layer(config), flags]
    settings = resolve(*({name: section for name, section in layer.items() if name != "frontend"} for layer in layers))
    live = settings.gnuradio.gnuradio or settings.dca1000.dca1000
    if not (files or settings.source or live):
        raise InputError("give the files to publish, --gnuradio, --dca1000, or a --config with a [source] section")
    source = file_source(files, layers) if files else chosen_source(layers)
    if files and live:
        log.warning(
            "%s has no effect: the files are published", "gnuradio" if settings.gnuradio.gnuradio else "dca1000"
        )
    elif not files:
        _warn_of_input_flags(flags, source)
    warn_of_unused(settings, [flags])
    publish_source(source, settings, as_json)


@command
@options.with_settings(
    *("frontend", "detection", "output", *options.LIVE_KEYS, "stream.link", "stream.frames", *options.SERVER_KEYS),
    *(f"endpoints.{key}" for key in ("source_endpoint", "sink_endpoint", "control_endpoint", "metrics", "follow")),
    *("security.source_key", "security.sink_key"),
)
def detect(flags: Layer, config: options.ConfigOption = None, as_json: options.Json = False) -> None:
    """Test frames from a source stage, GNU Radio or a DCA1000: a detector stage alone. Several may share a source."""
    from pipeline.cli.summary import print_totals
    from pipeline.recordings.boards.defaults import board_layer
    from pipeline.sources.choosing import live_source
    from pipeline.stages.detector_stage import run_detector, run_detector_with_source

    layers = [read_layer(config), flags]
    source = live_source(layers)
    settings = resolve(board_layer(layers) if source is None else source.defaults, *layers)
    if source is None and (
        unused := [
            key for key in (*flags.get("stream", {}), *flags.get("input", {})) if key not in ("ti_config", "subframe")
        ]
    ):
        raise InputError(f"--{unused[0]} is the source's to set, unless this stage reads --gnuradio or --dca1000")
    warn_of_unused(settings, layers)
    with stop_on_signal() as stop:
        if source is None:
            print_totals(Drain(stop).wait_for(partial(run_detector, settings, stop)), as_json=as_json)
        else:
            print_totals(*run_detector_with_source(source, settings, stop), as_json=as_json)


@command
@options.with_settings(
    "storage",
    "endpoints.sink_endpoint",
    "endpoints.publish_endpoint",
    "endpoints.metrics",
    "endpoints.follow",
    "security.subscriber_keys",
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
    from pipeline.cli.summary import print_summary
    from pipeline.stages.sink_stage import run_sink

    settings = resolve(read_layer(config), flags)
    destination = destination_of(out, overwrite, resume, settings, config)
    with stop_on_signal() as stop, progress_display(None) as progress:
        summary = run_sink(destination, settings, stop, progress)
    print_summary(summary, as_json)


command(tuning_commands.tune)
command(tuning_commands.calibrate)
command(tuning_commands.calibrate_array)
command(file_commands.report)
command(file_commands.export)
command(remote.watch)
command(remote.control)
command(file_commands.recover)
command(file_commands.keygen)
command(file_commands.inspect)
command(planning.threshold)
command(planning.design)
