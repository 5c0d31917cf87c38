"""Points in space, through the commands and the features that meet them."""

import csv
import json

import h5py
import numpy as np
import pytest
import true_paths as paths
from true_paths import BOARDS, Target

import pipeline

ODS, FAST = BOARDS["IWR6843ISK-ODS"], Target(3.0, 9.5, 20.0, 12.0, 45.0)
BIAS_M = 0.07


def capture(folder, target, frames):
    """An ODS with large errors in its channels, whose .cfg file does not say that it is one."""
    random = np.random.default_rng(0)
    gains, heard = paths.channel_errors(ODS, 2, 40, random), target._replace(metres=target.metres + BIAS_M)
    cubes = [paths.frame(ODS, [heard], random, gains) for _ in range(frames)]
    paths.write_capture(folder, ODS._replace(header="% Platform:xWR68xx"), cubes)


@pytest.fixture
def replay(shell, tmp_path):
    """Calibrates the array, and returns the command that replays a fast target with that."""
    transmitters, receivers = paths.antennas(ODS)
    places = (transmitters[:, None] + receivers).reshape(-1, 3)[:, ::2]
    np.savetxt(tmp_path / "places.csv", np.column_stack([places, ODS.signs * 3]), delimiter=",", header="x,z,sign")
    capture(tmp_path, Target(2.5, 0, 0, 0, 50), 3)
    board = "adc.bin --ti-config radar.cfg --elements places.csv"
    found = shell.json(f"cfarstream calibrate-array {board} --reflector 2.5m --out cal.npy")
    assert found["range_bias_m"] == pytest.approx(BIAS_M, abs=0.003) and len(found["factors"]) == 12
    assert np.load(tmp_path / "cal.npy").shape == (12,)
    capture(tmp_path, FAST, 6)
    return f"cfarstream replay {board} --calibration cal.npy --mount height=2 --preset auto"


@pytest.mark.slow
def test_a_calibrated_board_gives_points_in_the_room_in_the_summary_and_the_export(shell, tmp_path, replay):
    strongest = shell.json(f"{replay} --out run.h5")["detectors"][0]["peaks"][0]
    assert [strongest[f"{axis}_m"] for axis in "xyz"] == pytest.approx(3 * FAST.direction + [0, 0, 2], abs=0.05)
    shell.run("cfarstream export run.h5 --table peaks --out peaks.csv")
    with (tmp_path / "peaks.csv").open() as stream:
        first = next(csv.DictReader(stream))
    assert float(first["range_rate_m_s"]) == pytest.approx(9.5, abs=0.05)
    assert list(first).index("radar_time_s") == list(first).index("unmatched") + 1  # as in release 0.2.0


@pytest.mark.slow
def test_workers_dask_and_a_resumed_run_give_the_same_points(shell, tmp_path, replay):
    shell.run(f"{replay} --out whole.h5")
    shell.run(f"{replay} --out workers.h5 --workers 2")
    shell.run(f"{replay} --out dask.h5 --scheduler local")
    shell.run(f"{replay} --out resumed.h5 --frames 2")
    shell.run(f"{replay} --out resumed.h5 --resume")
    whole = pipeline.read_run(tmp_path / "whole.h5").peaks
    assert len(whole) >= 6
    for name in ("workers", "dask", "resumed"):
        assert pipeline.read_run(tmp_path / f"{name}.h5").peaks.tobytes() == whole.tobytes()
    shell.run("cfarstream report whole.h5 --out report.html")
    assert all(title in (tmp_path / "report.html").read_text() for title in ("Elevation (degrees)", "z (m)"))


@pytest.mark.slow
def test_tunes_config_and_a_sites_thresholds_keep_the_array(shell, tmp_path, replay):
    options = replay.removeprefix("cfarstream replay ")
    shell.run(f"cfarstream tune {options} --detector kelly --estimator sample --rank-by matched --out best.toml")
    shell.run("cfarstream calibrate adc.bin --config best.toml --out site.h5")
    shell.run("cfarstream replay adc.bin --config best.toml --thresholds site.h5 --out run.h5")
    peak = pipeline.read_run(tmp_path / "run.h5").peaks[0]
    assert peak[["range_rate_m_s", "azimuth_deg", "elevation_deg"]].tolist() == pytest.approx((9.5, 20, 12), abs=1)
    with h5py.File(tmp_path / "site.h5") as site:
        assert json.loads(site.attrs["plan"])["aliases"] == 3
