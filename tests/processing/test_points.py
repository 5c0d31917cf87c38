"""Points in space, on captures whose phases come from true path lengths."""

import numpy as np
import points
import pytest
import true_paths as paths
from hypothesis import given, settings
from hypothesis import strategies as st
from true_paths import BOARDS, Target

import pipeline
from helpers import twin
from pipeline.model.mount import Mount

ODS, ISK, BGT60 = BOARDS["IWR6843ISK-ODS"], BOARDS["IWR6843ISK"], BOARDS["BGT60TR13C"]
USUAL = Target(3.0, 1.5, 20.0, 12.0, 40.0)
FAST = USUAL._replace(speed=9.5)


def found(folder, board, *targets, frames=1, **options):
    """The last frame's peaks."""
    random = np.random.default_rng(0)
    cubes = [paths.frame(board, targets, random) for _ in range(frames)]
    return points.peaks_of(folder, board, cubes, **options)[-1]


def assert_is(peak, target, degrees=1.0):
    assert (peak["azimuth_deg"], peak["elevation_deg"]) == pytest.approx(target[2:4], abs=degrees)
    assert (peak["range_m"], peak["range_rate_m_s"]) == pytest.approx(target[:2], abs=0.05)


@pytest.mark.parametrize("preset", ["none", "auto"])
@pytest.mark.parametrize("name", [name for name in BOARDS if name != "xWR1642BOOST"])
@pytest.mark.sampled(3)
def test_each_board_gives_the_point(tmp_path, name, preset):
    peak = found(tmp_path, BOARDS[name], USUAL, preset=preset)[0]
    assert_is(peak, USUAL, 1.5)
    assert peak[["x_m", "y_m", "z_m"]].tolist() == pytest.approx(3 * USUAL.direction, abs=0.08)
    assert peak["angle_deg"] == pytest.approx(np.degrees(np.arcsin(USUAL.direction[0])), abs=1.5)


def test_a_line_has_no_elevation_and_puts_the_point_in_its_plane(tmp_path):
    peak = found(tmp_path, BOARDS["xWR1642BOOST"], USUAL)[0]
    right = USUAL.direction[0]
    assert np.isnan(peak[["elevation", "elevation_deg", "elevation_error_deg", "z_m"]].tolist()).all()
    assert peak["azimuth_deg"] == pytest.approx(peak["angle_deg"])
    assert (peak["x_m"], peak["y_m"]) == pytest.approx((3 * right, 3 * np.sqrt(1 - right**2)), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BOARDS if name not in ("xWR1443BOOST", "xWR1843BOOST")])
def test_errors_are_near_the_bound_and_as_large_as_stated(tmp_path, name):
    clean = [points.place(tmp_path, BOARDS[name], snr_db, 100, seed=1) for snr_db in (25, 40)]
    strong = points.place(tmp_path, BOARDS[name], 60, 200, points.USUAL_ERRORS, seed=1)
    both = points.Placed(*(np.concatenate(own) for own in list(zip(*clean, strict=True))[:4]), 0)
    assert np.nanmax(both.over_bound) < 2 and np.nanmin(both.over_bound) > 1
    # 95% of 200 is within 91% and 99% by chance.
    assert all(np.nanmin(own.covered) >= 0.9 and np.nanmax(own.covered) <= 0.99 for own in (both, strong))
    counts = np.r_[both.counts, strong.counts]
    assert counts.min() == 1 and np.mean(counts > 1) < 0.015


@pytest.mark.slow
def test_standard_errors_grow_with_the_arrays_own_errors(tmp_path):
    perfect, flawed = (points.place(tmp_path, ISK, 60, 25, errors) for errors in ((0, 0), points.USUAL_ERRORS))
    assert flawed.covered.min() >= 0.84 and np.median(flawed.stated / perfect.stated) > 8


@pytest.mark.parametrize("name", ["IWR6843ISK", "IWR6843ISK-ODS", "IWR6843AOP"])
@pytest.mark.parametrize("limits", [-2.7, -1.01, -0.99, 0.99, 1.01, 2.4])
@pytest.mark.sampled(2)
def test_aliased_targets_and_those_at_the_limit_get_one_peak_with_their_true_speed(tmp_path, name, limits):
    target = USUAL._replace(speed=limits * paths.fastest(BOARDS[name]))
    (peak,) = found(tmp_path, BOARDS[name], target)
    assert_is(peak, target)
    assert not peak["ambiguous"] and peak["velocity_m_s"] == peak["range_rate_m_s"]


def test_the_flag_alone_tests_aliases_and_can_be_taken_from_the_preset(tmp_path, caplog):
    assert_is(found(tmp_path, ISK, FAST, preset="none", doppler_aliases=True)[0], FAST)
    caplog.set_level("INFO", "pipeline")
    assert abs(found(tmp_path, ISK, FAST, doppler_aliases=False)[0]["range_rate_m_s"]) < paths.fastest(ISK)
    assert "faster than 3.96 m/s gets a wrong speed" in caplog.text


