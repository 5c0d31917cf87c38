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


class _Command(options.HelpedCommand):
    program = "cfarsim"


app = options.make_app("Simulated radar frames.")
command = app.command(cls=_Command)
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
@options.with_settings()
def capture(
    flags: Layer,
    ti_config: Annotated[Path, typer.Option(help="A TI mmWave .cfg file.")],
    out: Annotated[Path, typer.Option(help="The raw file to write.")],
    config: options.ConfigArgument = None,
    frames: Annotated[int, typer.Option(min=1, help="Frames to write.")] = 20,
    seed: Seed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write what a TI board would capture of a scene's targets in white noise, for `cfarstream replay --ti-config`."""
    from pipeline.model.validation import validate
    from pipeline.recordings.boards.ti import read_ti_config
    from pipeline.runfile.outputs import writing
    from sim_source.scene import Scene, Target
    from sim_source.ti_capture import capture_frames

    board, given = read_ti_config(ti_config), read_layer(config).get("source", {})
    if others := sorted(given.keys() - {"name", "seed", "targets"}):
        raise InputError(f"a capture takes only a scene's seed and targets; leave out {', '.join(others)}")
    fields = {"ranges": board.samples, "seed": given.get("seed", 0) if seed is None else seed}
    scene = validate(Scene, fields | {"targets": given.get("targets")}, "setting in [source]")
    default = [Target(range=board.samples // 4, range_rate=0.1, doppler=0.2, angle=0.125, snr_db=30)]
    with writing(out, overwrite, [ti_config, config]) as draft, draft.open("wb") as file:
        file.writelines(capture_frames(board, default if scene.targets is None else scene.targets, scene.seed, frames))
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
    from pipeline.cluster.batches import using_scheduler
    from pipeline.processing.planning.choices import choose
    from sim_source.study.run import PAPER_DETECTORS, run_study, study_cases

    choices = choose(resolve({"detection": {"detector": PAPER_DETECTORS}}, flags).detection)
    cases = study_cases(n, options.numbers("k", k, int), options.numbers("pfa", pfa, float))
    with using_scheduler(scheduler):
        for picture in run_study(out, overwrite, choices, n, cases, trials, seed):
            print(picture)
