"""What each release from 0.2.0 on wrote, sent and plugged in. Never write these fixtures again."""

import csv
import gzip
import re

import msgpack
import numpy as np
import pytest

import pipeline
from helpers import release
from helpers.places import FIXTURES
from helpers.runs import record
from helpers.shell import Shell
from pipeline.config.settings import Config
from pipeline.processing.processor import Processor
from pipeline.stream.messages import decode, encode, kind_of

RELEASES = sorted(path.parent for path in FIXTURES.glob("*/outcomes.npz.gz"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def fixtures(request):
    return request.param


@pytest.fixture
def shell(tmp_path):
    with Shell(release.folder_with_inputs(tmp_path), warm=True) as shell:
        yield shell


@pytest.fixture
def outcomes(fixtures, shell):
    with np.load(release.unpack(fixtures / "outcomes.npz.gz", shell.folder)) as arrays:
        return dict(arrays)


@pytest.fixture(params=["exact", "measured"])
def links(request, fixtures):
    """Each link's messages, as their parts."""
    return msgpack.unpackb(gzip.decompress((fixtures / "messages.msgpack.gz").read_bytes()))[request.param]


def assert_rows_kept(new, old):
    """A later release may add columns, and rows after these."""
    for column in old.dtype.names:
        np.testing.assert_array_equal(new[column][: len(old)], old[column], err_msg=column)


@pytest.mark.parametrize("name", ["finished.h5", "killed.h5"])
@pytest.mark.sampled(2)
def test_a_run_file_opens_reports_exports_replays_and_resumes(fixtures, shell, name):
    old = pipeline.read_run(path := release.unpack(fixtures / f"{name}.gz", shell.folder))
    tables = {table: old.table(table) for table in ("frames", "detections", "peaks", "thresholds", "health")}
    stored, statistics = len(old.frames), old.statistics[:]
    assert stored == release.FRAMES // 2 and old.ended == (name == "finished.h5")
    assert b"clipping" in old.health["kind"] and (tables["thresholds"]["exact_pfa"] < 0.001).any()

    shell.run(f"cfarstream report {name}")
    assert "The input is clipped" in (shell.folder / "report.html").read_text()
    rows = list(csv.DictReader(shell.run(f"cfarstream export {name}")[0].splitlines()))
    assert [float(row["statistic"]) for row in rows] == old.detections["statistic"].tolist() != []
    shell.run(f"cfarstream replay {name} --out again.h5")
    again = pipeline.read_run(shell.folder / "again.h5")
    np.testing.assert_allclose(again.statistics[:], statistics, rtol=1e-9)
    assert len(again.table("thresholds")) == len(tables["thresholds"])

    assert shell.json(f"{release.RUN} --out {name} --resume")["resumed_at"] == stored
    run = pipeline.read_run(path)
    assert run.ended and run.frames["frame"].tolist() == list(range(release.FRAMES))
    for table, rows in tables.items():
        assert_rows_kept(run.table(table), rows)
    assert run.table("thresholds")["age"][-1] == release.FRAMES  # the history goes on


@pytest.mark.parametrize("name", release.SITES)
@pytest.mark.parametrize("moved", [False, True], ids=["in place", "from another host"])
def test_a_sites_file_gives_the_same_thresholds_and_detections(fixtures, shell, outcomes, name, moved):
    path = release.unpack(fixtures / f"{name}.h5.gz", shell.folder)
    if moved:
        path.write_bytes(gzip.decompress((fixtures / f"{name}.h5.gz").read_bytes()))
    now = release.site_outcome(shell, name)
    assert len(now["statistic"]) > release.FRAMES and now["thresholds"].max() > 1.1 * now["exact"].max()
    for key, values in now.items():
        np.testing.assert_allclose(values, outcomes[f"{name} {key}"], rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("package", release.PLUG_INS)
def test_the_example_plug_ins_give_the_same_statistics(fixtures, shell, outcomes, install, package):
    install(fixtures / package)
    for name, command in release.PLUG_INS[package].items():
        np.testing.assert_allclose(release.plug_in_outcome(shell, name, command), outcomes[name], rtol=1e-9)


def contents(parts):
    """Return what a reader of a message may rely on: its keys, and its arrays with their axes, types and columns."""
    header = msgpack.unpackb(parts[0])
    facts = {*header, *(f"meta.{key}" for key in header.get("meta", {}))}
    for array in header.get("arrays", []):
        columns = array["dtype"] if isinstance(array["dtype"], dict) else {"": array["dtype"]}
        facts |= {(array["name"], *array["axes"], *column) for column in columns.items()}
    return facts


def of_kind(messages, kind):
    return [parts for parts in messages if msgpack.unpackb(parts[0])["kind"] == kind]


def test_every_message_is_read_and_sent_on_with_all_that_it_had(links):
    kinds = set()
    for parts in (parts for messages in links.values() for parts in messages):
        kinds.add(kind := msgpack.unpackb(parts[0])["kind"])
        assert kind_of(message := decode(parts)) == kind
        assert contents(parts) - contents(encode(message)) == set()
    assert kinds == {"status", "cube", "result", "refused", "end", "stored", "control"}


def test_its_cubes_give_results_that_its_sink_would_know(links):
    cubes, results = of_kind(links["from source"], "cube"), of_kind(links["to sink"], "result")
    processor = Processor(Config.model_validate(pipeline.FrameResult.of(decode(results[0])).settings))
    assert len(cubes) == 2
    for cube, old in zip(cubes, results, strict=True):
        new = encode(processor.process(decode(cube)))
        assert contents(old) - contents(new) == set()
        np.testing.assert_allclose(decode(new).statistics.values, decode(old).statistics.values, rtol=1e-9)


def test_its_results_are_stored_and_its_feed_is_understood(links, tmp_path):
    sent = [*of_kind(links["to sink"], "result"), *of_kind(links["to sink"], "end")]
    run = record(tmp_path / "run.h5", map(decode, sent))
    assert run.ended and run.frames["frame"].tolist() == [0, 1] and b"clipping" in run.health["kind"]
    published = [pipeline.FrameResult.of(decode(parts)) for parts in of_kind(links["feed"], "result")]
    for peaks in (run.peaks, np.concatenate([result.peaks for result in published])):
        assert set(peaks["frame"][abs(peaks["range"] - 50) < 0.5]) == {0, 1}


def test_no_fixture_names_a_folder_of_the_host_that_wrote_it(fixtures):
    for path in [*fixtures.glob("*.gz"), FIXTURES / f"public-{fixtures.name}.json"]:
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert re.findall(rb"/(?:tmp|home|root|work|var|Users)/[\w/.-]*", data) == [], path.name
