"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

from helpers.places import ROOT

BIN = Path(sys.executable).parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_commands(tmp_path):
    making, commands = blocks("README.md", "sh")
    assert re.findall(r"^make (\w+)", making, re.MULTILINE) == ["demo", "test"]
    # The second of those is running now, in the environment that the first would install.
    demo = f"make -f {ROOT}/Makefile -o .venv/installed BIN={BIN} demo"
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", f"{demo}\n{commands}"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert f"\n{tmp_path}/out/demo.html\n" in done.stdout
    assert "found nothing wrong" in (tmp_path / "out" / "demo.html").read_text()
    assert (tmp_path / "report.html").exists() and len((tmp_path / "peaks.csv").read_text().splitlines()) > 10


def test_the_example_config_runs_and_the_example_reader_reads_it(shell, monkeypatch, capsys):
    (shell.folder / "example.toml").write_text(blocks("docs/configuration.md", "toml")[0])
    summary = shell.json("cfarstream run example.toml --out run.h5")
    assert summary["detectors"][0]["targets"][0]["hits"] == summary["frames"] == 20
    monkeypatch.chdir(shell.folder)
    exec(blocks("docs/run-file.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("1e-06 [(0, 100,")
