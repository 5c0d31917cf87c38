"""The report, the exports and the live page."""

import csv
import io
import json
import os
import re
import shutil
import signal
from contextlib import closing
from dataclasses import replace
from html.parser import HTMLParser
from http.client import HTTPConnection

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from selenium import webdriver
from shell import wait_for

import pipeline
from pipeline.report.digest import digest
from pipeline.report.export import export
from pipeline.report.page import Report
from pipeline.report.pooling import Axis
from pipeline.settings import StorageSettings
from pipeline.stages.recorder import Recorder
from pipeline.storage.run_files import RunFiles
from pipeline.stream.frame import Frame
from pipeline.stream.sequencer import Gap
from pipeline.stream.wire import encode
from sim_source.simulator import Simulator

MARKUP = "<img src=x onerror=alert(1)>$\\frac{"


def record(path, items, **storage):
    with closing(RunFiles(path, False, False, StorageSettings(**storage))) as files:
        recorder = Recorder(files)
        for item in items:
            recorder.add(item)
        files.commit()
    return pipeline.read_run(path)


def relabelled(result, label):
    plan = json.loads(result.meta["plan"])
    plan["detectors"][0]["label"] = label
    return replace(result, meta=result.meta | {"plan": json.dumps(plan), "config": {label: {label: label}}})


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.sources = "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        assert tag != "script"
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_commands_on_a_rotated_run_of_two_detectors(shell):
    summary = shell.json("cfarstream run --out run.h5 --frames 60 --detector robust,kelly --rotate-bytes 400000")
    out = shell.run("cfarstream report run.h5 --out r.html --figures png")[0]
    page = Page((shell.folder / out.strip()).read_text())
    assert len(summary["files"]) > 1 and "found nothing wrong" in page.text and "All 60 frames" in page.text
    assert all(f"{row['detections']:,}" in page.text for row in summary["detectors"])
    assert len(page.sources) == len(list((shell.folder / "png").iterdir())) == 5
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert "also an input" in shell.run("cfarstream export run.h5 --out run.0001.h5 --overwrite", status=2)[1]

    shell.run("cfarstream export run.h5 --out peaks.jsonl --table peaks")
    run = pipeline.read_run(shell.folder / "run.h5")
    peaks = [json.loads(line) for line in (shell.folder / "peaks.jsonl").read_text().splitlines()]
    assert [(peak["range"], peak["angle"]) for peak in peaks] == [(cell, None) for cell in run.peaks["range"]]
    rows = list(csv.DictReader(shell.run("cfarstream export run.h5")[0].splitlines()))
    assert [float(row["statistic"]) for row in rows] == run.detections["statistic"].tolist()
    assert {(row["detector"], row["label"]) for row in rows} == {("0", "robust:epsilon=0.1"), ("1", "kelly")}
    assert int(rows[-1]["time_ns"]) == run.frames["time_ns"][int(rows[-1]["frame"])]


def test_the_reports_totals_are_those_of_the_python_call(tmp_path, process):
    scene = Simulator(pulses=4, channels=2, ranges=200)
    results = process(scene, frames=30, mode="post-doppler", angles="grid:8", statistics="all", pfa=0.01)
    summed = digest(record(tmp_path / "run.h5", results))
    (row,), tests = summed.detectors, np.array([result.arrays["statistics"] for result in results])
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
        "No cell was tested": [Gap("", 0, 3, "refused: too short"), Frame("end", 3)],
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


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [
        *flags.split(),
        "disable-sync",
        f"user-data-dir={tmp_path}/chromium",
        *["no-sandbox"] * (not os.geteuid()),
    ]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def test_the_live_page_updates_and_outlives_the_pipeline_and_its_own_server(shell, browser):
    def text(name):
        return browser.find_element("id", name).text

    def frames():
        return int(text("frames").replace(",", "") or 0)

    def start_run(name):
        return shell.start(
            ["cfarstream", "run", "--out", name, *["--frames", "0", "--rate", "50", "--publish-endpoint", "ipc://feed"]]
        )

    watch, run = shell.start("cfarstream watch ipc://feed --port 0"), start_run("first.h5")
    browser.get(address := watch.stdout.readline().strip())
    first = wait_for(frames)
    wait_for(lambda: frames() > first + 20 and text("state") == "Running" and "range" in text("latest"))
    pixels = "document.querySelector('canvas').getContext('2d').getImageData(70, 15, 900, 380).data"
    assert browser.execute_script(f"return {pixels}.some((v, i, all) => i % 4 == 0 && v == 255 && all[i + 1] == 0)")

    os.killpg(run.pid, signal.SIGKILL)
    wait_for(lambda: "Waiting" in text("state"))
    start_run(f"{MARKUP}.h5")
    wait_for(lambda: text("state") == "Running" and MARKUP in text("run"))
    assert not browser.find_elements("tag name", "img")

    port = int(re.search(r":(\d+)/", address)[1])
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/state", headers={"Host": "elsewhere.example"})
        assert connection.getresponse().status == 403
    watch.terminate()
    shell.finish(watch)
    wait_for(lambda: "does not answer" in text("state"))
    shell.start(f"cfarstream watch ipc://feed --port {port}")
    wait_for(lambda: text("state") == "Running")


def test_a_name_from_the_wire_stays_text_on_the_live_page(shell, browser, process):
    (result,) = process(Simulator(ranges=100), frames=1)
    browser.get(shell.start("cfarstream watch ipc://feed --port 0").stdout.readline().strip())
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(f"ipc://{shell.folder}/feed")
        socket.recv()
        socket.send_multipart(encode(replace(relabelled(result, MARKUP), stream=MARKUP)))
        wait_for(lambda: browser.find_element("id", "run").text.count(MARKUP) == 2)
    assert not browser.find_elements("tag name", "img")
