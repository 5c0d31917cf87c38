"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess

import pytest

from helpers.places import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_commands(shell):
    making, commands = blocks("README.md", "sh")
    assert re.findall(r"^make (\w+)", making, re.MULTILINE) == ["demo", "test"]
    # The second of those is running now, in the environment that the first would install.
    demo = ["make", "-s", "-n", "-f", ROOT / "Makefile", "-o", ".venv/installed", "BIN=.", "demo"]
    making, *demo = subprocess.run(demo, check=True, capture_output=True, text=True).stdout.splitlines()
    subprocess.run(making.split(), cwd=shell.folder, check=True)
    lines = [shlex.split(line.removeprefix("./"), comments=True) for line in [*demo, *commands.splitlines()] if line]
    assert f"{shell.folder}/out/demo.html\n" in [shell.run(line)[0] for line in lines]
    assert "found nothing wrong" in (shell.folder / "out" / "demo.html").read_text()
    assert (shell.folder / "report.html").exists() and len((shell.folder / "peaks.csv").read_text().splitlines()) > 10


def test_the_example_config_runs_and_the_example_reader_reads_it(shell, monkeypatch, capsys):
    (shell.folder / "example.toml").write_text(blocks("docs/configuration.md", "toml")[0])
    summary = shell.json("cfarstream run example.toml --out run.h5")
    assert summary["detectors"][0]["targets"][0]["hits"] == summary["frames"] == 20
    monkeypatch.chdir(shell.folder)
    exec(blocks("docs/run-file.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("1e-06 [(0, 100,")


def wording(text):
    """Another LAPACK may choose other signs for the clutter's eigenvectors, and so simulate other numbers."""
    return " ".join(re.sub(r"-?\d[\d.,]*", "0", text).split())


def follow(tutorial, shell, capsys):
    """Do as the page says, and check what it shows. Return its Python names, and how many outputs it shows."""
    page, printed, names, shown = (ROOT / "docs" / tutorial).read_text(), "", {}, 0
    files = iter(re.findall(r"Save this as `(.*?)`", page))
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language in ("toml", "cfg"):
            (shell.folder / next(files)).write_text(text)
        elif language == "sh":
            printed = "".join(shell.run(line)[0] for line in text.splitlines())
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        else:
            assert all(wording(line) in wording(printed) for line in text.splitlines()), printed
            shown += 1
    return names, shown


@pytest.mark.slow
def test_the_boards_tutorial_ends_with_three_walkers(shell, monkeypatch, capsys):
    monkeypatch.chdir(shell.folder)
    names, shown = follow("tutorial-board.md", shell, capsys)
    assert shown == 3 and len(names["walkers"]) == 3
    assert names["tracks"].z_m.median() == pytest.approx(1.2, abs=0.1)
    assert len((shell.folder / "tracks.csv").read_text().splitlines()) == len(names["tracks"]) + 1
    assert (shell.folder / "room.html").exists()


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(shell, monkeypatch, capsys):
    monkeypatch.chdir(shell.folder)
    names, shown = follow("tutorial.md", shell, capsys)
    page = (ROOT / "docs" / "tutorial.md").read_text()
    names["plt"].close("all")
    assert len(names["exact"].peaks) > 300 and 100 < len(names["peaks"]) < 160
    assert shown == 6 and all((shell.folder / name).exists() for name in re.findall(r"pictures/(.*?)\)", page))
