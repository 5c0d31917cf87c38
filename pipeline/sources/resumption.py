"""Going on with an interrupted run, provided that it is the same run."""

import json
from pathlib import Path
from typing import Any

from pipeline.config.layers import Layer, known_settings, resolve
from pipeline.config.settings import RECORDED_SECTIONS, Config, InputSettings
from pipeline.errors import InputError
from pipeline.runfile.place import Place, last_place
from pipeline.runfile.series import Destination
from pipeline.sources.files import FileSource
from pipeline.sources.interface import Source


def _flat(config: Config, source: dict[str, Any]) -> dict[str, Any]:
    sections = {name: getattr(config, name).absolute().plain() for name in RECORDED_SECTIONS}
    sections["source"] = json.loads(json.dumps(source))
    if isinstance(given := source.get("input"), dict):  # an older release records fewer of these
        sections["source"]["input"] = InputSettings().model_dump() | given
    return {f"{name}.{key}": value for name, values in sections.items() for key, value in values.items()}


def resume_point(destination: Destination, source: Source, layers: list[Layer]) -> tuple[Config, int]:
    """Return the settings to run with, and the number of the source's first frame that the destination lacks.

    A source that cannot go back has only new frames. They are a new stream, and the numbering continues.
    """
    place = last_place(destination.path) if destination.resume else Place()
    if place.config:
        config = _same_settings(destination.path, place.config, source, layers)
    else:
        config = resolve(source.defaults, *layers)
    if (resume_at := getattr(source, "resume_at", None)) is None:
        return config, 0
    resume_at(_first_needed(source, place.following, config.detection.earlier_frames))
    return config, place.following


def _first_needed(source: Source, following: int, earlier_frames: int) -> int:
    """The frames that the next one trains on are made again, though they are not stored again."""
    if isinstance(source, FileSource):
        return min((stretch.first for stretch in source.before(following, earlier_frames)), default=following)
    return max(following - earlier_frames, 0)


def _same_settings(path: Path, recorded: dict[str, Any], source: Source, layers: list[Layer]) -> Config:
    stored = known_settings(recorded, RECORDED_SECTIONS, path)
    config = resolve(stored, *layers)
    measured = [key for key in ("stride", "bin_stride") if getattr(config.detection, key) == "auto"]
    kept = {key: stored["detection"].get(key, "auto") for key in measured}
    kept["remeasure_stride"] = stored["detection"].get("remeasure_stride")
    config = resolve(stored, *layers, {"detection": kept})
    old, new = _flat(resolve(stored), recorded.get("source", {})), _flat(config, source.settings)
    if isinstance(source, FileSource) and source.later_parts:
        # A run that is replayed may have rotated since, and older releases read only the files that were named.
        played = old.get("source.paths", [])
        if new["source.paths"][: len(played)] == played and source.later_parts.issuperset(source.paths[len(played) :]):
            new["source.paths"] = played
        else:
            raise InputError(
                f"cannot resume {path}: it was made from {', '.join(played) or 'no files':.400}, but this replay reads "
                f"{', '.join(new['source.paths']):.400}, since a run's first file brings its later ones in order"
            )
    for key in sorted(old.keys() | new.keys()):
        if old.get(key) != new.get(key) and key != "detection.threads":
            raise InputError(
                f"cannot resume {path}: it was made with {key} = {old.get(key)!s:.200}, not {new.get(key)!s:.200}"
            )
    return config
