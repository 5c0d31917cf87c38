"""The command that `inspect` suggests finds the target, or its notes say what could not be known."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from helpers import boards, twin
from pipeline import InputError, steering_vectors
from pipeline.inspection.describe import describe


@pytest.fixture
def follow(process):
    """Returns the results of the suggested command's first frames, its settings, and the notes."""

    def follow(path, frames=1, **given):
        facts = describe(path, {"input": given}).facts
        _, _, name, _, *flags = shlex.split(facts["replay"])
        pairs = (flag.removeprefix("--").partition("=") for flag in flags)
        settings = {key.replace("-", "_"): value or True for key, _, value in pairs}
        return process([Path(name)], **settings, frames=frames), settings, " ".join(facts["notes"])

    return follow


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
@pytest.mark.parametrize("form", ["plain", "swapped", "offset", "twelve bits", "real"])
def test_fmcw_samples(tmp_path, follow, order, form):
    cube = boards.chirps(1, places=(0,))[0]
    parts = cube.view(float) % 4096
    forms = {
        "swapped": 1j * cube.conj(),
        "offset": cube + 2000 + 2000j,
        "twelve bits": parts.view(complex),
        "real": cube.real,
    }
    np.save(tmp_path / "in.npy", forms.get(form, cube).transpose(order))
    (result,), _, notes = follow(tmp_path / "in.npy")
    assert result.peaks[0][["range", "doppler"]].tolist() == pytest.approx((42.7, 0.125), rel=0.02)
    assert "FMCW" in notes and "alternative" in notes and not result.symptoms


def test_range_need_not_be_the_longest_axis(tmp_path, follow):
    samples = twin.noise(np.random.default_rng(0), 60_000, 28)
    samples[:, 9] += 5 * steering_vectors(0.25, 60_000)
    np.save(tmp_path / "in.npy", samples.astype("c8"))
    results, settings, _ = follow(tmp_path / "in.npy", frames=4)
    assert settings["axes"] == "pulse,range" and round(results[-1].peaks[0]["range"]) == 9


def test_a_raw_file_says_what_it_needs(tmp_path):
    (tmp_path / "adc.bin").write_bytes(bytes(1000))
    (tmp_path / "mine.cfg").write_text(boards.CFG)
    with pytest.raises(InputError, match="--ti-config.*--dtype.*Beside it: mine.cfg"):
        describe(tmp_path / "adc.bin", {})


def near(peaks, cell, **others):
    chosen = np.abs(peaks["range"] - cell) < 1
    return np.all([chosen, *(np.abs(peaks[name] - value) < 0.01 for name, value in others.items())], axis=0).any()


def test_the_recordings(recordings, follow):
    (result,), _, _ = follow(recordings / "mountaintop_target.h5")
    assert near(result.peaks[:3], 146, doppler=0.25)
    _, settings, notes = follow(recordings / "mountaintop_raw.mat")
    assert (settings["shape"], settings["axes"]) == ("16,403,14", "pulse,range,channel") and "--compress chirp" in notes
    (result,), _, _ = follow(recordings / "ti_two_movers.npy")
    assert near(result.peaks[:6], 60, doppler=-10 / 128) and near(result.peaks[:6], 60, doppler=7 / 128)
    (result,), _, _ = follow(recordings / "alos_reflector.h5")
    assert near(result.peaks[:1], 25, pulse=50)
    results, _, _ = follow(recordings / "bgt60_two_reflectors.npy", frames=8)
    assert near(results[-1].peaks, 11, doppler=0) and near(results[-1].peaks, 17, doppler=0)
    raw = {"dtype": "uint16", "shape": "32,256,4", "axes": "pulse,range,channel"}
    (result,), _, notes = follow(recordings / "ti" / "awr1243_offset_binary.bin", **raw)
    assert "--remove-dc" in notes and result.peaks["range"].min() > 1
    for name in ("mountaintop_jammer.h5", "acconeer_static.h5", "uavsar_land.h5"):
        (result,), settings, _ = follow(recordings / name)
        assert result.tests and "compress" not in settings
