"""Every setting, declared once: the config file's keys and the commands' flags both follow from here."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pipeline.errors import InputError

Layer = dict[str, dict[str, Any]]
"""Some settings, by section and key."""

Mode = Literal["temporal", "spatial", "post-doppler", "joint"]
Model = TypeVar("Model", bound=BaseModel)


def _as_text(value: Any) -> Any:
    """Let TOML numbers and arrays stand for a comma-separated list."""
    if isinstance(value, int | float):
        return str(value)
    return ",".join(map(str, value)) if isinstance(value, list) else value


Frequencies = Annotated[str | None, BeforeValidator(_as_text)]


class Section(BaseModel):
    """A group of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class DetectionSettings(Section):
    """What the detector stage tests, and how."""

    detector: str = Field(default="robust", description="The statistic: robust, kelly, amf or ace.")
    epsilon: float | None = Field(default=None, description="Robustness of the robust detector (default 0.1).")
    pfa: float = Field(default=1e-4, gt=0, lt=1, description="Probability of false alarm per cell and steering vector.")
    mode: Mode = Field(default="temporal", description="Which axes of a cube make a snapshot.")
    training: int | None = Field(default=None, ge=1, description="K, the secondary snapshots a cell (default 2N).")
    guard: int = Field(default=2, ge=0, description="Range cells left out on each side of the cell under test.")
    stride: int = Field(default=1, ge=1, description="Range cells from one training cell to the next.")
    dopplers: Frequencies = Field(
        default=None, description="Cycles a pulse: grid:M or a list such as 0.08,0.25 (default: one a pulse)."
    )
    angles: Frequencies = Field(
        default=None, description="Cycles an element: grid:M or a list such as 0,0.1 (default: one a channel)."
    )
    steering: Path | None = Field(
        default=None, description="A .npy file of (M, N) measured steering vectors, in place of dopplers and angles."
    )
    threads: int | None = Field(default=None, ge=1, description="Threads for the kernel (default: every core).")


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
    queue_bytes: int = Field(default=16 << 20, ge=1, description="Bytes of frames sent and not yet stored.")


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


def validate(model: type[Model], values: Any, what: str) -> Model:
    """Build a model, or raise an InputError that names each wrong key of `what`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = [
            f"{'.'.join(map(str, fault['loc'])) or 'value'}: "
            + ("unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, "))
            for fault in error.errors()
        ]
        raise InputError(f"wrong {what}: {'; '.join(faults)}") from None


def read_layer(path: Path | None) -> Layer:
    """Read a TOML config file. A steering file is looked for beside it."""
    if path is None:
        return {}
    try:
        layer = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from None
    steering = validate(Config, layer, f"setting in {path}").detection.steering
    if steering is not None:
        layer["detection"]["steering"] = path.parent / steering
    return layer


def resolve(*layers: Layer) -> Config:
    """Merge layers, later over earlier. Choosing another detector or bank discards what went with the old one."""
    merged: Layer = {"detection": {}}
    for layer in layers:
        old, new = merged["detection"], layer.get("detection", {})
        if "detector" in new and new["detector"].lower() != old.get("detector", "robust").lower():
            old.pop("epsilon", None)
        if new.get("dopplers") is not None or new.get("angles") is not None:
            old.pop("steering", None)
        for section, values in layer.items():
            merged.setdefault(section, {}).update(values)
    return validate(Config, merged, "setting")
