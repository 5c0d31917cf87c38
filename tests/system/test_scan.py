"""`scan` goes from a recording to its objects."""

import json
import os
import shutil
import signal

import numpy as np
import pytest

import pipeline
from helpers import boards
from helpers.shell import wait_for
from pipeline.model.truth import truth_of
from sim_source.fmcw.simulator import FmcwSimulator

ROOM = "cfarsim cube --scene room --out room.h5 --seed 3"


def of_kind(result, kind):
    return [found for found in result["objects"] if found["kind"] == kind]


def test_the_bgt60_has_two_reflectors_and_no_mover(shell, recordings):
    result = shell.json(f"cfarstream scan {recordings / 'bgt60_two_reflectors.npy'}")
    assert [found["kind"] for found in result["objects"]] == ["fixed", "fixed", "leakage"]
    assert [found["last"]["range"] for found in of_kind(result, "fixed")] == pytest.approx([11, 17], abs=0.6)
    assert result["configuration"].endswith("bgt60_two_reflectors.json") and result["frames"] == 128


def test_unnamed_axes_are_asked_for_and_the_answer_works(shell, recordings):
    line = f"cfarstream scan {recordings / 'ti_two_movers.npy'}"
    asked = shell.run(line, status=2)[1]
    assert "give --axes" in asked and not list(shell.folder.glob("*.h5"))
    movers = of_kind(shell.json(f"{line} {asked.split()[-1]}"), "moving")
    toward, away = sorted((found["last"] for found in movers if found["last"]["snr_db"] > 45), key=lambda r: r["angle"])
    assert (toward["angle"], away["angle"]) == pytest.approx((-0.125, 0.0625), abs=0.015)
    assert (toward["doppler"], away["doppler"]) == pytest.approx((-10 / 128, 7 / 128), abs=0.02)
    assert all(abs(row["range"] - 60) < min(3.5, row["extent"] / 2) for row in (toward, away))


def test_a_capture_finds_its_configuration_and_no_output_is_replaced_unasked(shell):
    (shell.folder / "radar.cfg").write_text(boards.CFG)
    shell.run("cfarsim capture --ti-config radar.cfg --scene empty --out adc.bin --frames 4")
    (shell.folder / "adc.scan.html").write_text("mine")
    assert "adc.scan.html" in shell.run("cfarstream scan adc.bin", status=2)[1]
    assert (shell.folder / "adc.scan.html").read_text() == "mine" and not (shell.folder / "adc.scan.h5").exists()
    assert "under [detection]" in shell.run("cfarstream scan adc.bin --pfa 1e-3", status=2)[1]
    (shell.folder / "mine.toml").write_text("[detection]\ndetector = 'robust'\n")
    text = shell.run("cfarstream scan adc.bin --config mine.toml --overwrite")[0]
    assert all(words in text for words in ("radar.cfg", "preset auto", "detector robust", "Objects", "Verdict"))
    assert "cfarstream report" in (shell.folder / "adc.scan.html").read_text()


@pytest.mark.slow
def test_a_rooms_walkers_are_listed_alike_with_workers_dask_and_after_a_kill(shell):
    frames = 40
    shell.run(f"{ROOM} --frames {frames}")
    whole = shell.json("cfarstream scan room.h5 --out whole.h5")
    source = FmcwSimulator(scene="room", seed=3)
    parts = [part for part in truth_of(list(source.frames(frames))[-1].meta) if part.doppler]
    walkers = [np.mean([p.range + p.fraction for p in parts if p.target == t]) for t in {p.target for p in parts}]
    assert sorted(f["last"]["range"] for f in of_kind(whole, "moving")) == pytest.approx(sorted(walkers), abs=3)

    (shell.folder / "two.toml").write_text("[stream]\nworkers = 2\n")
    others = [
        shell.json(f"cfarstream scan room.h5 {flags}")
        for flags in ("--config two.toml", "--out d.h5 --scheduler local")
    ]
    (shell.folder / "slow.toml").write_text("[stream]\nrate = 5\n")
    killed = shell.start("cfarstream scan room.h5 --out k.h5 --config slow.toml")
    wait_for(lambda: (shell.folder / "k.h5").exists() and len(pipeline.read_run(shell.folder / "k.h5").frames) > 3)
    os.killpg(killed.pid, signal.SIGKILL)
    killed.wait()
    others.append(shell.json("cfarstream scan room.h5 --out k.h5 --resume"))
    assert all(other["objects"] == whole["objects"] and other["frames"] == frames for other in others)


@pytest.mark.slow
def test_captures_with_different_configurations_are_not_scanned_as_one(shell, recordings):
    for name in "ab":
        for suffix in (".npy", ".json"):
            shutil.copy(recordings / f"bgt60_two_reflectors{suffix}", shell.folder / f"{name}{suffix}")
    config = json.loads((shell.folder / "b.json").read_text())
    config["device_config"]["fmcw_single_shape"]["end_frequency_Hz"] = 60e9
    (shell.folder / "b.json").write_text(json.dumps(config))
    assert "one at a time" in shell.run("cfarstream scan a.npy b.npy", status=2)[1]
