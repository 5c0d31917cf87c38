"""The packages that only some features need."""

from importlib import import_module
from typing import Any

from pipeline.errors import InputError

# Each extra of pyproject.toml, with what pip calls its package.
_PACKAGES = {"dask": '"dask[distributed]"', "digital-rf": "digital_rf", "mcap": "rosbags"}


def needs_extra(feature: str, extra: str) -> str:
    """Say which extra a feature needs, and how to get it."""
    return f"{feature} needs the extra {extra}, which is not installed: pip install {_PACKAGES.get(extra, extra)}"


def optional(name: str, feature: str, extra: str | None = None) -> Any:
    """Import a package of an `extra`, which by default has the same name, or raise an InputError."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(needs_extra(feature, extra or name)) from None
