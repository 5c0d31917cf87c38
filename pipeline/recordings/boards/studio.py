"""The files that TI's mmWave Studio saves, as the commands of a .cfg file."""

import re
from pathlib import Path, PureWindowsPath
from typing import Any

from pipeline.errors import InputError
from pipeline.recordings.boards.ti_commands import LANES, LARGEST_FIELD, PHASE_FLIPS, PHASE_SHIFTS, Commands, whole

SETUP, MMWAVE, LOG = ".setup.json", ".mmwave.json", "_logfile.txt"
LOG_ENTRY = re.compile(r"API:(\w{1,60}),((?:[\w.+-]{0,60},){0,80})")
_CASCADE = "it is for cascaded chips, whose captures are not read"
_ADC_ONLY = 1
_OTHER_DATA = "its data path sends chirp parameters or quality data with the samples; choose ADC_ONLY"

_PROFILE = (
    "profileId startFreqConst_GHz idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec - - "
    "freqSlopeConst_MHz_usec - numAdcSamples digOutSampleRate"
)
_CHIRP = (
    "chirpStartIdx chirpEndIdx profileId startFreqVar_MHz freqSlopeVar_KHz_usec idleTimeVar_usec "
    "adcStartTimeVar_usec txEnable"
)
_FRAME = "chirpStartIdx chirpEndIdx numLoops - framePeriodicity_msec"
_SUBFRAME = (
    "forceProfileIdx chirpStartIdx numOfChirps numLoops - chirpStartIdxOffset numOfBurst numOfBurstLoops "
    "subFramePeriodicity_msec"
)

# The log has the chip's own units. Those of frequency follow from its synthesiser's, in GHz.
_SYNTHESISER_77, _SYNTHESISER_60, _STEPS = 3.6, 2.7, 2**26
_SLOPE_STEP, _TIME_US, _PERIOD_MS = 900, 0.01, 5e-6
_LOWEST_60_GHZ, _HIGHEST_77_GHZ = 59.9, 81.1
# The fewest values of each entry that matters here, without its status.
_LOGGED = {"ChannelConfig": 2, "AdcOutConfig": 2, "DataFmtConfig": 5, "ProfileConfig": 11, "ChirpConfig": 8}
_LOGGED |= {"FrameConfig": 5}
_OPTIONAL = {"LaneConfig": 1, "DataPathConfig": 2, "AdvancedFrameConfig": 10}


def _at(node: Any, *keys: str) -> Any:
    for key in keys:
        if not isinstance(node, dict) or key not in node:
            raise InputError(f"it has no {key}; save it again from mmWave Studio")
        node = node[key]
    return node


def _list(node: Any, key: str) -> list[Any]:
    if not isinstance(entries := _at(node, key), list):
        raise InputError(f"its {key} is not a list")
    return entries


def _fields(node: Any, keys: str) -> list[float]:
    """Return the numbers that some keys name, with 0 for each dash. Masks are strings such as "0xF"."""
    fields = []
    for key in keys.split():
        value = 0 if key == "-" else _at(node, key)
        try:
            number = float(int(value, 16) if isinstance(value, str) and "x" in value.lower() else value)
        except (TypeError, ValueError, OverflowError):
            number = LARGEST_FIELD
        if isinstance(value, bool) or not abs(number) < LARGEST_FIELD:
            raise InputError(f"its {key} is {value!r:.30}; it must be a number")
        fields.append(number)
    return fields


def _lines(node: Any, key: str, kind: str, keys: str) -> list[list[float]]:
    return [_fields(_at(entry, kind), keys) for entry in _list(node, key)]


def mmwave_commands(saved: Any) -> Commands:
    """Read the contents of a .mmwave.json."""
    if len(devices := _list(saved, "mmWaveDevices")) != 1:
        raise InputError(_CASCADE if devices else "its mmWaveDevices is empty")
    radio, capture = _at(devices[0], "rfConfig"), _at(devices[0], "rawDataCaptureConfig")
    if _fields(_at(capture, "rlDevDataPathCfg_t"), "transferFmtPkt0 transferFmtPkt1") != [_ADC_ONLY, 0]:
        raise InputError(_OTHER_DATA)
    bits, form = _fields(_at(radio, "rlAdcOutCfg_t", "fmt"), "b2AdcBits b2AdcOutFmt")
    commands = {
        "channelCfg": [_fields(_at(radio, "rlChanCfg_t"), "rxChannelEn - cascading")],
        "adcCfg": [[bits, form]],
        "adcbufCfg": [[float(form == 0), *_fields(_at(capture, "rlDevDataFmtCfg_t"), "iqSwapSel chInterleave -")]],
        LANES: [_fields(_at(capture, "rlDevLaneEnable_t"), "laneEn")],
        "profileCfg": _lines(radio, "rlProfiles", "rlProfileCfg_t", _PROFILE),
        "chirpCfg": _lines(radio, "rlChirps", "rlChirpCfg_t", _CHIRP),
    }
    return commands | _frames(radio) | _phases(radio)


