"""Results, runs and recordings as tables, labelled arrays and pictures."""

import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import pipeline
from helpers.places import FIXTURES
from helpers.runs import MARKUP, record, relabelled
from pipeline.model.tables import TABLES
from sim_source.simulator import Simulator

SCENE = {
    "pulses": 8,
    "channels": 4,
    "ranges": 90,
    "targets": [{"range": 40, "doppler": 0.25, "angle": -0.25, "snr_db": 30}],
}
RADAR = {
    "sample_rate": 1e6,
    "carrier": 3e9,
    "prf": 1000,
    "spacing": 0.05,
    "mode": "post-doppler",
    "select": "range=10:90",
}
SETTINGS = RADAR | {"detector": "robust,kelly", "pfa": 1e-7, "angles": "grid:8", "statistics": "all", "training": 24}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def run(tmp_path, process):
    return record(tmp_path / "run.h5", process(Simulator(**SCENE), frames=9, **SETTINGS), rotate_bytes=450_000)


@pytest.mark.parametrize("old", [None, "finished-0.1.0.h5", "killed-0.1.0.h5"])
def test_every_table_converts_to_pandas(run, old):
    run = pipeline.read_run(FIXTURES / old) if old else run
    for name in TABLES:
        table, rows = run.to_pandas(name), run.detectors if name == "detectors" else run.table(name)
        assert len(table) == len(rows) and not table.map(lambda cell: isinstance(cell, bytes)).any(axis=None)
    assert_array_equal(run.to_pandas("frames").filter(like="loss_deciles"), run.frames["loss_deciles"])
    assert set(run.to_pandas()["label"]) <= set(run.to_pandas("detectors")["label"]) == set(run.labels)
    assert len(repr(run)) < 200 and run.plot().images


def test_statistics_index_as_an_array_does_across_files(run):
    whole = np.concatenate([h5py.File(path)["statistics"][:] for path in run.files])
    assert len(run.files) > 1 and run.statistics.shape == whole.shape

    @settings(max_examples=30)
    @given(st.slices(9) | st.integers(-9, 8) | st.lists(st.integers(0, 8), min_size=1) | st.just(...), st.slices(2))
    def check(first, second):
        assert_array_equal(run.statistics[first, second], whole[first, second], strict=True)

    check()
    assert run.statistics[3, 1, 6, 30, 2] == whole[3, 1, 6, 30, 2] and np.max(run.statistics) == whole.max()


def test_the_coordinates_put_the_target_where_it_is(run):
    frame = pipeline.StreamDetector(**SETTINGS).process(Simulator(**SCENE).frame(2).arrays["cube"])
    for data in (frame.to_xarray(), run.to_xarray(slice(2, 4)).sel(frame=2)):
        kelly = data.sel(detector="kelly")
        top = kelly.statistic[kelly.statistic.argmax(...)]
        assert top > kelly.threshold and (top["range"], top.doppler, top.angle) == (40, 0.25, -0.25)
        assert_allclose([top.range_m, top.velocity_m_s, top.angle_deg], [5995.85, 12.4914, -29.977], rtol=1e-4)
    assert_allclose(run.to_xarray().radar_time_s, 0.008 * np.arange(9))
    assert frame.to_pandas()["label"].tolist() == ["robust:epsilon=0.1", "kelly"] and len(repr(frame)) < 100


def test_the_pictures_mark_it_there_too(run):
    cube = Simulator(**SCENE).frame(0).arrays["cube"]
    ax = pipeline.StreamDetector(**SETTINGS).process(cube).plot("kelly")
    (left, right, bottom, top), values = ax.images[0].get_extent(), ax.images[0].get_array()
    row, column = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    assert_allclose([left + column * (right - left), bottom + row * (top - bottom)], [5995.85, 12.4914], rtol=1e-4)
    assert_allclose(ax.lines[0].get_xydata(), [[5995.85, 12.4914]], rtol=0.03)
    assert_allclose(run.plot(1).lines[0].get_ydata(), [5995.85] * 9, rtol=0.01)
    assert pipeline.StreamDetector(mode="joint").process(cube).plot().lines[0].get_ydata().argmax() == 40
    bank = pipeline.steering_vectors([0.25, 0], 8)
    for lines, steering in [(cube.T[:, 0], bank), (cube.T[:, 0], bank[0]), (cube.transpose(1, 2, 0), bank[0])]:
        ax = pipeline.detect_cube(lines, steering, detector="kelly", pfa=1e-6, training=24).plot()
        assert set(ax.lines[0].get_xdata()) == {40} if ax.images else ax.lines[0].get_ydata().argmax() == 40


def test_a_label_stays_text_in_a_picture(tmp_path, process):
    run = record(tmp_path / "run.h5", [relabelled(one, MARKUP + "$") for one in process(Simulator(), frames=1)])
    run.plot().figure.savefig(tmp_path / "run.png")
    assert pyplot.gcf().axes[0].get_title() == MARKUP + "$"


@pytest.mark.parametrize("name", ["pandas", "xarray"])
def test_a_missing_extra_is_named(run, monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(pipeline.InputError, match=f"needs the extra {name}.*pip install {name}"):
        getattr(run, f"to_{name}")()


def test_a_recording_gives_what_replay_does(recordings, process):
    path = recordings / "bgt60_two_reflectors.npy"
    recording = pipeline.open_recording([path, path], first_frame=3)
    results = list(pipeline.StreamDetector(recording.config).replay(recording))
    for ours, theirs in zip(results, process([path, path], first_frame=3), strict=True):
        assert (ours.sequence, ours.peaks.tobytes()) == (theirs.sequence, theirs.peaks.tobytes())
    raw = np.load(path)
    assert_array_equal(recording[len(raw) - 2], raw[1].swapaxes(0, 1))
    assert recording.to_xarray(slice(2)).frame.values.tolist() == [3, 4] and len(recording) == 2 * len(raw) - 3