def test_a_weak_aliased_target_is_detected_on_its_own_vector(tmp_path):
    path, config = paths.write_capture(tmp_path, ODS, [paths.frame(ODS, [FAST], np.random.default_rng(0))])
    recording = pipeline.open_recording(path, **config)
    slow, fast = (
        pipeline.StreamDetector(recording.config, preset="auto", doppler_aliases=on).process(recording[0]).detections
        for on in (False, True)
    )
    best = fast[fast["statistic"].argmax()]
    assert best["snr_db"] > slow["snr_db"].max() + 1 and best["velocity_m_s"] == pytest.approx(9.5, abs=0.15)


def test_two_targets_in_one_cell_each_get_their_own_alias(tmp_path):
    other = Target(3.0, FAST.speed - 2 * paths.fastest(ISK), -30, -5, 38)
    peaks = np.sort(found(tmp_path, ISK, FAST, other)[:2], order="azimuth_deg")
    assert_is(peaks[0], other, 2)
    assert_is(peaks[1], FAST, 2)


@pytest.mark.parametrize("speed", [0, 1.5])
def test_two_slow_targets_that_look_like_one_aliased_stay_two(tmp_path, speed):
    """On two transmitters, these give nearly the opposite sign at the second."""
    board, random = BOARDS["xWR1642BOOST"], np.random.default_rng(0)
    pair = [Target(3.0, speed, azimuth, 0, 40) for azimuth in (-11, 11)]
    first, second = (paths.echo(board, target, (0, 1)) for target in pair)
    cube = paths.frame(board, [USUAL._replace(snr_db=-100)], random) + paths.NOISE_COUNTS * (first - second)
    peaks = points.peaks_of(tmp_path, board, [cube])[0]
    assert sorted(peaks["azimuth_deg"]) == pytest.approx([-11, 11], abs=1.5)
    assert peaks["range_rate_m_s"] == pytest.approx([speed] * 2, abs=0.05)


def test_where_an_alias_is_just_another_elevation_the_peak_says_so(tmp_path):
    board = BOARDS["xWR1843AOP"]
    slow, fast = (found(tmp_path, board, target)[0] for target in (USUAL, FAST._replace(speed=7)))
    assert_is(slow, USUAL)
    assert slow["ambiguous"] and fast["ambiguous"] and abs(fast["range_rate_m_s"]) < paths.fastest(board)


@pytest.mark.slow
def test_the_fast_scenes_cars_get_their_true_speed_and_angle():
    right, _, wrong = points.fast_cars(25)
    assert right > 0.95 and wrong < 0.01


FEATURES = [
    {"window": "sliding"},
    {"detector": "robust"},
    {"detector": "amf,ace"},
    {"detector": "subspace"},
    {"detector": "range-spread", "pfa": 1e-4},
    {"detector": "os-cfar"},
    {"estimator": "censored"},
    {"cfar": "measured"},
    {"remove_static": True},
    {"bins": 2},
    {"train_bins": 3, "training": 48},
    {"train_frames": 2},
    {"hop": 4, "window": "sliding"},
    {"select": "channel=0:11"},
    {"select": "pulse=0:16"},
    {"statistics": "all"},
    {"angles": "0.17", "elevations": "0.1"},
    {"mode": "joint", "select": "pulse=14:18", "training": 160, "train_frames": 2, "stride": 1},
]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("options", FEATURES, ids=str)
def test_an_aliased_target_keeps_its_place_with_other_features(tmp_path, options):
    target = FAST._replace(snr_db=45, speed=2.5 * paths.fastest(ODS))
    peak = found(tmp_path, ODS, target, frames=2, **options)[0]
    assert (peak["azimuth_deg"], peak["elevation_deg"]) == pytest.approx((20, 12), abs=2.5)
    assert peak["range_rate_m_s"] == pytest.approx(target.speed, abs=0.2)


def test_the_spatial_mode_gives_the_direction_of_an_aliased_target(tmp_path):
    peak = found(tmp_path, ODS, FAST._replace(snr_db=50), mode="spatial")[0]
    assert (peak["azimuth_deg"], peak["elevation_deg"]) == pytest.approx((20, 12), abs=1.5)


def test_a_dead_receiver_leaves_both_angles(tmp_path):
    cube = paths.frame(ODS, [FAST], np.random.default_rng(0))
    cube[:, 1] = 0
    assert_is(points.peaks_of(tmp_path, ODS, [cube])[0][0], FAST, 1.5)


