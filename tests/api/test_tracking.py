"""The radar's own time, and peaks as Stone Soup's detections."""

import csv
import io
import re
import runpy
import sys
from functools import partial

import h5py
import numpy as np
import pytest
import true_paths
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange

import pipeline
from helpers.places import EXAMPLES
from helpers.runs import record
from pipeline.model.messages import End
from pipeline.model.mount import Mount
from pipeline.report.digest import digest
from pipeline.report.export import export
from pipeline.report.page import Report
from sim_source.simulator import Simulator


def test_the_example_keeps_both_tracks_of_the_demo(process, tmp_path, monkeypatch, capsys):
    record(tmp_path / "run.h5", process(Simulator(), frames=150, frame_period=0.1))
    monkeypatch.setattr(sys, "argv", ["track.py", str(tmp_path / "run.h5")])
    runpy.run_path(str(EXAMPLES / "track.py"))
    tracks = np.array([re.findall(r"[\d.]+", line) for line in capsys.readouterr().out.splitlines()], float)
    assert tracks.shape == (2, 4) and tracks[:, 0].min() > 140
    assert (np.abs(tracks[:, 1:] - [[270.9, 1, 0.08], [782.9, 1, 0.105]]) < [0.5, 0.2, 0.003]).all()


def test_live_results_give_positions_with_the_peaks_own_errors():
    scene = Simulator(pulses=1, channels=8, ranges=200, targets=[{"range": 100, "angle": 0.25, "snr_db": 40}])
    stage = pipeline.StreamDetector(mode="spatial", pfa=1e-8, sample_rate=1.5e8, carrier=2.99792458e9, spacing=0.05)
    results = [stage.process(scene.frame(0).arrays["cube"], radar_time_s=time) for time in (5.0, 4.0)]
    model = partial(CartesianToBearingRange, ndim_state=4, mapping=(0, 2))
    time, (found,) = next(scans := iter(pipeline.stone_soup_reader(results, ["bearing", "range_m"], model)))
    assert time.second == 5 and found.measurement_model.inverse_function(found)[::2, 0] == pytest.approx(
        [86.5, 50], abs=0.5
    )
    error = 2 * results[0].peaks["angle_error"][0] / np.cos(np.pi / 6)
    assert np.sqrt(np.diag(found.measurement_model.covar())) == pytest.approx([error, 12**-0.5], rel=0.01)
    with pytest.raises(pipeline.InputError, match="time goes back"):
        next(scans)
    with pytest.raises(pipeline.InputError, match="no doppler"):
        list(pipeline.stone_soup_reader(results, "doppler"))


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({}, [np.nan] * 3),
        ({"prf": 800}, [0, 0.01, 0.02]),
        ({"prf": 800, "frame_period": 0.5, "first_frame": 1}, [0.5, 1]),
        ({"timestamps": "/clock:ms", "prf": 800}, [7, 7.5, 9]),
        ({"timestamps": "ticks", "frame_pulses": 4}, [0, 4, 8, 12, 16, 20]),
    ],
)
def test_frames_carry_the_radars_time_into_exports_reports_and_replays(process, tmp_path, options, times):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["x"] = [frame.arrays["cube"] for frame in Simulator(pulses=8, ranges=100).frames(3)]
        file["clock"], file["ticks"] = [7000, 7500, 9000], np.arange(24).reshape(3, 8).T
    results = process([tmp_path / "in.h5"], axes="frame,pulse,channel,range", pfa=0.01, keep_input=True, **options)
    run = record(tmp_path / "run.h5", [*results, End(sequence=results[-1].sequence + 1)])
    np.testing.assert_allclose(run.frames["radar_time_s"], times)
    export(run, "peaks", "csv", text := io.StringIO())
    assert float(list(csv.DictReader(text.getvalue().splitlines()))[-1]["radar_time_s"] or "nan") == pytest.approx(
        times[-1], nan_ok=True
    )
    np.testing.assert_allclose(np.array([one.radar_time_s for one in process(run.files)], float), times)
    if "first_frame" in options:
        assert "Radar time (s)" in Report(digest(run)).html
        for name in ("ticks", "absent"):
            with pytest.raises(pipeline.InputError, match="timestamps"):
                process(
                    [tmp_path / "in.h5"],
                    axes="channel,pulse,frame,range",
                    timestamps=name,
                    frame_pulses=2,
                    shape="1,4,3,200",
                )


@pytest.mark.parametrize("mount", [None, "height=2,pitch=-30,yaw=60"])
def test_points_and_bearings_are_in_the_manuals_frame_with_errors_that_fit_them(tmp_path, mount):
    board, target = true_paths.BOARDS["IWR6843ISK-ODS"], true_paths.Target(5, 1, 40, 25, 25)
    random = np.random.default_rng(0)
    path, config = true_paths.write_capture(
        tmp_path, board, [true_paths.frame(board, [target], random) for _ in range(40)]
    )
    recording = pipeline.open_recording(path, **config)
    results = list(pipeline.StreamDetector(recording.config, preset="auto", pfa=1e-10, mount=mount).replay(recording))
    found = [one for _, (one,) in pipeline.stone_soup_reader(results, ["x_m", "y_m", "z_m"])]
    placed = Mount.parse(mount)
    errors = np.array([one.state_vector.ravel() for one in found], float) - placed.place
    errors -= placed.rotation @ (5 * target.direction)
    distances = [
        error @ np.linalg.solve(one.measurement_model.covar(), error) for error, one in zip(errors, found, strict=True)
    ]
    assert 1.2 < np.mean(distances) < 3.5  # two angles, and a range that is better than its cell
    model = partial(CartesianToBearingRange, ndim_state=4, mapping=(2, 0))
    _, (first,) = next(iter(pipeline.stone_soup_reader(results, ["bearing", "range_m"], model)))
    state = first.measurement_model.inverse_function(first)[::2, 0]
    assert state == pytest.approx(5 * np.array([np.sin(np.radians(40)), np.cos(np.radians(40))]), abs=0.3)
