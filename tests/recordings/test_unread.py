"""A file that is not read is refused with the true reason, and never taken for samples."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.recorded import CUBES, IQ, RAW, read
from pipeline import InputError
from pipeline.recordings.formats.unread import unread_kind
from pipeline.recordings.opening import naming_damage
from pipeline.sources.files import file_source

CFG = """channelCfg 3 1 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 60 40 6 60 0 0 60 1 20 5000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 4 0 100 1 0
"""
DEMO_WORD = np.array([0x0102, 0x0304, 0x0506, 0x0708], "<u2").tobytes()


def zipped(data, name="a.bin"):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, data)
    return stream.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        (member := tarfile.TarInfo("a.bin")).size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def after(head):
    return lambda data: head + data


WRITERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip archive": zipped,
    "tar archive": tarred,
    "spreadsheet": lambda data: zipped(data, "xl/workbook.xml"),
    "Zstandard": after(bytes.fromhex("28b52ffd0058013c00")),
    "7z": after(bytes.fromhex("377abcaf271c0004")),
    "Git LFS": after(b"version https://git-lfs"),
    "web page": after(b"\n<!DOCTYPE html>"),
    "Octave's text": after(b"# Created by Octave 9"),
    "UART": after(DEMO_WORD),
    "serial": lambda data: b"sensorStart\nDone\n" + 2 * (DEMO_WORD + data),
}


@pytest.mark.sampled(4)
@pytest.mark.parametrize("kind", WRITERS)
def test_it_is_named_whatever_its_suffix_and_the_settings(tmp_path, kind):
    (tmp_path / "a.cfg").write_text(CFG)
    board = {"ti_config": tmp_path / "a.cfg"}
    (tmp_path / "good.bin").write_bytes(IQ.tobytes())
    assert file_source([tmp_path / "good.bin"], [{"input": board}]).length(None) == 3
    for name in ("a.bin", "a.pcap.gz", "a.npy", "a.csv", "a.sigmf-data.gz"):
        (tmp_path / name).write_bytes(WRITERS[kind](IQ.tobytes()))
        for settings in ({}, RAW | {"dtype": "int16"}, board):
            with pytest.raises(InputError, match=f"{name} is .*{kind}"):
                file_source([tmp_path / name], [{"input": settings}])


@pytest.mark.parametrize("start", [b"\x1f\x8b", b"\x1f\x8b\x08\x00", b"BZh9", b"PK", b"7z", b"\x28\xb5", DEMO_WORD[:4]])
def test_samples_that_begin_like_one_are_read(tmp_path, start):
    (tmp_path / "a.bin").write_bytes(data := start + IQ.tobytes()[len(start) :])
    expected = np.frombuffer(data, "<i2").astype(float).view(complex)
    np.testing.assert_array_equal(read(tmp_path / "a.bin", **RAW, dtype="int16").ravel(), expected)


@given(st.binary(), st.integers(0, 9))
def test_any_gzip_file_is_known(data, level):
    assert "gzip" in unread_kind(gzip.compress(data, level)).name


def test_a_plug_in_may_read_a_compressed_file(tmp_path, install):
    module = """
        import gzip, numpy as np, pipeline
        def read(path, settings):
            return pipeline.FileContents("mine", {"x": pipeline.StoredArray.of(np.load(gzip.open(path)))})
        mine = pipeline.FileFormat("mine", read, suffixes=(".npy.gz",))
    """
    install(module, formats="mine")
    with gzip.open(tmp_path / "a.npy.gz", "wb") as file:
        np.save(file, CUBES)
    np.testing.assert_array_equal(read(tmp_path / "a.npy.gz", axes="frame,pulse,channel,range"), CUBES)


@pytest.mark.parametrize("name", ["a.csv", "a.sigmf-meta"])
def test_text_is_not_raw_binary(tmp_path, name):
    np.savetxt(tmp_path / name, IQ.reshape(-1, 2))
    with pytest.raises(InputError, match="--dtype is for raw binary"):
        read(tmp_path / name, **RAW, dtype="int16")


@pytest.mark.parametrize("name", ["a.npy", "a.wav"])
def test_raw_samples_under_a_formats_name_are_not_called_damaged(tmp_path, name):
    IQ.tofile(tmp_path / name)
    with pytest.raises(InputError, match="does not start as .* give --dtype"):
        read(tmp_path / name, **RAW)
    np.testing.assert_array_equal(read(tmp_path / name, **RAW, dtype="int16"), CUBES)


def test_other_reasons_that_are_not_damage(tmp_path):
    np.save(tmp_path / "a.npy", {"cube": CUBES})
    with pytest.raises(InputError, match="pickled Python objects"):
        read(tmp_path / "a.npy")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a pipe"):
        read(tmp_path / "pipe")
    with pytest.raises(InputError, match="gone: No such file"), naming_damage(tmp_path, "WAV"):
        (tmp_path / "gone").open()
    with pytest.raises(InputError, match="not enough memory"), naming_damage(tmp_path, "WAV"):
        np.empty(1 << 60, "u1")
