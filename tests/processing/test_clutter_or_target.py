"""What measured thresholds take for clutter, where they rise, and what they say of it."""

import re

import numpy as np
import pytest

import pipeline
from helpers import twin
from helpers.runs import record
from pipeline.config.layers import layer_of, resolve
from pipeline.processing.thresholds.returns import classify_returns
from pipeline.sources.files import file_source
from pipeline.tuning.site_calibration import calibrate_site

TRANSMITTERS, RECEIVERS, LOOPS, CELLS = 3, 4, 16, 256
BOARD = {"mode": "post-doppler", "transmitters": TRANSMITTERS, "compress": "fft", "angles": "grid:32", "training": 48}
BOARD |= {"range_taper": "hann", "doppler_taper": "hann", "pfa": 2e-5, "threads": 1}


def cis(cycles):
    return np.exp(2j * np.pi * cycles)


def board_frame(random, cells, dopplers, snrs_db, phase_error_deg=0):
    """Return the raw (chirp, receiver, sample) of a radar whose transmitters take turns. Doppler is per turn."""
    count, channels = len(cells), TRANSMITTERS * RECEIVERS
    array = cis(np.outer(range(channels), random.uniform(-0.4, 0.4, count)) + random.random(count))
    array *= cis(random.normal(0, phase_error_deg / 360, (channels, 1)))
    array *= 10 ** (np.asarray(snrs_db) / 20) / np.sqrt(channels * LOOPS * CELLS)
    slow = cis(np.outer(np.arange(LOOPS * TRANSMITTERS) / TRANSMITTERS, np.broadcast_to(dopplers, count)))
    chirps = slow[:, None] * np.tile(array.reshape(TRANSMITTERS, RECEIVERS, count), (LOOPS, 1, 1))
    return chirps @ cis(np.outer(cells, np.arange(CELLS) / CELLS)) + twin.noise(random, *chirps.shape[:2], CELLS)


def share_found(results, places, doppler):
    """Return how many of each frame's `places` in range have a detection within a bin of `doppler`."""
    found = []
    for result, cells in zip(results, places, strict=True):
        rows = result.detections[np.abs(result.detections["doppler"] - doppler) < 1.5 / LOOPS]
        found += [np.any(np.abs(rows["range"] - cell) < 1) for cell in cells]
    return np.mean(found)


def both_ways(cubes, **settings):
    """Return the results with exact and with measured thresholds, and the latter's events of the kind `threshold`."""
    exact, measured = (pipeline.StreamDetector(cfar=cfar, **settings) for cfar in ("exact", "measured"))
    results = [list(map(detector.process, cubes)) for detector in (exact, measured)]
    return *results, [event for event in measured.health if event.kind == "threshold"]


@pytest.mark.parametrize(
    ("doppler", "phase_error_deg"), [(1.25, 0), (0.25, 30), (0, 30)], ids=["aliased", "badly calibrated", "parked"]
)
def test_five_cars_are_no_clutter(doppler, phase_error_deg):
    random = np.random.default_rng(1)
    places = np.linspace(25, 230, 5) + random.uniform(-5, 5, (12, 5))
    cubes = [board_frame(random, cells, doppler, random.uniform(30, 50, 5), phase_error_deg) for cells in places]
    exact, measured, events = both_ways(cubes, **BOARD)
    assert share_found(measured, places, doppler % 1) == share_found(exact, places, doppler % 1) > 0.95
    assert not events


@pytest.mark.parametrize("snr_db", [22, 25, 28])
def test_a_target_that_stays_in_one_range_block_does_not_become_its_clutter(snr_db):
    random, places = np.random.default_rng(2), [[100.4]] * 30
    exact, measured, _ = both_ways([board_frame(random, cells, 1.25, [snr_db]) for cells in places], **BOARD)
    assert share_found(measured, places, 0.25) > 0.9 * share_found(exact, places, 0.25) > 0.3


def test_aliased_cars_of_middling_strength_are_no_clutter():
    random = np.random.default_rng(6)
    places = np.linspace(25, 230, 8) + random.uniform(-3, 3, (15, 8))
    exact, measured, events = both_ways(
        [board_frame(random, cells, 1.25, random.uniform(18, 26, 8)) for cells in places], **BOARD
    )
    assert share_found(measured, places, 0.25) > 0.95 * share_found(exact, places, 0.25) > 0.3
    assert not events


def test_a_crowd_of_weak_targets_is_no_clutter():
    random = np.random.default_rng(3)
    places = random.uniform(12, 240, (20, 30))
    cubes = [
        board_frame(random, cells, random.normal(0.25, 0.04, 30), random.uniform(13, 22, 30), 10) for cells in places
    ]
    exact, measured, events = both_ways(cubes, **BOARD)
    assert share_found(measured, places, 0.25) > 0.95 * share_found(exact, places, 0.25) > 0.3
    assert not events


