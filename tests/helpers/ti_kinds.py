"""One frame of each kind of TI capture, with the files that describe it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from helpers import ti_captures as ti
from helpers.ti_captures import Sweep, Target, cfg, chirp_lines, in_memory, loops_of, over_lanes, received, with_header

NEAR, FAR, AT_60_GHZ = Sweep(), Sweep(idle_us=10, ramp_us=70, slope=25, samples=192, ksps=4000), Sweep(start_ghz=60)
TX1, TX2, TX3, TX4 = ({number: 1} for number in range(4))
IN_TURN, TURNS = loops_of(16, (NEAR, TX1), (NEAR, TX3)), [(0, 1), (0, 4)]
CODED = loops_of(16, (NEAR, {0: 1, 2: 1}), (NEAR, {0: 1, 2: -1}))
THREE_CODED = loops_of(16, (NEAR, {0: 1, 2: 1}), (NEAR, TX2), (NEAR, {0: 1, 2: -1}))
RAISED = Target(elevation=12)
SUBFRAMES = loops_of(16, (NEAR, TX1), (NEAR, TX3)) + loops_of(24, (FAR, TX3), (FAR, TX1), start=0.005)
FRAME = "frameCfg 0 1 16 0 50 1 0"
PLAIN = NEAR.line(), chirp_lines(*TURNS), FRAME
BPM = NEAR.line(), chirp_lines((0, 5), (0, 5)), FRAME, "bpmCfg -1 1 0 1"
TWO_PROFILES = NEAR.line(), FAR.line(1), chirp_lines(*TURNS, (1, 4), (1, 1))
ADVANCED = (
    "dfeDataOutputMode 3\nadvFrameCfg 2 0 0 1 0",
    "subFrameCfg 0 0 0 2 16 5 0 1 1 5\nsubFrameCfg 1 0 2 2 24 45 0 1 1 45",
)
HEADERS = "lvdsStreamCfg -1 1 1 0"
AWR2944_GRID = "antGeometryCfg 1 0 1 1 1 2 1 3 0 2 0 3 0 4 0 5 1 4 1 5 1 6 1 7 1 8 1 9 1 10 1 11 0.5 0.8"


class Kind(NamedTuple):
    """The first of the `files` is the one to give. Each frame is the same `data`."""

    files: dict[str, str]
    data: bytes
    subframe: int | None = None
    target: Target = Target()

    def write(self, folder, frames=2):
        """Return the capture's path, and the [input] settings."""
        for name, text in self.files.items():
            (folder / name).write_text(text, newline="")
        (folder / "adc_data.bin").write_bytes(self.data * frames)
        chosen = {} if self.subframe is None else {"subframe": self.subframe}
        return folder / "adc_data.bin", {"ti_config": folder / next(iter(self.files)), **chosen}


def memory(sent, headers=False, q_first=True, interleaved=False, **scene):
    chirps = [in_memory(chirp, q_first, interleaved) for chirp in received(sent, **scene)]
    return b"".join(map(with_header, chirps) if headers else chirps)


def demo(lines, data, subframe=None, **keys):
    return Kind({"radar.cfg": cfg(*lines, **keys)}, data, subframe)


def studio(data, *arguments, subframe=None, **keys):
    files = {"radar.setup.json": ti.setup_json(), "radar.mmwave.json": ti.mmwave_json(*arguments, **keys)}
    return Kind(files, data, subframe)


def _awr2944(*lines):
    target, sweep = Target(elevation=8, counts=30), NEAR._replace(samples=256, ksps=10000)
    chirps = received(loops_of(16, (sweep, TX1), (sweep, TX3), (sweep, TX4), (sweep, TX2)), ti.AWR2944, target)
    text = cfg(
        sweep.line(),
        chirp_lines((0, 1), (0, 4), (0, 8), (0, 2)),
        "frameCfg 0 3 16 0 256 50 1 0",
        *lines,
        adc="adcCfg 2 0\nadcbufCfg -1 1 1 1 1",
    )
    return Kind({"radar.cfg": text.partition("\n")[2]}, np.real(chirps).astype("<i2").tobytes(), target=target)


def _xwrl6432(pattern, frame, loops, period=None):
    target, sweep = Target(elevation=10, counts=60), Sweep(60, 6, 3.2, 32, 60, 256, 10000)
    signs = [TX1, TX2] if pattern == 1 else [{0: 1, 1: 1}, {0: 1, 1: -1}]
    chirps = received(loops_of(loops, *((sweep, own) for own in signs), period=period), ti.XWRL6432, target, (0, 1, 2))
    text = f"""sensorStop 0
channelCfg 7 3 0
chirpComnCfg 10 0 0 256 {pattern} 32 0
chirpTimingCfg 6 32 0 60 60
frameCfg {frame} 50 0
antGeometryCfg 0 0 1 1 0 2 0 1 1 2 0 3 2.418 2.418
compRangeBiasAndRxChanPhase 0.0 1.0 0.0 -1.0 0.0 1.0 0.0 -1.0 0.0 1.0 0.0 -1.0 0.0
adcLogging 1
sensorStart 0 0 0 0
"""
    return Kind({"radar.cfg": text}, ti.over_rdif(chirps), target=target)


