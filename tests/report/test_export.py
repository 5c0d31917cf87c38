"""Tracks as text, and MCAP files, which rosbags writes and the mcap library reads back."""

import csv
import io
import json
import shutil
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
import true_paths as paths
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from ruamel.yaml import YAML
from scipy.spatial.transform import Rotation
from true_paths import BOARDS, Target
from typer.testing import CliRunner

from helpers.places import FIXTURES
from helpers.runs import MARKUP, record, relabelled
from pipeline.cli.app import app
from pipeline.config.layers import layer_of, resolve
from pipeline.model.messages import Gap
from pipeline.model.tables import PEAKS, TRACKS
from pipeline.processing.processor import Processor
from pipeline.sources.files import file_source

PLANE, LINE = "IWR6843ISK-ODS", "xWR1642BOOST"
SEEN, FRAMES, SPEED = 8, 26, 1.0
ADD, DELETE, DELETE_ALL = 0, 2, 3
ARROW, SPHERE, TEXT = 0, 2, 9


def results_of(folder, board, elevation=0.0, **settings):
    """A target 30 degrees to the right goes away from 3 m, and then the scene is empty. Return the truth too."""
    random, board = np.random.default_rng(0), BOARDS[board]
    paths.write_capture(folder, board, [paths.frame(board, [], random)])
    layer = layer_of({"preset": "auto", "alarms_per_frame": 1e-4, "ti_config": folder / "radar.cfg", **settings})
    period = resolve(file_source([folder / "adc.bin"], [layer]).defaults).frontend.frame_period
    targets = [Target(3 + SPEED * period * frame, SPEED, 30, elevation, 35) for frame in range(SEEN)]
    paths.write_capture(folder, board, [paths.frame(board, [target], random) for target in targets])
    source = file_source([folder / "adc.bin"], [layer])
    results = list(map(Processor(resolve(source.defaults, layer)).process, source.frames(None)))
    results += [with_peaks(replace(results[0], sequence=frame), PEAKS.empty()) for frame in range(SEEN, FRAMES)]
    return results, targets


