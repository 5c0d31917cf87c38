"""The four plug-ins of examples/extensions, together, through the commands."""

import struct

import numpy as np
import pytest

import pipeline
from helpers import twin
from helpers.places import EXAMPLES


@pytest.mark.slow
def test_a_format_a_step_an_estimator_and_a_detector_class(shell, install):
    install(EXAMPLES / "extensions")
    cubes, v = twin.noise(np.random.default_rng(0), 20, 4, 400).astype("<c8"), pipeline.steering_vectors(0.25, 4)
    cubes[:, :, 200] += 30 * v
    (shell.folder / "trial.dat").write_bytes(struct.pack("<4sIId", b"BNCH", 4, 400, 1e6) + cubes.tobytes())
    page = " ".join(shell.run("cfarstream replay --help-all")[0].split())
    assert all(f"the plug-in {name}" in page for name in ("huber", "decimate", "slope"))
    assert "trial.dat: bench" in shell.run("cfarstream inspect trial.dat")[0]

    from huber_estimator import huber

    line = "cfarstream replay trial.dat --out run.h5 --overwrite --steps decimate --dopplers 0.25 --pfa 0.01"
    for flags, keywords, method in [
        ("--estimator huber --workers 2", {"estimator": huber}, "corrected"),
        (
            "--detector slope:share=0.5 --scheduler local",
            {"detector": pipeline.make_detector("slope", share=0.5)},
            "calibrated",
        ),
    ]:
        (row,) = shell.json(f"{line} {flags}")["detectors"]
        expected = [pipeline.detect_cube(cube.T[::2], v, pfa=0.01, **keywords) for cube in cubes]
        run = pipeline.read_run(shell.folder / "run.h5")
        np.testing.assert_allclose(
            run.detections["statistic"], np.concatenate([e.statistic[e.detected] for e in expected])
        )
        assert (row["method"], row["threshold"]) == (method, expected[0].threshold)
        assert set(run.detections["range_m"][run.detections["range"] == 100]) == {200 * 299.792458 / 2}
        assert row["peaks"][0]["range"] == pytest.approx(100, abs=0.5)
