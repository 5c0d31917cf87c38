"""A capture that disagrees with its configuration is warned of, and a right one is not."""

import socket
import time

import mismatches
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mismatches import MISMATCHES, Form

import pipeline
from helpers import boards, twin
from helpers.places import ROOT
from pipeline.analysis.capture.check import Stated, check_capture
from pipeline.model.health import capture_symptoms
from pipeline.sources.choosing import live_source

RECORDINGS = ROOT.parent / "shared" / "recordings"


@pytest.mark.sampled(2)
@pytest.mark.parametrize("name", MISMATCHES)
def test_each_mismatch_is_named(tmp_path, name):
    true, stated, words = MISMATCHES[name]
    assert words in mismatches.warning(*mismatches.write(tmp_path, true, stated, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_right_captures_raise_nothing(tmp_path, first):
    seeds = range(2000 + first, 2010 + first)
    assert [mismatches.warning(*mismatches.right_capture(tmp_path, seed)) for seed in seeds] == [""] * 10


def test_the_remedies_mend_the_capture(tmp_path):
    capture, config = mismatches.write(tmp_path, Form(layout="qi"), Form(), seed=1)
    assert not next(pipeline.open_recording(capture, ti_config=config, layout="qi").frames()).meta
    capture, config = mismatches.write(tmp_path, Form(), Form(), seed=1)
    capture.write_bytes(capture.read_bytes()[21 * 2048 :])
    assert "about 43 chirps before the next" in mismatches.warning(capture, config)
    assert not next(pipeline.open_recording(capture, ti_config=config, header_bytes=43 * 2048).frames()).meta


@settings(max_examples=25)
@given(st.tuples(*[st.integers(1, most) for most in (5, 12, 4, 70)]), st.integers(1, 3), st.integers(0, 3))
def test_noise_or_a_constant_of_any_shape_raises_nothing(shape, transmitters, kind):
    shape = shape[0], shape[1] * transmitters, *shape[2:]
    cubes = np.ones(shape, complex) if kind == 0 else twin.noise(np.random.default_rng(shape), *shape)
    stated = Stated(transmitters, *[("qqii", 2), ("iq", 4), ("real", 2), ("iq", 2)][kind], False)
    assert check_capture(cubes, 0, stated) is None


def test_a_live_start_within_a_frame_is_named_in_the_frames_that_follow(tmp_path):
    capture, config = mismatches.write(tmp_path, Form(loops=16, late=True), Form(loops=16), seed=1, frames=40)
    with socket.socket(type=socket.SOCK_DGRAM) as card:
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            host, port = free.getsockname()
        frames = live_source([{"dca1000": {"dca1000": f"{host}:{port}"}, "input": {"ti_config": config}}]).frames(None)
        assert next(frames) is None
        packets, found = boards.packets(capture.read_bytes()), []
        for number in range(40):
            for packet in packets[45 * number + bool(number) : 45 * number + 46]:
                card.sendto(packet, (host, port))
            if frame := next(frames):
                found = capture_symptoms(frame.meta)
            if found:
                break
            time.sleep(0.01 * number)
        frames.close()
    assert "begin within a frame" in found[0].cause


@pytest.mark.slow
def test_the_event_is_the_same_with_workers_dask_and_a_resume_and_spoils_the_verdict(shell, tmp_path):
    mismatches.write(tmp_path, Form(transmitters=3), Form(), seed=1, frames=6)
    replay = "cfarstream replay adc.bin --ti-config radar.cfg"
    shell.run(f"{replay} --out resumed.h5 --frames 2")
    for name, flags in (("workers", "--workers 2"), ("dask", "--scheduler local"), ("resumed", "--resume")):
        shell.run(f"{replay} --out {name}.h5 {flags}")
        health = pipeline.read_run(tmp_path / f"{name}.h5").health
        assert [(row["frame"], row["cause"][:14]) for row in health if row["kind"] == b"capture"] == [
            (0, b"3 transmitters")
        ]
    shell.run("cfarstream report resumed.h5 --out report.html")
    assert "Read this run with care" in (tmp_path / "report.html").read_text()
    assert "3 transmitters seem" in shell.run("cfarstream inspect adc.bin")[0]


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="needs the real recordings")
def test_real_recordings_raise_nothing_until_they_are_misdescribed():
    unsigned = np.load(RECORDINGS / "ti_two_movers.npy")
    real, imaginary = (part.astype(np.uint16).astype(np.int16) for part in (unsigned.real, unsigned.imag))
    movers, stated = (real + 1j * imaginary).reshape(1, 256, 4, 128), Stated(2, "iiqq", 2, False)
    samples = (np.fromfile(RECORDINGS / "ti" / "awr1243_offset_binary.bin", "<u2") - 2.0**15).view(complex)
    still = samples.reshape(-1, 32, 256, 4).swapaxes(2, 3)
    bgt60 = np.load(RECORDINGS / "bgt60_two_reflectors.npy")[:16].swapaxes(1, 2) + 0j
    assert check_capture(movers, 0, stated) is None
    assert check_capture(still, 0, Stated(1, "iq", 4, False)) is None
    assert check_capture(bgt60, 0, Stated(1, "real", 2, False)) is None
    assert "2 transmitters" in check_capture(movers.reshape(4, 64, 4, 128), 0, stated._replace(transmitters=1)).cause
