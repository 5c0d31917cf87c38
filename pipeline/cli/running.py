"""What the commands that make a run file share: a safe place for it, and a whole run with its progress."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cli.console import progress_display
from pipeline.config.layers import Layer
from pipeline.config.settings import Config
from pipeline.config.unused import warn_of_unused
from pipeline.errors import InputError
from pipeline.host.signals import stop_on_signal

if TYPE_CHECKING:
    from pipeline.analysis.summary import Summary
    from pipeline.runfile.series import Destination
    from pipeline.sources.files import FileSource
    from pipeline.sources.interface import Source


def destination_of(out: Path, overwrite: bool, resume: bool, config: Config, *inputs: Path | None) -> "Destination":
    """Refuse a run file that would destroy something, before any work is done."""
    from pipeline.runfile.outputs import check_output
    from pipeline.runfile.series import Destination

    if overwrite and resume:
        raise InputError("give --overwrite or --resume, not both")
    check_output(out, overwrite or resume, [*inputs, *config.named_files], rotates=True)
    return Destination(out, overwrite, resume)


def run_all(
    source: "Source", layers: list[Layer], destination: "Destination", run: Callable[..., "Summary"] | None = None
) -> "Summary":
    """Take the frames that the destination lacks through detector and sink."""
    from pipeline.sources.resumption import resume_point
    from pipeline.stages.supervisor import run_pipeline

    config, start = resume_point(destination, source, layers)
    warn_of_unused(config, layers)
    length = source.length(config.stream.frames)
    with stop_on_signal() as stop, progress_display(length and max(length - start, 1)) as progress:
        summary = (run or run_pipeline)(source, config, destination, start, stop, progress)
    return summary


def replay_all(
    source: "FileSource", layers: list[Layer], destination: "Destination", scheduler: str | None
) -> "Summary":
    """The same for recordings, whose frames may be tested on Dask."""
    if scheduler is None:
        return run_all(source, layers, destination)
    from pipeline.cluster.batches import dask_cluster
    from pipeline.stages.dask_replay import run_on_dask

    with dask_cluster(scheduler) as cluster:
        return run_all(source, layers, destination, partial(run_on_dask, cluster))
