"""What other packages provide through entry points. Each plug-in is loaded only when it is needed."""

from collections.abc import Iterable
from importlib.metadata import entry_points
from typing import Any

from pipeline.errors import InputError

DETECTORS, ESTIMATORS, FORMATS, SOURCES, STEPS = (
    f"cfarstream.{group}" for group in ("detectors", "estimators", "formats", "sources", "steps")
)


def spelled(name: str) -> str:
    """Return a name in the spelling by which it is looked up."""
    return name.strip().lower().replace("_", "-")


def installed(group: str) -> list[str]:
    """Return the names in a group."""
    return sorted({spelled(name) for name in entry_points(group=group).names})


def load(group: str, name: str, built_in: Iterable[str] = ()) -> Any:
    """Import a plug-in, or say which package is at fault. An unknown name gets the choices, the `built_in` first."""
    point = next((point for point in entry_points(group=group) if spelled(point.name) == spelled(name)), None)
    if point is None:
        kind, names = group.removeprefix("cfarstream.").removesuffix("s"), ", ".join([*built_in, *installed(group)])
        remedy = f"choose one of {names}" if names else f"no installed package has an entry point in {group}"
        raise InputError(f"{kind} name {name!r} is unknown; {remedy}")
    try:
        return point.load()
    except (Exception, SystemExit) as error:
        package = point.dist.name if point.dist else point.module
        raise InputError(
            f"plug-in {name} ({point.value}) cannot be loaded: {type(error).__name__}: {error}; "
            f"fix or uninstall the package {package}"
        ) from None
