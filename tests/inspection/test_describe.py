"""The command that `inspect` suggests finds the target, or its notes say what could not be known."""

import re
import shlex
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import wavfile

from helpers import boards, twin
from pipeline import InputError, steering_vectors
from pipeline.errors import unforeseen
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
    with pytest.raises(InputError, match="--ti-config.*--dtype"):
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
        assert (settings["axes"] == "frame,pulse,range") == name.startswith("acconeer")


def test_the_configuration_beside_a_capture_is_taken(tmp_path, follow):
    (tmp_path / "adc.bin").write_bytes(boards.two_lanes(boards.chirps(1)))
    (tmp_path / "mine.cfg").write_text(boards.CFG)
    (result,), settings, notes = follow(tmp_path / "adc.bin")
    assert settings["ti_config"] == str(tmp_path / "mine.cfg") and "mine.cfg" in notes
    assert result.peaks[0][["range_m", "velocity_m_s"]].tolist() == pytest.approx((4, 1.5), rel=0.02)

    (tmp_path / "other.cfg").write_text(boards.CFG.replace(" 50 1 128", " 70 1 128"))
    with pytest.raises(InputError, match="cannot tell.*Beside it: mine.cfg, other.cfg"):
        describe(tmp_path / "adc.bin", {})
    (tmp_path / "other.cfg").rename(tmp_path / "adc.cfg")
    facts = describe(tmp_path / "adc.bin", {}).facts
    assert f"--ti-config={tmp_path / 'adc.cfg'}" in facts["replay"] and "Also there: mine.cfg" in facts["notes"][0]


def test_many_pulses_do_not_become_one_long_snapshot(tmp_path, follow):
    samples = twin.noise(np.random.default_rng(0), 300, 700)
    samples[:, 90] += 10 * steering_vectors(0.25, 300) / np.linalg.norm(steering_vectors(0.25, 300))
    np.save(tmp_path / "in.npy", samples.astype("c8"))
    (result,), _, notes = follow(tmp_path / "in.npy")
    assert result.plan.n == 1 and near(result.peaks[:1], 90, doppler=0.25) and "cannot tell" in notes


@pytest.mark.parametrize("points", [60, 4])
def test_acconeers_sweeps_are_pulses_and_need_no_fft(tmp_path, follow, points):
    """There are more frames than points, and the phase turns along range, as a beat signal's would."""
    samples = 10 * twin.noise(np.random.default_rng(0), 200, 8, points) + 100 * np.exp(0.9j * np.arange(points))
    pairs = np.empty(samples.shape, [("real", "<i2"), ("imag", "<i2")])
    pairs["real"], pairs["imag"] = samples.real, samples.imag
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["sessions/session_0/group_0/entry_0/result/frame"] = pairs
    (*_, result), settings, _ = follow(tmp_path / "in.h5", frames=8)
    assert settings["axes"] == "frame,pulse,range" and "compress" not in settings and result.tests


@pytest.mark.parametrize(("tracks", "seconds", "clutter"), [(1, 1.5, 0), (2, 1.5, 0), (2, 1.5, 1), (1, 0.3, 0)])
def test_a_cw_radars_wav_is_not_taken_as_range(tmp_path, tracks, seconds, clutter):
    time = np.arange(int(8000 * seconds)) / 8000
    signal = np.exp(2j * np.pi * 250 * time) + clutter * np.exp(2j * np.pi * 50 * time)
    parts = (1000 * signal + 30 * twin.noise(np.random.default_rng(0), len(time))).view(float).reshape(-1, 2)
    wavfile.write(tmp_path / "cw.wav", 8000, parts[:, :tracks].astype(np.int16))
    facts = describe(tmp_path / "cw.wav", {}).facts
    assert "replay" not in facts and "cannot tell" in facts["notes"][-1]


def test_pulses_end_to_end_in_a_wav_are_found(tmp_path):
    samples = 30 * twin.noise(np.random.default_rng(0), 16, 200)
    samples += 3000 * np.exp(-np.arange(200) / 12) * twin.noise(np.random.default_rng(1), 200)
    wavfile.write(tmp_path / "in.wav", 2_000_000, samples.view(float).reshape(-1, 2).astype(np.int16))
    assert "--shape=16,200" in describe(tmp_path / "in.wav", {}).facts["replay"]


@pytest.fixture
def huge(tmp_path):
    """One frame of 7 GB, which takes no room on the disk."""
    np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", np.complex64, (30_000, 30_000))
    yield tmp_path / "huge.npy"
    (tmp_path / "huge.npy").unlink()


def test_a_frame_that_is_too_large_is_named_without_being_read(huge):
    tracemalloc.start()
    try:
        facts = describe(huge, {"input": {"axes": "pulse,range"}}).facts
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
    assert "replay" not in facts and re.search("7,200,000,000, above the limit.*--frame-pulses", facts["notes"][-1])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["tune", "calibrate --out x.h5", "calibrate-array --reflector 9 --out x.npy"])
def test_so_it_is_by_the_commands_that_measure(shell, huge, command):
    assert "--frame-pulses" in shell.run(f"cfarstream {command} huge.npy --axes pulse,range", status=2)[1]


def test_a_lack_of_memory_is_put_in_words():
    assert re.fullmatch("there is not enough memory. .*--frame-pulses.*", str(unforeseen(MemoryError())))
