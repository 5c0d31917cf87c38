"""The cfarsim command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.cli import options
from pipeline.cli.app import publish_source
from pipeline.config.layers import Layer, read_layer, resolve
from pipeline.errors import InputError

if TYPE_CHECKING:
    from sim_source.simulator import Simulator

app = options.make_app("Simulated radar frames.")
command = app.command(cls=options.NamingPlugins)
Seed = Annotated[int | None, typer.Option(help="The scene's seed (default 0).")]


def _simulator(layer: Layer, seed: int | None) -> "Simulator":
    from sim_source.simulator import Simulator

    scene = layer.get("source", {}) | ({} if seed is None else {"seed": seed})
    if (name := scene.pop("name", "simulator")) != "simulator":
        raise InputError(f"source.name is {name!r}; cfarsim runs only the simulator")
    return Simulator(**scene)


@command
@options.with_settings(*options.SOURCE_KEYS)
def publish(
    flags: Layer, config: options.ConfigArgument = None, seed: Seed = None, as_json: options.Json = False
) -> None:
    """Send a scene's frames to a detector. With no config, it is the paper's scene."""
    layer = read_layer(config)
    publish_source(_simulator(layer, seed), resolve(layer, flags), as_json)


@command
@options.with_settings("stream.frames")
def cube(
    flags: Layer,
    out: options.Out,
    config: options.ConfigArgument = None,
    seed: Seed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a scene's frames and truth to a file that `cfarstream replay` takes with no flags but --out."""
    from sim_source.cube_file import write_scene

    layer = read_layer(config)
    simulator = _simulator(layer, seed)
    frames = write_scene(simulator, resolve(simulator.defaults, layer, flags), out, overwrite, config)
    print(f"{frames:,} frames written to {out}")


@command
@options.with_settings(*options.DETECTOR_KEYS)
def study(
    flags: Layer,
    out: Annotated[Path, typer.Option(help="The folder for the pictures and tables.")] = Path("study"),
    n: options.N = 16,
    k: Annotated[list[str] | None, typer.Option("--k", "--training", "-k", help="One K or a list.")] = None,
    pfa: options.Pfas = None,
    trials: Annotated[int, typer.Option(min=1, help="Trials a point of Pd; Pfa gets 200 times as many.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the trials.")] = 0,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Draw the paper's performance figures, with its detectors and sizes unless you give your own."""
    from pipeline.processing.batches import using_scheduler
    from pipeline.processing.choices import choose
    from sim_source.study.run import PAPER_DETECTORS, run_study, study_cases

    choices = choose(resolve({"detection": {"detector": PAPER_DETECTORS}}, flags).detection)
    cases = study_cases(n, options.numbers("k", k, int), options.numbers("pfa", pfa, float))
    with using_scheduler(scheduler):
        for picture in run_study(out, overwrite, choices, n, cases, trials, seed):
            print(picture)
