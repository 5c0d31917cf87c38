"""TI and Infineon recordings, with nothing given but the board's own configuration."""

import json
import random
import resource
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

from helpers import boards
from helpers.boards import CFG
from helpers.runs import record
from pipeline import InputError
from pipeline.config.layers import resolve
from pipeline.model.messages import End
from pipeline.recordings.boards.defaults import board_layer
from pipeline.recordings.boards.ti import read_ti_config
from pipeline.report.digest import digest
from pipeline.report.page import Report
from pipeline.sources.dca1000_packets import FrameAssembler
from pipeline.sources.files import file_source

CHIRPS = boards.chirps()
DATA = boards.two_lanes(CHIRPS)
PACKETS = boards.packets(DATA)


@pytest.fixture
def capture(tmp_path):
    """Writes a .cfg and files, and returns the files' paths and the settings."""

    def capture(files, cfg=CFG):
        (tmp_path / "radar.cfg").write_bytes(cfg if isinstance(cfg, bytes) else cfg.encode())
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        return [tmp_path / name for name in files], {"ti_config": tmp_path / "radar.cfg"}

    return capture


def frames_of(paths, given):
    return {frame.sequence: frame.arrays["cube"] for frame in file_source(paths, [{"input": given}]).frames(None)}


def changed(*pairs):
    text = CFG
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


