"""A large frame's short cuts change no detection, peak or stored statistic, and keep its tallies near the full ones."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from helpers import twin
from pipeline.model.arrays import descending
from pipeline.model.sampling import sampling_step

LARGE = {"mode": "post-doppler", "angles": "grid:64", "pfa": 1e-5, "stride": 2, "training": 24}
GROWING = "robust robust-two-step kelly amf ace kalson kwa energy abort w-abort rao two-stage"


def frame(seed=0):
    cube = twin.noise(np.random.default_rng(seed), 32, 5, 300)
    for cell, doppler, angle in [(7, 0.2, 0.1), (150, -0.33, -0.27), (290, 0.05, 0.4)]:
        cube[..., cell] += np.outer(pipeline.steering_vectors(doppler, 32), pipeline.steering_vectors(angle, 5))
    return cube


@pytest.mark.parametrize("name", GROWING.split())
def test_a_detector_that_is_said_to_grow_with_m_does(name):
    detector = pipeline.make_detector(name, **{"kalson": {"beta": 0.5}, "kwa": {"gamma": 0.4}}.get(name, {}))
    q = np.geomspace(1e-3, 1e5, 60)[:, None]
    values = detector.statistic(np.linspace(0, 1, 200) * q, q, 8, 16)
    assert detector.traits.grows_with_m and (np.diff(values) >= -1e-12 * np.abs(values[:, 1:])).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"hop": 8},
        {"detector": "kelly,ace,two-stage"},
        {"estimator": "censored"},
        {"remove_static": True},
        {"window": "pooled", "training": None, "detector": "kelly,robust"},
    ],
    ids=str,
)
def test_the_results_are_those_of_testing_everything(process, settings):
    cube, settings = frame(), {key: value for key, value in (LARGE | settings).items() if value is not None}
    cube[3, 2, 70] = np.nan
    (full,), (usual,), (bare,) = (process(cube, **settings, statistics=kept) for kept in ("all", "max", "none"))
    assert sampling_step(32 * 300, 64) > 1 and len(full.peaks) >= 3 and full.invalid_cells
    np.testing.assert_allclose(usual.statistics.values, full.statistics.values.max(axis=-1), rtol=1e-12)
    for result in (usual, bare):
        for table in ("detections", "peaks"):
            for column in full.tables[table].dtype.names:
                np.testing.assert_allclose(result.tables[table][column], full.tables[table][column], rtol=1e-7)
        assert (result.valid.values == full.valid.values).all() and result.loss_factor == pytest.approx(
            full.loss_factor
        )
        assert (result.histogram == full.histogram).all() and result.loss_deciles == full.loss_deciles
    statistics = full.statistics.values.reshape(len(full.plan.detectors), -1)
    for counts, values, row in zip(full.histogram, statistics, full.plan.detectors, strict=True):
        bins = np.clip((values[np.isfinite(values)] - row.floor) / (row.threshold - row.floor) * 16, 0, 31).astype(int)
        exact = np.bincount(bins, minlength=32)
        assert counts.sum() == full.tests and (counts[16:] == exact[16:]).all()
        assert np.abs(np.cumsum(counts - exact)).max() < 0.02 * full.tests


def test_a_users_statistic_need_not_grow_with_m_and_has_all_its_tests_counted():
    falling = pipeline.custom_detector("falling", lambda m, q, n, k: (1 + q) * (1 + q - m))
    usual, full = (
        pipeline.StreamDetector(**LARGE, detector=falling, statistics=s).process(frame()) for s in ("max", "all")
    )
    assert len(usual.detections) and usual.detections.tobytes() == full.detections.tobytes()
    assert (usual.statistics == full.statistics.max(axis=-1)).all()


@pytest.mark.parametrize("window", ["sliding", "pooled"])
def test_no_frame_waits_for_the_garbage_collector(window):
    stage, cube, used = pipeline.StreamDetector(**LARGE, window=window), frame(), []
    stage.process(cube)
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(6):
            stage.process(cube)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
        gc.enable()
    assert used[-1] - used[1] < cube.nbytes / 10


@given(st.lists(st.sampled_from([0.0, 1.0, np.inf]) | st.floats(-5, 5), max_size=80))
def test_the_quick_sort_keeps_equal_values_in_order(values):
    assert descending(np.array(values)).tolist() == sorted(range(len(values)), key=lambda index: -values[index])
