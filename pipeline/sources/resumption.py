"""Going on with an interrupted run, provided that it is the same run."""

import json
from pathlib import Path
from typing import Any

from pipeline.config.layers import Layer, known_settings, resolve
from pipeline.config.settings import RECORDED_SECTIONS, Config
from pipeline.errors import InputError
from pipeline.runfile.series import Destination, Place, last_place
from pipeline.sources.interface import Source


def _flat(config: Config, source: dict[str, Any]) -> dict[str, Any]:
    sections = {name: getattr(config, name).absolute().model_dump(mode="json") for name in RECORDED_SECTIONS}
    sections["source"] = json.loads(json.dumps(source))
    return {f"{name}.{key}": value for name, values in sections.items() for key, value in values.items()}


def resume_point(destination: Destination, source: Source, layers: list[Layer]) -> tuple[Config, int]:
    """Return the settings to run with, and the number of the source's first frame that the destination lacks.

    A source that cannot go back has only new frames. They are a new stream, which the sink numbers on.
    """
    place = last_place(destination.path) if destination.resume else Place()
    if place.config:
        config = _same_settings(destination.path, place.config, source, layers)
    else:
        config = resolve(source.defaults, *layers)
    if (resume_at := getattr(source, "resume_at", None)) is None:
        return config, 0
    resume_at(place.following)
    return config, place.following


def _same_settings(path: Path, recorded: dict[str, Any], source: Source, layers: list[Layer]) -> Config:
    stored = known_settings(recorded, RECORDED_SECTIONS, path)
    config = resolve(stored, *layers)
    if config.detection.stride == "auto":
        config = resolve(stored, *layers, {"detection": {"stride": stored["detection"]["stride"]}})
    old, new = _flat(resolve(stored), recorded.get("source", {})), _flat(config, source.settings)
    for key in sorted(old.keys() | new.keys()):
        if old.get(key) != new.get(key) and key != "detection.threads":
            raise InputError(
                f"cannot resume {path}: it was made with {key} = {old.get(key)!s:.200}, not {new.get(key)!s:.200}"
            )
    return config
