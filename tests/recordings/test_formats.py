"""One set of frames, saved in many ways, must read back the same."""

import json
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
from digital_rf import DigitalRFWriter
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file, savemat, wavfile

from helpers.recorded import CUBES, IQ, RAW, read
from pipeline import InputError
from pipeline.config.settings import InputSettings
from pipeline.inspection.describe import describe
from pipeline.recordings.contents import StoredArray, reshaped
from pipeline.sources.files import FileSource

AXES = "frame,pulse,channel,range"


def compound(names, kind, order=(0, 1)):
    values = np.empty(CUBES.shape, [(name, kind) for name in names])
    for name, part in zip(names, order, strict=True):
        values[name] = IQ[..., part]
    return values


def hdf5(path, user_block=b"", **datasets):
    with h5py.File(path, "w", userblock_size=512 * bool(user_block)) as file:
        for name, values in datasets.items():
            file[name] = values
    with path.open("r+b") as file:
        file.write(user_block)


def labelled(path):
    hdf5(path, cube=CUBES.transpose(3, 1, 0, 2), time=np.arange(3.0))
    with h5py.File(path, "r+") as file:
        for dimension, label in zip(file["cube"].dims, ["Samples", "chirps", "frame", "RX"], strict=True):
            dimension.label = label


def array_type(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("cube", CUBES.shape, np.dtype(("i2", 2)))[...] = IQ


def octave(path):
    hdf5(path, **{"cube/value": compound(["real", "imag"], "f8").T, "cube/type": "complex matrix"})
    with h5py.File(path, "r+") as file:
        file["cube"].attrs["OCTAVE_NEW_FORMAT"] = 1


def sigmf(path, datatype="ci16_be", values=None):
    meta = {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": 2, "core:sample_rate": 1e6}
    captures = [{"core:sample_start": 0, "core:frequency": 1e9}]
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": meta, "captures": captures, "annotations": []}))
    (IQ.astype(">i2") if values is None else values).transpose(0, 1, 3, 2, 4).tofile(path.with_suffix(".sigmf-data"))
    with tarfile.open(path.with_suffix(".sigmf"), "w") as archive:
        for suffix in (".sigmf-data", ".sigmf-meta"):
            archive.add(path.with_suffix(suffix), f"a/a{suffix}")


def raw(values, header=b""):
    return lambda path: path.write_bytes(header + values.tobytes())


def with_headers(path):
    sigmf(path)
    frames = np.frombuffer(path.with_suffix(".sigmf-data").read_bytes(), "u1").reshape(3, -1)
    path.with_suffix(".dat").write_bytes(b"".join(bytes(80) + frame.tobytes() for frame in frames) + b"end")
    meta = json.loads(path.read_text())
    meta["global"] |= {"core:dataset": path.with_suffix(".dat").name, "core:trailing_bytes": 3}
    meta["captures"] = [{"core:sample_start": 80 * index, "core:header_bytes": 80} for index in range(3)]
    path.write_text(json.dumps(meta))


def zipped(path):
    sigmf(inner := path.with_name("inner.sigmf"), "cu32_le", (IQ.astype(int) + 2**31).astype("<u4"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix in (".sigmf-meta", ".sigmf-data"):
            archive.write(inner.with_suffix(suffix), f"a/a{suffix}")


def appended(path):
    with path.open("wb") as file:
        for cube in CUBES:
            np.save(file, cube)


def in_cells(path, fields=None):
    cells = np.empty((1, 3), fields or object)
    for index, cube in enumerate(CUBES):
        cells[0, index] = (cube, 1.0) if fields else cube
    savemat(path, {"frames": cells})


def in_cells_v73(path):
    hdf5(
        path, b"MATLAB 7.3 MAT-file", **{f"#refs#/{i}": one.T for i, one in enumerate(compound(["real", "imag"], "f8"))}
    )
    with h5py.File(path, "r+") as file:
        file.create_dataset("cpi/iq", data=[[file[f"#refs#/{i}"].ref] for i in range(3)], dtype=h5py.ref_dtype)


def packed(path):
    hdf5(path, I=4 * IQ[..., 0], Q=IQ[..., 1] - 7)
    with h5py.File(path, "r+") as file:
        file["I"].attrs["scale_factor"], file["Q"].attrs["add_offset"] = 0.25, [7.0]


def linked(path):
    hdf5(path.with_name("target.h5"), x=CUBES)
    hdf5(path, x=h5py.ExternalLink("target.h5", "/x"), soft=h5py.SoftLink("/x"), broken=h5py.SoftLink("/none"))
    with h5py.File(path, "r+") as file:
        file[b"temp\xb0C"], file["loop"] = np.arange(3.0), file
        file.attrs.update(format_version="2.1", package_version="theirs", config="none")
        h5py.h5d.create(file.id, b"when", h5py.h5t.UNIX_D64LE, h5py.h5s.create_simple((2,)))


def netcdf(path):
    with netcdf_file(path, "w") as file:
        for name, size in zip(names := ["frame", "sweep", "rx", "range", "iq"], IQ.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("x", "i2", names)[:] = IQ


def table(header, mark, number=str):
    rows = (
        mark.join([*["12:00"] * (header.count(mark) == 2), *map(number, pair)])
        for pair in IQ.reshape(-1, 2).astype(float)
    )
    return raw(np.frombuffer("\r\n".join([header, *rows, ""]).encode("utf-8-sig"), "u1"))


FRAMED = {"axes": AXES}
SIGMF = {"shape": "4,20,2", "axes": "pulse,range,channel"}
FORMS = {
    "native.h5": (lambda path: hdf5(path, cube=CUBES.astype(">c8")), FRAMED),
    "labels.h5": (labelled, {}),
    "halves.h5": (lambda path: hdf5(path, cube=compound(["r", "i"], "f2")), FRAMED),
    "backwards.h5": (lambda path: hdf5(path, cube=compound(["Q", "I"], ">i4", (1, 0))), FRAMED),
    "imag-first.h5": (lambda path: hdf5(path, cube=compound(["Imag", "Real"], "f8", (1, 0))), FRAMED),
    "unknown-names.h5": (lambda path: hdf5(path, cube=compound(["x", "y"], "i8")), FRAMED),
    "trailing.h5": (lambda path: hdf5(path, cube=IQ, gain=np.ones(3)), FRAMED),
    "array-type.h5": (array_type, FRAMED),
    "leading.h5": (lambda path: hdf5(path, cube=np.moveaxis(IQ, 4, 0)), {"axes": f"IQ, {AXES}"}),
    "split.h5": (lambda path: hdf5(path, **{"a/adc_I": IQ[..., 0], "a/adc_Q": IQ[..., 1]}), FRAMED),
    "named.h5": (lambda path: hdf5(path, a=IQ[..., 0], b=IQ[..., 1]), FRAMED | {"dataset": "/a,/b"}),
    "swapped.h5": (lambda path: hdf5(path, cube=1j * CUBES.conj()), FRAMED | {"layout": "QI"}),
    "train.h5": (lambda path: hdf5(path, cube=CUBES.reshape(12, 2, 20)), {"axes": RAW["axes"], "frame_pulses": 4}),
    "octave.h5": (octave, FRAMED),
    "v73.mat": (lambda path: hdf5(path, b"MATLAB 7.3 MAT-file", x=compound(["real", "imag"], "f8").T), FRAMED),
    "v7.mat": (lambda path: savemat(path, {"x": CUBES, "prf": 1.0, "n": "text"}, do_compression=True), FRAMED),
    "struct.mat": (lambda path: savemat(path, {"s": {"x": CUBES, "y": 2 * CUBES}}), FRAMED | {"dataset": "s.x"}),
    "v4.mat": (lambda path: savemat(path, {"x": CUBES.reshape(1, -1)}, format="4"), RAW),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(CUBES)), FRAMED),
    "stored.npz": (lambda path: np.savez(path, t=np.arange(3), x=CUBES), FRAMED),
    "packed.npz": (lambda path: np.savez_compressed(path, re=IQ[..., 0], im=IQ[..., 1]), FRAMED),
    "a.sigmf-meta": (sigmf, SIGMF),
    "b.sigmf-data": (lambda path: sigmf(path, "cf32_le", IQ.astype("<f4")), SIGMF),
    "c.sigmf": (lambda path: sigmf(path, "cu16_le", (IQ + np.int32(32768)).astype("<u2")), SIGMF),
    "iq.bin": (raw(IQ, b"head"), RAW | {"dtype": "int16", "header_bytes": 4}),
    "qi.bin": (raw(IQ[..., ::-1].astype(">f4")), RAW | {"dtype": ">f4", "layout": "qi"}),
    "iiqq.bin": (raw(IQ.reshape(-1, 2, 2).swapaxes(1, 2)), RAW | {"dtype": "int16", "layout": "iiqq"}),
    "gnuradio.dat": (raw(CUBES.astype("c8")), FRAMED | {"dtype": "complex64", "shape": "-1x4x2x20"}),
    "qqii.bin": (raw(IQ.reshape(-1, 2, 2).swapaxes(1, 2)[:, ::-1]), RAW | {"dtype": "int16", "layout": "qqii"}),
    "axis.bin": (raw(IQ.transpose(0, 1, 3, 4, 2)), {"dtype": "i2", "shape": "4,20,2,2", "axes": "pulse,range,iq,rx"}),
    "headers.sigmf-meta": (with_headers, RAW),
    "d.sigmf.zip": (zipped, SIGMF),
    "appended.npy": (appended, {"axes": RAW["axes"]}),
    "cells.mat": (in_cells, {"axes": RAW["axes"]}),
    "structs.mat": (lambda path: in_cells(path, [("iq", object), ("t", object)]), FRAMED),
    "structs73.mat": (in_cells_v73, {"axes": RAW["axes"]}),
    "packed.nc": (packed, FRAMED),
    "linked.h5": (linked, FRAMED),
    "classic.cdf": (netcdf, {}),
    "radio.wav": (lambda path: wavfile.write(path, 48_000, IQ.swapaxes(2, 3).reshape(-1, 4)), RAW),
    "plain.csv": (table("", ","), RAW),
    "german.csv": (table("Zeit;I;Q", ";", lambda value: str(value).replace(".", ",")), RAW),
    "channels.h5": (
        lambda path: hdf5(path, **{"a/HH": CUBES[:, :, 0], "a/VV": CUBES[:, :, 1]}),
        FRAMED | {"dataset": "a/HH,VV"},
    ),
    "mimo.npy": (lambda path: np.save(path, CUBES.swapaxes(1, 2)[..., None]), {"axes": "frame,tx,pulse,range,rx"}),
}
STREAMS = (".bin", ".dat", ".sigmf-data", ".wav")


@pytest.mark.parametrize("name", FORMS)
def test_every_form_reads_the_same_and_inspect_describes_it(tmp_path, name):
    write, settings = FORMS[name]
    write(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name, **settings), CUBES)
    assert describe(tmp_path / name, {"input": settings}).facts["frames"] == 3


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("kept", [0, 0.03, 0.6])
def test_an_empty_or_truncated_file_is_named(tmp_path, caplog, name, kept):
    write, settings = FORMS[name]
    write(path := tmp_path / name)
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * kept * (0.3 if path.suffix == ".sigmf" else 1))])
    if kept > 0.5 and name.endswith((*STREAMS, "appended.npy")):
        np.testing.assert_array_equal(read(path, **settings), CUBES[:1])
        assert "left out" in caplog.text
    else:
        with pytest.raises(InputError, match="truncated" if kept else "is empty"):
            read(path, **settings)


