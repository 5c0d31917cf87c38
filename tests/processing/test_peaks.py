import clutter
import h5py
import numpy as np
import pytest
import targets
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import pipeline
from helpers.runs import recorder_of
from pipeline import StreamDetector, steering_vectors
from sim_source.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")


def noise(*shape):
    return np.random.default_rng(2).standard_normal((*shape[:-1], 2 * shape[-1])).view(complex) / np.sqrt(2)


@pytest.mark.parametrize("mode", ["joint", "post-doppler"])
@pytest.mark.parametrize("detector", ["robust", "amf"])
def test_each_target_is_one_peak_between_the_cells_and_beams(process, mode, detector):
    targets = [
        {"range": 300.3, "doppler": 0.49, "angle": 0.11, "snr_db": 36},
        {"range": 1200.6, "doppler": -0.16, "angle": -0.5, "snr_db": 33},
    ]
    scene = Simulator(pulses=8, channels=4, ranges=1500, clutter_power=0, oversampling=2, targets=targets)
    grids = {"dopplers": "grid:16", "angles": "grid:16", "mode": mode, "detector": detector}
    (result,) = process(scene, frames=1, pfa=1e-9, training=160, guard=8, **grids)
    peaks, rows = result.peaks, result.detections
    assert peaks["members"].sum() == len(rows) > 5 * len(peaks)
    strong = np.sort(peaks[peaks["snr_db"] > 28], order="range")
    for peak, target in zip(strong, targets, strict=True):
        assert peak["range"] == pytest.approx(target["range"], abs=0.2)
        for name in ("doppler", "angle"):
            assert abs((peak[name] - target[name] + 0.5) % 1 - 0.5) < 0.012
        assert peak["snr_db"] == pytest.approx(target["snr_db"], abs=3)


def test_two_targets_at_one_range_stay_apart_and_channels_merge(process):
    cube = noise(32, 3, 300)
    cube[:, :, 150] += (6 * steering_vectors(0.1, 32) + 4 * steering_vectors(0.2, 32))[:, None]
    (result,) = process(cube, dopplers="grid:128", training=200, pfa=1e-8)
    assert result.peaks["doppler"] == pytest.approx([0.1, 0.2], abs=0.001)


@pytest.mark.parametrize("mode", targets.SHAPES)
@pytest.mark.parametrize(("snr_db", "sidelobes"), [(25, False), (60, True)])
def test_errors_are_near_the_cramer_rao_bound_and_as_claimed(mode, snr_db, sidelobes):
    for found in targets.accuracy(mode, snr_db, False, False, 50, sidelobes).values():
        assert 0.7 < found.ratio < 2 and found.covered > 0.85


@settings(max_examples=20)
@given(st.integers(3, 12), st.floats(-0.5, 0.5), st.integers(0, 1000))
def test_the_doppler_is_the_maximum_of_a_textbook_amf_in_coloured_clutter(n, doppler, seed):
    simulator = Simulator(
        pulses=n, ranges=100, seed=seed, targets=[{"range": 50, "doppler": 0.999 * doppler, "snr_db": 45}]
    )
    line = (cube := simulator.frame(0).arrays["cube"])[:, 0].T
    (peak,) = StreamDetector(training=40, stride=1, pfa=1e-9).process(cube).peaks
    rows = line[np.r_[28:48, 53:73]]
    inverse = np.linalg.inv(rows.T @ rows.conj())

    def lack(frequency):
        v = steering_vectors(frequency, n)
        return -(abs(v.conj() @ inverse @ line[50]) ** 2) / (v.conj() @ inverse @ v).real

    best = minimize_scalar(lack, bounds=(doppler - 0.05, doppler + 0.05), options={"xatol": 1e-9})
    assert abs((peak["doppler"] - best.x + 0.5) % 1 - 0.5) < 0.1 * peak["doppler_error"]
    assert peak["snr_db"] == pytest.approx(10 * np.log10(-(41 - n) * best.fun), abs=0.05)


@pytest.mark.parametrize("mode", targets.SHAPES)
@pytest.mark.parametrize("tapered", [False, True])
def test_a_strong_target_is_one_peak_and_a_pair_two(mode, tapered):
    counts = np.array(
        [*targets.fmcw_counts(mode, 45, tapered, True, 6), *targets.fmcw_counts(mode, 70, tapered, False, 6)]
    )
    assert counts.max() == 1 and counts[:, 0].sum() > 3
    assert set(targets.pair_counts(mode, int(mode == "spatial" or (tapered and mode != "temporal")), 10)) == {2}


def straddling(amplitude, doppler=0.28):
    echo = np.outer(steering_vectors(doppler, 16), steering_vectors(0.125, 8))[..., None]
    return amplitude * echo * np.sinc(np.arange(256) - 100.3)


