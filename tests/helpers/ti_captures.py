"""Captures of any sequence of chirps, from path lengths, and the ways in which TI's chips and tools store them.

Nothing here comes from the product.
"""

import json
import struct
from typing import NamedTuple

import numpy as np

LIGHT = 299_792_458.0
NOISE_COUNTS = 20.0


class Sweep(NamedTuple):
    """In the units of a .cfg file."""

    start_ghz: float = 77
    idle_us: float = 40
    adc_us: float = 6
    ramp_us: float = 60
    slope: float = 60
    samples: int = 128
    ksps: float = 5000

    @property
    def seconds(self):
        return (self.idle_us + self.ramp_us) * 1e-6

    @property
    def wavelength(self):
        return LIGHT / (self.start_ghz * 1e9 + self.slope * 1e6 * (self.adc_us + 500 * self.samples / self.ksps))

    def line(self, number=0):
        times = f"{self.idle_us} {self.adc_us} {self.ramp_us}"
        return f"profileCfg {number} {self.start_ghz} {times} 0 0 {self.slope} 1 {self.samples} {self.ksps} 0 0 30"


class Array(NamedTuple):
    """Antennas as (x, z) in units of `pitch_m`, or of half a wavelength. Each has the sign with which it is wired."""

    transmitters: list
    receivers: list
    pitch_m: float | None = None
    tx_signs: tuple = (1, 1, 1, 1)
    rx_signs: tuple = (1, 1, 1, 1)


ROW = [(0, 0), (-1, 0), (-2, 0), (-3, 0)]
BOOST = Array([(0, -1), (-2, 0), (-4, -1)], ROW)
AWR2944 = Array([(0, 0), (-2, 1.6), (-4, 0), (-8, 0)], ROW)
XWRL6432 = Array([(0, 0), (-1, 0)], [(0, 0), (-1, -1), (-2, 0)], 2.418e-3, (1, -1), (1, -1, 1))


class Target(NamedTuple):
    """`counts` is its amplitude at the ADC."""

    metres: float = 4.0
    speed: float = 1.5
    azimuth: float = 20.0
    elevation: float = 0.0
    counts: float = 15.0


TARGET = Target()


def loops_of(count, *chirps, period=None, start=0.0):
    """Return (start time, sweep, {transmitter: sign}) for each chirp of so many loops of some (sweep, signs)."""
    starts = np.cumsum([0, *(sweep.seconds for sweep, _ in chirps)])
    period = period or starts[-1]
    return [
        (start + loop * period + at, *chirp)
        for loop in range(count)
        for at, chirp in zip(starts[:-1], chirps, strict=True)
    ]


def received(sent, array=BOOST, target=TARGET, receivers=(0, 1, 2, 3), seed=0):
    """Return the complex counts (receiver, sample) of each chirp that is `sent`."""
    random, (azimuth, elevation) = np.random.default_rng(seed), np.radians([target.azimuth, target.elevation])
    direction = np.array([np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)])
    pitch, chirps = array.pitch_m or sent[0][1].wavelength / 2, []
    senders, hearers = (pitch * np.insert(np.array(own, float), 1, 0, axis=1) for own in array[:2])
    for start, sweep, signs in sent:
        within = sweep.adc_us * 1e-6 + np.arange(sweep.samples) / (sweep.ksps * 1e3)
        places = (target.metres + target.speed * (start + sweep.idle_us * 1e-6 + within))[:, None] * direction
        back = np.linalg.norm(places - hearers[list(receivers), None], axis=-1)
        chirp = random.standard_normal((*back.shape, 2)).view(complex)[..., 0] * NOISE_COUNTS
        for sender, sign in signs.items():
            delays, slope = (np.linalg.norm(places - senders[sender], axis=-1) + back) / LIGHT, sweep.slope * 1e12
            cycles = delays * (sweep.start_ghz * 1e9 + slope * within) - slope * delays**2 / 2
            wiring = sign * array.tx_signs[sender] * np.take(array.rx_signs, receivers)[:, None]
            chirp += target.counts * wiring * np.exp(2j * np.pi * cycles)
        chirps.append(chirp.round())
    return chirps


def in_memory(chirp, q_first=False, interleaved=False):
    """Return a complex chirp's bytes as the chip holds them."""
    values = (chirp.T if interleaved else chirp).ravel()
    parts = [values.imag, values.real] if q_first else [values.real, values.imag]
    return np.column_stack(parts).astype("<i2").tobytes()


