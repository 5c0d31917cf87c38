"""A rotated run's first file stands for all its files, wherever a recording is read."""

import json

import h5py
import numpy as np
import pytest

import pipeline
from helpers.runs import record
from pipeline.config.settings import Config
from pipeline.errors import InputError
from pipeline.inspection.describe import describe
from pipeline.model.messages import End, Gap
from pipeline.runfile.series import Destination
from pipeline.sources.files import file_source
from pipeline.sources.resumption import resume_point
from pipeline.tuning.sample import Choices, take_sample
from sim_source.simulator import Simulator

NUMBERS = [0, 1, 2, 3, 6, 7]


@pytest.fixture
def run(process, tmp_path):
    """A file for each frame, with a gap, and a last file that has only the end marker."""
    results = process(Simulator(pulses=4, ranges=100, targets=[]), frames=8, keep_input=True)
    items = [*results[:4], Gap("", 4, 2, "never arrived"), *results[6:]]
    record(tmp_path / "run.h5", items, rotate_bytes=1)
    run = record(tmp_path / "run.h5", [End(sequence=8)], resume=True, rotate_bytes=1)
    assert len(run.files) == 7
    return run


def numbers_in(paths):
    return [frame.sequence for frame in pipeline.open_recording(paths).frames()]


def test_each_frame_is_read_once_however_the_files_are_named(run, tmp_path):
    first = run.files[0]
    for paths in ([first], run.files, sorted(tmp_path.glob("run*.h5")), run.files[:2]):
        assert numbers_in(paths) == run.frames["frame"].tolist() == NUMBERS
    np.testing.assert_array_equal(pipeline.open_recording(first)[:], np.concatenate(list(run.blocks("cubes"))))
    assert numbers_in(run.files[2:4]) == [2, 3]
    assert set(file_source([first], []).files) == set(run.files)


def test_inspect_gives_the_whole_runs_totals(run):
    facts = describe(run.files[0], {}).facts
    totals = facts["run"]
    assert (facts["frames"], totals["frames"], totals["missing"], totals["ended"]) == (6, 6, 2, True)
    assert totals["detectors"] == ["robust:epsilon=0.1"] and "run.0006.h5" in facts["notes"][0]
    assert not describe(run.files[1], {}).facts["run"]["ended"]


def test_the_number_of_range_cells_may_change_within_a_run(process, tmp_path):
    short, long = (process(Simulator(pulses=4, ranges=n, targets=[]), frames=4, keep_input=True) for n in (100, 150))
    record(tmp_path / "run.h5", [*short[:2], *long[2:]])
    assert [cube.shape[-1] for cube in pipeline.open_recording(tmp_path / "run.h5")] == [100, 100, 150, 150]
    choices = Choices({"sample": None}, [8], [1], ["sliding"])
    sample = take_sample(file_source([tmp_path / "run.h5"], []).frames(None), Config(), choices)
    assert [lines.frames.shape[2] for lines in sample.frames] == [100, 100]


def test_a_replay_resumes_if_the_files_that_it_read_still_come_first(run, process, tmp_path):
    record(out := tmp_path / "out.h5", process([run.files[0]], frames=1))
    np.save(other := tmp_path / "other.npy", np.ones((1, 4, 1, 100), complex))

    def resume(played, named):
        """`played` is what the replay recorded. Older releases recorded the files as they were named."""
        source = file_source(named, [{"input": {"axes": "frame,pulse,channel,range"}}])
        with h5py.File(out, "r+") as file:
            recorded = {"source": source.settings | {"paths": list(map(str, played))}}
            file.attrs["config"] = json.dumps(json.loads(file.attrs["config"]) | recorded)
        return resume_point(Destination(out, resume=True), source, [])[1]

    first, as_a_glob = run.files[0], sorted(run.files[:6])
    assert resume([first], [first]) == resume(run.files[:6], run.files) == resume(run.files[:3], [first]) == 1
    for played, named in ((as_a_glob, as_a_glob), ([first, other], [first, other]), ([first], [first, other])):
        with pytest.raises(InputError, match="a run's first file brings its later ones in order"):
            resume(played, named)