@pytest.mark.parametrize(
    ("clutter_db", "options"),
    [(None, {}), (60, {}), (60, {"cfar": "measured"}), (60, {"estimator": "censored"}), (None, {"train_bins": 3})],
)
@pytest.mark.sampled(2)
def test_neither_its_own_sidelobes_nor_clutter_move_a_target(clutter_db, options):
    stage, rng = (
        StreamDetector(mode="post-doppler", angles="grid:32", pfa=1e-8, **{"training": 32} | options),
        np.random.default_rng(0),
    )
    for _ in range(4):
        ground = 0 if clutter_db is None else 10 ** (clutter_db / 20) * targets.noise(rng, 1, 8, 256)
        peaks = stage.process(targets.noise(rng, 16, 8, 256) + straddling(30) + ground).peaks
        (peak,) = peaks[np.abs(peaks["doppler"]) > 0.07]
        assert peak[["range", "doppler", "angle"]].tolist() == pytest.approx((100.3, 0.28, 0.125), abs=0.02, rel=0)
        assert abs(peak["doppler"] - 0.28) < 5e-4


def test_a_weak_target_is_not_taken_for_a_sidelobe_of_a_strong_one():
    cube = noise(16, 1, 300)
    cube[:, 0, [100, 102]] += np.outer(steering_vectors(0.25, 16), [300, 10])
    assert StreamDetector(pfa=1e-8).process(cube).peaks["range"].round().tolist() == [100, 102]


def test_nor_is_a_slow_mover_in_front_of_a_wall():
    cube = noise(32, 1, 300)
    cube[:, 0, 100] += 300 + 5 * steering_vectors(0.1, 32)
    peaks = StreamDetector(mode="post-doppler", training=32, pfa=1e-8).process(cube).peaks
    assert peaks["doppler"] == pytest.approx([0, 0.1], abs=0.002)


def test_a_return_that_fits_no_steering_vector_is_marked(process, tmp_path):
    cube = noise(16, 1, 300)
    cube[3, 0, 60] += 100
    cube[:, 0, 200] += 10 * steering_vectors(0.21, 16)
    (result,) = process(cube, pfa=1e-8)
    assert sorted(result.peaks[["range", "unmatched"]].tolist()) == [
        (pytest.approx(60, abs=0.5), 1),
        (pytest.approx(200, abs=0.1), 0),
    ]
    (totals,) = recorder_of(tmp_path / "run.h5", [result]).summary().as_json()["detectors"]
    assert (totals["peak_count"], totals["unmatched_peaks"]) == (2, 1)


@pytest.mark.parametrize("options", [{}, {"select": "channel=0,1,3"}, {"select": "channel=0,2,3", "mode": "joint"}])
@pytest.mark.parametrize("damage", ["none", "dead", "mean removed"])
def test_angles_are_right_between_the_default_beams_also_in_damaged_data(options, damage):
    cube = noise(4, 4, 200)
    cube[..., 100] += 300 * np.outer(steering_vectors(0.3, 4), steering_vectors(0.14, 4))
    cube[:, 2] *= damage != "dead" or bool(options)
    cube -= cube.mean(axis=0) * (damage == "mean removed")
    (peak,) = StreamDetector(**{"mode": "spatial", "pfa": 1e-8, "training": 40} | options).process(cube).peaks
    assert peak["angle"] == pytest.approx(0.14, abs=5e-4)


def test_each_cut_of_a_snapshots_frame_gets_its_own_estimate():
    cut, secondary = noise(40, 8), np.random.default_rng(3).standard_normal((40, 5, 16)).view(complex) / np.sqrt(2)
    cut[[10, 11, 30]] += [[100], [30], [100]] * steering_vectors([0.2, 0.2, -0.33], 8)
    peaks = np.sort(StreamDetector(pfa=1e-6).process_snapshots(cut, secondary).peaks, order="range")
    assert peaks["range"].tolist() == [10, 30] and peaks["doppler"] == pytest.approx([0.2, -0.33], abs=1e-3)


