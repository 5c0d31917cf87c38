"""Peaks beside the Doppler bin that static removal empties."""

import numpy as np
import pytest

from helpers import twin
from pipeline import StreamDetector, steering_vectors

SETTINGS = {"mode": "post-doppler", "remove_static": True, "angles": "grid:32", "training": 24, "pfa": 1e-6}


def peaks_of(targets, frames=10, pulses=64, **settings):
    """The peaks near cell 50 of each frame, for targets of (bins, dB) there, over strong fixed clutter."""
    stage, rng, found = StreamDetector(**SETTINGS | settings), np.random.default_rng(0), []
    for _ in range(frames):
        cube = twin.noise(rng, pulses, 4, 100) + 100 * twin.noise(rng, 4, 100)
        for bins, snr_db in targets:
            size = (10 ** (snr_db / 10) / 4 / pulses) ** 0.5 * np.exp(2j * np.pi * rng.random())
            cube[..., 50] += size * np.outer(steering_vectors(bins / pulses, pulses), steering_vectors(0.125, 4))
        peaks = stage.process(cube).peaks
        found.append(peaks[np.abs(peaks["range"] - 50) < 2])
    return found


@pytest.mark.parametrize("taper", ["hann", None, "chebwin:60"])
@pytest.mark.parametrize(("bins", "snr_db"), [(0.7, 40), (-0.3, 45), (0.1, 55), (1.5, 60), (-2.4, 70), (4.5, 60)])
def test_a_slow_target_gives_one_peak_with_an_honest_error(taper, bins, snr_db):
    found = peaks_of([(bins, snr_db)], 30, doppler_taper=taper)
    assert [len(peaks) for peaks in found] == [1] * 30
    peaks = np.concatenate(found)
    errors = (peaks["doppler"] - bins / 64) / peaks["doppler_error"]
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.6 and np.median(peaks["doppler_error"]) < 0.1 / 64


@pytest.mark.parametrize(
    "settings", [{"train_bins": 3}, {"pulses": 8}, {"pulses": 15}, {"estimator": "censored"}], ids=str
)
def test_so_it_does_with_other_windows_and_few_pulses(settings):
    for peaks in peaks_of([(0.7, 40)], doppler_taper="hann", **settings):
        assert peaks["doppler"] * settings.get("pulses", 64) == pytest.approx([0.7], abs=0.15)


@pytest.mark.parametrize("targets", [[(1.0, 40), (-1.0, 40)], [(0.8, 45), (-1.9, 33)]], ids=str)
def test_two_targets_on_either_side_stay_two(targets):
    for peaks in peaks_of(targets, doppler_taper="hann"):
        assert sorted(peaks["doppler"] * 64) == pytest.approx(sorted(bins for bins, _ in targets), abs=0.3)


def test_the_bins_beside_the_empty_one_keep_the_pfa_of_those_that_they_train():
    stage, rng = (
        StreamDetector(**SETTINGS | {"pfa": 0.01, "angles": "grid:4"}, doppler_taper="hann", train_bins=3),
        np.random.default_rng(0),
    )
    rows = np.concatenate([stage.process(twin.noise(rng, 16, 4, 500)).detections for _ in range(50)])
    counts = np.bincount(np.rint(rows["doppler"] * 16).astype(int) + 8, minlength=16)
    # The taper leaves bins that are two apart a little correlated, which raises them all alike.
    assert counts[8] == 0 and np.delete(counts, 8) == pytest.approx(counts.sum() / 15, rel=0.1)
    assert counts.sum() / 15 == pytest.approx(1000, rel=0.15)
