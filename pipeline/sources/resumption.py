"""Going on with an interrupted run, provided that it is the same run."""

import json
import logging
from pathlib import Path

from pipeline.config.layers import Layer, Suggested, known_settings, resolve
from pipeline.config.settings import CHANGEABLE, RECORDED_SECTIONS, Config, InputSettings
from pipeline.errors import InputError
from pipeline.model.arrays import Json
from pipeline.model.identity import difference
from pipeline.recordings.matrices import file_digests
from pipeline.runfile.history import RunHistory, read_history
from pipeline.runfile.place import Place, last_place
from pipeline.runfile.series import Destination
from pipeline.sources.files import FileSource
from pipeline.sources.interface import Source

log = logging.getLogger(__name__)


def resume_point(destination: Destination, source: Source, layers: list[Layer]) -> tuple[Config, int]:
    """Return the settings to run with, and the number of the source's first frame that the destination lacks.

    A source that cannot go back has only new frames. They are a new stream, and the numbering continues.
    """
    place = last_place(destination.path) if destination.resume else Place()
    if destination.resume and (history := read_history(destination.path)).config:
        _require_same_source(destination.path, history.config.get("source", {}), source)
        config = _resumed_settings(destination.path, history, layers)
        for plan in history.plans[-1:]:
            if found := difference(plan, plan.changed(digests=file_digests(config))):
                raise InputError(f"cannot resume {destination.path}: the file of {found.fact} has changed since")
    else:
        config = resolve(Suggested(source.defaults), *layers)
    if (resume_at := getattr(source, "resume_at", None)) is None:
        return config, 0
    resume_at(_first_needed(source, place.following, config.detection.earlier_frames))
    return config, place.following


def _first_needed(source: Source, following: int, earlier_frames: int) -> int:
    """The frames that the next one trains on are made again, though they are not stored again."""
    if isinstance(source, FileSource):
        return min((stretch.first for stretch in source.before(following, earlier_frames)), default=following)
    return max(following - earlier_frames, 0)


def _resumed_settings(path: Path, history: RunHistory, layers: list[Layer]) -> Config:
    """Return the settings of the last stored frame, if `layers` ask for those or for the first frame's."""
    first = known_settings(history.config, RECORDED_SECTIONS, path)
    latest = {key: plan.setting(key) for plan in history.plans[-1:] for key in CHANGEABLE}
    last = first | {"detection": first["detection"] | latest}
    in_force = _deciding(resolve(last))
    if in_force == _deciding(resolve(first)):
        return _same_settings(path, first, layers)
    values = {key: in_force.get(f"detection.{key}") for key in CHANGEABLE}
    changed = ", ".join(f"{key} = {value}" for key, value in values.items() if value is not None)
    try:
        config = _same_settings(path, last, layers)
    except InputError:
        try:
            config = _same_settings(path, first, layers)
        except InputError as error:
            raise InputError(f"{error}. Give the settings that it began with, or its last: {changed}") from None
    log.warning("the settings of %s were changed while it ran; it goes on with its last: %s", path, changed)
    detection = resolve(last).detection.model_copy(update={"threads": config.detection.threads})
    return config.model_copy(update={"detection": detection})


def _same_settings(path: Path, stored: Layer, layers: list[Layer]) -> Config:
    config = resolve(stored, *layers)
    measured = [key for key in ("stride", "bin_stride") if getattr(config.detection, key) == "auto"]
    kept = {key: stored["detection"].get(key, "auto") for key in measured}
    kept["remeasure_stride"] = stored["detection"].get("remeasure_stride")
    config = resolve(stored, *layers, {"detection": kept})
    _require_same(path, _deciding(resolve(stored)), _deciding(config))
    return config


def _deciding(config: Config) -> Json:
    """Return the settings that decide the results, by section.key."""
    sections = {name: getattr(config, name).absolute().plain() for name in RECORDED_SECTIONS}
    del sections["detection"]["threads"]
    if config.detection.alarms_per_frame is not None:  # the recorded Pfa then follows from a frame's size
        del sections["detection"]["pfa"]
    return {f"{name}.{key}": value for name, values in sections.items() for key, value in values.items()}


def _require_same_source(path: Path, recorded: Json, source: Source) -> None:
    old, new = _source_keys(recorded), _source_keys(source.settings)
    if isinstance(source, FileSource) and source.later_parts:
        # A run that is replayed may have rotated since, and older releases read only the files that were named.
        played, files = old.pop("source.paths", []), new.pop("source.paths")
        if files[: len(played)] != played or not source.later_parts.issuperset(source.paths[len(played) :]):
            raise InputError(
                f"cannot resume {path}: it was made from {', '.join(played) or 'no files':.400}, but this replay reads "
                f"{', '.join(files):.400}, since a run's first file brings its later ones in order"
            )
    _require_same(path, old, new)


def _source_keys(settings: Json) -> Json:
    plain = json.loads(json.dumps(settings))
    if isinstance(given := settings.get("input"), dict):  # an older release records fewer of these
        plain["input"] = InputSettings().model_dump() | given
    return {f"source.{key}": value for key, value in plain.items()}


def _require_same(path: Path, old: Json, new: Json) -> None:
    for key in sorted(old.keys() | new.keys()):
        if old.get(key) != new.get(key):
            raise InputError(
                f"cannot resume {path}: it was made with {key} = {old.get(key)!s:.200}, not {new.get(key)!s:.200}"
            )
