"""The further detectors and several Doppler bins, in streams and beside the other features."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import get_window

import pipeline
from helpers import family, twin
from sim_source.simulator import Simulator

ALL = "robust,range-spread:cells=4,subspace,two-stage,ca-cfar,os-cfar"


def run(frames, scene, **settings):
    simulator, detector = Simulator(**scene), pipeline.StreamDetector(**settings)
    return [detector.process(simulator.frame(index).arrays["cube"]) for index in range(frames)], detector


def counts(results, table="detections"):
    return np.bincount(
        np.concatenate([getattr(one, table)["detector"] for one in results]), minlength=len(results[0].detectors)
    )


@pytest.mark.parametrize(
    ("scene", "settings"),
    [
        ({}, {}),
        ({"oversampling": 2}, {"hop": 4, "stride": 3}),
        ({}, {"cfar": "measured"}),
        ({"ranges": 40}, {"train_frames": 3}),
        ({}, {"remove_static": True}),
        ({"channels": 3}, {"mode": "joint", "select": "pulse=0,1,3"}),
        ({"channels": 4}, {"mode": "post-doppler", "bins": 2, "doppler_taper": "hamming"}),
        ({"channels": 4, "clutter_power": 0}, {"mode": "post-doppler", "train_bins": 3, "angles": "0.1"}),
    ],
    ids=str,
)
@pytest.mark.sampled(4)
def test_all_in_one_stream_keep_their_pfa_and_raise_no_event(scene, settings):
    scene = {"pulses": 6, "ranges": 400, "targets": []} | scene
    results, detector = run(24_000 // scene["ranges"], scene, detector=ALL, pfa=0.004, **settings)
    tests = sum(one.valid.sum() for one in results) * vectors(results)
    assert_allclose(counts(results) / tests, 0.004, rtol=0.3)
    assert not detector.health


def vectors(results):
    return np.concatenate([one.detections["steering"] for one in results]).max() + 1


@pytest.mark.parametrize("name", ALL.split(",")[1:])
@pytest.mark.parametrize("snr_db", [25, 50])
def test_each_alone_gives_one_peak_for_a_target(name, snr_db):
    target = {"range": 90, "doppler": 0.26, "snr_db": snr_db}
    results, _ = run(30, {"pulses": 8, "ranges": 200, "targets": [target]}, detector=name, pfa=1e-7, training=32)
    peaks = np.concatenate([one.peaks for one in results])
    assert len(peaks) == 30 and abs(peaks["range"] - 90).max() < 0.5 and abs(peaks["doppler"] - 0.26).max() < 0.03


def test_a_target_of_four_cells_is_one_peak_and_range_spread_sees_it_first():
    def found(snr_db):
        scene = {"pulses": 8, "ranges": 200, "targets": [{"range": 90, "doppler": 0.25, "snr_db": snr_db, "cells": 4}]}
        results, _ = run(100, scene, detector="robust,range-spread:cells=4", pfa=1e-7, training=32, guard=3)
        assert all(abs(one.peaks["range"] - 90.5).max(initial=0) < 2.5 for one in results)
        return counts(results, "peaks")

    weak = found(19)
    assert weak[1] > weak[0] + 20 and found(35)[1] == 100


def test_the_simulator_shares_the_snr_among_the_cells():
    frame = Simulator(
        pulses=4, ranges=50, clutter_power=0, noise_power=1, targets=[{"range": 20, "snr_db": 120, "cells": 4}]
    ).frame(0)
    assert_allclose(
        (abs(frame.arrays["cube"]) ** 2).sum(axis=(0, 1))[18:24] / 1e12, [0, 0.25, 0.25, 0.25, 0.25, 0], atol=1e-4
    )
    assert frame.truth[0].extent == 2


def test_the_classical_ones_alone_take_a_short_window_and_measured_thresholds():
    scene = {"ranges": 512, "texture_shape": 0.5, "clutter_power": 100, "targets": []}
    exact, measured = (
        run(60, scene, detector="ca-cfar,os-cfar", training=8, pfa=1e-3, cfar=cfar)[0][20:]
        for cfar in ("exact", "measured")
    )
    expected = 40 * 512 * 16 * 1e-3
    assert (counts(exact) > 5 * expected).all() and (counts(measured) < 2 * expected).all()


def test_a_target_does_not_raise_range_spreads_measured_thresholds():
    scene = {"pulses": 8, "ranges": 512, "targets": [{"range": 90, "doppler": 0.25, "snr_db": 30}]}
    results, _ = run(80, scene, detector="range-spread", cfar="measured")
    assert results[-1].thresholds.max() < 1.1 * results[-1].detectors[0]["threshold"]


def test_blank_cells_and_a_nan_are_named_and_the_target_beside_them_is_found():
    cube, detector = twin.noise(np.random.default_rng(2), 8, 2, 200), pipeline.StreamDetector(detector=ALL, pfa=1e-7)
    cube[:, 0, 49] += 30
    cube[:, :, 50:70], cube[3, 1, 150] = 0, np.nan
    assert detector.process(cube).peaks["range"].round().tolist() == [49] * 6
    assert [event.kind for event in detector.health] == ["blank", "invalid"]


def test_a_subspace_follows_the_elements_true_places_and_a_dead_channel():
    cube = twin.noise(np.random.default_rng(0), 1, 6, 60)
    cube[:, 2] = 0
    places = np.array([0, 1, 2, 4, 7, 9])
    options = {"mode": "spatial", "elements": "0,1,2,4,7,9", "angles": "0.2", "stride": 1}
    found = pipeline.StreamDetector(detector="subspace:rank=2:width=1.5", **options).process(cube)
    tones = np.exp(2j * np.pi * np.outer(places, 0.2 + (np.arange(20_000) - 9999.5) / 20_000 * 0.15))
    basis, line = np.delete(np.linalg.eigh(tones @ tones.conj().T)[1][:, -2:], 2, 0), np.delete(cube[0].T, 2, 1)
    expected = [family.subspace(z, line[twin.training_cells(r, 60, 12, 2, 1)], basis) for r, z in enumerate(line)]
    assert_allclose(found.statistics.ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize(("bins", "window", "transmitters"), [(3, "hann", 1), (2, None, 1), (3, "hamming", 2)])
def test_several_bins_match_the_textbooks_reduced_stap(bins, window, transmitters):
    """There, one matrix reduces both the space-time snapshot and the space-time steering vector."""
    pulses, channels, cube = 8, 4, twin.noise(np.random.default_rng(1), 8, 4, 70)
    options = {"doppler_taper": window, "transmitters": transmitters, "virtual_channels": transmitters > 1 or None}
    options = {key: value for key, value in options.items() if value}
    found = pipeline.StreamDetector(
        mode="post-doppler", bins=bins, angles="0.15", detector="amf", stride=1, **options
    ).process(cube)
    weights, delays = (
        get_window(window or "boxcar", pulses, False),
        np.arange(channels) * transmitters // channels / transmitters,
    )
    for line, doppler in enumerate(np.arange(pulses) / pulses - 0.5):
        filters = (
            pipeline.steering_vectors(
                doppler + (np.arange(bins) - (bins - 1) // 2) / pulses,
                pulses,
            )
            * weights
        )
        reduce = np.kron(filters.conj(), np.eye(channels))
        target = np.exp(2j * np.pi * (doppler * (np.arange(pulses)[:, None] + delays) + 0.15 * np.arange(channels)))
        m, _ = twin.line_forms(
            (reduce @ cube.reshape(-1, 70)).T, (reduce @ target.ravel())[None], 2 * bins * channels, 2, 1
        )
        assert_allclose(found.statistics[line], m[:, 0], rtol=1e-8)


RIDGE = {"pulses": 16, "channels": 6, "ranges": 160, "ridge_slope": 1, "clutter_power": 1000}


@pytest.mark.parametrize("snr_db", [24, 40])
def test_three_bins_find_a_target_that_one_loses_in_the_clutter_and_put_it_in_its_place(snr_db):
    scene = RIDGE | {"targets": [{"range": 80, "doppler": 0.25, "angle": -0.1, "snr_db": snr_db}]}
    options = {"mode": "post-doppler", "angles": "grid:24", "pfa": 1e-7, "training": 72, "detector": "kelly"}
    one, three = (np.concatenate([frame.peaks for frame in run(20, scene, bins=bins, **options)[0]]) for bins in (1, 3))
    assert len(three) == 20 and (snr_db > 30 or len(one) < 5)
    assert abs(three["range"] - 80).max() <= 0.5
    for name, truth in (("doppler", 0.25), ("angle", -0.1)):
        assert (abs(three[name] - truth) < 5 * three[f"{name}_error"]).all() and three[f"{name}_error"].max() < 0.05


def test_with_bins_a_dead_channel_is_named_and_the_rest_is_tested():
    scene = RIDGE | {"targets": [{"range": 80, "doppler": 0.25, "angle": -0.1, "snr_db": 35}]}
    cube, detector = (
        Simulator(**scene).frame(0).arrays["cube"],
        pipeline.StreamDetector(mode="post-doppler", bins=3, pfa=1e-7, detector="kelly", angles="grid:24"),
    )
    cube[:, 4] = 0
    peaks = detector.process(cube).peaks
    assert "15 of 18 dimensions: channel 4 gives only zeros" in detector.health[0].cause
    assert len(peaks) == 1 and peaks["angle"][0] == pytest.approx(-0.1, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mode": "joint"}, "only the post-doppler mode has"),
        ({"remove_static": True}, "would hold an empty bin"),
        ({"train_bins": 3}, "cannot train each other"),
        ({"bins": 5}, "only 4 pulses"),
    ],
)
def test_what_bins_refuses(settings, message):
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.StreamDetector(**{"mode": "post-doppler", "bins": 3} | settings).process(np.ones((4, 2, 90), complex))
