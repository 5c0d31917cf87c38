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
from sim_source import cli
from sim_source.simulator import Simulator

PUBLIC = {name: getattr(pipeline, name) for name in pipeline.__all__} | {"Simulator": Simulator}
CALLS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CALLS += ["StreamDetector", "TimeWindow", "Publisher", "Subscriber"]
PROGRAMS = {"cfarstream": app.app, "cfarsim": cli.app}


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
