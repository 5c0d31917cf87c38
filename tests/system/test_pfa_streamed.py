"""The false-alarm rate, measured through real processes and sockets."""

import h5py
import numpy as np
import pytest
from scipy.stats import binom

PFA = 0.01
COVARIANCES = {
    "white": "clutter_power = 0\nnoise_power = 1e-6",
    "paper": "",
    "narrow clutter 60 dB up": "clutter_power = 1e9\nnoise_power = 1e3\npulse_correlation = 0.999",
}
CASES = [pytest.param(name, marks=[pytest.mark.slow] * (name != "paper")) for name in COVARIANCES]


def assert_rate(alarms, tests, where):
    print(f"{where}: {alarms / tests:.5f} in {tests} tests")
    low, high = binom.interval(0.9999, tests, PFA)
    assert low <= alarms <= high, where


def run(shell, scene, frames):
    text = f"[source]\ntargets = []\n{scene}\n[detection]\npfa = {PFA}\ndopplers = 0.08\nmode = 'temporal'"
    (shell.folder / "scene.toml").write_text(text)
    summary = shell.json(f"cfarstream run scene.toml --out run.h5 --frames {frames}")
    with h5py.File(shell.folder / "run.h5") as file:
        return summary, file["detections"]["range"]


@pytest.mark.parametrize("covariance", CASES)
def test_cubes_in_edge_and_interior_cells(shell, covariance):
    summary, ranges = run(shell, f"seed = 1\nranges = 72\nchannels = 16\n{COVARIANCES[covariance]}", 600)
    assert (summary["tests"], summary["invalid"]) == (600 * 16 * 72, 0)
    counts = np.bincount(ranges, minlength=72)
    cells = {"first": [0], "last": [71], "edges": np.r_[:18, 54:72], "interior": np.r_[18:54]}
    for where, chosen in cells.items():
        assert_rate(counts[chosen].sum(), 600 * 16 * len(chosen), f"cube, {covariance}, {where}")


@pytest.mark.parametrize("covariance", CASES)
@pytest.mark.parametrize(("fresh", "unfilled"), [(32, 0), (5, 6)])
@pytest.mark.sampled(2)
def test_snapshots(shell, covariance, fresh, unfilled):
    scene = f"seed = 2\nkind = 'snapshots'\nranges = 500\nsecondary = {fresh}\n{COVARIANCES[covariance]}"
    summary, ranges = run(shell, scene, 200)
    assert (summary["tests"], summary["invalid"]) == (100_000 - unfilled, unfilled)
    assert (summary["detectors"][0]["clear_tests"], summary["detectors"][0]["false_alarms"]) == (
        summary["tests"],
        len(ranges),
    )
    assert_rate(len(ranges), summary["tests"], f"J = {fresh}, {covariance}")
