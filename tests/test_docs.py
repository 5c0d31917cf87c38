import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_readme_example_finds_its_target(capsys):
    exec(block("README.md", "python"), {})
    assert capsys.readouterr().out == "[123]\n"


def test_the_example_config_runs_and_the_example_reader_reads_it(shell, monkeypatch, capsys):
    (shell.folder / "example.toml").write_text(block("docs/configuration.md", "toml"))
    summary = shell.json("cfarstream run example.toml --out run.h5")
    assert summary["detectors"][0]["targets"][0]["hits"] == summary["frames"] == 20
    monkeypatch.chdir(shell.folder)
    exec(block("docs/run-file.md", "python"), {})
    assert capsys.readouterr().out.startswith("1e-06 [(0, 100,")