@pytest.mark.parametrize("mode", ["temporal", "spatial", "post-doppler", "joint"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (1, 2), (2, 2), (3, 3)])
@pytest.mark.parametrize("options", [{}, {"train_frames": 2}, {"loading": 0.1, "threshold": 50}, {"steering": None}])
def test_the_smallest_cubes_give_a_peak_with_what_they_can_tell(tmp_path, mode, shape, options):
    cube, n = noise(*shape, 80), {"temporal": shape[0], "joint": shape[0] * shape[1]}.get(mode, shape[1])
    cube[..., 40] += 1000 * np.outer(steering_vectors(0.1, shape[0]), steering_vectors(0.2, shape[1]))
    if measured := "steering" in options:
        np.save(tmp_path / "bank.npy", noise(3, n))
        options = {"steering": tmp_path / "bank.npy"}
    stage = StreamDetector(mode=mode, training=32, stride=1, pfa=1e-8, **options)
    stage.process(noise(*shape, 80)[..., ::-1])
    peaks = stage.process(cube).peaks
    assert set(peaks["range"].round()) == {40} and (measured or len(peaks) == 1)
    known = {"doppler": mode != "spatial" and shape[0] > 1, "angle": mode != "temporal" and shape[1] > 1}
    for name, value in (("doppler", 0.1), ("angle", 0.2)):
        assert measured or not known[name] or peaks[name][0] == pytest.approx(value, abs=0.002)


def test_a_frame_full_of_detections_gives_each_a_peak():
    result = StreamDetector(pfa=0.3, mode="post-doppler").process(noise(8, 4, 300))
    assert result.peaks["members"].sum() == len(result.detections) and np.isfinite(result.peaks["doppler_error"]).all()


@pytest.mark.parametrize("cfar", ["exact", "measured"])
def test_peaks_can_be_limited_in_range_and_speed(cfar):
    cube = noise(16, 1, 300)
    cube[:, 0, [50, 150, 250]] += 10 * steering_vectors([0, -0.2, 0.3], 16).T
    radar = {"pfa": 1e-8, "sample_rate": 1.5e8, "prf": 1000, "carrier": 3e9, "cfar": cfar}
    for limits, cells in [
        ({"peak_speed": "0.05:"}, [150, 250]),
        ({"peak_speed": "2:12 m/s"}, [150]),
        ({"peak_range": ":200"}, [50, 150]),
        ({"peak_range": "200m:300m", "peak_speed": "0.1:0.5"}, [250]),
    ]:
        result = StreamDetector(**radar, **limits).process(cube)
        assert sorted(result.peaks["range"].round()) == cells and len(set(result.detections["range"])) == 3
    for limits in (
        {"peak_range": "1:5m"},
        {"peak_speed": "1:5m"},
        {"peak_range": "5:1"},
        {"peak_speed": ":1", "mode": "spatial"},
    ):
        with pytest.raises(pipeline.InputError, match="peak_"):
            StreamDetector(**limits).process(cube)


@pytest.mark.parametrize("order", [[0.08, 0.3], [0.3, 0.08]])
def test_a_measured_bank_is_scored_on_the_nearest_vector_and_a_part_of_a_cell_has_no_design(process, tmp_path, order):
    np.save(tmp_path / "bank.npy", steering_vectors(order, 16))
    results = process(Simulator(ranges=200), frames=60, steering=tmp_path / "bank.npy")
    (totals,) = recorder_of(tmp_path / "a.h5", results).summary().detectors
    assert totals.targets[0].hits > 40 and totals.peaks[0]["steering"] == order.index(0.08)
    (totals,) = recorder_of(tmp_path / "b.h5", process(Simulator(), frames=2, select="pulse=0:8")).summary().detectors
    assert [target.design_pd for target in totals.targets] == [None, None]


def test_the_recordings_targets(recordings):
    peaks = StreamDetector(pfa=1e-6, **clutter.MOUNTAINTOP).process(clutter.mountaintop(recordings, "target")).peaks
    assert peaks[0][["range", "doppler", "angle"]].tolist() == pytest.approx((146, 0.25, 0.115), rel=0.04)
    assert len(peaks) < 20 and np.count_nonzero(np.abs(peaks["doppler"] - 0.25) < 0.06) == 1
    board = {
        "as_int16": True,
        "compress": "fft",
        "mode": "post-doppler",
        "angles": "grid:16",
        "training": 32,
        "guard": 4,
    }
    stage = StreamDetector(**board, stride=1, pfa=1e-6, peak_speed="0.01:")
    movers = stage.process(np.load(recordings / "ti_two_movers.npy")).peaks[:2]
    assert movers["range"].round().tolist() == [60, 60] and (128 * movers["doppler"]).round().tolist() == [-10, 7]
    with h5py.File(recordings / "alos_reflector.h5") as file:
        group = file["science/LSAR/RSLC/swaths/frequencyA"]
        parts = np.stack([group[name][:] for name in ("HH", "HV", "VH", "VV")], axis=1)
    cube = parts if parts.dtype.kind == "c" else parts["r"].astype(float) + 1j * parts["i"]
    peak = StreamDetector(mode="spatial").process(cube).peaks[0]
    assert (peak["pulse"], round(peak["range"])) == (50, 25)