def _studio_subframes():
    keys = "forceProfileIdx chirpStartIdx numOfChirps numLoops chirpStartIdxOffset numOfBurst numOfBurstLoops"
    rows = [(0, 0, 2, 16, 0, 1, 1, 5.0), (0, 2, 2, 24, 0, 1, 1, 45.0)]
    each = [
        {"rlSubFrameCfg_t": dict(zip([*keys.split(), "subFramePeriodicity_msec"], row, strict=True))} for row in rows
    ]
    frames = {"frameSeq": {"numOfSubFrames": 2, "forceProfile": 0, "subFrameCfg": each}}
    radio = {"waveformType": "advancedFrameChirp", "rlAdvFrameCfg_t": frames}
    data = over_lanes(memory(SUBFRAMES, q_first=False))
    return studio(data, [NEAR, FAR], [*TURNS, (1, 4), (1, 1)], 0, subframe=1, **radio)


def _studio_bpm():
    """The first pulse has TX1 reversed, and the second has neither."""
    codes = [{"rlBpmChirpCfg_t": {"chirpStartIdx": 0, "chirpEndIdx": 0, "constBpmVal": "0x3"}}]
    sent = loops_of(16, (NEAR, {0: -1, 2: 1}), (NEAR, {0: 1, 2: 1}))
    return studio(over_lanes(memory(sent, q_first=False)), [NEAR], [(0, 5), (0, 5)], 16, rlBpmChirps=codes)


def _log(sweep, chip, array=ti.BOOST):
    data = over_lanes(memory(loops_of(16, (sweep, TX1), (sweep, TX3)), q_first=False, array=array))
    return Kind({"adc_data_LogFile.txt": ti.studio_log(sweep, (1, 4), 16, chip)}, data)


def _four_lanes(receivers, used=None, q_first=False, headers=False):
    return over_lanes(memory(IN_TURN, headers, q_first, interleaved=True, receivers=receivers), 4, used)


_INTERLEAVED = "adcCfg 2 1\nadcbufCfg -1 0 1 0 1"
_ODD = NEAR._replace(samples=126)
_MIXED = loops_of(16, (NEAR, TX1), (NEAR, TX3), (FAR, TX3), (FAR, TX1))
_MAKERS = {
    "headers": lambda: demo([*PLAIN, HEADERS], over_lanes(memory(IN_TURN, True))),
    "headers, put in order by the recorder": lambda: demo([*PLAIN, "lvdsStreamCfg -1 1 1 1"], memory(IN_TURN, True)),
    "shorter headers": lambda: demo(
        [_ODD.line(), *PLAIN[1:], HEADERS],
        over_lanes(memory(loops_of(16, (_ODD, TX1), (_ODD, TX3)), True, receivers=(0, 1, 2))),
        receivers=7,
    ),
    "headers on four lanes": lambda: demo([*PLAIN, HEADERS], _four_lanes((0, 1, 2, 3), headers=True), adc=_INTERLEAVED),
    "two receivers on four lanes": lambda: demo(PLAIN, _four_lanes((1, 2)), receivers=6, adc=_INTERLEAVED),
    "phase code": lambda: demo(BPM, over_lanes(memory(CODED))),
    "phase code, with a third transmitter between": lambda: demo(
        [NEAR.line(), chirp_lines((0, 5), (0, 2), (0, 5)), "frameCfg 0 2 16 0 50 1 0", "bpmCfg -1 1 0 2"],
        over_lanes(memory(THREE_CODED, target=RAISED)),
    )._replace(target=RAISED),
    "first subframe": lambda: demo([*TWO_PROFILES, *ADVANCED], over_lanes(memory(SUBFRAMES)), 0),
    "second subframe, with headers": lambda: demo(
        [*TWO_PROFILES, *ADVANCED, HEADERS], over_lanes(memory(SUBFRAMES, True)), 1
    ),
    "the only subframe that is sent": lambda: demo(
        [*TWO_PROFILES, *ADVANCED, "lvdsStreamCfg 0 0 0 0\nlvdsStreamCfg 1 0 1 0"],
        over_lanes(memory(SUBFRAMES[32:])),
        1,
    ),
    "second profile": lambda: demo([*TWO_PROFILES, "frameCfg 0 3 16 0 50 1 0"], over_lanes(memory(_MIXED)), 1),
    "AWR2944": _awr2944,
    "AWR2944 with its grid": lambda: _awr2944(AWR2944_GRID),
    "xWRL6432 in one burst": lambda: _xwrl6432(1, "64 0 3000 1", 32),
    "xWRL6432 with a phase code, in bursts": lambda: _xwrl6432(4, "2 0 250 32", 32, 250e-6),
    "Studio": lambda: studio(over_lanes(memory(IN_TURN, q_first=False)), [NEAR], TURNS, 16),
    "Studio, four lanes and Q first": lambda: studio(
        _four_lanes((0, 1, 2, 3), q_first=True), [NEAR], TURNS, 16, lanes=15, apart=0, swap=1
    ),
    "Studio, three of four lanes": lambda: studio(
        _four_lanes((0, 2, 3), (0, 1, 2)), [NEAR], TURNS, 16, receivers=13, lanes=7, apart=0
    ),
    "Studio, subframes": _studio_subframes,
    "Studio, phase code": _studio_bpm,
    "Studio's log": lambda: _log(NEAR, "AR1642"),
    "Studio's log at 60 GHz": lambda: _log(AT_60_GHZ, "IWR6843", ti.BOOST._replace(pitch_m=2.5e-3)),
}
KINDS = list(_MAKERS)


@cache
def kind(name):
    return _MAKERS[name]()
