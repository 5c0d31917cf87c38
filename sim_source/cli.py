"""The cfarsim command."""

from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.cli import options
from pipeline.cli.app import publish_source
from pipeline.config import Layer, read_layer, resolve
from pipeline.errors import InputError

if TYPE_CHECKING:
    from sim_source.simulator import Simulator

app = typer.Typer(
    help="Simulated radar frames.", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
Seed = Annotated[int | None, typer.Option(help="The scene's seed (default 0).")]


def _simulator(layer: Layer, seed: int | None) -> "Simulator":
    from sim_source.simulator import Simulator

    scene = layer.get("source", {}) | ({} if seed is None else {"seed": seed})
    if (name := scene.pop("name", "simulator")) != "simulator":
        raise InputError(f"source.name is {name!r}; cfarsim runs only the simulator")
    return Simulator(**scene)


@app.command()
@options.with_settings("stream", "endpoints.source_endpoint")
def publish(
    flags: Layer, config: options.ConfigArgument = None, seed: Seed = None, as_json: options.Json = False
) -> None:
    """Send a scene's frames to a detector. With no config, it is the paper's scene."""
    layer = read_layer(config)
    publish_source(_simulator(layer, seed), resolve(layer, flags), as_json)


@app.command()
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
