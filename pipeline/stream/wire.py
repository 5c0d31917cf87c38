"""Frames as bytes: one msgpack header, then one raw part an array."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, NotRequired

import msgpack
import numpy as np
from pydantic import ConfigDict, Field, JsonValue, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from pipeline.config import faults
from pipeline.errors import InputError
from pipeline.stream.frame import Frame, Kind

VERSION = 1
_TYPES = {
    name: np.dtype(name).newbyteorder("<") for name in ("complex64", "complex128", "float64", "int64", "int32", "bool")
}
_STRICT = ConfigDict(strict=True, allow_inf_nan=False)
Count = Annotated[int, Field(ge=0, lt=2**62)]
Name = Annotated[str, Field(max_length=64)]


@with_config(_STRICT)
class _Array(TypedDict):
    name: Name
    dtype: str | dict[str, str]
    shape: Annotated[list[Count], Field(max_length=8)]
    axes: list[Name]


@with_config(_STRICT)
class _Truth(TypedDict):
    target: Count
    range: Count
    doppler: float
    angle: float
    snr_db: Annotated[float, Field(le=300)]
    mismatch: float
    cos2: Annotated[float, Field(ge=0, le=1)]
    swerling: NotRequired[Annotated[int, Field(ge=0, le=4)]]


@with_config(_STRICT)
class _Meta(TypedDict, total=False):
    truth: list[_Truth]
    config: dict[str, JsonValue]


@with_config(_STRICT)
class _Header(TypedDict):
    kind: Kind
    stream: NotRequired[Name]
    sequence: NotRequired[Count]
    time_ns: NotRequired[Count]
    commit: NotRequired[bool]
    arrays: NotRequired[list[_Array]]
    meta: NotRequired[_Meta]


_HEADER = TypeAdapter(_Header)
_SCALARS = ("kind", "stream", "sequence", "time_ns", "commit")


@lru_cache(maxsize=64)
def _describe(dtype: np.dtype) -> tuple[Any, np.dtype]:
    """Return a type's name in a header, and its form on the wire."""
    name = dtype.name if dtype.names is None else {column: dtype[column].name for column in dtype.names}
    return name, _wire_type(name if isinstance(name, str) else tuple(name.items()))


@lru_cache(maxsize=64)
def _wire_type(name: str | tuple[tuple[str, str], ...]) -> np.dtype:
    try:
        dtype = _TYPES[name] if isinstance(name, str) else np.dtype([(column, _TYPES[kind]) for column, kind in name])
    except (KeyError, ValueError):
        dtype = np.dtype([])
    if not dtype.itemsize:
        raise InputError(f"dtype {name!r:.80} is not one of {', '.join(_TYPES)}, or a table of such columns")
    return dtype


def encode(frame: Frame) -> list[bytes]:
    """Return the parts of a frame's message. They are copies, so the caller may reuse its arrays."""
    specs, parts = [], []
    for name, array in frame.arrays.items():
        described, dtype = _describe(array.dtype)
        specs.append({"name": name, "dtype": described, "shape": array.shape, "axes": frame.axes.get(name)})
        parts.append(np.ascontiguousarray(array, dtype).tobytes())
    header = {key: getattr(frame, key) for key in _SCALARS} | {"version": VERSION, "arrays": specs, "meta": frame.meta}
    try:
        return [msgpack.packb(header), *parts]
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a frame's header and meta must be plain Python data: {error}") from None


def decode(parts: Sequence[bytes | memoryview]) -> Frame:
    """Rebuild a frame whose arrays are views of the parts, or raise an InputError that says what is wrong."""
    try:
        header = msgpack.unpackb(parts[0])
    except (ValueError, TypeError, IndexError, msgpack.UnpackException):
        raise InputError("the first part is not a msgpack header") from None
    version = header.get("version") if isinstance(header, dict) else None
    if version != VERSION:
        raise InputError(f"protocol version {version!r:.20}, where this release speaks {VERSION}")
    try:
        _HEADER.validate_python(header)
    except ValidationError as error:
        raise InputError(f"wrong header: {faults(error)}") from None
    specs = header.get("arrays", [])
    if len(specs) != len(parts) - 1:
        raise InputError(f"the header lists {len(specs)} arrays, but {len(parts) - 1} parts follow")
    return Frame(
        arrays={spec["name"]: _array(spec, part) for spec, part in zip(specs, parts[1:], strict=True)},
        axes={spec["name"]: tuple(spec["axes"]) for spec in specs},
        meta=header.get("meta", {}),
        **{key: header[key] for key in _SCALARS if key in header},
    )


def _array(spec: _Array, part: bytes | memoryview) -> np.ndarray:
    name, shape, described = spec["name"], spec["shape"], spec["dtype"]
    if len(spec["axes"]) != len(shape):
        raise InputError(f"array {name!r} has shape {shape} but {len(spec['axes'])} axes")
    dtype = _wire_type(described if isinstance(described, str) else tuple(described.items()))
    size = math.prod(shape) * dtype.itemsize
    if len(part) != size:
        raise InputError(f"array {name!r} of shape {shape} needs {size} bytes, but has {len(part)}")
    try:
        return np.frombuffer(part, dtype).reshape(shape)
    except ValueError as error:
        raise InputError(f"array {name!r}: {error}") from None
