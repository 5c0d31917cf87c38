"""The commands that talk to a running pipeline."""

import json
from typing import Annotated

import typer

from pipeline.cli import options
from pipeline.config import Layer, resolve
from pipeline.settings import CHANGEABLE


@options.with_settings(*(f"detection.{key}" for key in CHANGEABLE), "security.secret_key", "security.detector_key")
def control(
    flags: Layer,
    endpoint: Annotated[str, typer.Argument(help="The detector's --control-endpoint.")],
    timeout: Annotated[float, typer.Option(min=0, help="Seconds to wait for the answer.")] = 60,
) -> None:
    """Change a running detector's statistic, Pfa or steering bank, and print its settings as JSON."""
    from pipeline.testbed.control import send_change

    config = resolve(flags)
    changes = config.detection.absolute().model_dump(mode="json", include=set(flags.get("detection", {})))
    print(json.dumps(send_change(endpoint, changes, config.security, timeout)))
