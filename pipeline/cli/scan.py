"""The command that goes from a recording to its objects."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli import options
from pipeline.cli.console import each_log_once, say
from pipeline.cli.running import destination_of, replay_all
from pipeline.config.layers import Layer, layer_of, read_layer, resolve
from pipeline.errors import InputError, RunError
from pipeline.host.abilities import command_line

if TYPE_CHECKING:
    from pipeline.inspection.proposal import Proposal

_PRESET: Layer = {"detection": {"preset": "auto"}}
_INPUT_FLAGS = "dataset", "axes", "shape", "dtype", "ti_config"
Out = Annotated[
    Path | None,
    typer.Option(help="The run file; the report goes beside it, as .html (default: NAME.scan.h5, in this folder)."),
]


class ScanCommand(options.HelpedCommand):
    """Warnings name a setting by its flag. For one that has no flag here, this says where it goes."""

    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        flags = {flag for parameter in self.params for flag in parameter.opts}
        for word in words[: words.index("--")] if "--" in words else words:
            flag = word.partition("=")[0]
            if flag.startswith("--") and flag not in flags:
                key = flag[2:].removeprefix("no-").replace("-", "_")
                try:
                    (section,) = layer_of({key: None})
                except InputError:
                    continue
                context.fail(
                    f"scan has no {flag}. Set {key} under [{section}] in a TOML file, and give that as --config"
                )
        return super().parse_args(context, words)


@options.with_settings(
    *(f"input.{key}" for key in _INPUT_FLAGS), "frontend.compress", "frontend.mount", "stream.frames"
)
def scan(
    flags: Layer,
    files: options.Files,
    out: Out = None,
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """List the objects in a recording, and write its run file and report.

    It finds a board's configuration, and uses --preset auto. Any other setting of replay goes in a --config file.
    """
    from pipeline.cli.scan_result import ScanResult
    from pipeline.cli.summary import require_stored
    from pipeline.report.digest import digest
    from pipeline.report.page import Report
    from pipeline.runfile.outputs import check_output, writing
    from pipeline.runfile.reader import RunReader

    with each_log_once() as warnings:
        proposal = _proposal(files, [_PRESET, read_layer(config), flags])
        source = proposal.source()
    if warnings:  # the run file keeps them, for the verdict of every report
        source.settings["warnings"] = warnings
    settings = resolve(source.defaults, *proposal.layers)
    out = out or Path(f"{files[0].resolve().stem}.scan.h5")
    inputs = [config, proposal.configuration_of(files[0]), *source.files, *settings.named_files]
    destination = destination_of(out, overwrite, resume, settings, *inputs)
    if out.suffix.lower() == ".html":
        raise InputError(f"--out names the run file, and the report goes beside it; give {out.with_suffix('.h5')}")
    report, replaces = out.with_suffix(".html"), overwrite or (resume and out.exists())
    check_output(report, replaces, inputs)
    frames = source.length(settings.stream.frames), source.length(None)

    summary = replay_all(source, proposal.layers, destination, scheduler)
    require_stored(summary)
    contents = digest(RunReader(out))
    with writing(report, replaces, inputs) as draft:
        draft.write_text(Report(contents).html, encoding="utf-8", errors="replace")
    result = ScanResult(files, proposal, contents, report, *frames)
    say(json.dumps(result.as_json()) if as_json else result.text(), sys.stdout)
    if summary.failure:
        raise RunError(summary.failure)


def _proposal(files: list[Path], layers: list[Layer]) -> "Proposal":
    from pipeline.inspection.proposal import Proposal
    from pipeline.recordings.opening import open_contents

    proposal = Proposal(files, layers)
    proposal.require_one_configuration()
    with open_contents(files[0], proposal.input) as contents:
        proposal.read_axes(contents)
    if proposal.guessed_axes:
        raise InputError(_asking_for_axes(files[0], proposal))
    proposal.read_samples()
    return proposal


def _asking_for_axes(path: Path, proposal: "Proposal") -> str:
    """Wrong axes would give a list of objects that looks right, so the user must confirm them."""
    from pipeline.inspection.describe import as_flags

    guessed = proposal.guessed["input"]
    likely = {key: value for key, value in guessed.items() if key in _INPUT_FLAGS}
    lines = [f"scan does not guess the axes of {path}; give --axes.", *proposal.notes]
    lines += ["If that is right, add to the command:", f"  {command_line(as_flags(likely))}"]
    lines += [f"and set {key} = {guessed[key]} under [input] in a --config file." for key in guessed.keys() - likely]
    return "\n".join(lines)
