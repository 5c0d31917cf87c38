"""Reading config files, and merging them with flags and defaults."""

import logging
import os
import tomllib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from pipeline.config.named_list import split_list, with_files
from pipeline.config.objects import OBJECT, with_stand_ins
from pipeline.config.settings import (
    DETECTOR_PARAMETERS,
    NAMED_LISTS,
    PRESET_KEYS,
    Config,
    Section,
    as_text,
    names_a_file,
)
from pipeline.config.text import read_text
from pipeline.errors import InputError
from pipeline.model.validation import faults, suggestion, validate

log = logging.getLogger(__name__)

Layer = dict[str, dict[str, Any]]
"""Some settings, by section and key."""
ConfigSource = str | os.PathLike[str] | Layer | None


class Suggested(Layer):
    """A source's own settings. They give way to a preset, all but the mode and those that a user has `given`."""

    given: Collection[str] = ()

    def beside_preset(self) -> Layer:
        """Return the settings that stay. Those of a run that had the preset all do."""
        if _asks_for_preset(self):
            return self
        yielding = {key for keys in PRESET_KEYS.values() for key in keys} - {"mode", *self.given}
        return {name: {key: section[key] for key in section if key not in yielding} for name, section in self.items()}


def _asks_for_preset(layer: Layer) -> bool:
    return str(layer.get("detection", {}).get("preset")).strip().lower() == "auto"


def _fold_keys(value: Any, path: Path) -> Any:
    """Spell every key in lower case with underscores."""
    if isinstance(value, list):
        return [_fold_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    folded = {}
    for key, item in value.items():
        if (name := key.strip().lower().replace("-", "_")) in folded:
            raise InputError(f"{path} has the key {name} twice, in different spellings; keep one")
        folded[name] = _fold_keys(item, path)
    return folded


def _read_toml(path: Path) -> dict[str, Any]:
    """Parse a file in any Unicode encoding. Letters of an older code page may stand in its comments."""
    text = read_text(path)
    try:
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            values = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}") from None
    if "\N{REPLACEMENT CHARACTER}" in str(values):
        raise InputError(f"{path} has a value that is not Unicode text; save the file as UTF-8")
    return values


def read_layer(path: Path | None) -> Layer:
    """Read a TOML config file. The files that it names are looked for beside it."""
    if path is None:
        return {}
    layer: Layer = _fold_keys(_read_toml(path), path)
    try:
        Config.model_validate(layer)
    except ValidationError as error:
        # A rule between keys may yet be met by a flag.
        if any(fault["type"] != "value_error" or len(fault["loc"]) > 1 for fault in error.errors()):
            raise InputError(f"wrong setting in {path}: {faults(error, Config)}") from None

    def beside(file: str | Path) -> Path:
        return path.parent / Path(file).expanduser()

    source = layer.get("source", {})
    if isinstance(source.get("ti_config"), str) and str(source.get("name")).strip().lower() == "fmcw":
        source["ti_config"] = beside(source["ti_config"])
    for name, section in Config():
        for key, field in getattr(type(section), "model_fields", {}).items():
            if key not in layer.get(name, {}):
                continue
            if names_a_file(layer[name][key]) if key == "elements" else Path in get_args(field.annotation):
                layer[name][key] = beside(layer[name][key])
            elif key in NAMED_LISTS:
                layer[name][key] = with_files(as_text(layer[name][key]), beside)
    return layer


def _outdated(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Return the keys of `old` that went with a detector, Pfa, stride or bank that `new` replaces."""
    keys = ["threshold", "alarms_per_frame"] if "pfa" in new or new.get("alarms_per_frame") is not None else []
    if "stride" in new:
        keys.append("remeasure_stride")
    if any(new.get(key) is not None for key in ("dopplers", "angles", "elevations")):
        keys.append("steering")
    if new.get("detector") and old and (chosen := str(as_text(new["detector"]))) != old.get("detector", "robust"):
        from pipeline.config.registry import parameter_names

        named = [(name, parameters) for name, parameters in split_list(chosen) if OBJECT not in parameters]
        taken = [key for name, parameters in named for key in parameter_names(name, old | new | parameters)]
        keys += ["threshold", *(key for key in DETECTOR_PARAMETERS if key not in taken)]
    return keys


def resolve(*layers: Layer) -> Config:
    """Merge layers, later over earlier. A new detector, Pfa or bank discards what went with the old one."""
    merged: Layer = {"detection": {}}
    if any(map(_asks_for_preset, layers)):
        layers = tuple(layer.beside_preset() if isinstance(layer, Suggested) else layer for layer in layers)
    for layer in map(with_stand_ins, layers):
        for key in _outdated(merged["detection"], layer.get("detection", {})):
            merged["detection"].pop(key, None)
        for section, values in layer.items():
            merged.setdefault(section, {}).update(values)
    objects = merged.pop("objects", {})
    (config := validate(Config, merged, "setting")).objects.update(objects)
    if config.detection.preset == "auto":
        config.open_keys.update(
            key for name, keys in PRESET_KEYS.items() for key in keys if key not in merged.get(name, {})
        )
    return config


def layer_of(settings: Mapping[str, Any]) -> Layer:
    """Put settings that are named as flags are, with no section, into their sections."""
    homes = {
        key: name for name, section in Config() if isinstance(section, Section) for key in type(section).model_fields
    }
    layer: Layer = {}
    for key, value in settings.items():
        if key not in homes:
            raise InputError(f"wrong setting: {key}: unknown key{suggestion((key,), Config)}")
        layer.setdefault(homes[key], {})[key] = value
    return layer


def known_settings(recorded: Mapping[str, Any], sections: Iterable[str], path: Path) -> Layer:
    """Return some sections of the settings that a file records. Warn of any that only a newer release knows."""
    layer: Layer = {}
    for name in sections:
        known, values = type(getattr(Config(), name)).model_fields, recorded.get(name, {})
        layer[name] = {key: value for key, value in values.items() if key in known}
        if unknown := [f"{name}.{key} = {value}" for key, value in values.items() if key not in known and value]:
            log.warning(
                "%s records settings that this release does not know, and ignores: %s", path, ", ".join(unknown)
            )
    return layer


def user_layers(config: ConfigSource, settings: Mapping[str, Any]) -> list[Layer]:
    """Return the layers of a Python call: a TOML file or a dict of sections, and then the keyword `settings`."""
    layer = config if isinstance(config, dict) else read_layer(None if config is None else Path(config))
    return [layer, layer_of(settings)]