@pytest.mark.parametrize(
    ("datasets", "settings", "message"),
    [
        ({"a": CUBES, "b": CUBES[0]}, {}, r"several candidates.*a \(3, 4, 2, 20\); b \(4, 2, 20\)"),
        ({"a": CUBES}, {"dataset": "b"}, r"--dataset takes: a \("),
        ({"a": CUBES}, {}, r"shape \(3, 4, 2, 20\); name its 4 axes"),
        ({"a": CUBES}, {"axes": "frame,pulse,time,range"}, "do not fit"),
        ({"a": CUBES}, {"axes": "pulse,channel,range"}, "do not fit"),
        ({"a": CUBES}, {"axes": "pulse,range", "shape": "7,20"}, "480 samples.*multiple of 140"),
        ({"a": CUBES}, {"axes": "pulse,range", "shape": "-1,-1"}, "one may be -1"),
        ({"a": CUBES}, FRAMED | {"first_frame": 3}, "ends before frame 3"),
        ({"a": CUBES}, FRAMED | {"frame_pulses": 5}, "has 4 pulses"),
        ({"a": CUBES}, FRAMED | {"dtype": "int16"}, "states its own type"),
        ({"a": CUBES[:0]}, FRAMED, "is empty"),
        ({"a": CUBES.real, "b": np.ones(3)}, FRAMED, "no complex data"),
        ({"a": CUBES.real, "b": np.ones(3)}, FRAMED | {"dataset": "a,b"}, "of one shape"),
    ],
)
def test_what_is_unclear_is_refused_with_the_mend(tmp_path, datasets, settings, message):
    hdf5(tmp_path / "in.h5", **datasets)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "in.h5", **settings)


