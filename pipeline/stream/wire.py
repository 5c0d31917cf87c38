"""Frames as bytes: one msgpack header, then one raw part an array."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import msgpack
import numpy as np
from pydantic import BaseModel, Field, JsonValue, model_validator

from pipeline.config import validate
from pipeline.errors import InputError
from pipeline.stream.frame import Frame, Kind, Truth

VERSION = 1
Count = Annotated[int, Field(ge=0, lt=2**63, strict=True)]


class _Array(BaseModel):
    name: str
    dtype: Literal["complex64", "complex128", "float64", "int64", "bool"]
    shape: list[Count]
    axes: tuple[str, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.axes) != len(self.shape):
            raise ValueError(f"array {self.name!r} has shape {self.shape} but axes {self.axes}")
        return self


class _Meta(BaseModel):
    truth: list[Truth] = []
    config: dict[str, JsonValue] = {}


class _Header(BaseModel):
    kind: Kind
    stream: str = ""
    sequence: Count = 0
    time_ns: Count = 0
    arrays: list[_Array] = []
    meta: _Meta = _Meta()


def encode(frame: Frame) -> list[bytes]:
    """Return the parts of a frame's message. They are copies, so the caller may reuse its arrays.

    A frame that `decode` would refuse is an error here, since its sender would wait for its acknowledgement in vain.
    """
    header = {
        "version": VERSION,
        "kind": frame.kind,
        "stream": frame.stream,
        "sequence": frame.sequence,
        "time_ns": frame.time_ns,
        "arrays": [
            {"name": name, "dtype": array.dtype.name, "shape": array.shape, "axes": frame.axes.get(name)}
            for name, array in frame.arrays.items()
        ],
        "meta": frame.meta,
    }
    validate(_Header, header, "frame")
    parts = [array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in frame.arrays.values()]
    return [msgpack.packb(header), *parts]


def decode(parts: Sequence[bytes | memoryview]) -> Frame:
    """Rebuild a frame whose arrays are views of the parts, or raise an InputError that says what is wrong."""
    try:
        fields = msgpack.unpackb(parts[0])
    except (ValueError, TypeError, IndexError, msgpack.UnpackException):
        raise InputError("the first part is not a msgpack header") from None
    version = fields.get("version") if isinstance(fields, dict) else None
    if version != VERSION:
        raise InputError(f"protocol version {version!r:.20}, where this release speaks {VERSION}")
    header = validate(_Header, fields, "header")
    if len(header.arrays) != len(parts) - 1:
        raise InputError(f"the header lists {len(header.arrays)} arrays, but {len(parts) - 1} parts follow")
    arrays = {}
    for spec, part in zip(header.arrays, parts[1:], strict=True):
        dtype = np.dtype(spec.dtype).newbyteorder("<")
        size = math.prod(spec.shape) * dtype.itemsize
        if len(part) != size:
            raise InputError(f"array {spec.name!r} of shape {spec.shape} needs {size} bytes, but has {len(part)}")
        try:
            arrays[spec.name] = np.frombuffer(part, dtype).reshape(spec.shape)
        except ValueError as error:
            raise InputError(f"array {spec.name!r}: {error}") from None
    axes = {spec.name: spec.axes for spec in header.arrays}
    return Frame(header.kind, header.sequence, arrays, axes, fields.get("meta", {}), header.stream, header.time_ns)
