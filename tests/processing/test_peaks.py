import numpy as np
import pytest

from pipeline import steering_vectors
from sim_source.simulator import Simulator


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
    # Each target's sidelobes pull the other's peak, so the reference is the spectrum's own maxima.
    spectrum = abs(np.fft.fft(6 * steering_vectors(0.1, 32) + 4 * steering_vectors(0.2, 32), 10_000))
    expected = [(start + spectrum[start : start + 400].argmax()) / 10_000 for start in (800, 1800)]
    assert result.peaks["doppler"] == pytest.approx(expected, abs=0.003)