def _frames(radio: dict[str, Any]) -> Commands:
    kind = str(_at(radio, "waveformType"))
    if kind.lower().startswith("legacy"):
        return {"frameCfg": [_fields(_at(radio, "rlFrameCfg_t"), _FRAME)]}
    if not kind.lower().startswith("advancedframe"):
        raise InputError(f"its waveformType is {kind!r:.40}; only legacy and advanced frames are read")
    sequence = _at(radio, "rlAdvFrameCfg_t", "frameSeq")
    subframes = _lines(sequence, "subFrameCfg", "rlSubFrameCfg_t", _SUBFRAME)
    return {
        "advFrameCfg": [_fields(sequence, "numOfSubFrames forceProfile")],
        "subFrameCfg": [[number, *fields] for number, fields in enumerate(subframes)],
    }


def _phases(radio: dict[str, Any]) -> Commands:
    commands, span = Commands(), "chirpStartIdx chirpEndIdx"
    if radio.get("rlDynChirpCfgs") or radio.get("rlDynPerChirpPhShftCfgs"):
        raise InputError("it changes its chirps while it runs (rlDynChirpCfgs), and such captures are not read")
    if radio.get("rlBpmChirps"):
        lines = _lines(radio, "rlBpmChirps", "rlBpmChirpCfg_t", f"{span} constBpmVal")
        commands[PHASE_FLIPS] = [[first, last, _flipped(value)] for first, last, value in lines]
    if radio.get("rlRfPhaseShiftCfgs"):
        shifts = f"{span} tx0PhaseShift tx1PhaseShift tx2PhaseShift"
        commands[PHASE_SHIFTS] = _lines(radio, "rlRfPhaseShiftCfgs", "rlRfPhaseShiftCfg_t", shifts)
    return commands


def _flipped(value: float) -> int:
    """Each transmitter has two bits of constBpmVal: for its phase while idle, and for that during the chirp."""
    bits = whole("constBpmVal", value, 0, 0xFF)
    return sum(1 << transmitter for transmitter in range(4) if bits >> (2 * transmitter + 1) & 1)


def is_setup(saved: Any) -> bool:
    """Return whether these are the contents of a .setup.json."""
    return isinstance(saved, dict) and "mmWaveDevices" not in saved and bool({"configUsed", "mmWaveDevice"} & {*saved})


def setup_source(saved: dict[str, Any], path: Path) -> tuple[Path, str]:
    """Return the .mmwave.json that lies beside a .setup.json, and the platform."""
    if "dca1000" not in (card := str(saved.get("captureHardware", "DCA1000"))).lower():
        raise InputError(f"its capture is from a {card!r:.30}, and only a DCA1000's are read; describe it with flags")
    named = PureWindowsPath(str(saved.get("configUsed", ""))).name
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    for name in (named.lower(), path.name.lower().removesuffix(SETUP) + MMWAVE):
        if name in beside and beside[name].is_file():
            return beside[name], str(saved.get("mmWaveDevice", "")).lower()
    raise InputError(f"its chirps are in {named or 'a ' + MMWAVE!r:.200}, which is not beside it; copy that file there")


def captures_named(saved: Any) -> set[str]:
    """Return the lower-case names of the files that a .setup.json says were captured."""
    files = [entry for entry in _list(_at(saved, "capturedFiles"), "files") if isinstance(entry, dict)]
    names = (entry.get(key) for entry in files for key in ("rawFileName", "processedFileName"))
    return {PureWindowsPath(name).name.lower() for name in names if isinstance(name, str)}


