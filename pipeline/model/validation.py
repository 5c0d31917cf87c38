"""Turning pydantic's errors into one line that names each wrong key."""

from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from pipeline.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def _keys(kind: Any, prefix: str = "") -> list[str]:
    """Return the dotted keys of a model, and of the models within it."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return [key for argument in get_args(kind) for key in _keys(argument, prefix)]
    fields = kind.model_fields.items()
    return [key for name, field in fields for key in [prefix + name, *_keys(field.annotation, f"{prefix}{name}.")]]


def suggestion(place: tuple[int | str, ...], model: type[BaseModel] | None) -> str:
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
            "unknown key" + suggestion(fault["loc"], model)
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
