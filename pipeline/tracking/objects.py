"""What a run's tracks come to: a line for each object, with where it was, how fast, and for how long."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.model.arrays import Json
from pipeline.model.tables import TRACKS, plain_rows
from pipeline.tracking.rows import FIXED, KINDS, LEAKAGE, MOVING, UNKNOWN
from pipeline.tracking.tracker import Tracked

_MOST_OBJECTS = 2000
_NUMBERS = [name for name in TRACKS.columns if name != "kind"]


@dataclass
class SceneObject:
    """One track over its whole life. `first` and `last` are its rows of TRACKS in the outer frames that detected it."""

    track: int
    first: np.void
    last: np.void
    first_s: float | None
    last_s: float | None
    frames: int = 0
    """How many frames detected it."""
    kinds: set[bytes] = field(default_factory=set)
    _speeds: float = 0.0
    _dopplers: float = 0.0

    @property
    def kind(self) -> str:
        """It is moving if it ever was."""
        return next(kind for kind in KINDS if kind in self.kinds).decode()

    @property
    def speed_m_s(self) -> float:
        """Its mean speed. Without an angle or a time, that is the part along the line of sight."""
        return self._speeds / self.frames

    @property
    def doppler(self) -> float:
        """Its mean Doppler, in cycles."""
        return self._dopplers / self.frames

    def add(self, row: np.void, seconds: float | None) -> None:
        """Take in its row of the next frame that detected it."""
        self.last, self.last_s, self.frames = row, seconds, self.frames + 1
        self.kinds.add(row["kind"])
        self._speeds += abs(row["range_rate_m_s"]) if math.isnan(speed := row["speed_m_s"]) else speed
        self._dopplers += row["doppler"]

    def as_json(self) -> Json:
        """Return it as plain data, in which None is unknown."""
        first, last = plain_rows(np.array([self.first, self.last])[_NUMBERS])
        speed = None if math.isnan(self.speed_m_s) else float(self.speed_m_s)
        known: dict[str, Any] = {"track": self.track, "kind": self.kind, "frames": self.frames, "speed_m_s": speed}
        return known | {"first": first | {"radar_time_s": self.first_s}, "last": last | {"radar_time_s": self.last_s}}


class Census:
    """Gathers the objects of a run. Beyond some thousands it forgets the briefest, and counts those as `forgotten`."""

    def __init__(self) -> None:
        self._objects: dict[int, SceneObject] = {}
        self.forgotten = 0

    def add(self, tracked: Tracked) -> None:
        """Take in the next frame."""
        seconds = tracked.scan.seconds
        for row in tracked.tracks[tracked.tracks["peaks"] > 0]:
            number, row = int(row["track"]), row.copy()
            if number not in self._objects:
                self._objects[number] = SceneObject(number, row, row, seconds, seconds)
            self._objects[number].add(row, seconds)
        if len(self._objects) > 2 * _MOST_OBJECTS:
            present = set(tracked.tracks["track"].tolist())
            ended = sorted(self._objects.keys() - present, key=lambda number: -self._objects[number].frames)
            for number in ended[_MOST_OBJECTS:]:
                del self._objects[number]
                self.forgotten += 1

    def objects(self) -> list[SceneObject]:
        """Return the movers, those seen longest first; then the rest by range, and leakage last."""
        ranks = {kind.decode(): rank for rank, kind in enumerate((MOVING, UNKNOWN, FIXED, LEAKAGE))}

        def order(found: SceneObject) -> tuple[int, int, float]:
            return ranks[found.kind], -found.frames if MOVING in found.kinds else 0, found.last["range"]

        return sorted(self._objects.values(), key=order)


def object_table(objects: list[SceneObject]) -> list[list[str]]:
    """Return the headings, and then a row of text for each object."""
    rows = [["Track", "Kind", "Where", "How fast", "How long", "SNR"]]
    for found in objects:
        where = _place(found.last)
        if MOVING in found.kinds and (began := _place(found.first)) != where:
            where = f"{began} to {where}"
        snr = f"{found.last['snr_db']:.0f} dB"
        rows.append([str(found.track), found.kind, where, _speed(found), _duration(found), snr])
    return rows


def _figure(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0:,.{digits}f}"


def _place(row: np.void) -> str:
    if math.isnan(row["range_m"]):
        text = f"cell {_figure(row['range'], 1)}"
    else:
        digits = 2 if row["range_m"] < 2 else 1 if row["range_m"] < 200 else 0
        if math.isfinite(row["x_m"]) and row["kind"] != LEAKAGE:
            names = [name for name in "xyz" if math.isfinite(row[f"{name}_m"])]
            return " ".join(f"{name} {_figure(row[f'{name}_m'], digits)}" for name in names) + " m"
        text = f"{_figure(row['range_m'], digits)} m"
    if math.isnan(row["angle"]) or row["kind"] == LEAKAGE:
        return text
    degrees = row["azimuth_deg"]
    return f"{text}, " + (f"angle {_figure(row['angle'], 3)}" if math.isnan(degrees) else f"{_figure(degrees, 0)} deg")


def _speed(found: SceneObject) -> str:
    if MOVING not in found.kinds:
        return "" if found.kind == UNKNOWN.decode() else "still"
    if math.isfinite(found.speed_m_s):
        return f"{_figure(found.speed_m_s, 2 if round(found.speed_m_s, 2) < 1 else 1)} m/s"
    return "" if math.isnan(found.doppler) else f"Doppler {_figure(found.doppler, 3)}"


def _duration(found: SceneObject) -> str:
    first, last = int(found.first["frame"]), int(found.last["frame"])
    if first == last:
        return f"frame {first:,}"
    frames = f"frames {first:,} to {last:,}"
    if found.first_s is None or found.last_s is None:
        return frames
    return (
        f"{found.last_s - found.first_s:,.3g} s, {frames}"
        if found.last_s - found.first_s < 999
        else f"{found.last_s - found.first_s:,.0f} s, {frames}"
    )
