"""The kernels' cache and a changed Numba, mostly on a folder of two small kernels that has the real decorators."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import pipeline
from helpers import twin
from pipeline.detection.kernels import compiling

OUTER = "from compiling import compiled\nfrom inner import inner\n@compiled('f8()')\ndef outer():\n    return inner()"
INNER = "from compiling import inlined\n@inlined\ndef inner():\n    return {}"
SCRIPT = "from outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
SLOWER = "twice as long to compile"
# Each of these leaves Numba itself working, as a new release of it would.
CHANGES = {
    "a missing class": "del codegen.JITCodeLibrary",
    "a renamed method": "rewrite('_optimize_functions', '_optimize_each')",
    "a method with another parameter": r"rewrite(r'(_optimize_functions\(.*)\)', r'\1, level=3)')",
    "a later version": "numba.version_info = numba.version_info._replace(short=(0, 999))",
}
REWRITE = """
import inspect, re, textwrap
import numba
from numba.core import codegen

def rewrite(pattern, replacement):
    for name, method in list(vars(codegen.CPUCodeLibrary).items()):
        if inspect.isfunction(method) and re.search(pattern, source := inspect.getsource(method)):
            methods = {}
            exec(textwrap.dedent(re.sub(pattern, replacement, source)), vars(codegen), methods)
            delattr(codegen.CPUCodeLibrary, name)
            setattr(codegen.CPUCodeLibrary, *methods.popitem())
"""
DETECT = """
import numpy, pipeline
bank = pipeline.steering_vectors([0.1, 0.3], 5)
numpy.save("amf.npy", pipeline.detect_cube(numpy.load("line.npy"), bank, detector="amf").statistic)
"""


def with_changed_numba(change, script):
    return "\n".join([REWRITE, CHANGES[change], script])


@pytest.fixture
def run(tmp_path):
    shutil.copy(compiling.__file__, tmp_path)
    (tmp_path / "outer.py").write_text(OUTER)

    def run(value, script=SCRIPT, **environment):
        (tmp_path / "inner.py").write_text(INNER.format(value))
        environment = {key: text for key, text in os.environ.items() if key != "NUMBA_CACHE_DIR"} | environment
        line = [sys.executable, "-B", "-c", script]
        return subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)

    return run


def test_a_change_in_a_file_that_a_kernel_calls_reaches_it(run, tmp_path):
    assert [run(value).stdout for value in (1.0, 1.0, 2.0)] == ["1.0 0\n", "1.0 1\n", "2.0 0\n"]
    assert len(list(tmp_path.glob("__pycache__/outer*.nbi"))) == 1


def test_with_no_folder_to_write_to_it_compiles_and_says_how_to_get_one(run, tmp_path):
    (blocked := tmp_path / "__pycache__").touch()  # root could write to a read-only folder, but not into a file
    done = run(3.0, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert done.stdout == "3.0 0\n" and done.stderr.count("set NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize("change", CHANGES)
def test_with_a_changed_numba_it_compiles_and_warns(run, change):
    done = run(4.0, with_changed_numba(change, SCRIPT))
    assert done.stdout == "4.0 0\n" and done.stderr.count(SLOWER) == 1


def test_a_start_that_compiles_nothing_does_not_warn(run):
    first, second = (run(4.0, with_changed_numba("a later version", SCRIPT)) for _ in range(2))
    assert SLOWER in first.stderr and (second.stdout, second.stderr) == ("4.0 1\n", "")


def test_the_tested_numba_takes_the_short_cuts(run):
    if numba.version_info.short != compiling._TESTED_NUMBA:
        pytest.skip("the short cuts were not tested with this version of Numba")
    assert run(5.0).stderr == ""


@pytest.mark.slow
def test_the_real_kernel_is_right_without_numbas_private_class(tmp_path):
    np.save(tmp_path / "line.npy", line := twin.noise(np.random.default_rng(0), 50, 5))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    command = [sys.executable, "-c", with_changed_numba("a missing class", DETECT)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    assert done.stderr.count(SLOWER) == 1 and "JITCodeLibrary" in done.stderr
    m, _ = twin.line_forms(line, pipeline.steering_vectors([0.1, 0.3], 5), 10, 2, 1, 1)
    np.testing.assert_allclose(np.load(tmp_path / "amf.npy"), m, rtol=1e-9)


def test_only_the_short_cuts_import_numbas_private_classes():
    """cgutils and the events are part of Numba's documented ways to extend it."""
    private = re.compile(r"numba\.core(?! import cgutils$|\.event )", re.MULTILINE)
    sources = Path(compiling.__file__).parents[2].rglob("*.py")
    assert [path.name for path in sources if private.search(path.read_text())] == ["compiling.py"]


def test_no_kernel_goes_round_the_decorators():
    sources = Path(compiling.__file__).parents[2].rglob("*.py")
    assert [path.name for path in sources if "njit" in path.read_text()] == ["compiling.py"]
