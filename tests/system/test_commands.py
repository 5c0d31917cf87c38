"""What every command does alike: --version, --debug, warnings, and the working folder."""

import numpy as np
import pytest

import pipeline

FAULTY = """
    import pipeline

    def formula(m, q, n, k):
        return {}["gain"]

    def source():
        yield {}["gain"]

    class step(pipeline.Step):
        def apply(self, cube):
            return {}["gain"]

    def read(path, settings):
        return {}.gain

    form = pipeline.FileFormat("mine", read, suffixes=(".toml",))
"""


@pytest.mark.parametrize("program", ["cfarstream", "cfarsim"])
def test_version(shell, program):
    assert shell.run(f"{program} --version")[0] == f"cfarstream {pipeline.__version__}\n"


@pytest.mark.parametrize(
    ("command", "status", "function"),
    [
        ("{} run --out run.h5 --source source", 1, "source"),
        ("run --out run.h5 --steps step {}", 1, "apply"),
        ("threshold --detector formula {}", 2, "formula"),
        ("inspect c.toml {}", 1, "read"),
    ],
)
@pytest.mark.sampled(2)
def test_debug_shows_where_a_plug_in_raised_in_any_stage(shell, install, command, status, function):
    install(FAULTY, detectors="formula", sources="source", steps="step", formats="form")
    (shell.folder / "c.toml").write_text("#")
    assert "'gain'" in shell.run(f"cfarstream {command.format('')}", status)[1]
    process = shell.start(f"cfarstream {command.format('--debug')}")
    process.communicate(timeout=200)
    assert (
        process.returncode == status and "mine.py" in shell.log(process) and f", in {function}\n" in shell.log(process)
    )


@pytest.mark.parametrize("where", ["", pytest.param("--scheduler local", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_no_module_in_the_working_folder_is_imported(shell, where):
    shell.warm = False
    for name in ("pipeline", "numpy", "signal", "multiprocessing"):
        (shell.folder / f"{name}.py").write_text("open('imported', 'w')")
    np.save(shell.folder / "in.npy", np.random.default_rng(0).standard_normal((3, 2, 60)).view(complex))
    line = "cfarstream replay in.npy --axes frame,pulse,range --out run.h5 --overwrite"
    assert "angles has no effect: the temporal mode" in shell.run(f"{line} --angles 0.1 {where}")[1]
    assert not (shell.folder / "imported").exists()
