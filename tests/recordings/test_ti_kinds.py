"""Each kind of TI capture gives its target, from a file, from packets and live."""

import numpy as np
import pytest

from helpers import boards
from helpers import ti_captures as ti
from helpers.ti_captures import Target, chirp_lines, over_lanes, received, with_header
from helpers.ti_kinds import BPM, CODED, HEADERS, IN_TURN, KINDS, NEAR, PLAIN, THREE_CODED, demo, kind, memory
from pipeline import InputError
from pipeline.config.layers import resolve
from pipeline.config.settings import FrontendSettings
from pipeline.frontend.chain import FrontEnd
from pipeline.recordings.boards.defaults import board_layer, input_of
from pipeline.recordings.boards.ti import read_ti_config
from pipeline.sources.cubes import CubeDecoder
from pipeline.sources.files import file_source
from sim_source.ti_capture import capture_targets

# The highest speed that does not alias, with two chirps in a loop.
FASTEST = NEAR.wavelength / (8 * NEAR.seconds)


def cubes(path, given):
    return {frame.sequence: frame.arrays["cube"] for frame in file_source([path], [{"input": given}]).frames(None)}


def assert_found(peak, target):
    assert abs(peak["range_m"] - target.metres) < 0.04 and abs(peak["velocity_m_s"] - target.speed) < 0.03
    assert abs(peak["azimuth_deg"] - target.azimuth) < 1
    assert not target.elevation or abs(peak["elevation_deg"] - target.elevation) < 1


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.sampled(2)
def test_the_target_has_its_range_speed_and_angle(process, tmp_path, name):
    path, given = kind(name).write(tmp_path)
    results = process([path], **given, pfa=1e-8)
    assert [result.radar_time_s for result in results] == pytest.approx([0, 0.05])
    (peak,) = results[1].peaks
    assert_found(peak, kind(name).target)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.sampled(5)
def test_packets_and_live_frames_give_the_files_cubes(tmp_path, name):
    path, given = kind(name).write(tmp_path, frames=3)
    stored, packets = cubes(path, given), boards.packets(path.read_bytes())
    del packets[len(packets) // 2]
    (tmp_path / "adc.pcap").write_bytes(boards.pcap(packets))
    captured = cubes(tmp_path / "adc.pcap", given)
    assert list(captured) == [0, 2]
    np.testing.assert_array_equal(captured[2], stored[2])
    decoder = CubeDecoder("dca1000", input_of([board_layer([{"input": given}]), {"input": given}]), "int16")
    assert decoder.frame_bytes == len(kind(name).data)
    np.testing.assert_array_equal(decoder.frame(0, kind(name).data).arrays["cube"], stored[0])


def test_headers_leave_every_sample_as_it_was_and_a_cut_tail_is_told(tmp_path):
    path, given = kind("headers").write(tmp_path)
    path.write_bytes(path.read_bytes()[:-5000])
    np.testing.assert_array_equal(list(cubes(path, given).values()), [received(IN_TURN)])
    assert "left out" in file_source([path], [{"input": given}]).settings["warnings"][0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: over_lanes(memory(IN_TURN)) * 2, "capture has none"),
        (lambda: (kind("headers").data * 2)[1000:], "begins within a chirp"),
        (lambda: kind("headers").data + over_lanes(with_header(bytes(64), 0x09CC0CC909CC0CC9)), "demo's own data"),
    ],
)
def test_headers_that_are_not_in_their_places_are_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        cubes(*demo([*PLAIN, HEADERS], data()).write(tmp_path))


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        (
            "first subframe",
            {"subframe": None},
            "several subframes. Give --subframe 0 for 32 chirps of 128 samples and 0.0976 m per cell; 1 for 48 chirps",
        ),
        ("second profile", {"subframe": None}, "several profiles. Give --subframe 0 for .*; 1 for 32 chirps of 192"),
        ("first subframe", {"subframe": 2}, "no subframe 2. Give --subframe 0"),
        ("the only subframe that is sent", {"subframe": 0}, "does not send these chirps"),
        ("first subframe", {"ti_config": None}, "needs ti_config"),
        ("headers", {"layout": "iiqq"}, "give --layout iq or qi"),
        ("headers", {"shape": "16,4,128"}, "leave out --shape"),
        ("phase code", {"bins": 3}, "bins does not work with phase_code"),
        ("phase code", {"doppler_aliases": True, "select": "channel=0:6"}, "all the channels of a phase code"),
        ("xWRL6432 with a phase code, in bursts", {"doppler_aliases": True}, "simple ratio"),
    ],
)
def test_settings_that_do_not_fit_the_capture_are_refused(process, tmp_path, name, given, cause):
    path, usual = kind(name).write(tmp_path)
    with pytest.raises(InputError, match=cause):
        process([path], **usual | given)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("AWR2944", chirp_lines((0, 1), (0, 4), (0, 8), (0, 2)), "chirpCfg 0 5 0 0 0 0 0 15", "Doppler-division MIMO"),
        (
            "phase code",
            "chirpCfg 0 0 0 0 0 0 0 5",
            "chirpCfg 0 0 0 0 0 0 0 1",
            "BPM.* do not tell its transmitters apart",
        ),
        ("first subframe", "5 0 1 1 5", "5 0 2 1 5", "several bursts"),
        ("first subframe", "subFrameCfg 0 0 0 2", "subFrameCfg 0 0 0 4", "subframe has several profiles"),
        ("second profile", "chirpCfg 3 3 1 0 0 0 0 1", "chirpCfg 3 3 1 0 0 0 0 4", "not evenly spaced"),
        ("xWRL6432 in one burst", "64 0 3000 1", "8 0 600 8", "not evenly spaced"),
        ("xWRL6432 in one burst", "64 0 3000 1", "64 4 3000 1", "adds up its chirps"),
        ("xWRL6432 in one burst", "adcLogging 1", "adcLogging 1 0", "swizzling"),
        ("xWRL6432 in one burst", "adcLogging 1", "adcLogging 2", "SPI"),
        ("xWRL6432 in one burst", "channelCfg 7 3", "channelCfg 153 255", "xWRL684x"),
    ],
)
def test_what_is_not_read_is_refused_by_name(tmp_path, name, old, new, cause):
    text = kind(name).files["radar.cfg"]
    assert old in text
    (tmp_path / "radar.cfg").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_ti_config(tmp_path / "radar.cfg", kind(name).subframe)


