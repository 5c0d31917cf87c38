"""The tracker behind the real detector: in simulated scenes, on recordings, and on run files."""

import numpy as np
import pytest
import tracks as benchmark
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State
from track_cases import FURNITURE, simulated
from track_scores import gospa, scored

import pipeline
from helpers.places import FIXTURES
from helpers.runs import record
from pipeline.model.messages import End
from pipeline.tracking.runs import with_hindsight
from sim_source.simulator import Simulator


@pytest.mark.slow
@pytest.mark.parametrize(("scene", "seed"), [("room", 200), ("queue", 201)])
def test_movers_are_followed_at_least_as_well_as_by_stone_soup(scene, seed):
    scores = benchmark.scores_of(scene, simulated(scene, seed, 100))
    ours = scores["Run file"]
    assert ours.tracked >= 0.9 and ours.rms_m < 0.3 and ours.swaps <= 1 and ours.false_tracks < 0.2
    assert scene == "queue" or ours.right_count >= 0.9
    assert max(ours.gospa_m, scores["Live"].gospa_m) <= scores["Stone Soup"].gospa_m


@pytest.mark.slow
@pytest.mark.parametrize(("scene", "fixed"), [("empty", 0), (FURNITURE, 6)])
def test_a_room_without_people_has_no_mover(scene, fixed):
    frames = with_hindsight(pipeline.Tracker(), simulated(scene, 202, 60).scans)
    assert {tuple(frame.tracks["kind"]) for frame in frames} == {(b"fixed",) * fixed}


@pytest.mark.sampled(2)
@pytest.mark.parametrize("preset", ["auto", "none"])
def test_the_bgt60_sees_its_leakage_and_two_fixed_reflectors_in_every_frame(recordings, preset):
    recording, tracker = pipeline.open_recording(recordings / "bgt60_two_reflectors.npy"), pipeline.Tracker()
    frames = [
        tracker.update(result) for result in pipeline.StreamDetector(recording.config, preset=preset).replay(recording)
    ]
    for tracks in frames[2:]:
        assert tracks[["track", "kind"]].tolist() == [(0, b"leakage"), (1, b"fixed"), (2, b"fixed")]
        assert tracks["range"][1:] == pytest.approx([11, 17], abs=0.5)


def test_a_run_file_gives_the_demos_targets_in_cells_across_files_and_a_gap(process, tmp_path):
    source = Simulator()
    results = process(source, frames=24, detector="robust,kelly")
    stored = [*results[:10], *results[13:], End(sequence=24)]
    table = record(tmp_path / "run.h5", stored, rotate_bytes=1).to_pandas("tracks")
    assert table.groupby("track")["frame"].apply(list).tolist() == [[*range(10), *range(13, 24)]] * 2
    truth = sorted(target["range"] for target in source.frame(23).meta["truth"])
    assert sorted(table["range"][-2:]) == pytest.approx(truth, abs=1)
    assert {*table["kind"]} == {"moving"} and table["range_m"].isna().all() and table["label"][0].startswith("robust")


@pytest.mark.parametrize("name", ["finished-0.1.0.h5", "killed-0.1.0.h5", "run-v1.h5"])
def test_files_of_the_first_release_give_tracks(name):
    run = pipeline.read_run(FIXTURES / name)
    assert len(run.tracks) >= len(run.frames)
    for row in run.tracks:
        assert np.abs(run.peaks["range"][run.peaks["frame"] == row["frame"]] - row["range"]).min() < 0.5


def test_our_gospa_is_stone_soups():
    random, metric = np.random.default_rng(0), GOSPAMetric(c=1, p=2, measure=Euclidean())
    for counts in [(3, 3), (2, 5), (4, 1)]:
        truth, found = (random.uniform(0, 2, (count, 2)) for count in counts)
        theirs = metric.compute_gospa_metric(
            *([State(place, timestamp=0) for place in side] for side in (found, truth))
        )
        ours = gospa(*(dict(enumerate(side @ [1, 1j])) for side in (truth, found)))
        assert ours == pytest.approx(theirs[0].value["distance"])


def test_scores_count_a_swap_a_break_and_a_false_track():
    truths = [{0: 0j, 1: 3j}] * 4
    scores = scored(truths, [{5: 0.1, 6: 3j}, {6: 0.1, 5: 3j}, {6: 0.1, 7: 3j}, {6: 0.1, 7: 3j, 8: 9j}])
    assert (scores.swaps, scores.breaks, scores.false_tracks, scores.right_count) == (2, 1, 0.25, 0.75)
    assert scores.rms_m == pytest.approx(0.1 / np.sqrt(2))
