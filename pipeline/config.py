"""Every setting, declared once: the config file's keys and the commands' flags both follow from here."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pipeline.errors import InputError

Layer = dict[str, dict[str, Any]]
"""Some settings, by section and key."""

Mode = Literal["temporal", "spatial", "post-doppler", "joint"]
Model = TypeVar("Model", bound=BaseModel)


def _as_text(value: Any) -> Any:
    """Let TOML numbers, arrays and tables, and a repeated flag, stand for a comma-separated list."""
    if isinstance(value, dict) and "name" in value:
        return ":".join([str(value["name"]), *(f"{key}={item}" for key, item in value.items() if key != "name")])
    if isinstance(value, list):
        return ",".join(str(_as_text(item)) for item in value)
    return str(value) if isinstance(value, int | float) else value


LISTED = BeforeValidator(_as_text)
"""Marks a setting that is a comma-separated list."""
DETECTOR_PARAMETERS = ("epsilon", "beta", "gamma", "u", "b_max", "sigma", "covariance")
_FILES = ("steering", "sigma", "covariance")


def _scalar(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def split_detectors(text: str) -> list[tuple[str, dict[str, Any]]]:
    """Read a list such as `kelly,robust:epsilon=0.2` as names, each with its own parameters."""
    entries = []
    for entry in text.split(","):
        name, *settings = (part.strip() for part in entry.split(":"))
        pairs = [setting.partition("=") for setting in settings]
        if not all(key and value for key, _, value in pairs):
            raise InputError(f"detector {entry!r}: write a name and its parameters as in robust:epsilon=0.2")
        entries.append((name, {key.strip().lower().replace("-", "_"): _scalar(v.strip()) for key, _, v in pairs}))
    return entries


class Section(BaseModel):
    """A group of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class DetectorSettings(Section):
    """The statistics to apply, and their thresholds."""

    detector: Annotated[str, LISTED] = Field(
        default="robust",
        description="robust, kelly, amf, ace, kalson, kwa, abort, w-abort, rao, energy, robust-two-step, rank-one or "
        "two-step; or several, as in kelly,robust:epsilon=0.2.",
    )
    epsilon: float | None = Field(default=None, description="robust: tolerance of mismatch, from 0 (default 0.1).")
    beta: float | None = Field(default=None, description="kalson: from 0, the AMF, to 1, Kelly's.")
    gamma: float | None = Field(default=None, description="kwa: 0 is energy, 0.5 Kelly's and 1 W-ABORT.")
    u: float | None = Field(default=None, description="rank-one: bins from each steering vector to u (default 0.03).")
    b_max: float | None = Field(default=None, description="rank-one: the largest b searched (default 1000).")
    sigma: Path | None = Field(default=None, description="two-step: a .npy file of the (N, N) design matrix.")
    covariance: Path | None = Field(
        default=None, description="rank-one, two-step: a .npy file of the covariance to calibrate in (default: white)."
    )
    pfa: float = Field(default=1e-4, gt=0, lt=1, description="Probability of false alarm per cell and steering vector.")
    threshold: float | None = Field(default=None, description="A threshold to use in place of the one for pfa.")


class DetectionSettings(DetectorSettings):
    """What the detector stage tests, and how."""

    mode: Mode = Field(default="temporal", description="Which axes of a cube make a snapshot.")
    training: int | None = Field(default=None, ge=1, description="K, the secondary snapshots a cell (default 2N).")
    guard: int = Field(default=2, ge=0, description="Range cells left out on each side of the cell under test.")
    stride: int = Field(default=1, ge=1, description="Range cells from one training cell to the next.")
    dopplers: Annotated[str | None, LISTED] = Field(
        default=None, description="Cycles a pulse: grid:M or a list such as 0.08,0.25 (default: one a pulse)."
    )
    angles: Annotated[str | None, LISTED] = Field(
        default=None, description="Cycles an element: grid:M or a list such as 0,0.1 (default: one a channel)."
    )
    steering: Path | None = Field(
        default=None, description="A .npy file of (M, N) measured steering vectors, in place of dopplers and angles."
    )
    threads: int | None = Field(default=None, ge=1, description="Threads for the kernel (default: every core).")

    @property
    def files(self) -> dict[str, Path]:
        """The files that these settings name, by key, as absolute paths."""
        return {key: path.resolve() for key in _FILES if (path := getattr(self, key)) is not None}