@pytest.mark.parametrize("name", ["headers", "phase code"])
def test_the_simulator_refuses_what_it_would_write_wrongly(tmp_path, name):
    with pytest.raises(InputError, match="the simulator"):
        list(capture_targets(kind(name).write(tmp_path)[1]["ti_config"], {}, 1))


@pytest.mark.parametrize(("speed", "azimuth"), [(0.9, 0), (-0.85, 22), (1.3, 22), (-1.7, -8), (1.55, 40)])
def test_a_phase_code_is_decoded_at_any_speed_up_to_twice_the_unambiguous(process, tmp_path, speed, azimuth):
    target = Target(speed=speed * FASTEST, azimuth=azimuth)
    path, given = demo(BPM, over_lanes(memory(CODED, target=target))).write(tmp_path, frames=1)
    (peak,) = process([path], **given, pfa=1e-8, doppler_aliases=True)[0].peaks
    assert_found(peak, target)
    assert peak["ambiguous"] == (azimuth == 0)  # where both transmitters' echoes are alike, the second pulse is empty


@pytest.mark.parametrize("speed", [-1.6, 1.2])
def test_a_phase_code_with_a_third_transmitter_has_three_aliases(process, tmp_path, speed):
    target, coded = Target(speed=speed * FASTEST, elevation=-9), kind("phase code, with a third transmitter between")
    path, given = coded._replace(data=over_lanes(memory(THREE_CODED, target=target))).write(tmp_path, frames=1)
    (peak,) = process([path], **given, pfa=1e-8, doppler_aliases=True)[0].peaks
    assert_found(peak, target)


@pytest.mark.parametrize("code", ["++,++", "++", "+x,+-", "++,00", "++0,+-0,00+"])
def test_a_phase_code_that_cannot_separate_the_transmitters_is_refused(code):
    with pytest.raises(InputError, match="orthogonal pulse"):
        resolve({"frontend": {"transmitters": 2, "phase_code": code}})


def test_a_phase_code_is_decoded_before_calibration_and_selection(process, tmp_path):
    """TX3 has a gain of its own, which no factor on the coded pulses could undo."""
    gain = 0.7 * np.exp(2j)
    data = over_lanes(memory(CODED, array=ti.BOOST._replace(tx_signs=(1, 1, gain))))
    path, given = demo(BPM, data).write(tmp_path, frames=1)
    np.save(tmp_path / "cal.npy", np.repeat([1, 1 / gain], 4))
    (peak,) = process([path], **given, pfa=1e-8, calibration=tmp_path / "cal.npy", select="channel=1:7")[0].peaks
    assert_found(peak, Target())


def test_decoding_a_phase_code_keeps_the_noises_power():
    noise = np.random.default_rng(0).standard_normal((32, 4, 50, 2)).view(complex)[..., 0]
    decoded, _ = FrontEnd(FrontendSettings(transmitters=2, phase_code="+-,++"), None).apply(noise)
    assert decoded.shape == (16, 8, 50) and np.linalg.norm(decoded) == pytest.approx(np.linalg.norm(noise))
