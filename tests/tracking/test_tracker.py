"""The tracker on peaks whose paths are known exactly."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from helpers.paths import PERIOD, Point, plan_of, scans_of
from pipeline.model.tables import PEAKS
from pipeline.tracking.objects import Census, object_table
from pipeline.tracking.runs import with_hindsight
from pipeline.tracking.scans import Scan

WALKER = Point((-2, 4, 0), (0.8, 0.6, 0))
PLACE, VELOCITY = ["x_m", "y_m", "z_m"], ["vx_m_s", "vy_m_s", "vz_m_s"]
NO_UNITS = dict.fromkeys(
    ["sample_rate", "chirp_bandwidth", "chirp_duration", "carrier", "prf", "spacing", "frame_period"]
)


def live(scans, **options):
    tracker = pipeline.Tracker(**options)
    return np.concatenate([tracker.step(scan).tracks for scan in scans])


def afterwards(scans):
    return np.concatenate([frame.tracks for frame in with_hindsight(pipeline.Tracker(), scans)])


def objects_of(scans):
    census = Census()
    for frame in with_hindsight(pipeline.Tracker(), scans):
        census.add(frame)
    return census.objects()


def columns(rows, names):
    return np.array(rows[names].tolist())


def test_a_point_in_space_gets_its_place_and_velocity():
    point = Point((1, 4, 0.5), (-0.6, 0.9, -0.2))
    rows = live(scans_of([point], 40, heights=True))
    assert rows["frame"].tolist() == list(range(2, 40)) and {*rows["track"]} == {0} and {*rows["kind"]} == {b"moving"}
    assert columns(rows, PLACE)[-1] == pytest.approx(point.at(39), abs=0.15)
    assert columns(rows, VELOCITY)[15:].mean(axis=0) == pytest.approx(point.velocity, abs=0.08)
    assert rows["range_rate_m_s"][-1] == pytest.approx(point.at(39) @ point.velocity / rows["range_m"][-1], abs=0.05)


def test_a_mount_puts_tracks_in_the_rooms_frame():
    # Turned a quarter to the right, the sensor's ahead is the room's x, and its right is the room's -y.
    point = Point((1, 4, 0.5), (0, 1, 0))
    rows = live(scans_of([point], 40, plan_of(mount="height=2,yaw=90,x=10"), heights=True))
    assert columns(rows, PLACE)[-1] == pytest.approx([10 + point.at(39)[1], -1, 2.5], abs=0.15)
    assert columns(rows, VELOCITY)[15:].mean(axis=0) == pytest.approx([1, 0, 0], abs=0.08)


def test_a_line_array_gives_no_height():
    rows = live(scans_of([WALKER], 10))
    assert np.isnan(columns(rows, ["z_m", "vz_m_s", "elevation", "z_error_m"])).all()
    assert np.isfinite(columns(rows, ["x_m", "y_m", "vx_m_s", "speed_m_s", "x_error_m"])).all()


def test_the_truth_lies_within_the_stated_errors():
    scores = []
    for seed in range(8):
        rows = live(scans_of([WALKER], 50, seed=seed))[5:]
        truth = np.array([WALKER.at(frame)[:2] for frame in rows["frame"]])
        scores.append((columns(rows, PLACE[:2]) - truth) / columns(rows, ["x_error_m", "y_error_m"]))
    assert np.mean(np.abs(scores) < 2) > 0.95 and np.std(scores) > 0.5


@pytest.mark.parametrize("speed", [5.0, -6.0, 7.5, -11.0])
def test_a_speed_beyond_the_unambiguous_one_comes_from_the_change_of_range(speed):
    point = Point((0.5, 3 if speed > 0 else 24, 0), (0, speed, 0))
    rows = live(scans_of([point], 18))
    assert {*rows["track"]} == {0} and len(rows) == 16
    assert rows["range_rate_m_s"][-8:] == pytest.approx(speed, abs=0.1)


def test_a_pulse_radars_doppler_has_the_other_sign():
    plan = plan_of(compress=None, chirp_bandwidth=None, chirp_duration=None, carrier=1e9, spacing=0.15)
    rows = live(scans_of([Point((1000, 3000, 0), (-60, -180, 0))], 30, plan))
    assert {*rows["track"]} == {0} and rows["doppler"][-1] > 0
    assert rows["range_rate_m_s"][-1] == pytest.approx(-np.hypot(60, 180), rel=0.02)


@pytest.mark.parametrize("unknown", [NO_UNITS, {"frame_period": None}, {"spacing": None}], ids=str)
def test_what_the_plan_cannot_give_is_nan_and_the_rest_is_right(unknown):
    plan, points = plan_of(**unknown), [WALKER, Point((3, 9, 0))]
    units = plan_of().units
    scans = [
        scan._replace(plan=plan, seconds=plan.frame_period and scan.frame * plan.frame_period)
        for scan in scans_of(points, 40)
    ]
    rows = live(scans)
    mover, fixed = (rows[rows["kind"] == kind] for kind in (b"moving", b"fixed"))
    assert len(mover) == len(fixed) == 38 and len({*rows["track"]}) == 2
    distance = np.linalg.norm(WALKER.at(39))
    assert mover["range"][-1] == pytest.approx(distance / units.metres_a_cell, abs=0.5)
    assert mover["angle"][-1] == pytest.approx(WALKER.at(39)[0] / distance / units.sine_a_cycle, abs=0.01)
    assert np.isnan(mover["vx_m_s"]).all()
    assert np.isnan(mover["range_m"]).all() == (unknown is NO_UNITS)
    assert np.isfinite(mover["x_m"]).all() == (unknown == {"frame_period": None})


def test_a_track_bridges_lost_frames_and_missed_peaks():
    point = WALKER._replace(seen={*range(30), *range(33, 60)})
    rows = live(scans_of([point], [*range(10), *range(20, 60)]))
    assert {*rows["track"]} == {0} and {9, 20, 30, 33, 59} <= {*rows["frame"]}
    assert rows["peaks"][rows["frame"] == 30] == 0


def test_tracks_end_when_time_goes_back():
    rows = live([*scans_of([WALKER], 10), *scans_of([WALKER], 10)])
    assert rows["track"].tolist() == [0] * 8 + [1] * 8


def test_a_run_files_track_lasts_from_its_first_peak_to_its_last():
    scans = list(scans_of([WALKER._replace(seen={*range(5, 20), *range(24, 40)})], 80))
    assert afterwards(scans)["frame"].tolist() == list(range(5, 40))
    assert live(scans)["frame"][0] == 7 and 39 < live(scans)["frame"][-1] < 45


def test_one_frame_gives_its_objects_if_asked():
    limbs = [Point((1 + 0.1 * n, 5 + 0.1 * n, 0), (0, 0.4 + 0.5 * n, 0)) for n in range(4)]
    scans = list(scans_of([*limbs, Point((1.2, 5.6, 0)), Point((0, 0.08, 0), snr_db=70)], 1))
    assert not len(live(scans))
    rows = np.sort(live(scans, confirm=1), order="range")
    assert rows[["kind", "peaks"]].tolist() == [(b"leakage", 1), (b"moving", 4), (b"fixed", 1)]


@pytest.mark.parametrize("seed", range(4))
def test_points_that_cross_keep_their_tracks_among_false_peaks(seed):
    points = [Point((-2, 4, 0), (1, 0.5, 0)), Point((2, 6, 0), (-1, -0.5, 0)), Point((0, 7.4, 0), (0, -1.2, 0))]
    rows = afterwards(scans_of(points, 40, seed=seed, pd=0.9, false_peaks=2))
    assert len({*rows["track"]}) == 3
    for number in {*rows["track"]}:
        track = rows[rows["track"] == number]
        apart = [columns(track, PLACE[:2]) - [point.at(frame)[:2] for frame in track["frame"]] for point in points]
        assert len(track) > 35 and np.linalg.norm(apart, axis=2).max(axis=1).min() < 0.3


def test_someone_who_crosses_the_beam_without_doppler_is_a_mover():
    point = Point((-0.6, 10, 0), (0.6, 0, 0))
    (found,) = objects_of(scans_of([point], 30))
    assert found.kind == "moving" and found.frames == 30


def test_someone_who_stops_keeps_the_track_and_becomes_fixed():
    stopped = Point(WALKER.at(20), seen=range(20, 70))
    scans = list(scans_of([WALKER._replace(seen=range(20)), stopped], 70, seed=1))
    rows = live(scans)
    assert {*rows["track"]} == {0} and (rows["kind"][0], rows["kind"][-1]) == (b"moving", b"fixed")
    assert [found.kind for found in objects_of(scans)] == ["moving"]


def test_furniture_beside_a_path_stays_fixed_and_false_peaks_make_no_track():
    table = Point(WALKER.at(25) + [0.2, 0, 0], snr_db=35)
    found = objects_of(scans_of([WALKER, table], 60, false_peaks=1))
    assert [(each.kind, each.frames) for each in found] == [("moving", 60), ("fixed", 60)]
    headings, mover, fixed = object_table(found)
    assert dict(zip(headings, fixed, strict=True))["How fast"] == "still"
    assert mover[3:5] == ["1.0 m/s", "5.9 s, frames 0 to 59"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    points = [WALKER._replace(seen=range(30))]
    visit = list(scans_of(points, 80, false_peaks=3))
    scans = (visit[frame % 80]._replace(frame=frame, seconds=frame * PERIOD) for frame in range(1400))
    used = {}
    tracemalloc.start()
    for frame in with_hindsight(pipeline.Tracker(), scans):
        if frame.scan.frame in (410, 1370):
            gc.collect()
            used[frame.tracks["track"].max()] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    (early, before), (late, after) = used.items()
    assert late - early >= 12 and after - before < 960 * sys.getsizeof(2**20)  # not one number per frame


@pytest.mark.parametrize(("given_", "message"), [({"confirm": 0}, "confirm is 0"), ({"confirm": 2.5}, "whole number")])
def test_bad_arguments_are_named(given_, message):
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.Tracker(**given_)


def test_only_a_result_with_the_chosen_detector_is_taken():
    result = pipeline.StreamDetector().process(np.random.default_rng(0).standard_normal((4, 1, 200)).view(complex))
    with pytest.raises(pipeline.InputError, match="takes a FrameResult, not ndarray"):
        pipeline.Tracker().update(result.peaks)
    with pytest.raises(pipeline.InputError, match="'kelly', but the run has only 1"):
        pipeline.Tracker("kelly").update(result)


CYCLES = st.floats(-0.5, 0.5) | st.just(np.nan)
PEAK = st.tuples(st.floats(0, 12) | st.just(np.nan), CYCLES, CYCLES, CYCLES, st.floats(-20, 150) | st.just(np.nan))


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 30), st.lists(PEAK, max_size=5)), min_size=1, max_size=12), st.booleans())
@pytest.mark.filterwarnings("error")
def test_any_peaks_give_well_formed_tracks_whatever_their_order(frames, with_units):
    plan, scans, frame = plan_of() if with_units else plan_of(**NO_UNITS), [], 0
    for step, values in frames:
        peaks, frame = PEAKS.empty(len(values)), frame + step // 25 * step + 1
        names = "range", "doppler", "angle", "elevation", "snr_db"
        for name, column in zip(names, np.reshape(values, (-1, 5)).T, strict=True):
            peaks[name] = column
        scans.append(Scan(frame, frame * PERIOD if with_units else None, 0, peaks, plan))
    tracker, backwards = pipeline.Tracker(confirm=1), pipeline.Tracker(confirm=1)
    for scan in scans:
        before = scan.peaks.tobytes()
        _, rows, owners = tracker.step(scan)
        assert scan.peaks.tobytes() == before and len({*rows["track"]}) == len(rows)
        assert np.isfinite(columns(rows, ["range", "extent", "range_error", "snr_db"])).all()
        assert rows["peaks"].sum() <= 2 * len(scan.peaks) and {*owners} <= {-1, *range(60)}
        assert backwards.step(scan._replace(peaks=scan.peaks[::-1])).tracks.tobytes() == rows.tobytes()
