"""The JSON that Infineon's tools save beside a recording of a 60 GHz FMCW board."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import AliasChoices, BaseModel, Field, PositiveFloat, PositiveInt

from pipeline.config.layers import Layer
from pipeline.config.text import parse_json, read_text
from pipeline.errors import InputError
from pipeline.frontend.layouts import at_60_ghz
from pipeline.model.validation import validate

_SHAPE = "fmcw_single_shape"
# The sweep is stated over the samples, so any rate gives the same ranges.
_NOMINAL_SAMPLE_RATE = 1e6


class _Shape(BaseModel, allow_inf_nan=False):
    num_chirps_per_frame: PositiveInt
    num_samples_per_chirp: PositiveInt
    rx_antennas: list[int] = Field(min_length=1)
    sample_rate_Hz: PositiveFloat = _NOMINAL_SAMPLE_RATE
    start_frequency_Hz: PositiveFloat = Field(validation_alias=AliasChoices("start_frequency_Hz", "lower_frequency_Hz"))
    end_frequency_Hz: PositiveFloat = Field(validation_alias=AliasChoices("end_frequency_Hz", "upper_frequency_Hz"))
    chirp_repetition_time_s: PositiveFloat
    frame_repetition_time_s: PositiveFloat
    mimo_mode: str = "off"


def config_beside(recording: Path) -> Path | None:
    """Return the JSON of the same name as a .npy recording, or the config.json beside it, if it is Infineon's."""
    if recording.suffix.lower() != ".npy":
        return None
    paths = [recording.with_suffix(".json"), recording.with_name("config.json")]
    return next((path for path in paths if path.is_file() and _SHAPE in read_text(path)), None)


def require_shape(stored: Sequence[int], frame: Sequence[int], recording: Path, config: Path) -> None:
    """Refuse an array whose last axes are not a `frame`'s. One that is flat, or has a row for each frame, may be."""
    found, wanted = ([size for size in sizes if size != 1] for sizes in (stored, frame))
    if len(stored) > 2 and found[len(found) - len(wanted) :] != wanted:
        raise InputError(
            f"{recording} has shape {tuple(stored)}, but {config} gives {frame[0]} receivers, {frame[1]} chirps and "
            f"{frame[2]} samples. Give its own JSON as --infineon-config; or --axes, if only their order differs"
        )


def read_infineon_config(path: Path) -> Layer:
    """Return the [input] and [frontend] settings of its recordings."""
    text = read_text(path)
    try:
        fields = parse_json(text)["device_config"][_SHAPE]
    except InputError as error:
        raise InputError(f"infineon_config {path}: {error}") from None
    except (KeyError, TypeError):
        raise InputError(f"infineon_config {path} is not JSON with a device_config.{_SHAPE}") from None
    shape = validate(_Shape, fields, f"value in {path}")
    if shape.mimo_mode != "off":
        raise InputError(f"{path} has mimo_mode {shape.mimo_mode}; describe such a recording with --axes and the flags")
    carrier = (shape.start_frequency_Hz + shape.end_frequency_Hz) / 2
    frontend: dict[str, object] = {
        "real_input": True,
        "sample_rate": shape.sample_rate_Hz,
        "chirp_bandwidth": shape.end_frequency_Hz - shape.start_frequency_Hz,
        "chirp_duration": shape.num_samples_per_chirp / shape.sample_rate_Hz,
        "carrier": carrier,
        "prf": 1 / shape.chirp_repetition_time_s,
        "frame_period": shape.frame_repetition_time_s,
    }
    if shape.rx_antennas in ([1, 2, 3], [1, 2], [1, 3], [2, 3]) and at_60_ghz(carrier):
        frontend |= {"elements": "bgt60tr13c", "rx_mask": sum(2 ** (number - 1) for number in shape.rx_antennas)}
    sizes = [len(shape.rx_antennas), shape.num_chirps_per_frame, shape.num_samples_per_chirp]
    return {"input": {"shape": sizes, "axes": "channel,pulse,range"}, "frontend": frontend}