THREE = changed(("frameCfg 0 1", "chirpCfg 2 2 0 0 0 0 0 2\nframeCfg 0 2"))
REAL = ("adcCfg 2 1", "adcCfg 2 0"), ("-1 0 1 1 1", "-1 1 1 1 1")
RECORDS = boards.with_sequence_numbers(PACKETS)
CAPTURES = {
    "two lanes": ({"a.bin": DATA}, CFG),
    "not swapped": ({"a.bin": boards.two_lanes(CHIRPS, False)}, changed(("0 1 1 1", "0 0 1 1"))),
    "four lanes": ({"a.bin": boards.four_lanes(CHIRPS)}, changed(("-1 0 1 1 1", "0 1 0 1"))),
    "real": ({"a.bin": CHIRPS.real.astype("<i2").tobytes()}, changed(*REAL)),
    "twelve bits": ({"a.bin": (np.frombuffer(DATA, "<i2") & 0xFFF).tobytes()}, changed(("adcCfg 2", "adcCfg 0"))),
    "three transmitters": ({"a.bin": boards.two_lanes(boards.chirps(places=(0, 4, 2)))}, THREE),
    "xwr16xx": ({"a.bin": DATA}, changed(("xWR18", "xWR16"), ("0 0 4", "0 0 2"))),
    "split": ({"a_Raw_1.bin": DATA[70_001:], "a_Raw_0.bin": DATA[:70_001]}, CFG),
    "sequence numbers": ({"a_Raw_0.bin": RECORDS[:9999], "a_Raw_1.bin": RECORDS[9999:]}, CFG),
    "pcap": ({"a.pcap": boards.pcap(PACKETS, ">")}, CFG),
    "pcapng": ({"a.pcapng": boards.pcapng(PACKETS)}, CFG),
    "a cut tail": ({"a.bin": DATA + bytes(1457)}, CFG),
    "as Notepad saves it": (
        {"a.bin": DATA},
        ("  " + CFG.replace(" ", " \t").replace("\n", " % µs\r\n")).encode("utf-8-sig"),
    ),
    "in UTF-16": ({"a.bin": DATA}, CFG.upper().encode("utf-16")),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_the_target_has_its_range_speed_and_angle(capture, process, name):
    paths, given = capture(*CAPTURES[name])
    results = process(paths, **given, pfa=1e-8)
    assert [result.radar_time_s for result in results] == pytest.approx([0, 0.05, 0.1, 0.15])
    for result in results:
        (peak,) = result.peaks
        assert abs(peak["range_m"] - 4) < 0.02 and abs(peak["velocity_m_s"] - 1.5) < 0.02
        assert abs(peak["angle_deg"] - 20) < 0.5 and not result.symptoms and not result.invalid_cells


@pytest.mark.parametrize(
    "flags",
    [
        {"mode": "joint", "select": "pulse=0:4", "training": 64, "range_taper": "none"},
        {"select": "channel=0,1,3:8"},
        {"remove_static": True},
    ],
)
def test_flags_override_what_the_cfg_suggests(capture, process, flags):
    paths, given = capture({"a.bin": DATA})
    peak = process(paths, **given, **flags, frames=1)[0].peaks[0]
    assert abs(peak["velocity_m_s"] - 1.5) < 0.1 and abs(peak["angle_deg"] - 20) < 1


def test_calibration_undoes_the_channels_gains(capture, process, tmp_path):
    gains = np.exp(1j * np.arange(8) ** 2)
    np.save(tmp_path / "cal.npy", 1 / gains)
    paths, given = capture({"a.bin": boards.two_lanes((CHIRPS * np.tile(gains.reshape(2, 4, 1), (16, 1, 1))).round())})
    assert abs(process(paths, **given, frames=1)[0].peaks[0]["angle_deg"] - 20) > 5
    peak = process(paths, **given, frames=1, calibration=tmp_path / "cal.npy")[0].peaks[0]
    assert abs(peak["angle_deg"] - 20) < 0.5 and not peak["unmatched"]


def test_a_board_whose_antennas_are_not_known_gives_no_degrees(capture, process, caplog):
    paths, given = capture({"a.bin": DATA}, changed(("xWR18xx", "xWR16xx")))
    assert np.isnan(process(paths, **given, frames=1)[0].peaks["angle_deg"]).all() and "give --elements" in caplog.text
    assert abs(process(paths, **given, frames=1, elements="xwr68xx")[0].peaks[0]["angle_deg"] - 20) < 0.5


def test_swapped_i_and_q_are_named(capture, process):
    """The echo must then lie at the very end of range, as leakage does. A far target alone is no sign of it."""
    for metres, kinds in ((0.3, ["spectrum"]), (4.0, [])):
        paths, given = capture({"a.bin": boards.two_lanes(boards.chirps(metres=metres))})
        assert [one.kind for one in process(paths, **given, layout="iiqq", frames=1)[0].symptoms] == kinds


@pytest.mark.parametrize("store", [boards.pcap, boards.with_sequence_numbers])
def test_loss_a_late_start_and_a_restart_leave_gaps_and_shift_nothing(capture, store):
    some = PACKETS[5:100] + PACKETS[101:140] + PACKETS[141:139:-1] + PACKETS[142:] + PACKETS[:50]
    frames = frames_of(*capture({"a.bin": store(some)}))
    assert list(frames) == [1, 3, 5]
    np.testing.assert_array_equal(list(frames.values()), CHIRPS[[1, 3, 0]])


@pytest.mark.slow
def test_a_tail_that_is_left_out_is_in_the_reports_verdict(capture, process, tmp_path):
    paths, given = capture({"a.bin": DATA[:-100]})
    source = file_source(paths, [{"input": given}])
    results = [replace(one, meta={"config": {"source": source.settings}}) for one in process(source)]
    text = Report(digest(record(tmp_path / "run.h5", [*results, End(sequence=3)]))).html
    assert "Read this run with care" in text and "bytes do not fill shape 32,4,128" in text


def test_a_missing_part_of_a_split_capture_is_refused(capture):
    with pytest.raises(InputError, match="part 1 is not given"):
        frames_of(*capture({"a_Raw_0.bin": DATA, "a_Raw_2.bin": DATA}))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 1 0 0 0 0 0 4", "1 1 1 0 0 0 0 4", "no profileCfg describes"),
        ("1 1 0 0 0 0 0 4", "1 1 0 5 0 0 0 4", "must sweep alike"),
        ("Mode 1", "Mode 3", "no advFrameCfg"),
        ("Mode 1", "Mode 2", "continuous waves"),
        ("15 5 0", "15 5 1", "cascaded chips"),
        ("adcbufCfg", "%", "no adcbufCfg line.* -1 0 1 1 1"),
        ("128 4000", "128 4000,5", "line 7: profileCfg has '4000,5'"),
        ("adcCfg 2 1", "adcCfg,2,1", "line 5: .* only spaces"),
        ("0 0 0 4", "0 0 0 5", "single transmitters"),
        ("frameCfg 0 1", "frameCfg 0 2", "no chirpCfg"),
        ("sensorStart", "lvdsStreamCfg -1 1 4 0", "quality data"),
        ("sensorStart", "lvdsStreamCfg -1 1 0 1", "does not send"),
        ("sensorStart", "lvdsStreamCfg -1 0 1 1", "own data with no headers"),
        ("sensorStart", "bpmCfg -1 1 0 1", "phase codes"),
        ("adcCfg 2 1", "adcCfg 2 0", "disagree"),
        ("128 4000", "128 fast", "line 7"),
        ("channelCfg", "%channelCfg", "no channelCfg"),
    ],
)
def test_a_cfg_that_cannot_be_served_is_refused_with_the_reason(capture, old, new, cause):
    with pytest.raises(InputError, match=f"radar.cfg: .*{cause}"):
        frames_of(*capture({"a.bin": DATA}, changed((old, new))))


def spoiled(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([120, len(data)])))
        data[at : at + rng.choice([0, 1, 1, 1, 4])] = rng.choice([b"\0", b"\xff", b"\xff" * 4, b"", rng.randbytes(1)])
    return bytes(data[: rng.choice([len(data)] * 3 + [rng.randrange(1, len(data))])])