def log_commands(text: str) -> tuple[Commands, str]:
    """Read a _LogFile.txt, which has every setting since Studio started. Also return the platform."""
    entries, chips = _log_entries(text)
    if lacking := [name for name in _LOGGED if name not in entries]:
        raise InputError(f"the log has no {lacking[0]} that succeeded; give the capture's {MMWAVE} instead")
    last = {name: lines[-1] for name, lines in entries.items()}
    if last.get("DataPathConfig", [0, _ADC_ONLY])[1] % 256 != _ADC_ONLY:
        raise InputError(_OTHER_DATA)
    # Studio logs a plain frame once more, as an advanced one with one subframe of one burst.
    if (advanced := last.get("AdvancedFrameConfig")) and max(advanced[0], *advanced[8:10]) > 1:
        raise InputError(f"the log has subframes or bursts, which are read only from the capture's {MMWAVE}")
    (first, final, _, loops, period), (bits, form) = last["FrameConfig"][:5], last["AdcOutConfig"][:2]
    step_ghz = _synthesiser(last["ProfileConfig"], chips) / _STEPS
    commands = {
        "channelCfg": [[last["ChannelConfig"][1], 0, *last["ChannelConfig"][2:3]]],
        "adcCfg": [[bits, form]],
        "adcbufCfg": [[float(form == 0), *last["DataFmtConfig"][3:5], 0]],
        "profileCfg": [_logged_profile(line, step_ghz) for line in entries["ProfileConfig"]],
        "chirpCfg": [[*line[:5], line[5] * _TIME_US, *line[6:8]] for line in entries["ChirpConfig"]],
        "frameCfg": [[first, final, loops, 0, period * _PERIOD_MS]],
    }
    together = any(
        first <= line[1] and line[0] <= final and int(line[7]).bit_count() > 1 for line in entries["ChirpConfig"]
    )
    if together and re.search(r"API:\w{0,40}(bpm|phaseshift)", text, re.IGNORECASE):
        raise InputError(f"the log has phase codes, which are read only from the capture's {MMWAVE}")
    lanes = {LANES: [last["LaneConfig"][:1]]} if "LaneConfig" in last else {}
    # The other names stand for families of chips, whose boards' antennas differ.
    return commands | lanes, "awr2944" if "294" in chips else ""


def _log_entries(text: str) -> tuple[Commands, str]:
    """Return the values of the entries that succeeded, and the names of the chips."""
    entries, chips, counts = Commands(), list[str](), _LOGGED | _OPTIONAL
    for entry in LOG_ENTRY.finditer(text):
        name, fields = entry[1], entry[2].split(",")[:-1]
        if name == "select_chip_version":
            chips += fields[:1]
        elif name in counts:
            if len(fields) <= counts[name] or not all(re.fullmatch(r"-?[0-9]{1,10}", field) for field in fields):
                line = text.count("\n", 0, entry.start()) + 1
                raise InputError(f"line {line}: {name} needs {counts[name]} whole numbers and a status")
            if not int(fields[-1]):
                entries.setdefault(name, []).append([float(field) for field in fields[:-1]])
                if name == "FrameConfig":
                    entries.pop("AdvancedFrameConfig", None)
    return entries, " ".join(chips)


def _synthesiser(profile: list[float], chips: str) -> float:
    """The same numbers mean 80 GHz on one chip and 60 GHz on another, and Studio may log a related chip's name."""
    _, start, _, _, ramp_us, _, _, slope, *_ = _logged_profile(profile, _SYNTHESISER_77 / _STEPS)
    if max(start, start + slope * ramp_us / 1e3) > _HIGHEST_77_GHZ:
        return _SYNTHESISER_60
    if start * _SYNTHESISER_60 / _SYNTHESISER_77 < _LOWEST_60_GHZ:
        return _SYNTHESISER_77
    if not chips:
        raise InputError(f"the log names no chip, so its band is not known; give the capture's {MMWAVE} instead")
    return _SYNTHESISER_60 if re.search("6[48]43|68xx", chips.lower()) else _SYNTHESISER_77


def _logged_profile(line: list[float], step_ghz: float) -> list[float]:
    number, start, idle, adc, ramp, _, _, slope, _, samples, ksps = line[:11]
    times = [time * _TIME_US for time in (idle, adc, ramp)]
    return [number, start * step_ghz, *times, 0, 0, slope * step_ghz * _SLOPE_STEP, 0, samples, ksps]
