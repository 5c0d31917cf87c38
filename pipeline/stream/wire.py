"""Packets as bytes: one msgpack header, then one raw part for each array. messages.py gives them their meaning."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, NotRequired, cast

import msgpack
import numpy as np
from pydantic import ConfigDict, Field, JsonValue, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Json, Labelled
from pipeline.model.limits import MOST_HEADER_BYTES, MOST_MESSAGE_BYTES, MOST_TRAINING, require_within
from pipeline.model.messages import Header, Message, Refused
from pipeline.model.validation import faults

VERSION = 1
_MOST_ARRAYS, _MOST_ITEMS, _MOST_FRAMES = 16, 16_384, 2**48
_TYPES = {
    name: np.dtype(name).newbyteorder("<") for name in ("complex64", "complex128", "float64", "int64", "int32", "bool")
}
# Release 0.1.0 does not name itself, and its status differs from later ones only in the order of these keys.
_KEYS_OF_0_1_0 = "kind", "stream", "sequence", "time_ns", "previous", "oldest", "commit", "version", "arrays", "meta"
_STRICT = ConfigDict(strict=True, allow_inf_nan=False)
Kind = Literal["cube", "snapshots", "result", "refused", "end", "stored", "status", "control"]
Count = Annotated[int, Field(ge=0, lt=2**62)]
Name = Annotated[str, Field(max_length=64)]


@with_config(_STRICT)
class _Array(TypedDict):
    name: Name
    dtype: Name | Annotated[dict[Name, Name], Field(max_length=64)]
    shape: Annotated[list[Count], Field(max_length=8)]
    axes: Annotated[list[Name], Field(max_length=8)]


@with_config(_STRICT)
class _WireTruth(TypedDict):
    target: Count
    range: Count
    doppler: float
    angle: float
    snr_db: Annotated[float, Field(le=300)]
    mismatch: float
    cos2: Annotated[float, Field(ge=0, le=1)]
    swerling: NotRequired[Annotated[int, Field(ge=0, le=4)]]
    fraction: NotRequired[Annotated[float, Field(ge=-0.5, le=0.5)]]
    beamwidth: NotRequired[Annotated[float, Field(ge=0, le=1)]]


@with_config(_STRICT)
class _Meta(TypedDict, total=False):
    truth: Annotated[list[_WireTruth], Field(fail_fast=True)]
    config: dict[str, JsonValue]
    training: Annotated[int, Field(ge=0, le=MOST_TRAINING)]
    earlier_frames: Annotated[int, Field(ge=0, le=1 << 14)]
    changes: dict[str, JsonValue]
    published: Count
    feed: Name
    radar_time_s: float
    cause: str
    sent: Count
    dropped: Count
    resent: Count
    first: Count


@with_config(_STRICT)
class _Address(TypedDict):
    kind: Kind
    stream: NotRequired[Annotated[str, Field(pattern=r"^[ -~]{0,64}$")]]
    sequence: NotRequired[Annotated[int, Field(ge=0, lt=_MOST_FRAMES)]]
    time_ns: NotRequired[Count]
    previous: NotRequired[Annotated[int, Field(ge=-1, lt=_MOST_FRAMES)] | None]
    oldest: NotRequired[Annotated[int, Field(ge=0, lt=_MOST_FRAMES)]]
    commit: NotRequired[bool]


@with_config(_STRICT)
class _WireHeader(_Address):
    arrays: NotRequired[Annotated[list[_Array], Field(max_length=_MOST_ARRAYS)]]
    meta: NotRequired[_Meta]


_ADDRESS, _HEADER = TypeAdapter(_Address), TypeAdapter(_WireHeader)
_DEFAULTS = Message().header


class Packet(NamedTuple):
    """A message as the wire has it."""

    kind: Kind
    header: Header
    meta: Json
    arrays: dict[str, Labelled]
    from_0_1_0: bool = False


class BadMessageError(InputError):
    """A message that cannot be read. If its place in a stream is legible, `refused` stands for it there."""

    def __init__(self, cause: str, refused: Refused | None = None) -> None:
        super().__init__(cause)
        self.refused = refused


@lru_cache(maxsize=64)
def _describe(dtype: np.dtype[Any]) -> tuple[Any, np.dtype[Any]]:
    """Return a type's name in a header, and its form on the wire."""
    name = dtype.name if dtype.names is None else {column: dtype[column].name for column in dtype.names}
    return name, _wire_type(name if isinstance(name, str) else tuple(name.items()))


