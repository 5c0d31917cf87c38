"""Reading config files, and merging them with flags and defaults."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from pipeline.detector_list import split_detectors, with_files
from pipeline.errors import InputError
from pipeline.settings import DETECTOR_PARAMETERS, Config, Section, as_text

Layer = dict[str, dict[str, Any]]
"""Some settings, by section and key."""
ConfigSource = str | os.PathLike[str] | Layer | None
Model = TypeVar("Model", bound=BaseModel)

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def _keys(kind: Any, prefix: str = "") -> list[str]:
    """Return the dotted keys of a model, and of the models within it."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return [key for argument in get_args(kind) for key in _keys(argument, prefix)]
    fields = kind.model_fields.items()
    return [key for name, field in fields for key in [prefix + name, *_keys(field.annotation, f"{prefix}{name}.")]]


def _suggestion(place: tuple[int | str, ...], model: type[BaseModel] | None) -> str:
    """Offer the nearest key: in its own section if two sections have one as near."""
    section = ".".join(part for part in place[:-1] if isinstance(part, str))
    keys = sorted(_keys(model), key=lambda key: key.rpartition(".")[0] == section)
    by_name = {key.rpartition(".")[2]: key for key in keys}
    close = get_close_matches(str(place[-1]), by_name, 1)
    return f" (did you mean {by_name[close[0]]}?)" if close else ""


def faults(error: ValidationError, model: type[BaseModel] | None = None) -> str:
    """Name the first few wrong keys, and what is wrong with each."""
    return "; ".join(
        f"{'.'.join(map(str, fault['loc'])) or 'value':.80}: "
        + (
            "unknown key" + _suggestion(fault["loc"], model)
            if fault["type"] == "extra_forbidden"
            else fault["msg"].removeprefix("Value error, ")
        )
        for fault in error.errors(include_input=False, include_url=False)[:8]
    )


def validate(model: type[Model], values: Any, what: str) -> Model:
    """Build a model, or raise an InputError that names each wrong key of `what`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"wrong {what}: {faults(error, model)}") from None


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
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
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

    for name, section in Config():
        for key, field in getattr(type(section), "model_fields", {}).items():
            if Path in get_args(field.annotation) and key in layer.get(name, {}):
                layer[name][key] = beside(layer[name][key])
    if "detector" in (detection := layer.get("detection", {})):
        detection["detector"] = with_files(as_text(detection["detector"]), beside)
    return layer


def _outdated(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Return the keys of `old` that went with a detector, Pfa or bank that `new` replaces."""
    keys = ["threshold"] if "pfa" in new else []
    if new.get("dopplers") is not None or new.get("angles") is not None:
        keys.append("steering")
    if new.get("detector") and old and (chosen := str(as_text(new["detector"]))) != old.get("detector", "robust"):
        from pipeline.detection.registry import parameter_names

        taken = [key for name, own in split_detectors(chosen) for key in parameter_names(name, old | new | own)]
        keys += ["threshold", *(key for key in DETECTOR_PARAMETERS if key not in taken)]
    return keys


def resolve(*layers: Layer) -> Config:
    """Merge layers, later over earlier. A new detector, Pfa or bank discards what went with the old one."""
    merged: Layer = {"detection": {}}
    for layer in layers:
        for key in _outdated(merged["detection"], layer.get("detection", {})):
            merged["detection"].pop(key, None)
        for section, values in layer.items():
            merged.setdefault(section, {}).update(values)
    return validate(Config, merged, "setting")


def layer_of(settings: Mapping[str, Any]) -> Layer:
    """Put settings that are named as flags are, with no section, into their sections."""
    homes = {
        key: name for name, section in Config() if isinstance(section, Section) for key in type(section).model_fields
    }
    layer: Layer = {}
    for key, value in settings.items():
        if key not in homes:
            raise InputError(f"wrong setting: {key}: unknown key{_suggestion((key,), Config)}")
        layer.setdefault(homes[key], {})[key] = value
    return layer


def configure(config: ConfigSource, settings: Mapping[str, Any]) -> Config:
    """Resolve a TOML file or a dict of sections, with keyword `settings` over it."""
    layer = config if isinstance(config, dict) else read_layer(None if config is None else Path(config))
    return resolve(layer, layer_of(settings))
