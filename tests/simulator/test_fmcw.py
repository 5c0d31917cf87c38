"""FMCW scenes against plain FFTs and sums of their frames."""

import numpy as np
import pytest
from typer.testing import CliRunner

from helpers.boards import CFG, WAVELENGTH
from pipeline import InputError
from pipeline.config.layers import resolve
from pipeline.sources.files import file_source
from sim_source import cli
from sim_source.fmcw import chirps
from sim_source.fmcw.scatterers import scatterer_rows
from sim_source.fmcw.scenes import SCENES
from sim_source.fmcw.simulator import FmcwScene, FmcwSimulator
from sim_source.simulator import Simulator

SMALL = {"transmitters": 2, "loops": 16, "samples": 64}
BOARDS = {
    "complex": CFG,
    "real": CFG.replace("adcCfg 2 1", "adcCfg 2 0").replace("adcbufCfg -1 0", "adcbufCfg -1 1"),
    "downward": CFG.replace("0 0 50 1", "0 0 -50 1"),
}


def cube_of(frame):
    return frame.arrays["cube"]


def places_of(frame):
    return np.array([row.range + row.fraction for row in frame.truth])


def fitted(cube, truth, direction=1):
    """The least-squares power of each echo of CFG's board, and that of the rest per sample."""
    chirp, receiver, sample = (index.reshape(-1, 1) for index in np.indices(cube.shape))
    cell, doppler, angle = np.array([(row.range + row.fraction, row.doppler, row.angle) for row in truth]).T
    cycles = direction * cell * sample / 128 + doppler * chirp / 2 + angle * (4 * (chirp % 2) + receiver)
    tones = np.exp(2j * np.pi * cycles) / np.sqrt(cube.size)
    if not cube.imag.any():
        tones = np.hstack([tones, tones.conj()])
    amplitudes, rest, *_ = np.linalg.lstsq(tones, cube.ravel().astype(complex), rcond=None)
    return np.abs(amplitudes[: len(truth)]) ** 2, rest[0] / cube.size


@pytest.mark.parametrize("board", BOARDS)
def test_each_echo_is_where_the_truth_says_with_its_snr(board, tmp_path):
    (path := tmp_path / "radar.cfg").write_text(BOARDS[board])
    frame = FmcwSimulator(scene="fast", ti_config=path, ideal=True).frame(3)
    powers, noise = fitted(cube_of(frame), frame.truth, -1 if board == "downward" else 1)
    assert noise == pytest.approx(1, abs=0.04) and max(row.doppler for row in frame.truth) > 1
    # The noise of an amplitude has a standard deviation of 0.71.
    np.testing.assert_allclose(np.sqrt(powers), [10 ** (row.snr_db / 20) for row in frame.truth], atol=2.5)


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("continuous", [False, True])
def test_a_frame_depends_on_seed_and_index_alone(scene, continuous):
    keys = SMALL | {"scene": scene, "continuous": continuous}
    streamed = list(FmcwSimulator(seed=5, **keys).frames(3))
    alone = FmcwSimulator(seed=5, **keys).frame(2)
    np.testing.assert_array_equal(cube_of(alone), cube_of(streamed[2]))
    assert alone.truth == streamed[2].truth != FmcwSimulator(seed=6, **keys).frame(2).truth
    assert not np.any(cube_of(alone) == cube_of(streamed[1]))
    assert np.all((places_of(alone) > 2) & (places_of(alone) < 62))


@pytest.mark.parametrize(
    ("scene", "samples", "objects", "scatterers"),
    [("people", 256, 10, 54), ("cars", 256, 9, 54), ("queue", 256, 16, 16), ("queue", 128, 8, 8), ("hedge", 256, 0, 0)],
)
def test_counts_follow_the_range_cells(scene, samples, objects, scatterers):
    truth = FmcwSimulator(scene=scene, samples=samples, loops=2, probes=0).frame(0).truth
    assert (len({row.target for row in truth}), len(truth)) == (objects, scatterers)


def test_a_continuous_scene_moves_at_its_dopplers(tmp_path):
    (path := tmp_path / "radar.cfg").write_text(CFG)
    first, second = FmcwSimulator(scene="queue", ti_config=path, continuous=True).frames(2)
    speeds = np.array([row.doppler for row in first.truth]) * WAVELENGTH / 2 / 320e-6
    metres_per_cell = 299_792_458 / (2 * 50e12 * 128 / 4e6)
    np.testing.assert_allclose(places_of(second) - places_of(first), speeds * 0.05 / metres_per_cell, atol=1e-9)
    assert [row.angle for row in first.truth] == [row.angle for row in second.truth] and np.ptp(speeds) > 0.3


def impaired(doppler, cell):
    radar = FmcwSimulator(transmitters=1, loops=128).radar
    rows = scatterer_rows(0, range=cell, doppler=doppler, snr_db=60)
    return chirps.impaired_echoes(radar, rows, np.ones(4), np.random.default_rng(0))[:, 0]


