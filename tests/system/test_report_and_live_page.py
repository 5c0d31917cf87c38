import csv
import json
import os
import re
import shutil
import signal
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection

import pytest
import zmq
from selenium import webdriver

import pipeline
from helpers.runs import MARKUP, Page, relabelled
from helpers.shell import wait_for
from pipeline.stream.messages import encode
from sim_source.simulator import Simulator


@pytest.mark.slow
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

    assert (
        browser.find_element("id", "doppler").is_displayed() and not browser.find_element("id", "plan").is_displayed()
    )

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
