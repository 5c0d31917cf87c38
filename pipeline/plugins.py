"""Detectors and sources that other packages provide through entry points. Each is loaded only when it is chosen."""

from importlib.metadata import entry_points
from typing import Any

from pipeline.errors import InputError

DETECTORS, SOURCES = "cfarstream.detectors", "cfarstream.sources"


def spelled(name: str) -> str:
    """Return a name in the spelling by which it is looked up."""
    return name.strip().lower().replace("_", "-")


def installed(group: str) -> list[str]:
    """Return the names in a group."""
    return sorted({spelled(name) for name in entry_points(group=group).names})


def load(group: str, name: str) -> Any:
    """Import an installed plug-in, or say which package is at fault."""
    point = next(point for point in entry_points(group=group) if spelled(point.name) == spelled(name))
    try:
        return point.load()
    except (Exception, SystemExit) as error:
        package = point.dist.name if point.dist else point.module
        raise InputError(
            f"plug-in {name} ({point.value}) cannot be loaded: {type(error).__name__}: {error}; "
            f"mend or uninstall the package {package}"
        ) from None