def with_header(payload, mark=0x0CDA0ADC0CDA0ADC):
    """Put the data card's header, the SDK's and the padding before a chirp, as hsiprotocol.h lays them out."""
    padding = b"\x0f" * (-(52 + len(payload)) % 16)
    length = 36 + len(padding) + len(payload)
    card = struct.pack("<QHHI", mark, length & 0xFFF, length >> 12, 0)
    sdk = struct.pack("<HH6B9H8x", 0x780, (52 + len(padding)) // 2, 4, 2, 0, 2, 15, 1, 1, len(payload) // 8, *[0] * 7)
    return card + sdk + padding + payload


def over_lanes(memory, lanes=2, used=None):
    """Deal complex samples to the lanes that are `used`. The card records a word of each lane in turn."""
    used = list(used or range(lanes))
    samples = np.frombuffer(memory, "<i2").reshape(-1, len(used), 2)
    recorded = np.zeros((len(samples), 2, lanes), "<i2")
    for turn, lane in enumerate(used):
        recorded[:, 0, lane], recorded[:, 1, lane] = samples[:, turn, 0], samples[:, turn, 1]
    return recorded.tobytes()


def over_rdif(chirps):
    """Send the real parts' 12 bits from the highest down, a bit to each of four pins, which the card makes words of."""
    values = np.concatenate([chirp.real.T.ravel() for chirp in chirps]).astype(int)
    bits = (values[:, None] >> np.arange(11, -1, -1) & 1).reshape(-1, 12, 4)
    return (bits[..., ::-1] << np.arange(11, -1, -1)[:, None]).sum(axis=1).astype("<u2").tobytes()


def cfg(*lines, receivers=15, adc="adcCfg 2 1\nadcbufCfg -1 0 1 1 1"):
    return "\n".join(
        ["% Platform:xWR18xx", "sensorStop", f"channelCfg {receivers} 7 0", adc, *lines, "sensorStart", ""]
    )


def chirp_lines(*chirps):
    """Each chirp is a profile's number and a TX mask."""
    return "\n".join(f"chirpCfg {at} {at} {number} 0 0 0 0 {mask}" for at, (number, mask) in enumerate(chirps))


def mmwave_json(sweeps, chirps, loops, receivers=15, lanes=3, apart=1, swap=0, **radio):
    """Return mmWave Studio's file for some `sweeps` and `chirps`, with more keys for the `radio`."""
    names = "startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec freqSlopeConst_MHz_usec"
    keys = [*names.split(), "numAdcSamples", "digOutSampleRate"]
    steady = dict.fromkeys(
        ["startFreqVar_MHz", "freqSlopeVar_KHz_usec", "idleTimeVar_usec", "adcStartTimeVar_usec"], 0.0
    )
    each = [
        {"chirpStartIdx": at, "chirpEndIdx": at, "profileId": number, **steady, "txEnable": f"0x{mask:X}"}
        for at, (number, mask) in enumerate(chirps)
    ]
    frame = {"chirpEndIdx": len(chirps) - 1, "chirpStartIdx": 0, "numLoops": loops, "numFrames": 7}
    usual = {
        "waveformType": "legacyFrameChirp",
        "rlChanCfg_t": {"rxChannelEn": f"0x{receivers:X}", "txChannelEn": "0x7", "cascading": 0},
        "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
        "rlProfiles": [
            {"rlProfileCfg_t": {"profileId": at, **dict(zip(keys, own, strict=True))}} for at, own in enumerate(sweeps)
        ],
        "rlChirps": [{"rlChirpCfg_t": chirp} for chirp in each],
        "rlFrameCfg_t": frame | {"framePeriodicity_msec": 50.0},
        "rlBpmChirps": [],
        "rlRfPhaseShiftCfgs": [],
    }
    capture = {
        "rlDevDataFmtCfg_t": {"iqSwapSel": swap, "chInterleave": apart},
        "rlDevDataPathCfg_t": {"intfSel": 1, "transferFmtPkt0": "0x1", "transferFmtPkt1": "0x0"},
        "rlDevLaneEnable_t": {"laneEn": f"0x{lanes:X}"},
    }
    return json.dumps({"mmWaveDevices": [{"rfConfig": usual | radio, "rawDataCaptureConfig": capture}]}, indent=2)


def setup_json(config="radar.mmwave.json", capture="adc_data", device="awr1843", card="DCA1000"):
    files = [{"rawFileName": f"{capture}_Raw_0.bin", "processedFileName": f"{capture}.bin"}]
    saved = {"configUsed": f"C:\\captures\\{config}", "captureHardware": card, "mmWaveDevice": device}
    return json.dumps(saved | {"capturedFiles": {"files": files}}, indent=2)


def studio_log(sweep, masks, loops, chip="AR1642"):
    """Return a log with an older setting before this one, a command that failed, and two entries in one line."""
    step_mhz = (2700 if sweep.start_ghz < 70 else 3600) / 2**26
    start, slope = round(sweep.start_ghz * 1e3 / step_mhz), round(sweep.slope * 1e3 / (900 * step_mhz))
    times = ",".join(str(round(100 * time)) for time in sweep[1:4])
    entries = [
        f"select_chip_version,{chip},0",
        "ChannelConfig,7,15,0",
        "AdcOutConfig,2,1,0",
        "DataFmtConfig,15,2,1,0,1,0",
        "DataPathConfig,1,1,0,2,0",
        "LaneConfig,3,0",
        "ProfileConfig,0,1435384036,10000,600,6000,0,0,621,0,256,10000,0,0,30,0",
        "ChirpConfig,0,5,0,0,0,0,0,2,0",
        "FrameConfig,0,5,8,128,8000000,0,512,0",
        f"ProfileConfig,0,{start},{times},0,0,{slope},0,{sweep.samples},{sweep.ksps},0,0,30,0",
        *(f"ChirpConfig,{at},{at},0,0,0,0,0,{mask},0" for at, mask in enumerate(masks)),
        f"FrameConfig,0,{len(masks) - 1},7,{loops},10000000,0,{2 * sweep.samples},0",
        f"AdvancedFrameConfig,1,0,0,0,{len(masks)},{loops},10000000,0,1,1,10000000,0,0",
        "FrameConfig,0,0,7,300,100,0,256,-2",
    ]
    lines = [f"02-Apr-2024 16:23:52: API:{entry},\r\n" for entry in entries]
    lines[-3] = f"02-Apr-2024 16:23:51: The file's name is ,C:{lines[-3]}"
    return "".join(lines)
