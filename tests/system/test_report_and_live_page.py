import base64
import csv
import io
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
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

import pipeline
from helpers import scenes
from helpers.runs import MARKUP, Page, record, relabelled
from helpers.shell import wait_for
from pipeline.live.scene import LiveScene
from pipeline.report.digest import digest
from pipeline.report.page import Report
from pipeline.report.scene.layout import KIND_COLOURS, MOVER_COLOURS
from pipeline.stream.messages import encode
from pipeline.tracking.scans import Scan
from sim_source.simulator import Simulator

DESKTOP, PHONE = 1280, 390


@pytest.mark.slow
def test_the_commands_on_a_rotated_run_of_two_detectors(shell):
    summary = shell.json("cfarstream run --out run.h5 --frames 60 --detector robust,kelly --rotate-bytes 400000")
    out = shell.run("cfarstream report run.h5 --out r.html --figures png")[0]
    page = Page((shell.folder / out.strip()).read_text())
    assert len(summary["files"]) > 1 and "found nothing wrong" in page.text and "All 60 frames" in page.text
    assert all(f"{row['detections']:,}" in page.text for row in summary["detectors"])
    assert len(page.sources) == len(list((shell.folder / "png").iterdir())) == 8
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


@pytest.mark.slow
def test_both_pages_show_the_bgt60s_two_reflectors_once_each_and_no_mover(recordings, tmp_path, process):
    path = recordings / "bgt60_two_reflectors.npy"
    results = process([path], infineon_config=path.with_suffix(".json"), preset="auto")
    summed = digest(record(tmp_path / "run.h5", results))
    assert [found.kind for found in summed.objects] == ["fixed", "fixed", "leakage"]
    assert [found.last["range_m"] for found in summed.objects[:2]] == pytest.approx([0.30, 0.46], abs=0.02)
    assert Page(Report(summed).html).text.count("the antenna's leakage") == 1

    live, kinds = LiveScene(first := Scan.of(results[0]), (0, 32)), set()
    for scan in (first, *map(Scan.of, results[1:])):
        live.add(scan)
        kinds |= {(found["track"], found["kind"]) for found in live.as_json(scan.frame)["objects"]}
    assert sorted(kind for _, kind in kinds) == ["fixed", "fixed", "leakage"]


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += f" disable-sync user-data-dir={tmp_path_factory.mktemp('chromium')}"
    for flag in flags.split() + ([] if os.geteuid() else ["no-sandbox"]):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    resize(chromium, DESKTOP)
    yield chromium
    chromium.get("about:blank")
    chromium.get_log("browser")


def resize(browser, width):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width == PHONE}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def pixels_of(browser, name):
    """Return a canvas as (row, column, RGB)."""
    address = browser.execute_script("return document.getElementById(arguments[0]).toDataURL()", name)
    return imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))[..., :3]


def assert_fits(browser, width):
    """Nothing but a table goes past the screen's edge, and no picture is shrunk so far that its labels are lost."""
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    for picture in browser.find_elements("css selector", "canvas, img"):
        if picture.is_displayed():
            assert 300 < picture.rect["width"] <= width - picture.rect["x"]
            drawn = picture.get_property("naturalWidth") or picture.get_property("width")
            assert drawn <= 2.1 * picture.rect["width"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    results = [relabelled(result, f"</script>{MARKUP}") for result in scenes.walker_and_post()]
    (folder / "report.html").write_text(Report(digest(record(folder / "run.h5", results))).html, "utf-8")
    return (folder / "report.html").as_uri()


@pytest.mark.slow
@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_report_opens_with_a_plan_view_that_can_be_played(browser, report, width):
    def element(name):
        return browser.find_element("id", name)

    def places():
        pixels = pixels_of(browser, "plan-view")
        return [scenes.middle_of(pixels, colour) for colour in (MOVER_COLOURS[0], KIND_COLOURS["fixed"])]

    resize(browser, width)
    browser.get(report)
    assert_fits(browser, width)
    assert element("plan-view").rect["y"] < 400 and element("clock").text.startswith("Frames 0 to 19")

    # The walker is to the right of the post and nearer, and a metre is as long across as it is up.
    element("slider").send_keys(Keys.HOME, *[Keys.RIGHT] * 3)
    assert element("clock").text == "Frame 3, 0.3 s"
    walker, post = places()
    (right, down), (metres_right, metres_ahead) = walker - post, scenes.walker_at(3) - scenes.POST
    assert right > 100 and down / right == pytest.approx(-metres_ahead / metres_right, abs=0.05)

    element("play").click()
    wait_for(lambda: element("clock").text.startswith("Frame 19") and element("play").text == "Play")
    later, same_post = places()
    five_centimetres = 0.05 * right / metres_right  # the post's place is an estimate, which settles
    assert later[1] < walker[1] - 10 and same_post == pytest.approx(post, abs=five_centimetres)

    assert scenes.middle_of(pixels_of(browser, "speed-time"), MOVER_COLOURS[0], 0.3)[1] < 70  # it is going away
    browser.find_element("xpath", "//td[text()='fixed']").click()
    assert "fixed" in Select(element("track")).first_selected_option.text
    assert scenes.middle_of(pixels_of(browser, "speed-time"), MOVER_COLOURS[0], 0.3) is None
    assert not browser.get_log("browser")


@pytest.mark.slow
def test_without_scripts_the_report_still_shows_the_plan_view(browser, report):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(report)
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    first = browser.find_element("css selector", "img, canvas")
    assert first.get_attribute("alt") == "plan-view" and first.is_displayed() and first.rect["y"] < 400


def test_the_live_page_draws_tracks_and_follows_a_new_stream_whose_names_stay_text(shell, browser, process):
    def text(name):
        return browser.find_element("id", name).text

    browser.get(shell.start("cfarstream watch ipc://feed --port 0").stdout.readline().strip())
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(f"ipc://{shell.folder}/feed")
        socket.recv()
        for result in scenes.walker_and_post():
            socket.send_multipart(encode(result))
        wait_for(lambda: "to 19" in text("objects"))
        assert text("objects").count("moving") == text("objects").count("fixed") == 1
        for width in (DESKTOP, PHONE):
            resize(browser, width)
            wait_for(lambda: pixels_of(browser, "picture").shape[1] < width / 2 + 200)  # noqa: B023
            assert_fits(browser, width)
            pixels = pixels_of(browser, "plan-view")
            walker, post = (scenes.middle_of(pixels, colour) for colour in (MOVER_COLOURS[0], KIND_COLOURS["fixed"]))
            assert walker[0] > post[0] + 100

        (result,) = process(Simulator(ranges=100), frames=1)
        socket.send_multipart(encode(replace(relabelled(result, MARKUP), stream=MARKUP)))
        wait_for(lambda: text("run").count(MARKUP) == 2)
    assert browser.find_elements("id", "scene-time") and not browser.find_elements("css selector", "img, #plan-view")
    assert not text("objects") and not browser.get_log("browser")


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
    assert scenes.middle_of(pixels_of(browser, "picture"), "red") is not None
    wait_for(lambda: "moving" in text("objects"))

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
