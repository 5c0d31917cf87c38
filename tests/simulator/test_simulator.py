import numpy as np
import pytest

from pipeline import InputError
from sim_source.simulator import Simulator


def test_the_simulator_makes_no_frame_that_a_resume_does_not_need():
    for scene, first in [({}, 7), ({"kind": "snapshots", "secondary": 2}, 0)]:
        source = Simulator(pulses=4, ranges=100, **scene)
        source.resume_at(7)
        assert [frame.sequence for frame in source.frames(9)] == list(range(first, 9))


LAGS = np.arange(16)
PAPER = 0.9 ** ((LAGS[:, None] - LAGS) ** 2.0) + 0.1 * np.eye(16)


@pytest.mark.parametrize(("kind", "name"), [("cube", "cube"), ("snapshots", "secondary")])
def test_a_frame_depends_on_seed_and_index_alone(kind, name):
    streamed = [frame.arrays[name] for frame in Simulator(seed=5, kind=kind, ranges=40).frames(4)]
    np.testing.assert_array_equal(Simulator(seed=5, kind=kind, ranges=40).frame(3).arrays[name], streamed[3])
    assert not np.any(streamed[2] == streamed[3])
    assert not np.any(Simulator(seed=6, kind=kind, ranges=40).frame(3).arrays[name] == streamed[3])


def test_the_default_clutter_is_the_papers_and_circular():
    cells = Simulator(ranges=100_000, targets=[]).frame(0).arrays["cube"][:, 0]
    np.testing.assert_allclose(cells @ cells.conj().T / 100_000, PAPER, atol=0.02)
    np.testing.assert_allclose(cells @ cells.T / 100_000, 0, atol=0.02)


@pytest.mark.parametrize(("mismatch", "cos2"), [(0, 1), (0.2, 0.83197), (0.4, 0.46256)])
def test_a_target_has_its_snr_mismatch_and_motion(mismatch, cos2):
    target = {"range": 90, "range_rate": 2.5, "snr_db": 17, "mismatch": mismatch}
    frame = Simulator(ranges=100, targets=[target]).frame(6)
    echo = (frame.arrays["cube"] - Simulator(ranges=100, targets=[]).frame(6).arrays["cube"])[:, 0]
    assert np.flatnonzero(echo[0]).tolist() == [frame.meta["truth"][0]["range"]] == [5]
    assert np.vdot(echo[:, 5], np.linalg.solve(PAPER, echo[:, 5])).real == pytest.approx(10**1.7)
    assert np.angle(echo[1, 5] / echo[0, 5]) == pytest.approx(2 * np.pi * (0.08 + mismatch / 16))
    assert frame.meta["truth"][0]["cos2"] == pytest.approx(cos2, abs=1e-5)


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"pulse": 3}, "pulse: unknown key"),
        ({"targets": [{"range": 2000}]}, "less than ranges"),
        ({"kind": "snapshots", "channels": 2}, "set pulses or channels to 1"),
        ({"noise_power": 1e-300, "pulse_correlation": 1}, "singular"),
    ],
)
def test_a_wrong_scene_is_refused(scene, cause):
    with pytest.raises(InputError, match=cause):
        Simulator(**scene)


def cells_of(frames=20, **scene):
    cubes = [frame.arrays["cube"] for frame in Simulator(**{"targets": []} | scene).frames(frames)]
    return np.stack(cubes).reshape(frames, -1, cubes[0].shape[2])


def test_a_ridge_and_a_jammer_lie_where_the_geometry_puts_them():
    scene = {"pulses": 8, "channels": 8, "pulse_correlation": 1, "ridge_slope": 0.5, "noise_power": 1e-3}
    cells = cells_of(2, jammers=[{"angle": -0.25, "power": 10}], **scene)
    power = (abs(np.fft.fft2(cells.reshape(2, 8, 8, -1), axes=(1, 2))) ** 2).mean(axis=(0, 3))
    assert power[:, 6].min() > 0.9 * 10 * 8 * 64  # the jammer fills every Doppler at its angle
    assert power[:, 2].argmax() == 1 and power[:, 0].argmax() == 0


def test_edges_texture_and_oversampling_have_their_moments():
    power = abs(cells_of(edges=[{"range": 500, "gain_db": 20}], noise_power=1e-6)) ** 2
    assert power[..., 500:].mean() / power[..., :500].mean() == pytest.approx(100, rel=0.05)
    power = abs(cells_of(100, texture_shape=2, noise_power=1e-6)) ** 2
    assert (power.mean(), (power**2).mean()) == pytest.approx((1, 2 * (1 + 1 / 2)), rel=0.05)
    cells = cells_of(oversampling=3)
    lags = [(cells[..., lag:] * cells[..., : 1024 - lag].conj()).mean().real for lag in range(4)]
    assert lags == pytest.approx(1.1 * np.sinc(np.arange(4) / 3), abs=0.03)


@pytest.mark.parametrize(("swerling", "variance"), [(0, 0), (1, 1), (2, 1 / 4), (3, 1 / 2), (4, 1 / 8)])
def test_swerling_targets_keep_their_mean_and_have_their_spread(swerling, variance):
    scene = {"pulses": 4, "ranges": 1, "clutter_power": 0, "noise_power": 1e-8}
    cells = cells_of(4000, targets=[{"range": 0, "snr_db": 80, "swerling": swerling}], **scene)
    energy = (abs(cells) ** 2).sum(axis=(1, 2))
    assert (energy.mean(), energy.var()) == pytest.approx((1, variance), rel=0.12, abs=1e-3)