def with_peaks(result, peaks):
    return replace(result, tables=result.tables | {"peaks": peaks})


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return results_of(tmp_path_factory.mktemp("scene"), PLANE, elevation=10)


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Stores results, if it is given any, and runs the command on run.h5 in this process."""
    monkeypatch.chdir(tmp_path)

    def export(results, flags, status=0, **storage):
        if results is not None:
            record(tmp_path / "run.h5", results, **storage)
        outcome = CliRunner().invoke(app, ["export", "run.h5", *flags.split()])
        assert outcome.exit_code == status, outcome.output
        return outcome

    return export


def read(data):
    """Each topic's messages, in the file's order. Their times never go back, and are their stamps."""
    topics, last = defaultdict(list), 0
    reader = make_reader(io.BytesIO(data), decoder_factories=[DecoderFactory()])
    for _, channel, stored, message in reader.iter_decoded_messages(log_time_order=False):
        for part in [message] if hasattr(message, "header") else getattr(message, "markers", ()):
            assert (stamp_ns(part), part.header.frame_id) == (stored.log_time, "map")
        assert stored.log_time >= last
        last = stored.log_time
        topics[channel.topic].append(message)
    return dict(topics)


def bag(export, results, flags="", **storage):
    return read(export(results, f"--format mcap {flags}", **storage).stdout_bytes)


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def points(cloud):
    names, offsets = zip(*((field.name, field.offset) for field in cloud.fields), strict=True)
    assert names == ("x", "y", "z", "intensity", "velocity")
    assert {(field.datatype, field.count) for field in cloud.fields} == {(7, 1)} and not cloud.is_bigendian
    assert cloud.height == 1 and len(cloud.data) == cloud.row_step == cloud.width * cloud.point_step
    row = np.dtype({"names": names, "formats": ["<f4"] * 5, "offsets": offsets, "itemsize": cloud.point_step})
    return np.frombuffer(bytes(cloud.data), row)


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def in_ros(target):
    """By REP 103, from the target's own angles."""
    azimuth, elevation = np.radians([target.azimuth, target.elevation])
    return np.array([np.cos(elevation) * np.cos(azimuth), -np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def test_a_target_to_the_right_has_a_negative_y_and_an_empty_frame_an_empty_cloud(export, scene):
    results, targets = scene
    clouds = bag(export, results)["/radar/points"]
    assert [cloud.width for cloud in clouds] == [1] * SEEN + [0] * (FRAMES - SEEN)
    assert [stamp_ns(cloud) / 1e9 for cloud in clouds] == pytest.approx([result.radar_time_s for result in results])
    assert len(points(clouds[-1])) == 0
    for cloud, target, result in zip(clouds, targets, results, strict=False):
        ((*place, intensity, velocity),) = points(cloud).tolist()
        assert place[1] < -1 and place == pytest.approx(target.metres * in_ros(target), abs=0.1)
        assert (intensity, velocity) == pytest.approx((result.peaks["snr_db"][0], SPEED), abs=0.05)


def test_a_track_is_drawn_with_its_label_and_arrow_and_is_deleted_when_it_ends(export, scene):
    results, targets = scene
    arrays = bag(export, results)["/radar/tracks"]
    view, views = {("stale", 5): None}, []
    for array in arrays:
        for marker in array.markers:
            if marker.action == ADD:
                view[marker.ns, marker.id] = marker
            elif marker.action == DELETE:
                del view[marker.ns, marker.id]
            elif marker.action == DELETE_ALL:
                view.clear()
        views.append(dict(view))
    assert len(views) == FRAMES and ("stale", 5) not in views[0] and views[SEEN] == views[-1] == {}
    shapes = {marker.type: marker for marker in views[SEEN - 1].values()}
    assert len(views[SEEN - 1]) == 3 and len({marker.id for marker in shapes.values()}) == 1
    assert all(marker.color.a > 0 and marker.pose.orientation.w == 1 for marker in shapes.values())
    place = targets[-1].metres * in_ros(targets[-1])
    assert xyz(shapes[SPHERE].pose.position) == pytest.approx(place, abs=0.1) and xyz(shapes[SPHERE].scale).all()
    assert xyz(shapes[ARROW].pose.position) == pytest.approx(place, abs=0.1)
    tail, tip = map(xyz, shapes[ARROW].points)
    assert tip - tail == pytest.approx(SPEED * in_ros(targets[-1]), abs=0.25)
    assert shapes[TEXT].text == f"{shapes[TEXT].id}: {np.linalg.norm(tip - tail):.1f} m/s" and shapes[TEXT].scale.z > 0


def test_the_file_has_what_a_ros_player_needs_and_nothing_is_left_beside_it(export, scene, tmp_path):
    export(scene[0], "--out Scene.MCAP")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Scene.MCAP", "run.h5"]
    reader = make_reader(io.BytesIO((tmp_path / "Scene.MCAP").read_bytes()))
    summary, found = reader.get_summary(), {}
    assert reader.get_header().profile == "ros2"
    for channel in summary.channels.values():
        schema, (quality,) = summary.schemas[channel.schema_id], YAML().load(channel.metadata["offered_qos_profiles"])
        assert (schema.encoding, channel.message_encoding) == ("ros2msg", "cdr")
        found[channel.topic] = schema.name, quality["durability"]
    transient_local, volatile = 1, 2
    assert found == {
        "/tf_static": ("tf2_msgs/msg/TFMessage", transient_local),
        "/radar/points": ("sensor_msgs/msg/PointCloud2", volatile),
        "/radar/tracks": ("visualization_msgs/msg/MarkerArray", volatile),
    }
    assert "exists" in export(None, "--out Scene.MCAP", status=2).stderr


@pytest.mark.parametrize(("board", "elevation"), [(PLANE, 10), (LINE, 0)])
def test_the_transform_takes_the_target_from_the_mounted_sensor_to_its_point(export, tmp_path, board, elevation):
    results, targets = results_of(tmp_path, board, elevation, mount="height=2,pitch=-20,yaw=40,roll=10,x=1,y=-0.5")
    topics = bag(export, results[:SEEN])
    (stamped,) = topics["/tf_static"][0].transforms
    shift, turn = xyz(stamped.transform.translation), stamped.transform.rotation
    turn = Rotation.from_quat([*xyz(turn), turn.w])
    assert (stamped.header.frame_id, stamped.child_frame_id, len(topics["/tf_static"])) == ("map", "radar", 1)
    # In ROS a positive yaw is to the left, and a positive pitch is down.
    assert [*shift, *turn.as_euler("ZYX", degrees=True)] == pytest.approx([-0.5, -1, 2, -40, 20, 10])
    place = shift + turn.apply(targets[-1].metres * in_ros(targets[-1]))
    assert points(topics["/radar/points"][-1])[0].tolist()[:3] == pytest.approx(place, abs=0.1)
    assert xyz(topics["/radar/tracks"][-1].markers[0].pose.position) == pytest.approx(place, abs=0.1)


def test_an_earlier_releases_peaks_get_their_places_from_range_and_angle(export, tmp_path):
    (result, *_), (target, *_) = results_of(tmp_path, LINE)
    names = list(PEAKS.columns)
    old = with_peaks(result, PEAKS.conform(result.peaks[names[: names.index("angle_deg") + 1]]))
    ((*place, _, velocity),) = points(bag(export, [old])["/radar/points"][0]).tolist()
    assert [*place, velocity] == pytest.approx([*target.metres * in_ros(target), SPEED], abs=0.1) and place[2] == 0


def test_peaks_beyond_the_visible_directions_are_counted(export, scene, caplog):
    peaks = np.concatenate([scene[0][0].peaks] * 3)
    for name in ("x_m", "y_m", "z_m", "azimuth_deg"):
        peaks[name][1:] = np.nan
    assert bag(export, [with_peaks(scene[0][0], peaks)])["/radar/points"][0].width == 1
    assert "2 of 3 peaks are left out" in caplog.text


@pytest.mark.parametrize(
    ("seconds", "stamps", "breaks"),
    [
        ([5, 6, 0, 1, 1], [5, 6, 6.25, 7.25, 7.25], 1),
        ([-2, -1, 1], [0, 1, 3], 0),
        ([None, None], [1000, 1001], 0),
        ([3, None, None, 4], [3, 3.25, 4.25, 4.5], 2),
        ([1.75e9, 1.75e9 + 0.5], [1.75e9, 1.75e9 + 0.5], 0),
    ],
)
def test_stamps_are_the_radars_times_and_never_go_back(export, scene, caplog, seconds, stamps, breaks):
    plan = scene[0][0].plan.changed(frame_period=0.25)
    results = [
        replace(result, plan=plan, meta={"radar_time_s": time}, time_ns=(1000 + result.sequence) * 10**9)
        for result, time in zip(scene[0], seconds, strict=False)
    ]
    found = [stamp_ns(cloud) / 1e9 for cloud in bag(export, results)["/radar/points"]]
    assert found == pytest.approx(stamps, abs=1e-6)
    assert f"at {breaks} of the frames" in caplog.text if breaks else "goes back" not in caplog.text


def test_a_time_that_ros_cannot_hold_is_refused_and_leaves_no_file(export, scene, tmp_path):
    results = [scene[0][0], replace(scene[0][1], meta={"radar_time_s": 1.75e15})]
    assert "frame 1 has the time 1.75e+15 s" in export(results, "--out run.mcap", status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def test_each_detector_has_its_topics_and_its_tracks_through_gaps_and_rotation(export, tmp_path):
    results, _ = results_of(tmp_path, LINE, detector="kelly,amf")
    topics = bag(export, [*results[:4], Gap(results[0].stream, 4, 1, "lost"), *results[5:SEEN]], rotate_bytes=2**16)
    assert (tmp_path / "run.0001.h5").exists()
    for prefix in ("/radar", "/radar/detector_1"):
        assert [cloud.width for cloud in topics[f"{prefix}/points"]] == [1] * (SEEN - 1)
        assert len(topics[f"{prefix}/tracks"][-1].markers) == 3
    rows = list(csv.DictReader(export(None, "--table tracks").stdout.splitlines()))
    expected = [(str(frame), label) for frame in (0, 1, 2, 3, 5, 6, 7) for label in ("kelly", "amf")]
    assert [(row["frame"], row["label"]) for row in rows] == expected


def test_a_table_chooses_its_topic_and_detections_are_refused(export, scene):
    assert bag(export, scene[0][:2], "--table peaks").keys() == {"/tf_static", "/radar/points"}
    assert bag(export, None, "--table tracks").keys() == {"/tf_static", "/radar/tracks"}
    assert "--table peaks or tracks" in export(None, "--table detections --out a.mcap", status=2).stderr


@pytest.mark.parametrize(
    ("name", "words"),
    [("finished-0.1.0.h5", "no range in metres (give --sample-rate"), ("killed-v1.h5", "no direction")],
)
def test_a_run_without_places_is_refused_but_has_tracks_in_cells(export, tmp_path, name, words):
    shutil.copy(FIXTURES / name, tmp_path / "run.h5")
    assert words in export(None, "--out run.mcap", status=2).stderr
    rows = [json.loads(line) for line in export(None, "--table tracks --format jsonl").stdout.splitlines()]
    assert rows and all(row["range"] > 0 and row["x_m"] is None for row in rows)
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def test_a_missing_extra_is_named(export, scene, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    refusal = export(scene[0][:1], "--out run.mcap", status=2).stderr
    assert "needs the extra mcap" in refusal and "pip install rosbags" in refusal


def test_tracks_as_text_have_their_kind_times_and_label(export, scene, tmp_path):
    results, targets = scene
    label = f"={MARKUP}"
    export([relabelled(replace(result, time_ns=7), label) for result in results], "--table tracks --out tracks.jsonl")
    rows = [json.loads(line) for line in (tmp_path / "tracks.jsonl").read_text().splitlines()]
    assert list(rows[0]) == [*TRACKS.columns, "time_ns", "label", "radar_time_s"]
    (last,) = (row for row in rows if row["frame"] == SEEN - 1)
    assert (last["kind"], last["label"], last["time_ns"]) == ("moving", label, 7)
    assert last["radar_time_s"] == results[SEEN - 1].radar_time_s
    assert [last[f"{axis}_m"] for axis in "xyz"] == pytest.approx(targets[-1].metres * targets[-1].direction, abs=0.1)
    cells = [{name: "" if value is None else str(value) for name, value in row.items()} for row in rows]
    table = csv.DictReader(export(None, "--table tracks").stdout.splitlines())
    assert list(table) == [row | {"label": f"'{label}"} for row in cells]


def test_a_run_with_no_peaks_has_only_the_heading(export, scene):
    empty = [replace(result, sequence=frame) for frame, result in enumerate(scene[0][SEEN:])]
    assert len(export(empty, "--table tracks").stdout.splitlines()) == 1
    assert not any(cloud.width for cloud in bag(export, None)["/radar/points"])
