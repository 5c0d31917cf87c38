import json

import numpy as np
import pytest

import pipeline
from helpers.runs import MARKUP, Page
from pipeline.report.tuning_page import tuning_page
from sim_source.simulator import Simulator


def cubes(frames, **scene):
    return np.array([frame.arrays["cube"] for frame in Simulator(**{"targets": []} | scene).frames(frames)])


def places(tuning):
    return {one.detector.partition(":")[0]: one for one in tuning.candidates}


@pytest.mark.slow
def test_in_gaussian_clutter_it_finds_the_exact_snr_and_robust_is_among_the_best_for_mismatch():
    targets = [{"range": 300, "snr_db": 40}]  # a real target must not count as false alarms
    found = pipeline.tune(cubes(60, targets=targets), estimator="sample", training=32, pfa=1e-3, rank_by="mismatched")
    assert found.decisive and found.pfa == 1e-3 and "look like targets" in found.notes[-1]
    for name, one in places(found).items():
        assert one.pfa_over_design.value == pytest.approx(1, abs=0.12), name
        if one.baseline:
            continue
        for case, cos2 in {"matched": 1, "mismatched": 0.8}.items():
            exact = pipeline.required_snr_db(pipeline.make_detector(name), 0.9, cos2, pfa=1e-3, n=16, k=32)
            assert one.snr_db[case].low - 0.2 < exact < one.snr_db[case].high + 0.2, (name, case)
    scores = {name: one.score_db for name, one in places(found).items() if not one.baseline}
    assert scores["robust"].value < min(score.value for score in scores.values()) + 0.2 < scores["ace"].low
    assert "(baseline)" in str(found)


@pytest.mark.slow
def test_in_white_noise_the_baseline_wins_and_spread_targets_call_for_range_spread():
    data, options = cubes(12, pulses=4, ranges=1500, clutter_power=0), {"pfa": 0.01, "rank_by": "matched"}
    found = pipeline.tune(data, detector="kelly,ca-cfar", estimator="sample,normalised", training=8, **options)
    exact = pipeline.required_snr_db(pipeline.make_detector("ca-cfar"), 0.9, pfa=found.pfa, n=4, k=8)
    best, second, _ = found.candidates
    assert best.baseline and "A classical CFAR does better here" in str(found)
    assert best.score_db.low - 0.2 < exact < best.score_db.high + 0.2 < second.score_db.value
    options |= {"estimator": "sample", "training": 16, "target_cells": 5, "guard": 4}
    found = pipeline.tune(data, detector="subspace,two-stage,range-spread:cells=5", epsilon=0.2, **options)
    assert found.config["detection"]["detector"] == "range-spread:cells=5:epsilon=0.2"


@pytest.mark.slow
def test_it_compares_hops_and_writes_the_best_ones():
    edges = [{"range": 50 * i, "gain_db": 25 * (-1) ** (i + 1)} for i in range(1, 8)]
    options = {"detector": "kelly", "estimator": "sample", "training": 12, "pfa": 0.01, "rank_by": "matched"}
    found = pipeline.tune(cubes(30, pulses=4, ranges=400, edges=edges), hop=[2, 100, 1000], **options)
    assert [one.hop for one in found.candidates] == [2, 100] and not found.candidates[1].tied
    assert found.config["detection"]["hop"] == 2 and "Hop" in found.table()[0]


@pytest.mark.slow
def test_in_spiky_clutter_robust_is_not():
    found = pipeline.tune(
        cubes(60, texture_shape=0.5), estimator="normalised", training=32, pfa=1e-3, rank_by="mismatched"
    )
    assert next(one for one in found.candidates if not one.baseline).detector == "kelly"
    assert places(found)["kelly"].score_db.high < places(found)["robust"].score_db.low


@pytest.mark.slow
def test_pairs_call_for_censoring_and_the_config_and_page_say_so(tmp_path):
    data = cubes(24, pulses=8, ranges=400)
    found = pipeline.tune(data, detector="kelly", training=[16, 1000], pfa=1e-6, guard=1)
    assert [one.estimator for one in found.candidates] == ["censored", "normalised", "sample"]
    assert found.pfa > 1e-6 and "too few tests to measure a Pfa of 1e-06" in str(found)
    assert (
        json.loads(json.dumps(found.as_json(), allow_nan=False))["candidates"][2]["snr_db"]["matched pair"]["value"]
        is None
    )
    found.write_config(tmp_path / "best.toml")
    settings = pipeline.StreamDetector(tmp_path / "best.toml").process(data[0]).settings["detection"]
    chosen = {"detector": "kelly", "estimator": "censored", "training": 16, "cfar": "measured", "pfa": 1e-6, "guard": 1}
    assert settings.items() >= chosen.items()
    page = Page(tuning_page(found, MARKUP))
    assert MARKUP in page.text and "Best: kelly, censored" in page.text and len(page.sources) == 1


@pytest.mark.slow
def test_a_short_recording_is_said_to_be_too_short_and_the_seed_fixes_the_result(monkeypatch):
    monkeypatch.setattr("pipeline.tuning.targets._MOST_TARGETS", 2000)
    one, other = (
        pipeline.tune(cubes(2, pulses=4, ranges=400), estimator="sample", threads=threads) for threads in (1, 2)
    )
    assert not one.decisive and "too short to decide" in str(one) and one.as_json() == other.as_json()
    with pytest.raises(pipeline.InputError, match="too short to decide"):
        pipeline.tune(cubes(1, pulses=4, ranges=40))


@pytest.mark.parametrize(
    ("scene", "settings"),
    [
        ({"pulses": 1, "ranges": 500}, {}),
        ({"pulses": 8, "ranges": 14}, {"train_frames": 3, "training": 16}),
        ({"pulses": 8, "channels": 4, "ranges": 14, "clutter_power": 0}, {"mode": "post-doppler", "train_bins": 3}),
    ],
)
@pytest.mark.sampled(3)
def test_one_sample_and_windows_in_two_dimensions(monkeypatch, scene, settings):
    monkeypatch.setattr("pipeline.tuning.targets._MOST_TARGETS", 1500)
    found = pipeline.tune(cubes(100, **scene), estimator="sample", rank_by="matched", pfa=0.01, **settings)
    size = {"pfa": 0.01, "n": scene.get("channels", scene["pulses"]), "k": found.best.training}
    assert found.best.score_db.value == pytest.approx(
        pipeline.required_snr_db(pipeline.make_detector("kelly"), 0.9, **size), abs=2
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": 2}, "tune does not work with threshold"),
        ({"estimator": "tyler"}, "estimator name 'tyler' is unknown"),
        ({"rank_by": "speed"}, "give one of all"),
        ({"pd": 1}, "pd is 1"),
        ({"training": 5000}, "range cells"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.tune(cubes(10, pulses=4), **settings)
