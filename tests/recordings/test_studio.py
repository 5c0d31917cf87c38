"""mmWave Studio's files, and finding the configuration that lies beside a capture."""

import pytest

from helpers import boards
from helpers import ti_captures as ti
from helpers.mutations import fuzz
from helpers.ti_kinds import AT_60_GHZ, NEAR, TURNS, kind
from pipeline import InputError
from pipeline.config.layers import resolve
from pipeline.recordings.boards.defaults import board_layer
from pipeline.recordings.boards.finding import config_for, configs_beside
from pipeline.recordings.boards.ti import read_ti_config

MMWAVE, LOG = ti.mmwave_json([NEAR], TURNS, 16), ti.studio_log(NEAR, (1, 4), 16)
SHIFTS = [
    {"rlRfPhaseShiftCfg_t": {"chirpStartIdx": 1, "chirpEndIdx": 1} | {f"tx{at}PhaseShift": 90 * at for at in range(3)}}
]
DDMA = ti.mmwave_json([NEAR], [(0, 7), (0, 7)], 16, rlRfPhaseShiftCfgs=SHIFTS)
OTHER_SIZE = boards.CFG.replace("128 4000", "100 4000")


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / next(iter(files))


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.lua": "NUM_TX = 3"}, "Lua script.*_LogFile.txt, or the .mmwave.json"),
        ({"a.txt": "ar1.FrameConfig(0, 0, 8, LOOPS, 40, 0, 1)"}, "Lua script"),
        ({"a.xml": "<?xml version='1.0'?><ar1xxx/>"}, "XML.*.mmwave.json"),
        ({"a_Raw_LogFile.csv": "Start record configuration :\nLog mode : Raw"}, "count of packets.*_LogFile.txt"),
        ({"cf.json": '{"DCA1000Config": {"lvdsMode": 2}}'}, "configures the DCA1000"),
        ({"a.json": '{\n"mmWaveDevices": [\n{"a": 1},\n\n]}'}, "line 3 has a comma after the last item"),
        ({"a.json": "// mine\n" + MMWAVE}, "line 1 has a comment"),
        ({"a.cfg": " \n"}, "empty"),
        ({"a.json": MMWAVE[:500]}, r"not valid JSON: line \d+"),
        ({"a.json": '{"mmWaveDevices": [{}, {}]}'}, "cascaded chips"),
        ({"a.json": MMWAVE.replace('"0x1",\n          "transferFmtPkt1', '"0x9",\n"transferFmtPkt1')}, "quality data"),
        ({"a.json": MMWAVE.replace("legacyFrameChirp", "continuousWave")}, "waveformType"),
        ({"a.json": MMWAVE.replace('"numLoops"', '"loops"')}, "no numLoops"),
        ({"a.json": ti.mmwave_json([NEAR], TURNS, 16, lanes=1)}, "lanes 0b0001 is not known"),
        ({"a.json": DDMA}, "Doppler-division MIMO"),
        ({"a.setup.json": ti.setup_json()}, "'radar.mmwave.json', which is not beside it"),
        ({"a.setup.json": ti.setup_json(card="TSW1400"), "a.mmwave.json": MMWAVE}, "TSW1400"),
        ({"a.setup.json": ti.setup_json(), "a.mmwave.json": "{,}"}, "a.mmwave.json: it is not valid JSON: line 1"),
        ({"a.txt": LOG.replace("AdvancedFrameConfig,1", "AdvancedFrameConfig,2")}, "subframes"),
        ({"a.txt": LOG.replace("AdcOutConfig,2,1,0", "AdcOutConfig,2,1,-1")}, "no AdcOutConfig that succeeded"),
        ({"a.txt": LOG.replace("AdcOutConfig,2,1,0", "AdcOutConfig,2")}, r"line \d+: AdcOutConfig needs 2"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_with_the_reason(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        read_ti_config(write(tmp_path, files))


@pytest.mark.parametrize(
    ("sweep", "chip"),
    [
        (AT_60_GHZ, "AR1642"),
        (AT_60_GHZ._replace(slope=5), "IWR6843"),
        (NEAR._replace(start_ghz=80, slope=5), "AR1642"),
        (NEAR, "IWR6843"),
    ],
)
def test_a_logs_band_follows_from_its_sweep_or_else_from_its_chip(tmp_path, sweep, chip):
    board = read_ti_config(write(tmp_path, {"a_LogFile.txt": ti.studio_log(sweep, (1,), 16, chip)}))
    assert ti.LIGHT / board.carrier == pytest.approx(sweep.wavelength, rel=1e-4)


def test_real_files_of_studio(recordings):
    folder = recordings / "ti" / "studio"
    four, two = (read_ti_config(folder / name) for name in ("iwr1443.mmwave.json", "iwr6843.setup.json"))
    assert (four.loops, four.masks, four.samples, four.lanes, four.layout) == (255, (1,), 256, 4, "iq")
    assert (two.loops, two.masks, two.samples, two.lanes, two.layout) == (85, (1, 2, 4), 512, 2, "iiqq")
    assert (100 * two.stored_bytes, two.frame_s, two.array.board) == (208_896_000, 0.15, "xwr68xx")


SETUP = {"x.setup.json": ti.setup_json(), "radar.mmwave.json": MMWAVE}


@pytest.mark.parametrize(
    ("files", "taken"),
    [
        ({}, None),
        (SETUP | {"adc_data_LogFile.txt": LOG, "adc_data.cfg": boards.CFG}, "x.setup.json"),
        ({"x.setup.json": ti.setup_json(), "adc_data_LogFile.txt": LOG}, "adc_data_LogFile.txt"),
        ({"adc_data_Raw_LogFile.txt": LOG, "adc_data.cfg": boards.CFG}, "adc_data_Raw_LogFile.txt"),
        ({"adc_data.cfg": OTHER_SIZE, "a.cfg": boards.CFG}, "adc_data.cfg"),
        ({"adc_data.mmwave.json": DDMA, "a.cfg": boards.CFG}, "adc_data.mmwave.json"),
        (SETUP | {"x.setup.json": ti.setup_json(capture="other")}, "x.setup.json"),
        ({"a.cfg": OTHER_SIZE, "b.cfg": boards.CFG, "setup.cfg": "[metadata]"}, "b.cfg"),
        ({"a.cfg": OTHER_SIZE}, None),
        ({"a.cfg": boards.CFG, "b.mmwave.json": MMWAVE}, None),
    ],
)
@pytest.mark.parametrize("name", ["adc_data.bin", "adc_data_Raw_1.bin"])
def test_the_configuration_beside_a_capture_is_taken_unless_that_is_a_guess(tmp_path, name, files, taken):
    for part, size in (("adc_data.bin", 65536), ("adc_data_Raw_0.bin", 1000), ("adc_data_Raw_1.bin", 64536)):
        (tmp_path / part).write_bytes(bytes(size))
    for file, text in files.items():
        (tmp_path / file).write_text(text)
    assert config_for(tmp_path / name) == (taken and tmp_path / taken)
    listed = [path.name for path in configs_beside(tmp_path / name)]
    assert sorted(listed) == sorted(files.keys() - {"setup.cfg"}) and (taken is None or listed[0] == taken)


def test_the_only_configuration_is_taken_for_packets_and_though_it_has_subframes(tmp_path):
    path, given = kind("first subframe").write(tmp_path)
    (tmp_path / "x.pcap").write_bytes(boards.pcap(boards.packets(bytes(3000))))
    assert config_for(path) == config_for(tmp_path / "x.pcap") == given["ti_config"]


FUZZED = [
    ("second subframe, with headers", "radar.cfg"),
    ("phase code", "radar.cfg"),
    ("AWR2944 with its grid", "radar.cfg"),
    ("xWRL6432 with a phase code, in bursts", "radar.cfg"),
    ("Studio, subframes", "radar.mmwave.json"),
    ("Studio, phase code", "radar.mmwave.json"),
    ("Studio", "radar.setup.json"),
    ("Studio's log", "adc_data_LogFile.txt"),
]


@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 165), marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "file"), FUZZED)
def test_a_spoiled_configuration_is_read_or_refused(tmp_path, name, file, seeds):
    capture, given = kind(name).write(tmp_path, frames=1)

    def parse(path):
        configs_beside(capture)
        resolve(board_layer([{"input": given | {"ti_config": path}}]))

    outcomes = fuzz(tmp_path / file, parse, seeds)
    assert outcomes["read"] and outcomes["refused"]