@pytest.mark.parametrize("doppler_bin", [-3, 0, 1])
@pytest.mark.parametrize("amplitude", [3, 30])
def test_strong_returns_that_fill_a_twelfth_of_a_zone_are_no_clutter_at_any_doppler(doppler_bin, amplitude):
    """With one channel, nothing but their strength tells them from clutter."""
    random, crowd = np.random.default_rng(0), np.arange(5, 120, 12)
    cubes = twin.noise(random, 20, 8, 1, 120)
    cubes[..., 0, crowd] += amplitude * cis(doppler_bin / 8 * np.arange(8))[:, None]
    exact, measured, _ = both_ways(cubes, mode="post-doppler", detector="amf", training=6, pfa=1e-4)
    found = [np.mean([np.isin(crowd, result.detections["range"]) for result in each]) for each in (exact, measured)]
    assert found[1] == found[0] > 0.9


def test_a_patch_of_clutter_raises_the_thresholds_at_its_own_range_and_says_so():
    random, cubes = np.random.default_rng(4), []
    for _ in range(20):
        cells, dopplers = np.r_[random.uniform(20, 60, 120), 200], np.r_[random.normal(0.25, 0.03, 120), 0.25]
        cubes.append(board_frame(random, cells, dopplers, np.r_[22 + 10 * np.log10(random.gamma(0.5, 2, 120)), 21], 10))
    exact, measured, events = both_ways(cubes, **BOARD)
    assert share_found(measured, [[200]] * 20, 0.25) == share_found(exact, [[200]] * 20, 0.25) > 0.8
    alarms = [
        sum(np.count_nonzero(result.detections["range"] // 32 == 1) for result in each) for each in (exact, measured)
    ]
    assert alarms[1] < alarms[0] / 5  # at its edges in Doppler, the patch's scatterers stand apart as targets do
    assert re.search(r"over 6 dB at Doppler 0\.\d+( to 0\.\d+)?, range cells \d+ to 63,", events[-1].cause)


def patchy_cubes(frames):
    """Noise, with spiky clutter in range cells 64 to 127."""
    random = np.random.default_rng(7)
    cubes = twin.noise(random, frames, 8, 1, 256)
    cubes[..., 64:128] *= np.sqrt(1 + 100 * random.gamma(0.2, size=(frames, 1, 1, 64)))
    return cubes


def test_a_sites_thresholds_follow_range_too_and_say_what_they_cost(tmp_path):
    cubes, settings = patchy_cubes(45), {"dopplers": "grid:4", "pfa": 1e-4}
    np.save(tmp_path / "survey.npy", cubes[:40])
    layer = layer_of(settings | {"axes": "frame,pulse,channel,range"})
    calibrate_site(file_source([tmp_path / "survey.npy"], [layer]), resolve(layer), tmp_path / "site.h5")
    detector = pipeline.StreamDetector(thresholds=tmp_path / "site.h5", **settings)
    result = detector.process(cubes[-1])
    raised = result.range_thresholds[0] / result.detectors[0]["threshold"]
    assert (raised[:, 64:128] > 3).all() and (raised[:, 160:] < 1.1).all()
    (cause,) = [event.cause for event in detector.health if event.kind == "threshold"]
    assert "site's thresholds cost a target over 6 dB at Doppler -0.500 to 0.250, range cells 64 to 127" in cause


def test_a_resume_keeps_the_range_blocks_and_the_events(process, tmp_path):
    np.save(tmp_path / "in.npy", patchy_cubes(50))
    results = process([tmp_path / "in.npy"], axes="frame,pulse,channel,range", cfar="measured", dopplers="grid:4")
    whole = record(tmp_path / "whole.h5", results)
    for start, stop in (0, 3), (3, 21), (21, 50):
        resumed = record(tmp_path / "run.h5", results[start:stop], resume=True)
    assert b"threshold" in whole.table("health")["kind"] and whole.table("block_thresholds")["block"].max() == 7
    for name in ("thresholds", "block_thresholds", "detections", "health"):
        assert resumed.table(name).tobytes() == whole.table(name).tobytes(), name


def test_range_blocks_do_not_depend_on_which_frame_a_worker_saw_first():
    cubes, (detector, other) = patchy_cubes(10), (pipeline.StreamDetector(cfar="measured") for _ in range(2))
    detector.process(cubes[0, ..., :100])
    for cube in cubes:
        fresh = other.process(cube).range_thresholds
        np.testing.assert_array_equal(detector.process(cube).range_thresholds, fresh)
    assert np.ptp(fresh) > 0


def test_both_reflectors_of_the_infineon_recording_stay(recordings):
    recording = pipeline.open_recording(recordings / "bgt60_two_reflectors.npy")
    results = pipeline.StreamDetector(recording.config, cfar="measured").replay(recording)
    assert share_found(results, [[11, 17]] * 128, 0) > 0.97


def test_an_echo_has_elements_of_like_magnitude_and_an_impulse_has_not():
    random = np.random.default_rng(5)
    line = twin.noise(random, 1, 200, 16)
    line[0, 50] += 10 * cis(random.random(16))
    line[0, 100, 3] += 400
    line[0, 140:] *= 100  # a clutter edge
    returns = classify_returns(line, binned=False)
    assert np.flatnonzero(returns.echo).tolist() == [48, 49, 50, 51, 52]
    assert returns.impulsive[100] and returns.impulsive.mean() < 0.05
