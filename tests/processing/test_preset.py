"""--preset auto, and the targets that were lost without it."""

import json
import logging

import contest_cases
import h5py
import numpy as np
import pytest
from contest_chains import compete

import pipeline
from helpers import twin
from pipeline import StreamDetector, steering_vectors
from pipeline.inspection.describe import describe


def noise(*shape, seed=0):
    return twin.noise(np.random.default_rng(seed), *shape)


def chosen(shape, config=None, **settings):
    sections = StreamDetector(config, preset="auto", **settings).process(noise(*shape)).settings
    return sections["frontend"] | sections["detection"]


@pytest.mark.parametrize(
    ("shape", "given", "expected"),
    [
        (
            (32, 8, 128),
            {"compress": "fft"},
            {"window": "pooled", "range_taper": "hann", "stride": 2, "angles": "grid:64"},
        ),
        ((16, 14, 304), {}, {"window": "sliding", "mode": "post-doppler", "training": 56, "doppler_taper": "hann"}),
        ((16, 1, 1024), {}, {"mode": "temporal", "dopplers": "grid:64", "doppler_taper": None, "training": 64}),
        ((32, 4, 14), {}, {"window": "pooled", "mode": "post-doppler", "alarms_per_frame": 0.1}),
        ((1, 4, 200), {}, {"mode": "spatial", "angles": "grid:32"}),
        ((32, 4, 128), {"compress": "fft", "training": 24}, {"window": "sliding", "training": 24}),
        ((32, 4, 128), {"compress": "fft", "detector": "kelly,os-cfar"}, {"window": "sliding", "training": 32}),
        (
            (32, 4, 128),
            {"compress": "fft", "range_taper": "none", "pfa": 1e-3},
            {"stride": 1, "alarms_per_frame": None},
        ),
        (
            (32, 4, 128),
            {"epsilon": 0.2, "train_bins": 3, "angles": "grid:8"},
            {"detector": "robust", "angles": "grid:8"},
        ),
    ],
    ids=str,
)
def test_it_follows_the_frames_shape_and_gives_way_to_flags(shape, given, expected):
    assert chosen(shape, **given).items() >= expected.items()


def test_it_keeps_a_configs_keys_and_takes_snapshots():
    assert chosen((16, 4, 200), {"detection": {"pfa": 1e-3, "guard": 5}}).items() >= {"pfa": 1e-3, "guard": 5}.items()
    rows = noise(50, 17, 8)
    result = StreamDetector(preset="auto").process_snapshots(rows[:, 0], rows[:, 1:])
    assert result.valid.all() and result.settings["detection"]["dopplers"] == "grid:64"


def test_a_refused_first_frame_and_a_change_leave_the_choice_open():
    stage = StreamDetector(preset="auto", compress="fft")
    stage.change(detector="amf")
    with pytest.raises(pipeline.InputError):
        stage.process(noise(1, 64, 4))
    first = stage.process(noise(32, 2, 128)).settings["detection"]
    stage.change(pfa=1e-3)
    second = stage.process(noise(32, 2, 128)).settings["detection"]
    assert (first["detector"], first["angles"], first["window"]) == ("amf", "grid:16", "pooled")
    assert second == first | {"pfa": 1e-3, "alarms_per_frame": None}


def test_a_target_between_two_default_beams_is_found_with_it_and_warned_of_without(caplog):
    cubes = noise(20, 16, 4, 100)
    cubes[..., 50] += (10**2.5 / 64) ** 0.5 * np.outer(steering_vectors(0.25, 16), steering_vectors(0.125, 4))
    stage = StreamDetector(preset="auto", mode="post-doppler", pfa=1e-6)
    assert all(50 in stage.process(cube).peaks["range"].round() for cube in cubes) and not caplog.text
    StreamDetector(mode="post-doppler").process(cubes[0])
    assert f"loses {-20 * np.log10(1 / 4 / np.sin(np.pi / 8)):.1f} dB" in caplog.text and "--preset auto" in caplog.text


def frames_with(recording, cells, config=None, **settings):
    """The number of frames that have a peak at rest in each of these range cells."""
    results = list(StreamDetector(config or recording.config, **settings).replay(recording))
    still = [result.peaks["range"][np.abs(result.peaks["doppler"]) < 0.002] for result in results]
    return [sum(np.any(np.abs(ranges - cell) < 0.7) for ranges in still) for cell in cells]


def test_a_short_sweep_shows_all_its_reflectors_and_its_run_suggests_the_preset(tmp_path, caplog):
    echoes = (1.3, 500, 2.4), (10.9, 100, -2.3), (16.9, 50, -2.8), (26.1, 8, -2.5)
    sweep = sum(
        size * np.cos(2 * np.pi * cell * np.arange(64) / 64 + step * np.arange(3)[:, None])
        for cell, size, step in echoes
    )
    samples = sweep[:, None] + np.random.default_rng(0).normal(2048, 3, (8, 3, 64, 64))
    shape = {"num_chirps_per_frame": 64, "num_samples_per_chirp": 64, "rx_antennas": [1, 2, 3], "sample_rate_Hz": 2e6}
    shape |= {"start_frequency_Hz": 58e9, "end_frequency_Hz": 63.5e9}
    shape |= {"chirp_repetition_time_s": 5e-4, "frame_repetition_time_s": 0.1}
    (tmp_path / "config.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": shape}}))
    np.save(path := tmp_path / "radar.npy", samples.round().astype("u2"))
    caplog.set_level(logging.INFO)
    assert frames_with(pipeline.open_recording(path), [10.9, 16.9, 26.1], preset="auto") == [8, 8, 8]
    assert "with preset auto: range_taper hann" in caplog.text and "--preset auto" not in caplog.text
    frames_with(pipeline.open_recording(path), [])
    assert caplog.text.count("--preset auto") == 1 and describe(path, {}).facts["replay"].endswith(" --preset=auto")


@pytest.mark.parametrize(
    ("select", "cfar"), [({}, "exact"), ({"select": "channel=0,2"}, "exact"), ({}, "measured")], ids=str
)
def test_the_bgt60s_two_reflectors_are_in_every_frame(recordings, select, cfar):
    recording = pipeline.open_recording(recordings / "bgt60_two_reflectors.npy", **select)
    assert frames_with(recording, [11, 16.8], preset="auto", cfar=cfar) == [128, 128]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"preset": "auto"}], ids=str)
def test_tunes_settings_keep_them_and_do_not_count_them_as_false_alarms(recordings, settings):
    recording = pipeline.open_recording(recordings / "bgt60_two_reflectors.npy")
    tuning = pipeline.tune(recording, detector="kelly,robust,os-cfar", **settings)
    assert tuning.best.pfa_over_design.value < 2
    assert min(frames_with(recording, [11, 16.8], config=tuning.config)) >= 125


def test_mountaintops_target_is_the_strongest_peak(recordings):
    with h5py.File(recordings / "mountaintop_target.h5") as file:
        peak = StreamDetector(preset="auto").process(file["cube"][:], "pulse,range,channel").peaks[0]
    assert (peak["range"], 16 * peak["doppler"]) == pytest.approx((146, 4), abs=0.3)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("scene", ["queue", "cars", "interference", "crowd"])
def test_it_finds_as_many_objects_as_the_classic_chain_with_few_false_peaks(scene):
    results = compete(contest_cases.simulated("second", scene), ["os", "auto", "auto-threshold"], 20)
    assert results["auto"].found >= results["os"].found > 0.3 and results["auto-threshold"].false_peaks <= 1
