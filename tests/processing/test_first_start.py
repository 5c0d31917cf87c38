import numba
import pytest

from helpers.shell import wait_for
from pipeline.feedback import progress
from pipeline.processing import first_start

# The step seems to compile until the source has been asked for patience. The source ends once that is withdrawn.
SEEMS_TO_COMPILE = """
    import pathlib, time
    import numpy as np
    from numba.core.event import trigger_event
    import pipeline
    from pipeline.feedback import progress
    from pipeline.stream.waiting import progress_elsewhere

    progress.LOG_EVERY_S = -1
    begun, heard = pathlib.Path("begun"), pathlib.Path("heard")

    class slow(pipeline.Step):
        def apply(self, cube):
            with trigger_event("numba:compile"):
                while not heard.exists():
                    begun.touch()
                    time.sleep(0.01)
            return cube

    def radar():
        yield np.random.default_rng(0).standard_normal((2, 1, 60)).view(complex)
        while not (begun.exists() and progress_elsewhere.is_set()):
            yield time.sleep(0.01)
        heard.touch()
        while progress_elsewhere.is_set():
            yield time.sleep(0.01)
"""


def test_a_filled_cache_starts_no_process(monkeypatch):
    import pipeline.detection.kernels.grouping  # noqa: F401

    monkeypatch.setattr(first_start.subprocess, "Popen", lambda *_, **__: pytest.fail("it compiled again"))
    first_start.compile_side_by_side()
    assert not first_start.yet_to_cache("grouping") and first_start.yet_to_cache("absent")


def test_progress_is_shown_while_numba_compiles_and_not_afterwards(monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "_display", shown.append)
    kernel = numba.njit(lambda number: number + 1)
    with first_start.showing_compilation():
        assert kernel(1) == 2
        assert "compiling the kernels" in shown[0].description and shown[-1] is None
        shown.clear()
        assert kernel(2) == 3 and shown == []


def test_a_stage_that_compiles_shows_progress_and_the_others_are_patient_for_just_so_long(shell, install):
    install(SEEMS_TO_COMPILE, sources="radar", steps="slow")
    log = shell.run("cfarstream run --source radar --steps slow --workers 2 --out run.h5")[1]
    assert "compiling the kernels: 0 functions so far" in log


@pytest.mark.slow
def test_a_detector_that_is_absent_is_warned_of(shell, endpoints):
    source = shell.start(f"cfarsim publish --source-endpoint {endpoints[0]}")
    assert wait_for(lambda: "warning: waited 10 s for a detector to connect" in shell.log(source))


@pytest.mark.slow
def test_a_first_run_compiles_only_the_kernels_that_it_uses(shell, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := shell.folder / "kernels"))
    shell.warm = False
    log = shell.run("cfarstream run --out run.h5 --frames 2")[1]
    assert "functions so far" in log and "warning" not in log
    compiled = {path.name.partition(".")[0] for path in cache.rglob("*.nbi")}
    assert compiled - {"compiling"} == {
        "grouping",
        "forms",
        "range_window",
        "reductions",
        "idle_cells",
        "robust_statistic",
    }
