"""WAV files as libsndfile writes them, and as a recorder leaves them when it is killed."""

import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from helpers.recorded import CUBES, RAW, ROWS, read, source
from pipeline import InputError

FULL_SCALE = {None: 2**15, "PCM_U8": 2**7, "PCM_24": 2**31, "PCM_32": 2**31, "FLOAT": 1, "DOUBLE": 1}


@pytest.mark.sampled(3)
@pytest.mark.parametrize("subtype", FULL_SCALE)
@pytest.mark.parametrize("form", [{}, {"format": "WAVEX"}, {"format": "RF64"}, {"endian": "BIG"}])
def test_the_samples_are_those_that_soundfile_reads(tmp_path, form, subtype):
    soundfile.write(path := tmp_path / "a.wav", ROWS / 301, 48_000, subtype, **form)
    expected = FULL_SCALE[subtype] * soundfile.read(path)[0].view(complex)
    np.testing.assert_array_equal(read(path, **RAW).swapaxes(2, 3).reshape(-1, 2), expected)
    opened = source(path, **RAW)
    assert opened.defaults["frontend"] == {"sample_rate": 48_000} and "warnings" not in opened.settings


@pytest.mark.parametrize("form", ["WAV", "RF64"])
@pytest.mark.parametrize("flushed", [0, 100])
def test_a_killed_recorder_loses_no_sample(tmp_path, form, flushed):
    with soundfile.SoundFile(path := tmp_path / "a.wav", "w", 48_000, 4, format=form) as file:
        file.write(ROWS[:flushed])
    header_and_some = path.read_bytes()
    path.write_bytes(header_and_some + ROWS[flushed:].tobytes() + b"cut")
    np.testing.assert_array_equal(read(path, **RAW), CUBES)
    assert f"states {8 * flushed} bytes of samples, but it has 1,923" in source(path, **RAW).settings["warnings"][0]


@pytest.mark.parametrize("cut", range(1, 9))
def test_a_file_cut_within_a_sample_gives_the_whole_ones(tmp_path, cut):
    wavfile.write(path := tmp_path / "a.wav", 48_000, ROWS)
    path.write_bytes(path.read_bytes()[:-cut])
    np.testing.assert_array_equal(read(path, axes="range,channel")[0, 0].T, ROWS[:-1].astype(float).view(complex))


@pytest.mark.parametrize("tail", [b"LIST" + struct.pack("<I", 40) + bytes(40), b"TAG" + bytes(125)])
@pytest.mark.parametrize("pad", [b"", b"\0"])
def test_what_follows_the_samples_is_not_read(tmp_path, pad, tail):
    wavfile.write(path := tmp_path / "a.wav", 48_000, np.array([128, 129, 127], "u1"))
    path.write_bytes(path.read_bytes()[: 44 + 3] + pad + tail)
    assert read(path, axes="range").ravel().tolist() == [0, 1, -1]


@pytest.mark.parametrize(
    ("name", "subtype", "reason"), [("a.wav", "ULAW", "mu-law"), ("a.flac", None, "FLAC"), ("a.w64", None, "Wave64")]
)
def test_other_codings_are_named(tmp_path, name, subtype, reason):
    soundfile.write(tmp_path / name, ROWS, 48_000, subtype)
    with pytest.raises(InputError, match=reason):
        read(tmp_path / name, **RAW)


def test_the_header_is_never_read_as_samples(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 48_000, ROWS)
    settings = {"shape": "4,20,2", "axes": "pulse,range,channel", "dtype": "int16"}
    with pytest.raises(InputError, match="states its own type"):
        read(path, **settings)
    np.testing.assert_array_equal(read(path, **settings, header_bytes=44), CUBES)