@lru_cache(maxsize=64)
def _wire_type(name: str | tuple[tuple[str, str], ...]) -> np.dtype[Any]:
    try:
        dtype = _TYPES[name] if isinstance(name, str) else np.dtype([(column, _TYPES[kind]) for column, kind in name])
    except (KeyError, ValueError):
        dtype = np.dtype([])
    if not dtype.itemsize:
        raise InputError(f"dtype {name!r:.80} is not one of {', '.join(_TYPES)}, or a table of such columns")
    return dtype


def pack(packet: Packet) -> list[Any]:
    """Return the parts of a message, which may share memory with its arrays."""
    size = sum(array.values.nbytes for array in packet.arrays.values())
    require_within("a message's size in bytes", size, MOST_MESSAGE_BYTES)
    specs, parts = [], []
    for name, (array, axes) in packet.arrays.items():
        described, dtype = _describe(array.dtype)
        specs.append({"name": name, "dtype": described, "shape": array.shape, "axes": axes})
        parts.append(np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data)
    header = {"kind": packet.kind, **packet.header, "version": VERSION, "arrays": specs, "meta": packet.meta}
    try:
        return [msgpack.packb(header, unicode_errors="backslashreplace"), *parts]
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a frame's header and meta must be plain Python data: {error}") from None


def unpack(parts: Sequence[bytes | memoryview]) -> Packet:
    """Return a packet whose arrays are views of the parts, or raise a BadMessageError that says what is wrong."""
    if not parts or len(parts[0]) > MOST_HEADER_BYTES:
        raise BadMessageError(f"the header is missing, or above the limit of {MOST_HEADER_BYTES:,} bytes")
    try:
        header = msgpack.unpackb(parts[0], max_array_len=min(_MOST_ITEMS, len(parts[0])), max_map_len=_MOST_ITEMS)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadMessageError("the first part is not a msgpack header") from None
    version = header.get("version") if isinstance(header, dict) else None
    if type(version) is not int or version != VERSION:
        found = version if isinstance(version, int) else "unknown"
        raise BadMessageError(f"protocol version {found}, where this release speaks {VERSION}")
    address = cast(Header, {key: header.get(key, default) for key, default in _DEFAULTS.items()})
    try:
        arrays = _arrays(header, parts[1:])
    except InputError as error:
        refused = None
        with suppress(ValidationError):
            if _ADDRESS.validate_python(header)["kind"] in ("cube", "snapshots", "result") and "sequence" in header:
                refused = Refused(**address, cause=str(error))
        raise BadMessageError(str(error), refused) from None
    return Packet(header["kind"], address, header.get("meta", {}), arrays, tuple(header) == _KEYS_OF_0_1_0)


def _arrays(header: Json, parts: Sequence[bytes | memoryview]) -> dict[str, Labelled]:
    try:
        _HEADER.validate_python(header)
    except ValidationError as error:
        raise InputError(f"wrong header: {faults(error)}") from None
    specs = header.get("arrays", [])
    if len(specs) != len(parts):
        raise InputError(f"the header lists {len(specs)} arrays, but {len(parts)} parts follow")
    require_within("the message's size in bytes", sum(map(len, parts)), MOST_MESSAGE_BYTES)
    pairs = zip(specs, parts, strict=True)
    return {spec["name"]: Labelled(_array(spec, part), tuple(spec["axes"])) for spec, part in pairs}


def _array(spec: _Array, part: bytes | memoryview) -> Array:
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