def test_a_raw_file_that_does_not_divide_into_frames_gives_both_sizes(tmp_path, caplog):
    (tmp_path / "x.bin").write_bytes(IQ.tobytes()[:-4])
    assert len(read(tmp_path / "x.bin", dtype="int16", **RAW)) == 2
    assert "the last 636 bytes do not fill shape 4,2,20 (640 bytes)" in caplog.text
    for dtype, remedy in ((None, "give --dtype"), ("float", "float32 or float64"), ("complex", "complex64")):
        with pytest.raises(InputError, match=remedy):
            read(tmp_path / "x.bin", **RAW, dtype=dtype)


@pytest.mark.parametrize("row", ["#N/A,2", "n/a,2", ",2", "1,(2)", "1,2-", "1,", "about 1,2"])
def test_a_csv_cell_that_is_not_a_number_is_refused_and_never_passed_over(tmp_path, row):
    (tmp_path / "a.csv").write_text(f"I,Q\n{row}\n3,4\n")
    with pytest.raises(InputError, match="line 2"):
        read(tmp_path / "a.csv", axes="range")


@pytest.mark.parametrize(
    "text",
    [
        "# I,Q\n1,2\n3,-4",
        "Trial\nI\tQ\nV\tV\n1\t2\n3\t-4",
        "1+2i\n3-4i",
        "I,Q,note\n1,2,\n3,-4,checked",
        " 1  2\n 3 -4",
    ],
)
def test_csv_as_numpy_a_logger_and_matlab_write_it(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-16")
    assert read(tmp_path / "a.csv", axes="range").ravel().tolist() == [1 + 2j, 3 - 4j]


def test_real_samples_need_an_fft(tmp_path, process):
    np.save(tmp_path / "in.npy", CUBES.real)
    with pytest.raises(InputError, match="real-valued.*--compress fft"):
        process([tmp_path / "in.npy"], **FRAMED)
    (result,) = process([tmp_path / "in.npy"], **FRAMED, frames=1, compress="fft", mode="spatial", guard=0)
    assert (result.plan.first_range, result.valid.values.shape) == (1, (4, 9))


def test_files_in_the_shells_order_get_a_warning(tmp_path, caplog):
    for name in (names := ["f_1.npy", "f_10.npy", "f_2.npy"]):
        np.save(tmp_path / name, CUBES)
    read([tmp_path / name for name in names], **FRAMED)
    assert "f_10.npy before" in caplog.text


def test_sigmfs_lost_samples_are_a_gap_and_a_retuned_radio_has_no_carrier(tmp_path, caplog):
    sigmf(path := tmp_path / "a.sigmf-meta")
    data, meta = path.with_suffix(".sigmf-data"), json.loads(path.read_text())
    data.write_bytes(data.read_bytes()[: 8 * 90] + data.read_bytes()[8 * 95 :])
    meta["captures"][0]["core:global_index"] = 1000
    meta["captures"].append({"core:sample_start": 90, "core:global_index": 1095, "core:frequency": 2e9})
    path.write_text(json.dumps(meta))
    source = FileSource([path], InputSettings(**RAW))
    assert [frame.sequence for frame in source.frames(None)] == [0, 2]
    np.testing.assert_array_equal(read(path, **RAW), CUBES[::2])
    assert source.defaults["frontend"] == {"sample_rate": 1e6} and "more than one carrier" in caplog.text


def test_two_recordings_in_a_sigmf_archive_must_be_chosen_between(tmp_path):
    sigmf(tmp_path / "a.sigmf")
    with tarfile.open(tmp_path / "a.sigmf", "a") as archive:
        for suffix in (".sigmf-data", ".sigmf-meta"):
            archive.add(tmp_path / f"a{suffix}", f"b/b{suffix}")
    with pytest.raises(InputError, match="several candidates"):
        read(tmp_path / "a.sigmf", **RAW)
    np.testing.assert_array_equal(read(tmp_path / "a.sigmf", **RAW, dataset="b"), CUBES)


def test_a_fill_is_missing_and_matlabs_dropped_axis_is_put_back(tmp_path):
    packed(tmp_path / "a.nc")
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file["I"].attrs["_FillValue"] = file["I"][0, 1, 0, 5] = -32767
    assert np.argwhere(np.isnan(read(tmp_path / "a.nc", **FRAMED))).tolist() == [[0, 1, 0, 5]]
    savemat(tmp_path / "a.mat", {"x": CUBES[0]})
    np.testing.assert_array_equal(read(tmp_path / "a.mat", axes="pulse,channel,range,frame"), CUBES[:1])


def test_a_filter_that_is_absent_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset(
            "x", CUBES.shape, "c8", chunks=CUBES.shape, compression=32999, allow_unknown_filter=True
        )
        data.id.write_direct_chunk((0, 0, 0, 0), b"packed")
    with pytest.raises(InputError, match="filter 32999.*hdf5plugin"):
        read(tmp_path / "a.h5", **FRAMED)


def test_ipix_has_unsigned_bytes_and_two_receivers(tmp_path):
    values = np.random.default_rng(0).integers(0, 256, (8, 2, 14, 4), "u1")
    with netcdf_file(tmp_path / "a.cdf", "w") as file:
        for name, size in zip(names := ["nsweep", "ntxpol", "nrange", "nadc"], values.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("adc_data", "b", names)[:] = values.view("i1")
        for place, name in enumerate(["like_I", "like_Q", "cross_I", "cross_Q"]):
            file.createVariable(f"adc_{name}", "i", ()).data[...] = place
    expected = values[..., 2] - 127.5 + 1j * (values[..., 3] - 127.5)
    np.testing.assert_array_equal(
        read(tmp_path / "a.cdf", dataset="cross", frame_pulses=4), expected.reshape(2, 4, 2, 14)
    )


def test_a_digital_rf_folder_with_a_loss(tmp_path):
    (tmp_path / "rx").mkdir()
    rows = IQ.swapaxes(2, 3).reshape(-1, 4)
    options = {"is_complex": True, "num_subchannels": 2, "is_continuous": False, "marching_periods": False}
    with DigitalRFWriter(str(tmp_path / "rx"), "i2", 3600, 1000, 10**12, 1000, 1, **options) as writer:
        writer.rf_write(rows[:90])
        writer.rf_write(rows[95:], 95)
    for folder in (tmp_path, tmp_path / "rx"):
        np.testing.assert_array_equal(read(folder, **RAW), CUBES[::2])


def test_a_list_of_files_is_one_stream(tmp_path):
    paths = [tmp_path / name for name in ("a.npy", "b.npy", "c.npy")]
    for path, cubes in zip(paths, (CUBES[:2], CUBES[2:], CUBES[..., 1:]), strict=True):
        np.save(path, cubes)
    source = FileSource(paths[:2], InputSettings(axes=AXES, first_frame=1))
    assert [frame.sequence for frame in source.frames(None)] == [1, 2] and source.length(1) == 1
    np.testing.assert_array_equal(read(paths[:2], axes=AXES, first_frame=1), CUBES[1:])
    with pytest.raises(InputError, match="c.npy has frames of"):
        read(paths, axes=AXES)


@given(st.permutations([1, 2, 3, 4, 5]), st.permutations([2, 6, 10]), st.integers(0, 9), st.integers(1, 4))
def test_a_stretch_of_a_reshaped_array(old, new, start, count):
    values, index = np.arange(120).reshape(old), (slice(start % new[0], start % new[0] + count), slice(1, None))
    np.testing.assert_array_equal(reshaped(StoredArray.of(values), new).read(index), values.reshape(new)[index])


WRITTEN_BY_OTHERS = """big_endian_gzip.h5 clean.h5 float16_r_i.h5 fortran_order.npy int16_I_Q.h5 int16_real_imag.h5
interleaved_int16.bin octave.h5 octave_v7.mat split_i_q.h5 trailing_iq_axis.h5"""


@pytest.mark.parametrize("name", WRITTEN_BY_OTHERS.split())
def test_files_that_other_programs_wrote(recordings, process, name):
    form = {"axes": "range,channel,pulse" if name.startswith("octave") else "pulse,channel,range"}
    form |= {"dtype": "int16", "shape": "8,2,96"} if name.endswith(".bin") else {}
    test = {"mode": "joint", "dopplers": 0.25, "angles": 0, "training": 48, "guard": 1}
    (result,) = process([recordings / "forms" / name], **form, **test)
    assert result.detections[["range", "statistic"]].tolist() == [(40, pytest.approx(20.700397, rel=1e-7))]


def test_a_vector_that_matlab_wrote_and_a_nested_sensor_file(recordings):
    vector = read(recordings / "matlab_v73_vector.mat", axes="pulse,range")
    assert vector.tolist() == [[[[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]]]
    assert read(recordings / "acconeer_static.h5", axes="frame,pulse,range").shape == (10, 4, 1, 160)


def test_a_broken_format_plug_in_harms_no_other_file(tmp_path, install, caplog):
    install("odd = 1", formats="absent odd")
    np.save(tmp_path / "in.npy", CUBES)
    np.testing.assert_array_equal(read(tmp_path / "in.npy", **FRAMED), CUBES)
    assert not caplog.text
    (tmp_path / "in.bin").write_bytes(IQ.tobytes())
    with pytest.raises(InputError, match="no known format"):
        read(tmp_path / "in.bin")
    assert "absent (mine:absent) cannot be loaded" in caplog.text and "must be a pipeline.FileFormat" in caplog.text
