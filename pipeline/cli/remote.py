"""The commands that talk to a running pipeline."""

import json
from functools import partial
from typing import Annotated

import typer

from pipeline.cli import options
from pipeline.config.layers import Layer, resolve
from pipeline.config.settings import CHANGEABLE
from pipeline.host.signals import stop_on_signal


@options.with_settings(*(f"detection.{key}" for key in CHANGEABLE), "security.secret_key", "security.detector_key")
def control(
    flags: Layer,
    endpoint: Annotated[str, typer.Argument(help="The detector's --control-endpoint.")],
    timeout: Annotated[float, typer.Option(min=0, help="Seconds to wait for the answer.")] = 60,
) -> None:
    """Change a running detector's statistic, Pfa or steering bank, and print its settings as JSON."""
    from pipeline.api.streams.control import send_change

    config = resolve(flags)
    changes = {
        key: value for key, value in config.detection.absolute().plain().items() if key in flags.get("detection", {})
    }
    print(json.dumps(send_change(endpoint, changes, config.security, timeout)))


@options.with_settings("security.secret_key", "security.sink_key")
def watch(
    flags: Layer,
    endpoint: Annotated[
        str | None, typer.Argument(help="The sink's --publish-endpoint (default tcp://127.0.0.1:5603).")
    ] = None,
    config: options.ConfigOption = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The page's port on loopback; 0 takes any.")] = 8050,
) -> None:
    """Serve a page that follows a running pipeline, and print its address."""
    from pipeline.api.streams.subscriber import Subscriber
    from pipeline.live.server import run_watch

    with stop_on_signal(drains=False) as stop, Subscriber(endpoint, config, **flags.get("security", {})) as subscriber:
        run_watch(subscriber, port, stop, partial(print, flush=True))
