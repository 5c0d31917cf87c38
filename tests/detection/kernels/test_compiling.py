"""The kernels' cache, on a folder of two small kernels that has the real decorators."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.detection.kernels import compiling

OUTER = "from compiling import compiled\nfrom inner import inner\n@compiled('f8()')\ndef outer():\n    return inner()"
INNER = "from compiling import inlined\n@inlined\ndef inner():\n    return {}"
SCRIPT = "from outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    shutil.copy(compiling.__file__, tmp_path)
    (tmp_path / "outer.py").write_text(OUTER)

    def run(value, **environment):
        (tmp_path / "inner.py").write_text(INNER.format(value))
        environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"} | environment
        line = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)

    return run


def test_a_change_in_a_file_that_a_kernel_calls_reaches_it(run, tmp_path):
    assert [run(value).stdout for value in (1.0, 1.0, 2.0)] == ["1.0 0\n", "1.0 1\n", "2.0 0\n"]
    assert len(list(tmp_path.glob("__pycache__/outer*.nbi"))) == 1


def test_with_no_folder_to_write_to_it_compiles_and_says_how_to_get_one(run, tmp_path):
    (blocked := tmp_path / "__pycache__").touch()  # root could write to a read-only folder, but not into a file
    done = run(3.0, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert done.stdout == "3.0 0\n" and done.stderr.count("set NUMBA_CACHE_DIR") == 1


def test_no_kernel_goes_round_the_decorators():
    sources = Path(compiling.__file__).parents[2].rglob("*.py")
    assert [path.name for path in sources if "njit" in path.read_text()] == ["compiling.py"]
