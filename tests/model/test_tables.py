"""Columns and tables can be added: on the wire and in files, and in both directions."""

import io
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.recfunctions import append_fields, repack_fields

import pipeline
from helpers.places import FIXTURES
from helpers.runs import record
from pipeline.model.arrays import Labelled
from pipeline.model.tables import DETECTIONS, PEAKS, TABLES, Table
from pipeline.report.digest import digest
from pipeline.report.export import export
from pipeline.runfile.writer import recover
from pipeline.stream.messages import decode, encode
from pipeline.stream.wire import pack, unpack
from sim_source.simulator import Simulator


def altered(result, **arrays):
    """The result as it arrives from a peer that sends other arrays. None is an array that it does not send."""
    packet = unpack(encode(result))
    arrays = packet.arrays | {name: None if rows is None else Labelled(rows, ("row",)) for name, rows in arrays.items()}
    return decode(pack(packet._replace(arrays={name: array for name, array in arrays.items() if array})))


@pytest.fixture
def result(process):
    return process(Simulator(pulses=4, ranges=100), frames=1, pfa=0.05)[0]


@given(st.permutations(list(DETECTIONS.columns)), st.integers(0, 12))
def test_columns_are_matched_by_name_and_absent_ones_are_empty(order, count):
    names = list(dict.fromkeys([*order[:count], "range", "detector"]))
    sent = np.array([tuple(range(len(names) + 1))], [(name, "i4") for name in [*names, "new"]])
    (row,) = DETECTIONS.conform(sent)
    for name in DETECTIONS.columns:
        blank = -1 if name in ("pulse", "channel") else np.nan if row.dtype[name].kind == "f" else 0
        np.testing.assert_equal(row[name], names.index(name) if name in names else blank)


def test_a_newer_detectors_columns_and_tables_are_ignored_and_an_older_ones_are_filled(result, tmp_path):
    wider = append_fields(result.peaks, "width", np.ones(len(result.peaks)), usemask=False)
    run = record(tmp_path / "new.h5", [altered(result, peaks=wider, tracks=wider)])
    assert run.peaks.tobytes() == result.peaks.tobytes() != b""
    narrower = repack_fields(result.detections[["detector", "statistic", "range"]])
    run = record(tmp_path / "old.h5", [altered(result, detections=narrower, peaks=None)])
    assert run.detections["statistic"].tolist() == narrower["statistic"].tolist()
    assert np.isnan(run.detections["snr_db"]).all() and not len(run.peaks)


def test_rows_that_would_mislead_are_refused(result):
    assert "lacks the column range" in altered(result, peaks=np.zeros(1, [("detector", "i4")])).cause
    assert (
        "column detector of peaks is float64"
        in altered(result, peaks=np.zeros(1, [("range", "f8"), ("detector", "f8")])).cause
    )
    assert "not a table" in altered(result, peaks=np.zeros(3)).cause


@pytest.mark.parametrize("name", ["run-v1.h5", "killed-v1.h5"])
def test_a_release_with_one_more_column_and_table_takes_old_files_and_leaves_files_that_this_one_keeps_whole(
    monkeypatch, tmp_path, result, name
):
    shutil.copy(FIXTURES / name, old := tmp_path / "old.h5")
    peaks = pipeline.read_run(old).peaks
    with monkeypatch.context() as newer:
        newer.setitem(TABLES, "peaks", PEAKS.widened(np.dtype([("width", "f8")])))
        newer.setitem(TABLES, "tracks", Table("tracks", {"frame": "i8", "speed": "f8"}, result_axis="track"))
        run = pipeline.read_run(old)
        assert np.isnan(run.peaks["width"]).all() and len(run.peaks) == len(peaks) and not len(run.table("tracks"))
        export(run, "peaks", "csv", text := io.StringIO())
        assert "width" in text.getvalue().splitlines()[0].split(",")
        assert recover(old, tmp_path / "new.h5", False)["tracks"] == 0
        wider = append_fields(result.peaks, "width", np.full(len(result.peaks), 7.0), usemask=False)
        record(
            tmp_path / "new.h5",
            [altered(result, peaks=wider, tracks=np.array([(3.0,)], [("speed", "f8")]))],
            resume=True,
        )

    run = pipeline.read_run(tmp_path / "new.h5")
    assert digest(run).detectors[-1].detections == len(result.detections)
    assert run.peaks[: len(peaks)].tobytes() == peaks.tobytes()
    recover(run.files[-1], tmp_path / "last.h5", False)
    with h5py.File(tmp_path / "last.h5") as file:
        assert file["tracks"]["speed"].tolist() == [3] and file["peaks"]["width"][-1] == 7
