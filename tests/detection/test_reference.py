"""Checks against tables from a separate slow implementation: adaptive quadrature, and direct solves and searches."""

import csv
import json

import h5py
import pytest
from numpy.testing import assert_allclose

from helpers.places import FIXTURES
from pipeline import detect_snapshots, make_detector

REFERENCE = FIXTURES / "reference"
NAMES = ["robust", "kelly", "amf", "ace", "kalson", "kwa", "abort", "w-abort", "rao", "energy", "robust-two-step"]


def cases(table, name):
    rows = [row for row in csv.DictReader((REFERENCE / table).read_text().splitlines()) if row["detector"] == name]
    assert rows
    for row in rows:
        design = {"pfa": float(row["pfa"]), "n": int(row["n"]), "k": int(row["k"])}
        yield make_detector(name, **json.loads(row["parameters"])), design, row


@pytest.mark.parametrize("name", NAMES)
def test_thresholds(name):
    for detector, design, row in cases("thresholds.csv", name):
        assert detector.threshold(**design) == pytest.approx(float(row["threshold"]), rel=1e-7, abs=0), row


@pytest.mark.parametrize("name", NAMES)
def test_pd(name):
    for detector, design, row in cases("pd.csv", name):
        pd = detector.pd(float(row["snr_db"]), float(row["cos2"]), **design)
        assert pd == pytest.approx(float(row["pd"]), abs=1e-4), row


@pytest.mark.parametrize("name", NAMES)
def test_statistics(name):
    with h5py.File(REFERENCE / "snapshots.h5") as file:
        tables = [table for table in file["statistic"].values() if table.attrs["detector"] == name]
        assert tables
        for table in tables:
            detector = make_detector(name, **json.loads(table.attrs["parameters"]))
            result = detect_snapshots(file["cut"][:], file["secondary"][:], file["steering"][:], detector=detector)
            assert_allclose(result.statistic[:, 0], table[:], rtol=1e-8)
            assert_allclose(result.m[:, 0], file["m"][:], rtol=1e-8)
            assert_allclose(result.q, file["q"][:], rtol=1e-8)


def test_rank_one():
    with h5py.File(REFERENCE / "snapshots.h5") as file:
        (table,) = (table for table in file["statistic"].values() if table.attrs["detector"] == "rank-one")
        detector = make_detector("rank-one", u=file["u"][:], **json.loads(table.attrs["parameters"]))
        result = detect_snapshots(file["cut"], file["secondary"], file["steering"], detector=detector, threshold=2)
        assert_allclose(result.statistic[:, 0], table[:], rtol=1e-6)
