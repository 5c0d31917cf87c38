"""Where a run takes its antennas from, and what it says of that."""

import gzip
import json
from contextlib import suppress

import numpy as np
import pytest
import true_paths as paths
from hypothesis import given
from hypothesis import strategies as st
from true_paths import BOARDS, Target

import pipeline
from helpers.places import FIXTURES
from pipeline.recordings.array_files import checked_places, read_places_table

ODS, ISK, AOP = BOARDS["IWR6843ISK-ODS"], BOARDS["IWR6843ISK"], BOARDS["IWR6843AOP"]
TARGET = Target(3.0, 1.5, 45.0, 12.0, 50.0)
FACTORS = "compRangeBiasAndRxChanPhase"


@pytest.fixture
def peak(tmp_path, caplog):
    """Returns the strongest peak in a capture of TARGET, whose .cfg file may get another header."""
    caplog.set_level("INFO", "pipeline")

    def peak(board, header=None, order=None, rx_mask=15, gains=1.0, target=TARGET, **settings):
        cube = paths.frame(board, [target], np.random.default_rng(0), gains, order)
        board = board if header is None else board._replace(header=f"%\n{header}")
        path, config = paths.write_capture(tmp_path, board, [cube], order, rx_mask)
        recording = pipeline.open_recording(path, preset="auto", **config, **settings)
        return pipeline.StreamDetector(recording.config).process(recording[0]).peaks[0]

    return peak


def assert_right(peak, degrees=0.5):
    assert (peak["azimuth_deg"], peak["elevation_deg"]) == pytest.approx((45, 12), abs=degrees)


def factors_line(bias, factors):
    return " ".join([FACTORS, str(bias), *map(str, np.array(factors, complex).ravel().view(float))])


@pytest.mark.parametrize(
    ("board", "header", "said"),
    [
        (ODS, None, "IWR6843ISK-ODS (xwr68xx-ods), as the configuration's antGeometry says"),
        (ODS, ODS.header.rpartition("\n")[0], "antGeometry says"),
        (ODS, ODS.header.rpartition("\n")[2], "as the signs"),
        (ODS, "% Platform:xWR68xx\n" + factors_line(0, [ODS.signs] * 3), "(xwr68xx-ods), as the signs"),
        (AOP, factors_line(0, -np.array([AOP.signs] * 3)), "(xwr68xx-aop), as the signs"),
        (AOP, None, "IWR6843AOP (xwr68xx-aop), as the configuration's platform says"),
    ],
)
def test_a_cfg_shows_its_board_in_several_ways(peak, caplog, board, header, said):
    assert_right(peak(board, header))
    assert said in caplog.text and "WARNING" not in caplog.text


def test_an_assumed_layout_is_warned_of_and_a_named_one_has_its_own_spacing(peak, caplog):
    assert_right(peak(ISK))  # swept round 63 GHz, where half a wavelength would give 48 degrees
    assert "WARNING" in caplog.text and "IWR6843ISK (xwr68xx), which is assumed" in caplog.text
    caplog.clear()
    assert_right(peak(ODS, "% Platform:xWR68xx", elements="xWR68xx-ODS"))
    assert "antennas are" not in caplog.text


@pytest.mark.parametrize("order", [(0, 2, 1), (2, 1, 0), (1, 2), (1,)])
@pytest.mark.parametrize("rx_mask", [15, 13])
@pytest.mark.sampled(3)
def test_any_transmitters_and_receivers_of_a_board(peak, order, rx_mask):
    assert_right(peak(ODS, None, order, rx_mask), 1)
    assert_right(peak(ODS, "", order, rx_mask, elements="xwr68xx-ods"), 1)


def test_a_board_of_ones_own_comes_from_its_cfg_or_from_a_table(peak, tmp_path, caplog):
    antennas = [(0, 0), (-4, 0), (0, -1)], [(0, 0), (-1, 0), (-2, 0), (-3, 0)], (1, 1, -1, 1)
    board = paths.Board(*antennas, 77e9, None, paths.geometry_lines(*antennas))
    assert_right(peak(board))
    transmitters, receivers = paths.antennas(board)
    places = (transmitters[:, None] + receivers).reshape(-1, 3)[:, ::2]
    rows = np.column_stack([places, board.signs * 3])
    np.savetxt(tmp_path / "places.csv", rows, delimiter=",")
    np.save(tmp_path / "places.npy", rows)
    (tmp_path / "radar.toml").write_text('[frontend]\nelements = "places.csv"')
    for settings in (
        {"elements": rows},
        {"elements": str(tmp_path / "places.npy")},
        {"config": tmp_path / "radar.toml"},
    ):
        assert_right(peak(board, "", **settings))
    assert "WARNING" not in caplog.text
    peak(board, order=(0, 2, 1))
    assert "assumed to be in the chirps' order" in caplog.text


@pytest.mark.parametrize(
    ("header", "settings", "cause"),
    [
        ("antGeometry0 0 1 2", {}, "need a number for each channel"),
        ("antGeometry0 0 1 2\nantGeometry1 0 0 0", {}, "3 places, but its chirps make 12"),
        (ODS.header.replace("Rot 1", "Rot 2"), {}, "only 1 or -1"),
        ("", {"elements": "0:0,1"}, "write each channel as x:z"),
        ("", {"elements": "xwr69xx"}, "a file of places, or one of"),
        ("", {"elements": "xwr16xx"}, "xWR1642BOOST has 4 receivers and the tx_masks 1,2"),
        ("", {"elements": "absent.csv"}, "cannot read"),
        ("", {"elements": np.argwhere(np.ones((4, 3))) * 2.5}, "give places in metres"),
        ("", {"elements": np.zeros((2, 12))}, "2 rows of 12 values"),
        ("", {"elements": np.zeros((12, 3))}, "third column is not 1 or -1"),
        ("", {"elements": np.full((12, 2), np.nan)}, "channel 0 has a value that is not a finite"),
        ("", {"elements": np.eye(2) / 400}, "gives 2 places, but there are 12"),
    ],
)
def test_places_that_cannot_be_right_are_refused(peak, header, settings, cause):
    with pytest.raises(pipeline.InputError, match=cause):
        peak(ODS, header, **settings)


