import h5py
import numpy as np
import pytest

import pipeline
from pipeline.config.layers import layer_of, resolve
from pipeline.sources.files import file_source
from pipeline.tuning.site_calibration import calibrate_site
from sim_source.simulator import Simulator

SETTINGS = {"detector": "robust,kelly", "pfa": 1e-3, "dopplers": "grid:4"}


def cubes(seed, frames=60, texture_shape=0.5):
    scene = Simulator(pulses=4, ranges=600, texture_shape=texture_shape, oversampling=2, targets=[], seed=seed)
    return np.array([frame.arrays["cube"] for frame in scene.frames(frames)])


@pytest.fixture
def site(tmp_path):
    np.save(tmp_path / "in.npy", cubes(0))
    layer = layer_of(SETTINGS | {"axes": "frame,pulse,channel,range"})
    calibrate_site(file_source([tmp_path / "in.npy"], [layer]), resolve(layer), tmp_path / "site.h5")
    return tmp_path / "site.h5"


def test_a_sites_thresholds_hold_from_the_first_frame_and_give_the_design_pfa_on_new_data(site):
    results = list(map(pipeline.StreamDetector(thresholds=site, **SETTINGS).process, cubes(1, 100)))
    with h5py.File(site) as file:
        for result in (results[0], results[-1]):
            np.testing.assert_allclose(result.thresholds, file["thresholds"], rtol=1e-12)
        kelly = pipeline.StreamDetector(thresholds=site, **SETTINGS | {"detector": "kelly"}).process(cubes(1, 1)[0])
        np.testing.assert_allclose(kelly.thresholds[0], file["thresholds"][1], rtol=1e-12)
    alarms = np.bincount(np.concatenate([result.detections["detector"] for result in results]))
    assert (np.abs(np.log(alarms / 240)) < np.log(1.7)).all() and kelly.settings["detection"]["stride"] == 2


def test_with_cfar_measured_they_are_the_start_and_the_data_take_over(site):
    detector = pipeline.StreamDetector(thresholds=site, cfar="measured", **SETTINGS)
    results = list(map(detector.process, cubes(1, 70, None)))
    exact = results[0].detectors[0]["threshold"]
    assert results[0].thresholds[0].max() > 1.2 * exact and results[-1].thresholds[0].max() < 1.05 * exact


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pfa": 1e-4}, "with pfa = 0.001, not 0.0001"),
        ({"training": 12}, "with training = 8, not 12"),
        ({"stride": 1}, "with stride = 2, not 1"),
        ({"hop": 4}, "with hop = 1, not 4"),
        ({"guard": 4}, "with guard = 2"),
        ({"estimator": "normalised"}, "with estimator = sample"),
        ({"dopplers": "0,0.1,0.2,0.3"}, r"other steering vectors \(dopplers = grid:4\)"),
        ({"detector": "robust:epsilon=0.2"}, "for detector robust:epsilon=0.1,kelly, not robust:epsilon=0.2"),
        ({"compress": "fft"}, "with compress = none, not fft"),
    ],
)
def test_other_settings_are_refused(site, change, message):
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.StreamDetector(thresholds=site, **SETTINGS | change).process(cubes(1, 1)[0])


def test_a_file_that_is_something_else_is_named(site, tmp_path):
    (tmp_path / "cut.h5").write_bytes(site.read_bytes()[:1500])
    h5py.File(tmp_path / "empty.h5", "w").close()
    for name, message in {
        "absent.h5": "no such file",
        "in.npy": "not a file from",
        "empty.h5": "not a file from",
        "cut.h5": "damaged",
    }.items():
        with pytest.raises(pipeline.InputError, match=message):
            pipeline.StreamDetector(thresholds=tmp_path / name)
