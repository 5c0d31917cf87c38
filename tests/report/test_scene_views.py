"""The scene that a report opens with, and the figures in its tables."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import pipeline
from helpers import scenes
from helpers.places import FIXTURES
from helpers.runs import Page, record
from pipeline.model.messages import Gap
from pipeline.report.digest import digest
from pipeline.report.numbers import column_of, significant
from pipeline.report.page import Report
from pipeline.report.scene import moments, playback
from sim_source.simulator import Simulator


def scene_of(summed):
    """Return what the page's script gets, without drawing the pictures."""
    kept = summed.playback
    return json.loads(json.dumps(kept.sketcher.as_json(kept.moments, summed.objects, kept.frames == 1)))


def view_names(scene):
    return [view["name"] for view in scene["layout"]["views"]]


def test_the_scene_comes_first_and_has_each_object_at_its_place_in_every_frame(tmp_path):
    report = Report(digest(record(tmp_path / "run.h5", scenes.walker_and_post())))
    page = Page(report.html)
    assert list(report.pictures)[:4] == [*view_names(page.scene), "range-time"]
    assert view_names(page.scene) == ["plan-view", "height-view", "speed-time"]
    assert page.text.index("Plan view") < page.text.index("Objects") < page.text.index("Detections")
    assert [found["kind"] for found in page.scene["objects"]] == ["moving", "fixed"]
    assert len(page.scene["moments"]) == scenes.FRAMES
    for frame, time, tracks, peaks in page.scene["moments"]:
        walker, post = scenes.named_rows(page.scene, "tracks", tracks)
        assert time == pytest.approx(frame * scenes.FRAME_S)
        assert [walker["x"], walker["y"], walker["z"]] == pytest.approx([*scenes.walker_at(frame), 0], abs=0.1)
        assert [post["x"], post["y"], post["rate"]] == pytest.approx([*scenes.POST, 0], abs=0.1)
        rates = [
            row["rate"] for row in scenes.named_rows(page.scene, "peaks", peaks) if row["track"] == walker["track"]
        ]
        assert rates == pytest.approx([scenes.walker_range_rate(frame)], abs=0.05)
    peak_table = report.html.partition("Strongest peaks")[2].partition("</table>")[0]
    assert " ± " in peak_table and not re.search(r"\de[-+]\d|-0\.0+\b", peak_table)


ARRAY = {"mode": "post-doppler", "angles": "grid:8"}
RADAR = {"sample_rate": 1e7, "carrier": 3e9, "prf": 1e3, "spacing": 0.05}


@pytest.mark.parametrize(
    ("frames", "settings", "views", "label"),
    [
        (4, {}, "scene-time scene-doppler speed-time", "Range (cell)"),
        (1, {}, "scene-doppler", "Doppler (cycles per pulse)"),
        (4, ARRAY, "scene-angle scene-doppler speed-time", "Angle, to the right (cycles per element)"),
        (4, ARRAY | RADAR, "plan-view scene-doppler speed-time", "Range rate (m/s)"),
        (4, RADAR | {"mode": "spatial", "angles": "grid:8"}, "plan-view scene-time", "y, ahead (m)"),
    ],
)
def test_the_views_are_those_that_the_run_measures(tmp_path, process, frames, settings, views, label):
    target = {"range": 60, "doppler": 0.25, "angle": 0.25 if settings else 0, "snr_db": 55}
    source = Simulator(pulses=8, channels=4 if settings else 1, ranges=120, targets=[target])
    scene = scene_of(digest(record(tmp_path / "run.h5", process(source, frames=frames, pfa=1e-8, **settings))))
    assert view_names(scene) == views.split() and label in scene["layout"]["labels"].values()
    rows = scenes.named_rows(scene, "tracks", scene["moments"][-1][2])
    assert rows
    for name, (low, high) in scene["limits"]["tracks"].items():
        assert all(low < row[name] < high for row in rows)


def test_only_the_first_detectors_peaks_are_in_the_scene(tmp_path, process):
    run = record(tmp_path / "run.h5", process(Simulator(ranges=200), frames=4, detector="ace,amf", pfa=0.01))
    counts = np.bincount(run.peaks["detector"])
    assert len(digest(run).playback.peaks) == counts[0] != counts[1]


@pytest.mark.slow
def test_a_run_with_no_peaks_says_that_it_has_no_objects(tmp_path, process):
    results = process(Simulator(ranges=100, targets=[]), frames=3, pfa=1e-12)
    page = Page(Report(digest(record(tmp_path / "run.h5", results))).html)
    assert "No track was confirmed" in page.text and "There are no peaks" in page.text
    assert [moment[2:] for moment in page.scene["moments"]] == [[[], []]] * 3


@pytest.mark.parametrize(("name", "ranges"), [("finished-0.1.0.h5", [25, 75]), ("run-v1.h5", [2998])])
def test_an_old_run_file_has_a_scene(tmp_path, name, ranges):
    scene = scene_of(digest(pipeline.read_run(shutil.copy(FIXTURES / name, tmp_path))))
    rows = scenes.named_rows(scene, "tracks", scene["moments"][-1][2])
    assert sorted(row["range"] for row in rows) == pytest.approx(ranges, rel=0.01)


@pytest.mark.parametrize(("limit", "most"), [("MOST_FRAMES", 6), ("MOST_ROWS", 24)])
def test_a_long_run_is_thinned_evenly_and_its_table_is_not(tmp_path, monkeypatch, limit, most):
    monkeypatch.setattr(playback, limit, most)
    summed = digest(record(tmp_path / "run.h5", scenes.walker_and_post()))
    assert [moment.frame for moment in summed.playback.moments] == [0, 4, 8, 12, 16]
    assert "one frame in 4 (5 of 20)" in summed.playback.omissions[0]
    assert [found.frames for found in summed.objects] == [scenes.FRAMES] * 2


def test_a_crowded_frame_keeps_its_movers_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(moments, "MOST_TRACKS", 1)
    summed = digest(record(tmp_path / "run.h5", scenes.walker_and_post()))
    assert set(summed.playback.tracks["track"]) == {summed.objects[0].track} and summed.objects[0].kind == "moving"
    assert "A frame shows at most" in summed.playback.omissions[0]


def test_time_runs_on_over_a_gap_and_frames_of_another_mount_are_left_out(tmp_path):
    results = list(scenes.walker_and_post())
    config = results[0].plan.config
    turned = results[0].plan.changed(config=config | {"frontend": config["frontend"] | {"mount": "yaw=90"}})
    items = [*results[:5], Gap(results[0].stream, 5, 3, "lost"), *results[8:17]]
    kept = digest(record(tmp_path / "run.h5", items + [replace(late, plan=turned) for late in results[17:]])).playback
    assert [moment.time for moment in kept.moments] == pytest.approx(scenes.FRAME_S * np.r_[0:5, 8:17])
    assert "leave out 3 frames" in kept.omissions[0]


def test_figures_are_written_as_a_person_would():
    assert column_of([-0.001, 1234.567, np.nan], 2) == ["0.00", "1,234.57", ""]
    assert column_of([-0.001, 0.03], 2, [6e-5, 1e-4]) == ["0.00", "0.03"]
    assert column_of([1, 2, 3], 1, [0.31, 1e-4, np.nan]) == ["1.0 ± 0.3", "2.0 ± 0.1", "3.0"]
    assert [significant(value, 3) for value in (3056.1, 0.0000123456, 2.0)] == ["3,060", "0.0000123", "2"]