def test_a_fast_echo_walks_in_range():
    cells = np.abs(np.fft.fft(impaired(1.25, 100), 256 * 64)).argmax(axis=1) / 64
    half_wavelength_cells = 30e12 * 51.2e-6 / 77.978e9
    np.testing.assert_allclose(cells, 100 + 1.25 * half_wavelength_cells * (np.arange(128) - 64), atol=0.02)


@pytest.mark.parametrize("cell", [50, 200])
def test_phase_noise_grows_with_range(cell):
    phases = np.angle(impaired(0, cell) * np.exp(-2j * np.pi * cell * np.arange(256) / 256))
    assert phases.std(axis=1).mean() == pytest.approx(0.002 * 0.0976 * cell, rel=0.03)


def test_calibration_errors_are_1_db_and_10_degrees():
    radar, random = FmcwSimulator().radar, np.random.default_rng(0)
    gains = np.array([chirps.calibration_errors(radar, random) for _ in range(200)])
    assert (np.std(20 * np.log10(abs(gains))), np.angle(gains, deg=True).std()) == pytest.approx((1, 10), rel=0.05)


def test_another_radar_hits_a_few_samples_of_some_chirps():
    radar, random = FmcwSimulator(loops=200).radar, np.random.default_rng(0)
    power = np.abs(chirps.interference(radar, np.ones(12), random, random)[:, 0]) ** 2
    hit = (power > 10**2.5 / np.e**2).sum(axis=1)
    assert np.mean(hit > 0) == pytest.approx(0.3, abs=0.06) and np.median(hit[hit > 0]) == 12


def test_the_hedge_lies_along_one_bearing_at_low_speeds():
    cube = cube_of(FmcwSimulator(scene="hedge", transmitters=1, probes=0, ideal=True).frame(0))
    power = np.abs(np.fft.fft(cube, axis=0)) ** 2
    assert power[np.abs(np.fft.fftfreq(32)) < 0.05].mean() > 10 * power[np.abs(np.fft.fftfreq(32)) > 0.3].mean()
    strongest, second = np.linalg.svd(cube.swapaxes(0, 1).reshape(4, -1), compute_uv=False)[:2] ** 2
    assert strongest > 10 * second


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scene": "hegde"}, "choose from empty, points"),
        ({"samples": 16}, "32 to 4096 range cells"),
        ({"ti_config": "radar.cfg", "loops": 8}, "leave out loops"),
        ({"loops": 10**9}, "fewer loops"),
    ],
)
def test_a_wrong_scene_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        FmcwSimulator(**keys)


@pytest.mark.parametrize("board", BOARDS)
def test_a_capture_and_a_cube_file_hold_the_same_frames(board, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "radar.cfg").write_text(BOARDS[board])
    for command in "capture --out adc.bin", "cube --out cubes.h5":
        assert CliRunner().invoke(cli.app, f"{command} --scene cars --ti-config radar.cfg --frames 2").exit_code == 0
    captured = file_source([tmp_path / "adc.bin"], [{"input": {"ti_config": "radar.cfg"}}])
    stored = file_source([tmp_path / "cubes.h5"], [])
    np.testing.assert_allclose(cube_of(captured.frame_at(1)), 30 * cube_of(stored.frame_at(1)), atol=0.71)
    assert stored.frame_at(1).truth == FmcwSimulator(scene="cars", ti_config="radar.cfg").frame(1).truth
    for key in "compress", "range_taper", "transmitters", "real_input", "chirp_bandwidth":
        assert stored.defaults["frontend"][key] == captured.defaults["frontend"][key]


def test_a_scene_without_its_source_is_refused():
    with pytest.raises(InputError, match='name = "fmcw"'):
        Simulator(scene="cars")


def test_the_suggested_settings_give_way_to_the_preset():
    defaults = FmcwSimulator().defaults
    assert resolve(defaults).detection.training == 48
    assert {"training", "pfa", "angles"} <= resolve(defaults, {"detection": {"preset": "auto"}}).open_keys


@pytest.mark.slow
def test_a_run_and_a_replay_count_the_same_objects(shell):
    (folder := shell.folder / "site").mkdir()
    (folder / "radar.cfg").write_text(CFG)
    (folder / "scene.toml").write_text(
        '[source]\nname = "fmcw"\nscene = "points"\nti_config = "radar.cfg"\nprobes = 0\n[stream]\nframes = 4\n'
    )
    assert CliRunner().invoke(cli.app, ["cube", f"{folder}/scene.toml", "--out", f"{folder}/cubes.h5"]).exit_code == 0
    (ran,) = shell.json("cfarstream run site/scene.toml --out ran.h5")["detectors"]
    text, _ = shell.run("cfarstream replay site/cubes.h5 --out replayed.h5")
    counts = ran["scene"]
    assert counts["frames"] == 4 and counts["objects"] == 24 and counts["objects_found"] >= 20
    assert f"Objects found {counts['objects_found']} of 24" in text and "Pd, target" not in text


def test_a_scenes_name_in_capitals_keeps_its_defaults():
    assert FmcwScene(scene="Room") == FmcwScene(scene="room", continuous=True, probes=0)
