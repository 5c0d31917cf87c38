"""Measured thresholds. Each frame is counted against thresholds that rest almost wholly on earlier ones."""

import json
from dataclasses import replace
from itertools import cycle, islice

import clutter
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from helpers.runs import Page, record
from pipeline.detection.kernels.tail_counts import count_tails
from pipeline.model.messages import End
from pipeline.model.tails import LEVELS
from pipeline.processing.thresholds.thresholder import Thresholder
from pipeline.report.digest import digest
from pipeline.report.page import Report
from pipeline.stream.messages import decode, encode
from pipeline.stream.wire import pack, unpack
from sim_source.simulator import Simulator

THREE = "robust,kelly,ace"


def cubes(frames, **scene):
    return [frame.arrays["cube"] for frame in Simulator(**{"targets": []} | scene).frames(frames)]


def run(data, **settings):
    return list(map(pipeline.StreamDetector(**{"cfar": "measured"} | settings).process, data))


def over_design(results, pfa, vectors=16):
    alarms = sum(np.bincount(result.detections["detector"], minlength=len(result.detectors)) for result in results)
    return alarms / (sum(result.valid.sum() for result in results) * vectors * pfa)


@settings(max_examples=30)
@given(st.integers(1, 3), st.integers(1, 5), st.integers(1, 3), st.booleans(), st.integers(0, 1000))
def test_the_counts_match_a_literal_twin(lines, vectors, width, by_line, seed):
    rng = np.random.default_rng(seed)
    x, m = 6 * rng.exponential(size=(lines, 50, vectors)) ** 2, rng.random((lines, 50, vectors))
    q = np.where(rng.random((lines, 50)) < 0.1, np.nan, m.max(axis=2) * rng.uniform(1, 5, (lines, 50)))
    impulsive, expected = (
        rng.random((lines, 50)) < 0.5,
        np.zeros((-(-(lines if by_line else vectors) // width), 46), int),
    )
    for line, cell in np.argwhere(np.isfinite(q)):
        own, coherence = x[line, cell], m[line, cell].max() / q[line, cell]
        aside = (coherence > 0.6) & (m[line, cell] < m[line, cell].max() / 2) & (own > LEVELS[7])
        high = (own > LEVELS[7]) & ~aside
        for vector, value in enumerate(own):
            row = expected[(line if by_line else vector) // width]
            row[0 if aside[vector] else np.searchsorted(LEVELS, value)] += 1
            row[41:] += [
                impulsive[line, cell] and coherence < 0.35 and value > LEVELS[14],
                high[vector] * high.sum(),
                aside[vector] and value <= LEVELS[11],
                q[line, cell] > 1,
                q[line, cell] > 1 and (coherence > 0.6 or q[line, cell] > 2),
            ]
    zones = np.arange(lines).repeat(50) // width * by_line, np.arange(vectors) // width * (not by_line), len(expected)
    cells = x.reshape(-1, vectors), m.reshape(-1, vectors), q.ravel(), impulsive.ravel(), q.ravel() > 2
    found = count_tails(*cells, LEVELS, LEVELS, *zones, 0.6, 1)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "scene",
    [
        "Texture of shape 2",
        "The same, 30 dB over the noise",
        "Lognormal texture of 6 dB",
        "A 20 dB edge every 64 cells",
        "Impulses in 0.1% of the samples",
    ],
)
@pytest.mark.sampled(3)
def test_uneven_clutter_gets_the_design_pfa(scene):
    data = list(islice(clutter.SCENES[scene](), 110))
    assert over_design(run(data[:20], detector=THREE, cfar="exact"), 1e-4)[0] > 4
    ratios = over_design(run(data, detector=THREE)[30:], 1e-4)
    assert (ratios < 2).all() and (ratios[1:] > 1 / 3).all(), ratios


@pytest.mark.parametrize(
    ("scene", "options"),
    [
        ({"targets": None}, {"dopplers": 0.08}),
        ({"targets": [{"range": 60 + 120 * i, "snr_db": 16 + 4 * i, "doppler": 0.11 * i - 0.4} for i in range(8)]}, {}),
        ({"targets": [{"range": 20 + 40 * i, "snr_db": 40, "doppler": 0.25} for i in range(25)]}, {}),
    ],
    ids=["the demo", "eight", "twenty-five on one vector"],
)
def test_targets_in_gaussian_clutter_leave_the_exact_threshold_and_its_tables(scene, options):
    data = cubes(100, **scene)
    pairs = list(zip(run(data, **options), run(data, cfar="exact", **options), strict=True))
    unraised = [(one, exact) for one, exact in pairs if (one.thresholds == exact.detectors[0]["threshold"]).all()]
    assert len(unraised) >= 90 and pairs[0][1].thresholds is None
    for one, exact in unraised:
        assert (one.detections.tobytes(), one.peaks.tobytes()) == (exact.detections.tobytes(), exact.peaks.tobytes())


@pytest.mark.parametrize(("shape", "snr_db"), [(1, 40), (0.5, 20)])
@pytest.mark.sampled(2)
def test_targets_do_not_raise_the_thresholds_of_spiky_clutter(shape, snr_db):
    targets = [{"range": 100 + 200 * i, "snr_db": snr_db, "doppler": 0.125 * i - 0.25} for i in range(5)]
    quiet, busy = (
        run(cubes(130, texture_shape=shape, targets=some), detector=THREE)[-1].thresholds for some in ([], targets)
    )
    np.testing.assert_allclose(busy.mean(axis=1), quiet.mean(axis=1), rtol=0.05)


def test_thresholds_follow_a_step_in_the_clutter_both_ways():
    calm, spiky = cubes(60), cubes(30, texture_shape=0.5, seed=1)
    results = run(calm + spiky + calm[:20], pfa=1e-3)
    assert over_design(results[60:90], 1e-3) < 2 and over_design(results[60:63], 1e-3) < 4
    assert np.mean(results[-1].thresholds == results[-1].detectors[0]["threshold"]) > 0.8


@pytest.mark.parametrize("mode", ["temporal", "spatial", "post-doppler", "joint"])
def test_the_tables_are_the_tests_above_each_zones_threshold_which_is_never_below_the_exact_one(mode):
    scene = {"pulses": 4, "channels": 3, "ranges": 400, "texture_shape": 0.3, "channel_correlation": 0.9}
    grids = {"dopplers": "grid:20", "angles": "grid:20"} if mode == "joint" else {}  # two vectors to a zone
    for result in run(cubes(12, **scene), mode=mode, statistics="all", pfa=1e-3, detector="kelly,amf", **grids):
        limits = result.range_thresholds.repeat(2, axis=1) if grids else result.range_thresholds
        if mode == "post-doppler":
            limits = limits[..., None]
        else:
            limits = limits.swapaxes(1, 2) if result.valid.ndim == 1 else limits.swapaxes(1, 2)[:, None]
        np.testing.assert_array_equal(result.thresholds, result.range_thresholds.max(axis=2))
        above = result.statistics > limits
        assert result.detections["statistic"].tolist() == result.statistics[above].tolist()
        assert result.detections["threshold"].tolist() == np.broadcast_to(limits, above.shape)[above].tolist()
        assert result.peaks["members"].sum() == above.sum()
        exact = np.array([[row["threshold"]] for row in result.detectors])
        assert (result.thresholds >= exact).all()
    assert (result.thresholds > exact).any()


@pytest.mark.slow
def test_snapshots_and_an_estimator_get_measured_thresholds_too():
    detector = pipeline.StreamDetector(cfar="measured", estimator="normalised", dopplers=0.08, pfa=3e-3)
    scene = Simulator(kind="snapshots", pulses=4, ranges=2000, texture_shape=0.5, targets=[])
    results = [detector.process_snapshots(*frame.arrays.values()) for frame in scene.frames(30)]
    assert (
        0.5 < over_design(results[5:], 3e-3, 1) < 1.5
        and results[-1].thresholds > 1.5 * results[-1].detectors[0]["threshold"]
    )


def test_a_new_pfa_keeps_what_was_measured():
    detector, data = pipeline.StreamDetector(cfar="measured"), cubes(31, texture_shape=0.5)
    for cube in data[:-1]:
        detector.process(cube)
    detector.change(pfa=1e-6)
    np.testing.assert_array_equal(detector.process(data[-1]).thresholds, run(data, pfa=1e-6)[-1].thresholds)


@pytest.mark.parametrize(("vectors", "frames", "cuts"), [(4, 60, [1, 37]), (256, 190, [165, 181])])
@pytest.mark.sampled(2)
def test_a_resume_goes_on_with_the_same_thresholds(process, tmp_path, vectors, frames, cuts):
    scene = Simulator(pulses=4, ranges=100, texture_shape=1)
    results = process(
        scene, frames=frames, cfar="measured", detector="robust,ace", dopplers=f"grid:{vectors}", pfa=0.01
    )
    whole = record(tmp_path / "whole.h5", results)
    for start, stop in zip([0, *cuts], [*cuts, frames], strict=True):
        resumed = record(tmp_path / "run.h5", results[start:stop], resume=True, rotate_bytes=3_000_000)
    assert len(resumed.files) >= 3 and np.ptp(whole.table("thresholds")["exact_pfa"]) > 0.005
    for name in ("thresholds", "detections", "peaks"):
        assert resumed.table(name).tobytes() == whole.table(name).tobytes(), name


@pytest.mark.slow
def test_the_report_says_how_far_they_were_raised_and_at_what_cost(process, tmp_path):
    results = process(Simulator(texture_shape=0.5), frames=40, cfar="measured", detector="kelly", dopplers="grid:4")
    stored = record(tmp_path / "run.h5", [*results, End(sequence=40)])
    summed, rows, kelly = digest(stored), stored.table("thresholds"), pipeline.make_detector("kelly")
    raised, highest = summed.detectors[0].raised, rows[rows["threshold"].argmax()]
    assert kelly.pfa(highest["threshold"], 16, 32) == pytest.approx(highest["exact_pfa"], rel=0.25)
    needed = [pipeline.required_snr_db(kelly, 0.9, pfa=pfa, n=16, k=32) for pfa in (1e-4, highest["exact_pfa"])]
    assert (
        raised.largest_loss_db == pytest.approx(needed[1] - needed[0], abs=0.1)
        and raised.highest_threshold == highest["threshold"]
    )
    assert raised.fraction_raised == pytest.approx(np.mean(rows["threshold"] > stored.detectors["threshold"][0]))
    report = Report(summed)
    text = Page(report.html).text
    assert f"{raised.largest_loss_db:.1f} dB at most" in text and "thresholds" in report.pictures
    assert "The measured thresholds allow for this" in text and "--cfar measured raises" not in text


def test_undecided_results_travel_and_are_checked(process):
    (result,) = process(Simulator(pulses=4, ranges=100), frames=1, cfar="measured", pfa=0.1)
    sent = decode(encode(result))
    assert "detections" not in result.arrays  # or a sink that knows no zones would store too many
    assert (
        Thresholder().decide(sent).result.peaks.tobytes() == Thresholder().decide(result).result.peaks.tobytes() != b""
    )
    rows, tails, peaks = result.undecided
    outside = rows.copy()
    outside["steering"] = 1
    for wrong, cause in [
        ((outside, tails, peaks), "outside its tests"),
        ((rows, tails[..., :5], peaks), "tails of 46"),
        ((rows, -tails, peaks), "tails"),
        ((rows, tails, peaks[:1]), "whose peak it lacks"),
    ]:
        assert cause in decode(encode(replace(result, undecided=result.undecided._make(wrong)))).cause


def test_results_travel_between_releases_with_and_without_range_blocks(process):
    (result,) = process(Simulator(pulses=4, texture_shape=0.5), frames=1, cfar="measured", pfa=0.01)
    packet, zoning = unpack(encode(result)), result.plan.zoning
    assert zoning.blocks == 8
    np.testing.assert_array_equal(packet.arrays["tails"].values, result.undecided.tails.sum(axis=2)[..., :44])

    plan = result.plan.model_dump(exclude={"zoning": {"blocks", "block_cells", "site_blocks"}})
    arrays = {name: array for name, array in packet.arrays.items() if name != "block_tails"}
    earlier = decode(pack(packet._replace(meta=packet.meta | {"plan": json.dumps(plan)}, arrays=arrays)))
    decided = Thresholder().decide(earlier).result
    assert decided.thresholds.shape == (1, zoning.count, 1) and 0 < len(decided.detections) < len(
        earlier.undecided.candidates
    )
    np.testing.assert_array_equal(decode(encode(decided)).thresholds, decided.thresholds)


def test_mountaintop_keeps_its_target_and_little_else(recordings):
    (result,) = run([clutter.mountaintop(recordings, "target")], pfa=1e-6, **clutter.MOUNTAINTOP)
    cells = result.detections["range"]
    assert result.peaks[0]["range"] == pytest.approx(146, abs=0.5)
    assert np.count_nonzero(~np.isin(cells, np.r_[89:98, 142:151, 169:180])) <= 10


def test_the_movers_of_a_single_mmwave_frame_stay(recordings):
    options = {"mode": "post-doppler", "angles": "grid:16", "training": 32, "guard": 4, "stride": 1, "pfa": 1e-6}
    (result,) = run([np.load(recordings / "ti_two_movers.npy")], as_int16=True, compress="fft", **options)
    assert {(60, -10 / 128), (60, 7 / 128)} <= set(result.detections[["range", "doppler"]].tolist())


@pytest.mark.parametrize("name", ["Infineon BGT60", "TI AWR1243", "UAVSAR"])
def test_real_clutter_gets_at_most_twice_the_design_pfa_away_from_its_echoes_and_keeps_its_targets(recordings, name):
    (data, options), echoes = clutter.recorded(recordings)[name], clutter.ECHOES[name]
    binned, free = options["mode"] == "post-doppler", np.delete(np.arange(data.shape[-1]), echoes)
    targets, cells, _ = zip(*clutter.with_targets(islice(cycle(data), 30), 25, free, binned), strict=True)
    results = run(targets, pfa=1e-3, **options)
    assert np.mean([cell in result.detections["range"] for cell, result in zip(cells, results, strict=True)]) > 0.9

    ratios = []
    for cfar in "exact", "measured":
        results = run(data, detector=THREE, pfa=1e-3, cfar=cfar, **options)[len(data) // 2 :]
        rows = np.concatenate([result.detections for result in results])
        tests = sum(result.valid[..., free].sum() for result in results) * data.shape[2 if binned else 1]
        ratios.append(np.bincount(rows["detector"][np.isin(rows["range"], free)], minlength=3) / (tests * 1e-3))
    assert ratios[0][0] > 2 and (ratios[1] < 2).all(), ratios
