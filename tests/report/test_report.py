"""The report, the exports and the live page."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from helpers.runs import MARKUP, Page, record, relabelled
from pipeline.model.messages import End, Gap
from pipeline.report.digest import digest
from pipeline.report.export import export
from pipeline.report.page import Report
from pipeline.report.pooling import Axis
from sim_source.simulator import Simulator


@pytest.mark.slow
def test_the_reports_totals_are_those_of_the_python_call(tmp_path, process):
    scene = Simulator(pulses=4, channels=2, ranges=200)
    results = process(scene, frames=30, mode="post-doppler", angles="grid:8", statistics="all", pfa=0.01)
    summed = digest(record(tmp_path / "run.h5", results))
    (row,), tests = (
        [one.as_json() for one in summed.detectors],
        np.array([result.statistics.values for result in results]),
    )
    edges = np.linspace(row["floor"], 2 * row["threshold"] - row["floor"], 33)[1:-1]
    assert row["histogram"] == np.bincount(np.searchsorted(edges, tests.ravel())).tolist()
    cells = [result.meta["truth"][1]["range"] for result in results]
    assert row["targets"][1]["hits"] == (tests[range(30), 2, cells, 4] > row["threshold"]).sum() > 0
    assert {one.name for one in summed.maps} == {"doppler", "angle"}
    assert set(Report(summed).pictures) >= {"range-doppler", "range-angle", "tail", "pd"}


def test_a_target_of_one_cell_in_one_frame_is_in_the_picture(tmp_path, process):
    cube = np.random.default_rng(0).standard_normal((2, 1, 100_000)).view(complex)
    (quiet,), cube[:, 0, 49_999] = process(cube, dopplers=0, training=40, pfa=1e-12), 100
    (loud,) = process(cube, dopplers=0, training=40, pfa=1e-12)
    results = [replace(loud if number == 15 else quiet, sequence=number) for number in range(30)]
    summed = digest(record(tmp_path / "run.h5", results))
    assert np.argwhere(summed.waterfall > 1).tolist() == np.argwhere(summed.detected).tolist() == [[169, 15]]
    summed.detected[:] = False
    pixels = imread(io.BytesIO(Report(summed).pictures["range-time"]))[:, :900, :3]
    assert (np.abs(pixels - [0.993, 0.906, 0.144]).max(axis=2) < 0.01).sum() > 20  # the colour map's top


@given(st.integers(0, 50), st.integers(1, 3000), st.integers(1, 400), st.floats(0, 1))
def test_pooling_keeps_any_one_cell(first, cells, most, place):
    axis, values, cell = Axis(first, first + cells - 1, most), np.full(cells, np.nan), int(place * (cells - 1))
    values[cell] = 1
    blocks, pooled = axis.pool(values, first)
    (kept,) = blocks[pooled == 1]
    assert axis.size <= most and abs(axis.centres(kept) - first - cell) < axis.step / 2


def test_runs_that_cannot_be_trusted_say_why(tmp_path, process):
    (blank,) = process(np.zeros((2, 1, 30), complex), statistics="none")
    cases = {
        "No cell was tested": [Gap("", 0, 3, "refused: too short"), End(sequence=3)],
        "30 cells could not be tested": [blank],
        "--stride auto": process(Simulator(oversampling=3, ranges=300), frames=8, stride=1),
    }
    for index, (phrase, items) in enumerate(cases.items()):
        text = Page(Report(digest(record(tmp_path / f"{index}.h5", items))).html).text
        assert "with care" in text and phrase in text and ("cut short" in text) == (index > 0)


def test_users_text_stays_text(tmp_path, process):
    results = [relabelled(result, f"={MARKUP}") for result in process(Simulator(ranges=100), frames=2)]
    run = record(tmp_path / f"{MARKUP}.h5", [*results, Gap("", 2, 1, MARKUP), Gap("", 3, 0, MARKUP)])
    page = Page(Report(digest(run)).html)
    assert page.text.count(MARKUP) >= 8 and all(source.startswith("data:") for source in page.sources)
    export(run, "detections", "csv", stream := io.StringIO())
    assert next(csv.DictReader(stream.getvalue().splitlines()))["label"] == f"'={MARKUP}"