@pytest.mark.parametrize(
    "data",
    [
        b"0,0\n-0.0025,0.001",
        b"0 0\n  -2.5e-3   1e-3\n\n",
        b"\xef\xbb\xbfx,z,sign\r\n0,0,1\r\n-0.0025,0.001,1\r\n,,\r\n",
        b'sep=;\n"X (mm)";"Z (mm)"\n0;0\n-2,5;1\n',
        "# places\nchannel\tz_m\tx_m\n1\t0\t0\n2\t0.001\t\N{MINUS SIGN}0.0025\n".encode("utf-16"),
        b",x,y,z\n0,0,0,0\n1,-0.0025,0,0.001\n",
        b"# x z\n0 0\n-0.0025 0.001\n",
        b"# x_mm z_mm\n0 0\n-2.5 1\n",
        b"0,0,\n-0.0025,0.001,\n",
    ],
)
def test_a_table_of_places_reads_the_same_however_it_is_saved(tmp_path, data):
    (tmp_path / "places.csv").write_bytes(data)
    np.testing.assert_allclose(
        checked_places(read_places_table(tmp_path / "places.csv")), [[0, 0, 1], [-0.0025, 0.001, 1]]
    )


@given(st.text("xz,;\t 01.-\n#m"))
def test_any_text_gives_places_or_a_clear_error(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "places.csv").write_text(text)
    with suppress(pipeline.InputError):
        rows = checked_places(read_places_table(path))
        assert len(rows) and np.isfinite(rows).all()


@pytest.mark.parametrize(("order", "rx_mask"), [((0, 1, 2), 15), ((2, 0, 1), 14)])
def test_a_cfgs_measured_factors_apply_by_antenna_with_the_signs_once(peak, tmp_path, caplog, order, rx_mask):
    gains = paths.channel_errors(ODS, 2, 60, np.random.default_rng(1))
    header, far = f"{ODS.header}\n{factors_line(0.08, ODS.signs / gains)}", TARGET._replace(metres=3.08)
    assert peak(ODS, header, order, rx_mask, gains)["cos2"] < 0.9 and "is not applied" in caplog.text
    caplog.clear()
    found = peak(ODS, header, order, rx_mask, gains, far, calibration=tmp_path / "radar.cfg")
    assert_right(found)
    assert found["range_m"] == pytest.approx(3, abs=0.02) and "WARNING" not in caplog.text


def test_a_calibration_with_no_phases_leaves_the_signs_to_the_layout(peak, tmp_path):
    assert_right(peak(ODS, f"{ODS.header}\n{factors_line(0, np.ones(12))}", calibration=tmp_path / "radar.cfg"))
    with pytest.raises(pipeline.InputError, match=f"has no {FACTORS} line"):
        peak(ODS, calibration=tmp_path / "radar.cfg")


@pytest.mark.parametrize(
    ("receivers", "settings"), [([1, 3], {}), ([1, 2, 3], {"select": "channel=0,2", "spacing": 0.0025})]
)
def test_infineons_angle_is_positive_where_the_phase_advances_from_rx1_to_rx3(tmp_path, process, receivers, settings):
    extra = np.not_equal(receivers, 1)[:, None, None] * 0.0025 * np.sin(np.radians(20))
    path = 2 * (3 + 2.5e-4 * np.arange(16)[:, None]) + extra
    samples = 30 * np.cos(2 * np.pi * path * np.linspace(59e9, 61e9, 256, endpoint=False) / paths.LIGHT)
    np.save(tmp_path / "radar.npy", samples + np.random.default_rng(0).normal(2048, 20, (1, *samples.shape)))
    shape = {"num_chirps_per_frame": 16, "num_samples_per_chirp": 256, "rx_antennas": receivers, "sample_rate_Hz": 2e6}
    shape |= {"start_frequency_Hz": 59e9, "end_frequency_Hz": 61e9}
    shape |= {"chirp_repetition_time_s": 5e-4, "frame_repetition_time_s": 0.1}
    (tmp_path / "config.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": shape}}))
    assert process([tmp_path / "radar.npy"], **settings)[0].peaks[0]["angle_deg"] == pytest.approx(20, abs=1.5)


def test_a_site_file_of_release_0_2_0_still_serves_the_bgt60_whose_bank_was_mirrored(tmp_path, process):
    board, site = BOARDS["BGT60TR13C"], tmp_path / "site.h5"
    site.write_bytes(gzip.decompress((FIXTURES / "0.2.0" / "site-bgt60.h5.gz").read_bytes()))
    path, _ = paths.write_capture(tmp_path, board, [paths.frame(board, [TARGET], np.random.default_rng(0))])
    recording = pipeline.open_recording(path)
    assert_right(pipeline.StreamDetector(recording.config, thresholds=site).process(recording[0]).peaks[0])
    with pytest.raises(pipeline.InputError, match="other steering vectors"):
        process([path], thresholds=site, angles="grid:8")
