"""Flags made from the settings' declarations, and the options that commands share."""

import inspect
import logging
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, cast, get_args, get_origin

import typer
from pydantic import BeforeValidator
from typer.core import TyperCommand, TyperGroup, TyperOption

from pipeline.cli.console import exit_on_error
from pipeline.cli.examples import EXAMPLES
from pipeline.cli.help import USUAL_FLAGS, Entry, page, with_plug_ins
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


def _print_all_help(context: typer.Context, wanted: bool) -> None:
    if wanted:
        print(cast(HelpedCommand, context.command).help_page(context, every_flag=True))
        raise typer.Exit


HelpAll = Annotated[bool, typer.Option("--help-all", callback=_print_all_help, is_eager=True, hidden=True)]
Debug = Annotated[bool, typer.Option("--debug", callback=_show_tracebacks, help="Show tracebacks, from every stage.")]
Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")]


def make_app(description: str) -> typer.Typer:
    """Return a program with no commands yet, which takes --version and --debug."""
    app = typer.Typer(
        cls=_Program, help=description, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @app.callback()
    def main(version: Version = False, debug: Debug = False) -> None:
        """The options' own callbacks have done all that there is to do."""

    return app


class _Program(TyperGroup):
    def format_help(self, context: Any, formatter: Any) -> None:
        """Print it, as Typer's own does. With no arguments, Typer would not show a page that was only returned."""
        flags = [entry for option in self.get_params(context) if (entry := option.get_help_record(context))]
        commands = [(name, (command.help or "").partition("\n\n")[0]) for name, command in self.commands.items()]
        print(page(self.get_usage(context), self.help or "", {"Commands": commands, "Options": flags}, []))


class HelpedCommand(TyperCommand):
    """A command whose help has an example, and names the installed plug-ins. They are looked for only then."""

    program = "cfarstream"

    def get_help(self, context: Any) -> str:
        return self.help_page(context, every_flag=False)

    def help_page(self, context: Any, every_flag: bool) -> str:
        """Return the usual flags in one list, or else every flag under the name of its section of a config."""
        command = f"{self.program} {self.name}"
        usual = [] if every_flag else USUAL_FLAGS.get(command, "").split()
        sections: dict[str, list[Entry]] = {"Arguments": []}
        left_out = 0
        for parameter in self.params:
            if (entry := parameter.get_help_record(context)) is None:
                continue
            name, meaning = entry[0].replace("list[str]", "list").replace(" range>", ">"), with_plug_ins(entry[1])
            if not isinstance(parameter, TyperOption):
                sections["Arguments"].append((name.split()[0], meaning))
            elif usual and parameter.opts[0] not in usual:
                left_out += 1
            else:
                heading = parameter.rich_help_panel if every_flag else None
                sections.setdefault(heading or "Options", []).append((name, meaning))
        closing = [f"These are the usual flags. --help-all lists {left_out} more."] if left_out else []
        closing.append(f"Example: {command} {EXAMPLES[self.program][self.name or '']}")
        return page(self.get_usage(context), self.help or "", sections, closing)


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
            del arguments["debug"], arguments["help_all"]
            for key, (section, _) in settings.items():
                if (value := arguments.pop(key)) is not None:
                    flags.setdefault(section, {})[key] = value
            with exit_on_error():
                command(flags=flags, **arguments)

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
        for key, shared in (("debug", Debug), ("help_all", HelpAll)):
            parameters.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=shared))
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
