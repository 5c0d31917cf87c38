"""The cfarsim command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli import options
from pipeline.cli.app import publish_source
from pipeline.config.layers import Layer, read_layer, resolve
from pipeline.errors import InputError

if TYPE_CHECKING:
    from sim_source.numbered import NumberedFrames


class _Command(options.HelpedCommand):
    program = "cfarsim"


app = options.make_app("Simulated radar frames.")
command = app.command(cls=_Command)
Seed = Annotated[int | None, typer.Option(help="The scene's seed (default 0).")]
SceneName = Annotated[
    str | None,
    typer.Option(
        help="An FMCW scene: empty, points, people, cars, queue, hedge, interference, fast, patch, crowd or room."
    ),
]
Board = Annotated[Path | None, typer.Option(help="A TI mmWave .cfg file, as the radar of an FMCW scene.")]


def _source_keys(layer: Layer, **flags: Any) -> dict[str, Any]:
    """Return [source] with the flags that were given over it, and always with a name."""
    given = {key: value for key, value in flags.items() if value is not None}
    keys = layer.get("source", {}) | given
    keys["name"] = str(keys.get("name", "fmcw" if given.keys() & {"scene", "ti_config"} else "simulator")).lower()
    return keys


def _simulator(keys: dict[str, Any]) -> "NumberedFrames":
    from sim_source.fmcw.simulator import FmcwSimulator
    from sim_source.simulator import Simulator

    parameters = dict(keys)
    if (name := parameters.pop("name")) not in ("simulator", "fmcw"):
        raise InputError(f"source.name is {name!r}; cfarsim runs only the simulator and fmcw")
    return FmcwSimulator(**parameters) if name == "fmcw" else Simulator(**parameters)


@command
@options.with_settings(*options.SOURCE_KEYS)
def publish(
    flags: Layer,
    config: options.ConfigArgument = None,
    seed: Seed = None,
    as_json: options.Json = False,
    scene: SceneName = None,
    ti_config: Board = None,
) -> None:
    """Send a scene's frames to a detector. With no config, it is the paper's scene."""
    layer = read_layer(config)
    simulator = _simulator(_source_keys(layer, seed=seed, scene=scene, ti_config=ti_config))
    publish_source(simulator, resolve(layer, flags), as_json)


@command
@options.with_settings("stream.frames")
def cube(
    flags: Layer,
    out: options.Out,
    config: options.ConfigArgument = None,
    seed: Seed = None,
    overwrite: options.Overwrite = False,
    scene: SceneName = None,
    ti_config: Board = None,
) -> None:
    """Write a scene's frames and truth to a file that `cfarstream replay` takes with no flags but --out."""
    from sim_source.cube_file import write_scene

    layer = read_layer(config)
    keys = _source_keys(layer, seed=seed, scene=scene, ti_config=ti_config)
    simulator = _simulator(keys)
    inputs = [config, keys.get("ti_config")]
    frames = write_scene(simulator, resolve(simulator.defaults, layer, flags), out, overwrite, inputs)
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
    scene: SceneName = None,
) -> None:
    """Write what a TI board would capture of an FMCW scene or of targets in noise, for `replay --ti-config`."""
    from pipeline.runfile.outputs import writing
    from sim_source.fmcw.simulator import FmcwSimulator
    from sim_source.ti_capture import capture_scene, capture_targets

    keys = _source_keys(read_layer(config), seed=seed, scene=scene)
    if keys.pop("name") == "fmcw":
        captured = capture_scene(FmcwSimulator(**keys | {"ti_config": ti_config}), frames)
    else:
        captured = capture_targets(ti_config, keys, frames)
    with writing(out, overwrite, [ti_config, config]) as draft, draft.open("wb") as file:
        file.writelines(captured)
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
    """Draw the paper's performance figures, with further detectors on them, unless you give your own."""
    from pipeline.cluster.batches import using_scheduler
    from pipeline.processing.planning.choices import choose
    from sim_source.study.run import FURTHER_DETECTORS, PAPER_DETECTORS, run_study, study_cases

    choices = choose(resolve({"detection": {"detector": PAPER_DETECTORS}}, flags).detection)
    if not flags.get("detection"):
        choices += choose(resolve({"detection": {"detector": FURTHER_DETECTORS}}).detection)
    cases = study_cases(n, options.numbers("k", k, int), options.numbers("pfa", pfa, float))
    with using_scheduler(scheduler):
        for picture in run_study(out, overwrite, choices, n, cases, trials, seed):
            print(picture)