class OutputSettings(Section):
    """What the detector stage passes on for the run file, beside the detections."""

    statistics: Literal["max", "all", "none"] = Field(
        default="max", description="Store each cell's largest statistic over the steering bank, all of them, or none."
    )
    keep_input: bool = Field(default=False, description="Store the input too, so that the run can be replayed.")


class StreamSettings(Section):
    """How the source sends."""

    link: Literal["lossless", "live"] = Field(
        default="lossless", description="When the queue is full, lossless waits and live drops whole frames."
    )
    frames: int | None = Field(
        default=None, ge=0, description="Frames to send; 0 is no limit (default: a whole file, or 1000 simulated)."
    )
    rate: float | None = Field(default=None, gt=0, description="Frames a second (default: flat out).")
    queue_bytes: int = Field(default=32 << 20, ge=1, description="Bytes of frames sent and not yet stored.")


class EndpointSettings(Section):
    """Where stages that run alone meet."""

    source_endpoint: str = Field(default="tcp://127.0.0.1:5601", description="The source binds; the detector connects.")
    sink_endpoint: str = Field(default="tcp://127.0.0.1:5602", description="The sink binds; the detector connects.")


class Config(Section):
    """A whole configuration. `source` holds the source's `name` and its own parameters."""

    source: dict[str, Any] = {}
    detection: DetectionSettings = DetectionSettings()
    output: OutputSettings = OutputSettings()
    stream: StreamSettings = StreamSettings()
    endpoints: EndpointSettings = EndpointSettings()


def faults(error: ValidationError) -> str:
    """Name the first few wrong keys, and what is wrong with each."""
    return "; ".join(
        f"{'.'.join(map(str, fault['loc'])) or 'value':.80}: "
        + ("unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, "))
        for fault in error.errors(include_input=False, include_url=False)[:8]
    )


def validate(model: type[Model], values: Any, what: str) -> Model:
    """Build a model, or raise an InputError that names each wrong key of `what`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"wrong {what}: {faults(error)}") from None


def read_layer(path: Path | None) -> Layer:
    """Read a TOML config file. The files that it names are looked for beside it."""
    if path is None:
        return {}
    try:
        layer = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from None
    detection = validate(Config, layer, f"setting in {path}").detection
    for key in _FILES:
        if (file := getattr(detection, key)) is not None:
            layer["detection"][key] = path.parent / file
    return layer


def _outdated(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Return the keys of `old` that went with a detector, Pfa or bank that `new` replaces."""
    keys = ["threshold"] if "pfa" in new else []
    if new.get("dopplers") is not None or new.get("angles") is not None:
        keys.append("steering")
    if "detector" in new and old and (chosen := str(_as_text(new["detector"]))) != old.get("detector", "robust"):
        from pipeline.detection.registry import parameter_names

        taken = [key for name, _ in split_detectors(chosen) for key in parameter_names(name)]
        keys += ["threshold", *(key for key in DETECTOR_PARAMETERS if key not in taken)]
    return keys


def resolve(*layers: Layer) -> Config:
    """Merge layers, later over earlier. A new detector, Pfa or bank discards what went with the old one."""
    merged: Layer = {"detection": {}}
    for layer in layers:
        old, new = merged["detection"], layer.get("detection", {})
        for key in _outdated(old, new):
            old.pop(key, None)
        for section, values in layer.items():
            merged.setdefault(section, {}).update(values)
    return validate(Config, merged, "setting")
