"""The fields of SigMF's JSON files that say how to read the samples."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from pipeline.config.text import parse_json
from pipeline.errors import InputError

DATATYPE = re.compile(r"(?P<form>[cr])(?P<kind>[iu]|f(?!8))(?P<bits>8|16|32|64)(?P<order>_le|_be)?")
_Count = Annotated[int, Field(ge=0, lt=1 << 63)]


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _stated(cls, fields: Any) -> Any:
        """A null states nothing. A key that is nearly right would be passed over, and the samples misread."""
        if not isinstance(fields, dict):
            return fields
        for key in fields:
            name = key.strip().lower().removeprefix("core:")
            if name in cls.model_fields and f"core:{name}" not in fields:
                raise ValueError(f"its key {key!r} must be spelled 'core:{name}'")
        return {key: value for key, value in fields.items() if value is not None}


class Facts(_Core):
    datatype: str
    sample_rate: float | None = None
    num_channels: _Count = 1
    offset: _Count = 0
    trailing_bytes: _Count = 0
    dataset: str | None = None

    @field_validator("datatype")
    @classmethod
    def _known(cls, datatype: str) -> str:
        if not DATATYPE.fullmatch(plain := datatype.strip().lower()):
            raise ValueError(f"{datatype!r:.40} is not one of SigMF's types, such as cf32_le, ci16_le or ru8")
        return plain


class Capture(_Core):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None


class Metadata(BaseModel):
    """A .sigmf-meta file."""

    facts: Facts = Field(alias="global")
    captures: list[Capture] | None = None


class _Stream(BaseModel):
    name: str

    @model_validator(mode="before")
    @classmethod
    def _named(cls, stream: Any) -> Any:
        """SigMF 1.0 has a list of the name and the hash."""
        return {"name": stream[0]} if isinstance(stream, list) and stream else stream


class _Streams(_Core):
    streams: list[_Stream] = Field(min_length=1)


class Collection(BaseModel):
    """A .sigmf-collection file, which names the recordings beside it."""

    collection: _Streams


_File = TypeVar("_File", Metadata, Collection)


def parsed(form: type[_File], text: str, where: object) -> _File:
    """Read the text of a file, or say which field is wrong."""
    try:
        return form.model_validate(parse_json(text, where))
    except ValidationError as error:
        first = error.errors()[0]
    field = "/".join(map(str, first["loc"])) or "the whole file"
    if first["type"] == "missing":
        raise InputError(f"{where} lacks {field}, which SigMF requires")
    if first["type"] == "value_error":
        raise InputError(f"{where}: {field}: {first['ctx']['error']}")
    reason = "it must be a JSON object" if first["type"] == "model_type" else first["msg"].replace("Input", "it")
    raise InputError(f"{where}: {field} is {first['input']!r:.40}; {reason}")
