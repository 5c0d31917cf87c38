"""One set of frames, saved in many ways, must read back the same."""

import json
import tarfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from pipeline import InputError
from pipeline.config.settings import InputSettings
from pipeline.frontend.cube import order_cube
from pipeline.recordings.contents import StoredArray, reshaped
from pipeline.recordings.inspection import describe
from pipeline.sources.files import FileSource

IQ = np.random.default_rng(0).integers(-300, 300, (3, 4, 2, 20, 2)).astype("<i2")
CUBES = IQ[..., 0] + 1j * IQ[..., 1]
AXES = "frame,pulse,channel,range"


def read(paths, **settings):
    frames = FileSource(paths if isinstance(paths, list) else [paths], InputSettings(**settings)).frames(None)
    return np.array([order_cube(frame.arrays["cube"], frame.axes["cube"]) for frame in frames])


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


FRAMED, RAW = {"axes": AXES}, {"shape": "4,2,20", "axes": "pulse,channel,range"}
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
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_reads_the_same_and_inspect_describes_it(tmp_path, name):
    write, settings = FORMS[name]
    write(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name, **settings), CUBES)
    assert describe(tmp_path / name, InputSettings(**settings))["frames"] == 3


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("kept", [0, 0.03, 0.6])
def test_an_empty_or_truncated_file_is_named(tmp_path, name, kept):
    write, settings = FORMS[name]
    write(path := tmp_path / name)
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * kept * (0.3 if path.suffix == ".sigmf" else 1))])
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
        ({"a": CUBES.real}, FRAMED, "real-valued"),
        ({"a": IQ[0]}, FRAMED, "real-valued"),
        ({"a": CUBES.real, "b": np.ones(3)}, FRAMED, "no complex data"),
        ({"a": CUBES.real, "b": np.ones(3)}, FRAMED | {"dataset": "a,b"}, "of one shape"),
    ],
)
def test_what_is_unclear_is_refused_with_the_mend(tmp_path, datasets, settings, message):
    hdf5(tmp_path / "in.h5", **datasets)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "in.h5", **settings)


def test_a_raw_file_that_does_not_divide_into_frames_gives_both_sizes(tmp_path):
    (tmp_path / "x.bin").write_bytes(IQ.tobytes()[:-4])
    with pytest.raises(InputError, match=r"1,916 bytes.*640 bytes"):
        read(tmp_path / "x.bin", dtype="int16", **RAW)
    with pytest.raises(InputError, match="give --dtype"):
        read(tmp_path / "x.bin", **RAW)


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
