"""What help() and --help show: examples that run, and no screens of types."""

import doctest
import inspect
import pydoc
import re
import shlex

import numpy as np
import pytest
import typer.main
from typer.testing import CliRunner

import pipeline
from helpers.places import ROOT
from helpers.runs import record
from pipeline.cli import app
from pipeline.cli.help import USUAL_FLAGS
from sim_source import cli
from sim_source.simulator import Simulator

PUBLIC = {name: getattr(pipeline, name) for name in pipeline.__all__} | {"Simulator": Simulator}
CALLS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CALLS += ["StreamDetector", "TimeWindow", "Publisher", "Subscriber"]
PROGRAMS = {"cfarstream": app.app, "cfarsim": cli.app}
COMMANDS = {
    f"{program} {name}": command
    for program, main in PROGRAMS.items()
    for name, command in typer.main.get_command(main).commands.items()
}
SCREEN_LINES, SCREEN_COLUMNS = 40, 80


@pytest.mark.parametrize("name", CALLS)
def test_a_call_describes_each_parameter_and_its_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    described = set(
        re.findall(r"\w+", " ".join(re.findall(r"^(\S.*?)(?: : |$)", text.partition("Parameters\n")[2], re.M)))
    )
    assert set(signature.parameters) <= described and ">>> " in text
    assert "Returns\n" in text or signature.return_annotation in (None, "None")


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"InputSettings"}))
def test_help_spells_out_no_type_unions(name):
    assert not re.search("_SupportsArray|_NestedSequence|numpy.dtype\\[", pydoc.plain(pydoc.render_doc(PUBLIC[name])))


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>> " in value.__doc__])
def test_the_examples_run(name, shell, endpoints, monkeypatch, process):
    monkeypatch.chdir(shell.folder)
    text = PUBLIC[name].__doc__.replace("tcp://127.0.0.1:5601", endpoints[0])
    if "demo.h5" in text:
        record(shell.folder / "demo.h5", process(Simulator(), frames=20))
    if name == "Publisher":
        shell.start(f"cfarstream detect --source-endpoint {endpoints[0]} --sink-endpoint {endpoints[1]}")
        shell.start(f"cfarstream record --out run.h5 --sink-endpoint {endpoints[1]}")
    test = doctest.DocTestParser().get_doctest(text, {"np": np, "pipeline": pipeline}, name, name, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def test_the_reference_page_has_every_name():
    assert set(re.findall(r"::: [\w.]+\.(\w+)", (ROOT / "docs" / "api.md").read_text())) == set(PUBLIC)


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_commands_help_has_an_example_that_it_accepts(program):
    for name, command in typer.main.get_command(PROGRAMS[program]).commands.items():
        text = CliRunner().invoke(PROGRAMS[program], [name, "--help"], env={"COLUMNS": "200"}).output
        words = re.search(rf"Example: {program} {name} (.*?)$", " ".join(text.split()))[1]
        assert command.make_context(name, shlex.split(words)).params


def help_of(line, columns=SCREEN_COLUMNS):
    program, *words = line.split()
    result = CliRunner().invoke(PROGRAMS[program], words, env={"COLUMNS": str(columns)}, prog_name=program)
    assert result.exit_code == 0, result.output
    return result.output


def listed_flags(text):
    """The flags in the left column, which two spaces part from the right one."""
    return {
        flag for name in re.findall(r"^  (-.*?)(?:  |$)", text, re.M) for flag in re.findall(r"(?<!\S)-[\w-]+", name)
    }


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_on_a_screen_and_help_all_has_every_flag_whole(name):
    flags = {flag for option in COMMANDS[name].params for flag in option.opts + option.secondary_opts if flag[0] == "-"}
    flags.remove("--help-all")
    usual, every = help_of(f"{name} --help"), help_of(f"{name} --help-all")
    assert len(usual.splitlines()) <= SCREEN_LINES, "name its usual flags in cli/help.py"
    assert max(map(len, (usual + every).splitlines())) <= SCREEN_COLUMNS
    assert listed_flags(every.partition("Example:")[0]) == flags
    assert flags <= listed_flags(help_of(f"{name} --help-all", columns=30))
    shown = listed_flags(usual.partition("Example:")[0])
    assert set(USUAL_FLAGS[name].split()) <= shown < flags if name in USUAL_FLAGS else shown == flags
    assert ("--help-all" in usual) == (shown != flags)
    assert {option.opts[0] for option in COMMANDS[name].params if option.required} & flags <= shown
    assert not re.search(r"…|\w-\n|\{(sources|detectors|estimators|steps)\}", usual + every)


def test_the_usual_flags_are_of_commands_that_exist():
    assert USUAL_FLAGS.keys() <= COMMANDS.keys()


def test_help_all_has_a_configs_sections_and_comes_before_any_refusal():
    text = help_of("cfarstream replay --pfa many --help-all")
    assert re.search(r"^Frontend:\n(  .*\n)*  --remove-static / --no-remove-static\n", text, re.M)


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_programs_help_lists_its_commands(program):
    listed = re.findall(r"^  (\w[\w-]*)", help_of(f"{program} --help"), re.M)
    assert [f"{program} {name}" for name in listed] == [name for name in COMMANDS if name.split()[0] == program]
    assert "Commands:" in CliRunner().invoke(PROGRAMS[program], []).output