@pytest.mark.slow
def test_spoiled_cfgs_packets_and_captures_give_only_clean_refusals(tmp_path):
    rng, outcomes, limits = random.Random(0), Counter(), resource.getrlimit(resource.RLIMIT_AS)
    words, small = (
        ["-1", "0", "0.5", "1e8", "nan", "inf", "65536", "1e-300", "x", "", "3", "2"],
        boards.packets(DATA[:400], 40),
    )
    given = {"dtype": "int16", "shape": "2,8", "axes": "pulse,range"}
    assembler, path = FrameAssembler(64), tmp_path / "x"
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (300 << 20), limits[1]))
    try:
        for trial in range(1500):
            fields = CFG.replace("\n", " \n ").split(" ")
            fields[rng.randrange(len(fields))] = rng.choice(words)
            path.write_bytes(spoiled(rng, CFG.encode()) if trial % 4 == 0 else " ".join(fields).encode())
            with suppress(InputError):
                resolve(board_layer([{"input": {"ti_config": path}}]))
                outcomes["cfg"] += 1
            path = tmp_path / f"{trial}.bin"
            path.write_bytes(spoiled(rng, [boards.pcap, boards.pcapng, boards.with_sequence_numbers][trial % 3](small)))
            with suppress(InputError):
                outcomes["capture"] += bool(frames_of([path], given))
            for packet in small:
                assert all(
                    len(data) == 64 for _, data in assembler.add(spoiled(rng, packet) if rng.random() < 0.2 else packet)
                )
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    assert all(200 < count < 1450 for count in outcomes.values()) and len(outcomes) == 2


def test_real_cfg_files_and_a_real_pcap(recordings):
    board = read_ti_config(recordings / "ti" / "xwr18xx_visualizer.cfg")
    metres = 299_792_458 / 2 / (board.slope * board.samples / board.sample_rate)
    fastest = 299_792_458 / board.carrier / 4 / (2 * board.chirp_s)
    assert (metres, fastest, 2 * fastest / board.loops) == pytest.approx((0.044, 1, 0.13), rel=0.07)
    others = [read_ti_config(recordings / "ti" / f"{name}.cfg") for name in ("xwr18xx_human_movement", "old_firmware")]
    assert [(one.samples, one.loops, one.lanes) for one in others] == [(63, 127, 2), (512, 8, 4)]
    given = {"dtype": "int16", "layout": "qqii", "shape": "4096", "axes": "range"}
    (samples,) = frames_of([recordings / "ti" / "one_frame.pcap"], given).values()
    assert samples[[415, 3293, 4065]].tolist() == [-88 + 193j, -90 - 615j, 223 + 120j]


SWEEP = {"start_frequency_Hz": 59e9, "end_frequency_Hz": 61e9, "sample_rate_Hz": 2e6}


def infineon_recording(tmp_path, keys):
    """A target at 3 m and 0.5 m/s, straight ahead."""
    shape = {"num_chirps_per_frame": 16, "num_samples_per_chirp": 256, "rx_antennas": [1, 2, 3]} | keys
    shape |= {"chirp_repetition_time_s": 5e-4, "frame_repetition_time_s": 0.1}
    (tmp_path / "config.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": shape}}), "utf-8-sig")
    cycles = 2e9 * 2 * 3 / 299_792_458 * np.arange(256) / 256 + 2 * 0.5 * 5e-4 / 0.005 * np.arange(16)[:, None]
    samples = 2048 + 30 * np.cos(2 * np.pi * cycles) + np.random.default_rng(0).normal(0, 20, (2, 3, 16, 256))
    np.save(tmp_path / "radar.npy", samples.astype("u2"))
    return tmp_path / "radar.npy"


def test_an_infineon_recording_takes_the_json_beside_it(process, tmp_path):
    (peak,) = (result := process([infineon_recording(tmp_path, SWEEP)], pfa=1e-8)[1]).peaks
    assert peak[["range_m", "velocity_m_s"]].tolist() == pytest.approx((3, 0.5), rel=0.01) and abs(peak["angle"]) < 0.01
    assert result.radar_time_s == 0.1


@pytest.mark.parametrize("rate", [{}, {"sample_rate_Hz": 2e6}])
def test_infineons_other_key_names_give_the_same_target(process, tmp_path, rate):
    path = infineon_recording(tmp_path, {"lower_frequency_Hz": 59e9, "upper_frequency_Hz": 61e9} | rate)
    (peak,) = process([path], pfa=1e-8)[1].peaks
    assert peak[["range_m", "velocity_m_s"]].tolist() == pytest.approx((3, 0.5), rel=0.01)


def test_an_infineon_json_of_another_shape_or_with_a_stray_comma_is_refused(tmp_path):
    path = infineon_recording(tmp_path, SWEEP | {"num_chirps_per_frame": 32, "num_samples_per_chirp": 128})
    with pytest.raises(InputError, match=r"has shape \(2, 3, 16, 256\), but .* 32 chirps and 128 samples"):
        frames_of([path], {})
    (tmp_path / "config.json").write_text('{"device_config": {\n"fmcw_single_shape": {},\n}}')
    with pytest.raises(InputError, match="line 2 has a comma after the last item"):
        frames_of([path], {})
