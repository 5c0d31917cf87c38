import pytest

from pipeline.processing import first_start


def test_a_filled_cache_starts_no_process(monkeypatch):
    import pipeline.detection.kernels.grouping  # noqa: F401

    monkeypatch.setattr(first_start.subprocess, "Popen", lambda *_, **__: pytest.fail("it compiled again"))
    first_start.compile_side_by_side()
    assert not first_start.yet_to_cache("grouping") and first_start.yet_to_cache("absent")


@pytest.mark.slow
def test_a_first_run_compiles_only_the_kernels_that_it_uses(shell, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := shell.folder / "kernels"))
    shell.warm = False
    assert "compiling the kernels" in shell.run("cfarstream run --out run.h5 --frames 2")[1]
    compiled = {path.name.partition(".")[0] for path in cache.rglob("*.nbi")}
    assert compiled - {"compiling"} == {
        "grouping",
        "forms",
        "range_window",
        "reductions",
        "idle_cells",
        "robust_statistic",
    }
