"""What NetCDF, Digital RF and masked arrays put in the place of missing samples is never taken for a sample."""

import netCDF4
import numpy as np
import pytest
from digital_rf import DigitalRFWriter

import pipeline
from helpers.recorded import CUBES, IQ, RAW, ROWS, read, source
from pipeline import InputError
from pipeline.recordings.formats import digital_rf

DIMENSIONS = ("frame", "pulse", "channel", "range")


def netcdf(path, kind, form="NETCDF4", names="IQ", **attributes):
    """The last frame lacks a pulse, which was never written."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in zip(DIMENSIONS, CUBES.shape, strict=True):
            file.createDimension(name, size)
        for part, name in enumerate(names):
            variable = file.createVariable(name, kind, DIMENSIONS)
            variable.setncatts(attributes)
            variable[:2], variable[2, :3] = abs(IQ[:2, ..., part]), abs(IQ[2, :3, ..., part])
    with netCDF4.Dataset(path) as file:
        return [file[name][:].astype(float).filled(np.nan) for name in names]


@pytest.mark.parametrize(
    ("form", "kind", "attributes"),
    [
        *(("NETCDF4", kind, {}) for kind in ("i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8")),
        *(("NETCDF3_CLASSIC", kind, {}) for kind in ("i2", "i4", "f4", "f8")),
        ("NETCDF4_CLASSIC", "i2", {"scale_factor": 0.5, "add_offset": 3.0}),
        ("NETCDF3_64BIT_OFFSET", "i2", {"valid_range": np.int16([5, 290]), "missing_value": np.int16(100)}),
        ("NETCDF4", "f4", {"valid_max": np.float32(250)}),
    ],
)
def test_what_netcdf4_masks_is_missing(tmp_path, form, kind, attributes):
    i, q = netcdf(tmp_path / "a.nc", kind, form, **attributes)
    found = read(tmp_path / "a.nc", axes=",".join(DIMENSIONS))
    assert np.isnan(found[2, 3]).all()
    np.testing.assert_array_equal([found.real, found.imag], [i, q])


def test_a_lone_variable_is_found_among_its_dimensions(tmp_path):
    (values,) = netcdf(tmp_path / "a.nc", "f4", names=["echo"])
    np.testing.assert_array_equal(read(tmp_path / "a.nc").real, values)


def test_cdf5_is_named(tmp_path):
    netcdf(tmp_path / "a.nc", "f4", "NETCDF3_64BIT_DATA")
    with pytest.raises(InputError, match="CDF-5.*nccopy"):
        read(tmp_path / "a.nc")


def writer(folder, kind, **options):
    """A file holds 100 samples, and the first sample is 30 into one."""
    (folder / "rx").mkdir()
    return DigitalRFWriter(str(folder / "rx"), kind, 3600, 100, 10**12 + 30, 1000, 1, num_subchannels=2, **options)


@pytest.mark.parametrize("kind", ["i2", "u2", "i4", "f4", ">f4"])
def test_digital_rf_begins_at_its_first_sample_and_ends_at_its_last(tmp_path, caplog, kind):
    with writer(tmp_path, kind) as channel:
        channel.rf_write((ROWS + 300).astype(kind))
    np.testing.assert_array_equal(read(tmp_path, **RAW), CUBES + 300 + 300j)
    assert "left out" not in caplog.text


@pytest.mark.parametrize(("kind", "lost"), [("i2", 20), ("f4", 1), ("f4", 60), ("i2", 65 + 160)])
def test_a_loss_in_continuous_digital_rf_is_a_gap(tmp_path, monkeypatch, kind, lost):
    monkeypatch.setattr(digital_rf, "_SEARCH_STEP", 50)
    rows = np.tile(ROWS, (2, 1)).astype(kind)
    with writer(tmp_path, kind) as channel:
        channel.rf_write(rows[:90])
        channel.rf_write(rows[90 + lost :], 90 + lost)
    whole = [0, *range(-(-(90 + lost) // 80), 6)]
    assert [frame.sequence for frame in source(tmp_path, **RAW).frames(None)] == whole
    np.testing.assert_array_equal(read(tmp_path, **RAW), CUBES[np.mod(whole, 3)])


def test_a_long_channel_is_searched_at_its_ends_and_other_fill_is_missing_data(tmp_path, monkeypatch):
    monkeypatch.setattr(digital_rf, "_MOST_SEARCHED_VALUES", 100)
    with writer(tmp_path, "i2") as channel:
        channel.rf_write(ROWS[:100])
        channel.rf_write(ROWS[120:], 120)
    expected = CUBES.copy()
    expected[1, 1] = np.nan
    np.testing.assert_array_equal(read(tmp_path, **RAW), expected)


@pytest.mark.parametrize("options", [{"compression_level": 1}, {"checksum": True}])
def test_continuous_digital_rf_in_chunks(tmp_path, options):
    with writer(tmp_path, "i2", **options) as channel:
        channel.rf_write(ROWS[:90])
        channel.rf_write(ROWS[110:], 110)
    np.testing.assert_array_equal(read(tmp_path, **RAW), CUBES[::2])


def test_a_clipped_sample_is_no_fill_where_the_writer_makes_none(tmp_path):
    with writer(tmp_path, "i2", is_continuous=False) as channel:
        channel.rf_write(np.full_like(ROWS, -32768))
    assert (read(tmp_path, **RAW) == -32768 - 32768j).all()


def hidden(shape, index):
    """Return noise with a huge value under a mask, and the same with NaN there."""
    values = np.random.default_rng(1).standard_normal((*shape, 2)).astype("f4").view("c8")[..., 0]
    values[index], missing = 1e6, values.copy()
    missing[index] = np.nan
    return np.ma.masked_where(values == 1e6, values), missing


def test_the_array_calls_take_a_mask_as_missing_data():
    masked, missing = hidden((2, 100, 4), np.s_[0, 50])
    expected = pipeline.detect_cube(missing, np.ones(4), training=16).statistic
    assert np.isnan(expected[0, 50]).all() and np.isfinite(expected[1, 50]).all()
    for cube in (masked, list(masked)):
        np.testing.assert_array_equal(pipeline.detect_cube(cube, np.ones(4), training=16).statistic, expected)
    assert masked.data[0, 50, 0] == 1e6
    found = pipeline.detect_snapshots(masked[:, 50], masked[:, :20], np.ones(4)).statistic
    assert np.isnan(found).ravel().tolist() == [True, False]
    with pytest.raises(InputError, match="not finite"):
        pipeline.detect_cube(missing, np.ma.masked_equal([1, 1, 1, 9], 9), training=16)


def test_frames_and_plug_ins_take_a_mask_as_missing_data():
    masked, missing = hidden((4, 2, 100), np.s_[..., 50])
    cube = pipeline.cube_frame(0, masked, None).arrays["cube"]
    assert type(cube) is np.ndarray and cube.dtype == np.complex64
    np.testing.assert_array_equal(cube, missing)
    np.testing.assert_array_equal(pipeline.snapshots_frame(0, masked[:, 0], masked).arrays["secondary"], missing)
    np.testing.assert_array_equal(pipeline.StoredArray.of(masked).read((slice(None),) * 3), missing)
    detector = pipeline.StreamDetector(mode="temporal", training=16, pfa=1e-6)
    assert not len(detector.process(masked).detections)
    assert 50 in detector.process(masked.data).detections["range"]
