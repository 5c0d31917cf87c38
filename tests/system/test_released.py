"""The commands on what earlier releases wrote and printed."""

import csv
import json
import shutil

import numpy as np
import pytest

import pipeline
from helpers import surface, trials
from helpers.places import FIXTURES


def test_json_keys_and_the_run_files_columns_stay(shell):
    now = surface.outputs(shell.folder, shell.json)
    for release in sorted(FIXTURES.glob("public-*.json")):
        assert surface.broken(json.loads(release.read_text())["outputs"], now) == [], release.name


@pytest.mark.parametrize("name", ["finished-0.1.0.h5", "killed-0.1.0.h5"])
def test_a_file_opens_reports_exports_replays_and_resumes(shell, name):
    shutil.copy(FIXTURES / name, path := shell.folder / "run.h5")
    old = pipeline.read_run(FIXTURES / name)
    assert trials.check_file(path) == 4 and old.ended == name.startswith("finished")
    shell.run("cfarstream report run.h5")
    assert "All 4 frames are stored" in (shell.folder / "report.html").read_text()
    rows = list(csv.DictReader(shell.run("cfarstream export run.h5")[0].splitlines()))
    assert [float(row["statistic"]) for row in rows] == old.detections["statistic"].tolist() != []
    assert "warning" not in shell.run("cfarstream replay run.h5 --out again.h5")[1]
    again = pipeline.read_run(shell.folder / "again.h5")
    np.testing.assert_allclose(again.detections["statistic"], old.detections["statistic"], rtol=1e-9)

    trials.write_scene(shell)
    assert shell.json("cfarstream run scene.toml --out run.h5 --keep-input --resume --frames 9")["resumed_at"] == 4
    run = pipeline.read_run(path)
    assert trials.check_file(path) == 9 and run.ended and len(run.files) == 1
    assert run.detections[: len(rows)].tobytes() == old.detections.tobytes()
    # Another processor may round the threshold's last bit differently, and that is another plan.
    assert len(run.plans) == 1 or run.detectors["threshold"][0] != run.detectors["threshold"][1]