def test_pairs_of_the_bgt60s_receivers_give_what_they_can(tmp_path, caplog):
    level, upright = (found(tmp_path, BGT60, USUAL, select=f"channel={pair}")[0] for pair in ("0,2", "1,2"))
    assert level["angle_deg"] == pytest.approx(19.5, abs=1) and np.isnan(level["elevation_deg"])
    assert upright["elevation_deg"] == pytest.approx(12, abs=1) and np.isnan(upright[["x_m", "angle"]].tolist()).all()
    assert "slanting" not in caplog.text
    found(tmp_path, BGT60, USUAL, select="channel=0,1")
    assert "slanting line" in caplog.text


@pytest.mark.parametrize(
    ("mount", "place"),
    [
        ("height=2", lambda x, y, z: (x, y, z + 2)),
        ("yaw=90,x=1,y=-2", lambda x, y, z: (y + 1, -x - 2, z)),
        ("height=3m, pitch=-90deg", lambda x, y, z: (x, z, 3 - y)),
        ("roll=90", lambda x, y, z: (z, y, -x)),
        ({"pitch": -90, "yaw": 90}, lambda x, y, z: (z, -x, -y)),
        ([3, -90], lambda x, y, z: (x, z, 3 - y)),
    ],
)
def test_a_mount_puts_points_in_the_room_and_leaves_the_angles(tmp_path, mount, place):
    peak = found(tmp_path, ODS, USUAL, mount=mount)[0]
    assert_is(peak, USUAL)
    assert peak[["x_m", "y_m", "z_m"]].tolist() == pytest.approx(place(*3 * USUAL.direction), abs=0.06)


@pytest.mark.parametrize("text", ["tilt=3", "height=2,height=3", "height=nan", "pitch=2m", "1,2,3,4,5,6,7", "height="])
def test_a_mount_that_cannot_be_read_is_refused(text):
    with pytest.raises(pipeline.InputError, match="height=2.5,pitch=-15"):
        pipeline.StreamDetector(mount=text)


@given(*[st.floats(-180, 180)] * 3)
def test_a_mounted_sensor_looks_along_its_yaw_and_pitch_whatever_its_roll(pitch, yaw, roll):
    ahead = Target(1, 0, yaw, pitch, 0).direction
    assert Mount(0, pitch, yaw, roll).rotation[:, 1] == pytest.approx(ahead, abs=1e-9)


def pulse_echo(places, direction, range_rate, wavelength, prf):
    """A pulse radar's (pulse, channel, range) cube: a longer path delays the phase."""
    out = 3000 + range_rate * np.arange(16)[:, None] / prf
    back = np.linalg.norm(out[..., None] * direction - np.insert(places, 1, 0, axis=1), axis=-1)
    cube = twin.noise(np.random.default_rng(0), 16, len(places), 200)
    cube[..., 100] += 30 * np.exp(-2j * np.pi * (out + back) / wavelength)
    return cube


@settings(max_examples=12)
@given(st.integers(0, 1000), st.floats(-50, 50), st.floats(-30, 30), st.floats(-40, 40))
def test_a_pulse_radar_with_any_places_in_metres_has_the_same_signs(seed, azimuth, elevation, range_rate):
    places = 0.045 * (np.argwhere(np.ones((3, 3))) + np.random.default_rng(seed).uniform(-0.2, 0.2, (9, 2)))
    cube = pulse_echo(places, Target(1, 0, azimuth, elevation, 0).direction, range_rate, 0.1, 2000)
    radar = {"carrier": paths.LIGHT / 0.1, "prf": 2000, "sample_rate": paths.LIGHT / 60}
    peak = pipeline.StreamDetector(preset="auto", elements=places, **radar).process(cube).peaks[0]
    assert (peak["azimuth_deg"], peak["elevation_deg"]) == pytest.approx((azimuth, elevation), abs=1)
    assert (peak["range_rate_m_s"], -peak["velocity_m_s"]) == pytest.approx([range_rate] * 2, abs=0.5)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sweep", [2e9, -2e9])
def test_either_sweep_gives_the_same_speed_and_angle(real, sweep):
    path = 2 * (3 + 0.5 * 5e-4 * np.arange(16))[:, None, None] + 0.0025 * np.sin(np.radians(20)) * np.arange(4)[:, None]
    cube = 3 * np.exp(2j * np.pi * path * (60e9 + sweep * (np.arange(256) / 256 - 0.5)) / paths.LIGHT)
    cube = cube + twin.noise(np.random.default_rng(0), *cube.shape)
    radar = {"sample_rate": 2e6, "chirp_bandwidth": sweep, "chirp_duration": 128e-6, "carrier": 60e9, "prf": 2000}
    turns = np.exp(1j * np.arange(4) ** 2)
    for options in ({}, {"calibration": turns.conj()}):
        samples = cube * turns[:, None] if options else cube
        stage = pipeline.StreamDetector(
            preset="auto", compress="fft", real_input=real, spacing=0.0025, **radar, **options
        )
        peak = stage.process(samples.real + 0j if real else samples).peaks[0]
        assert peak[["range_m", "range_rate_m_s", "angle_deg"]].tolist() == pytest.approx((3, 0.5, 20), rel=0.02)
