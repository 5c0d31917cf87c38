"""Flags made from the settings' declarations, and the options that commands share."""

import inspect
import logging
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, cast, get_args, get_origin

import typer
from pydantic import BeforeValidator
from typer.core import TyperCommand, TyperOption

from pipeline.cli.console import exit_on_error
from pipeline.cli.examples import EXAMPLES
from pipeline.config.layers import Layer
from pipeline.config.settings import DETECTOR_PARAMETERS, LISTED, Config, Section
from pipeline.errors import InputError

Number = TypeVar("Number", int, float)
Command = Callable[..., None]
ConfigArgument = Annotated[Path | None, typer.Argument(help="A TOML config file; flags override it.")]
ConfigOption = Annotated[Path | None, typer.Option("--config", help="A TOML config file; flags override it.")]
Out = Annotated[Path, typer.Option(help="The HDF5 file to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on after what the output holds, if it exists.")]
Run = Annotated[Path, typer.Argument(help="A run file.")]
Scheduler = Annotated[
    str | None,
    typer.Option(help="Do the work on Dask: a scheduler's address, or local to start one worker process per core."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Files = Annotated[list[Path], typer.Argument(help="Recordings: HDF5, MATLAB, NumPy, SigMF, raw binary and more.")]
N = Annotated[int, typer.Option("--n", "-n", min=1, help="N, the samples in a snapshot.")]
Pfas = Annotated[list[str] | None, typer.Option(help="One Pfa or a comma-separated list (default 1e-4).")]
DETECTOR_KEYS = [f"detection.{key}" for key in ("detector", *DETECTOR_PARAMETERS)]
SERVER_KEYS = ["security.secret_key", "security.allowed_keys"]
SOURCE_KEYS = [*(f"stream.{key}" for key in ("link", "frames", "rate", "queue_bytes")), "endpoints.source_endpoint"]
SOURCE_KEYS += ["endpoints.metrics", *SERVER_KEYS]
LIVE_KEYS = [
    "gnuradio",
    "dca1000",
    *(f"input.{key}" for key in ("shape", "axes", "dtype", "layout", "lanes", "ti_config", "subframe")),
]
SourceName = Annotated[str | None, typer.Option(help="The source, in place of the config's: one of {sources}.")]


def _show_tracebacks(wanted: bool) -> None:
    if wanted:
        logging.getLogger("pipeline").setLevel(logging.DEBUG)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cfarstream {version('cfarstream')}")
        raise typer.Exit


Debug = Annotated[bool, typer.Option("--debug", callback=_show_tracebacks, help="Show tracebacks, from every stage.")]
Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")]


def make_app(description: str) -> typer.Typer:
    """Return a program with no commands yet, which takes --version and --debug."""
    app = typer.Typer(help=description, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def main(version: Version = False, debug: Debug = False) -> None:
        """The options' own callbacks have done all that there is to do."""

    return app


class HelpedCommand(TyperCommand):
    """A command whose help has an example, and names the installed plug-ins. They are looked for only then."""

    program = "cfarstream"

    def format_help(self, *arguments: Any) -> None:
        from pipeline.extensions import plugins

        names = {"{sources}": ", ".join(plugins.installed(plugins.SOURCES))}
        for group in (plugins.DETECTORS, plugins.ESTIMATORS, plugins.STEPS):
            installed = "".join(f", the plug-in {name}" for name in plugins.installed(group))
            names[f"{{{group.removeprefix('cfarstream.')}}}"] = installed
        for option in self.params:
            if isinstance(option, TyperOption) and option.help:
                for mark, text in names.items():
                    option.help = option.help.replace(mark, text)
        self.epilog = f"Example: {self.program} {self.name} {EXAMPLES[self.program][self.name or '']}"
        super().format_help(*arguments)


def numbers(name: str, texts: list[str] | None, kind: Callable[[str], Number]) -> list[Number]:
    """Read a flag that may be repeated, or hold a comma-separated list."""
    try:
        return [kind(item) for text in texts or [] for item in text.split(",")]
    except ValueError:
        raise InputError(f"{name} is {','.join(texts or [])!r}; give numbers, separated by commas") from None


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command a flag for each setting of the named sections, or for each named `section.key`.

    The command receives those that the user gave as its `flags` layer. Its errors become exit statuses.
    """
    settings = {}
    for name in names:
        section, _, only = name.partition(".")
        for key, field in cast(type[Section], Config.model_fields[section].annotation).model_fields.items():
            if only in ("", key):
                settings[key] = section, field

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**arguments: Any) -> None:
            flags: Layer = {}
            del arguments["debug"]
            for key, (section, _) in settings.items():
                if (value := arguments.pop(key)) is not None:
                    flags.setdefault(section, {})[key] = value
            with exit_on_error():
                command(flags=flags, **arguments)

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
        parameters.append(inspect.Parameter("debug", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Debug))
        for key, (section, field) in settings.items():
            default = "" if field.default in (None, "", False) else f" (default {field.default})"
            words = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            option = typer.Option(
                help=f"{field.description}{default}",
                metavar="|".join(words) or None,
                rich_help_panel=section.capitalize(),
            )
            kind: Any = field.annotation
            kind = kind if type(None) in get_args(kind) else kind | None
            if any(isinstance(mark, BeforeValidator) for mark in field.metadata):
                kind = list[str] | None if LISTED in field.metadata else str | None
            parameters.append(
                inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])
            )
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate
