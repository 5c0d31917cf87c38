"""The tables of results and run files, each declared once. docs/run-file.md says what the columns mean.

To add a column or a table, declare it here and fill it. The wire, the writer, the reader and the exports follow, and
take it as empty where an older peer or file lacks it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Json, Rows
from pipeline.model.tails import FIRST_COLUMNS, TAIL_COLUMNS

HISTOGRAM_BINS = 32
_TEXT = "S256"


@dataclass(frozen=True, eq=False)
class Table:
    """A table's `columns`, with their NumPy types.

    An empty cell is NaN, zero or no text, unless `blanks` gives its value. Rows mean nothing without the `required`
    columns. A table that detectors fill travels in each result, where its one axis is called `result_axis`.
    """

    name: str
    columns: Mapping[str, Any]
    blanks: Mapping[str, Any] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    result_axis: str | None = None

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        """The type of a row."""
        return np.dtype(list(self.columns.items()))

    @cached_property
    def _blank(self) -> bytes:
        row = np.zeros(1, self.dtype)
        for name in self.columns:
            if name in self.blanks or self.dtype[name].base.kind == "f":
                row[name] = self.blanks.get(name, np.nan)
        return row.tobytes()

    @cached_property
    def _blank_cells(self) -> dict[str, Any]:
        return dict(zip(self.columns, self.empty(1).item(), strict=True))

    def empty(self, count: int = 0) -> Rows:
        """Return so many rows of empty cells."""
        return np.frombuffer(bytearray(self._blank) * count, self.dtype)

    def rows(self, records: Iterable[Mapping[str, Any]]) -> Rows:
        """Make a row of each map of columns. What is absent or None is empty, and text is cut at a whole character."""
        return np.array([self._row(record) for record in records], self.dtype)

    def _row(self, record: Mapping[str, Any]) -> tuple[Any, ...]:
        cells = self._blank_cells.copy()
        for name, value in record.items():
            if isinstance(value, str):
                value = value.encode(errors="replace")[: self.dtype[name].itemsize].decode(errors="ignore").encode()
            if value is not None:
                cells[name] = value
        return tuple(cells.values())

    def conform(self, rows: Rows) -> Rows:
        """Match another release's rows to these columns by name. Unknown ones are left out, and absent ones empty."""
        if rows.dtype == self.dtype and rows.ndim == 1:
            return rows
        found = rows.dtype.names or ()
        if rows.ndim != 1 or not found:
            raise InputError(f"{self.name} is not a table of named columns")
        if lacking := [name for name in self.required if name not in found]:
            raise InputError(f"the table {self.name} lacks the column {lacking[0]}")
        conformed = self.empty(len(rows))
        for name in self.columns.keys() & set(found):
            theirs, ours = rows.dtype[name], self.dtype[name]
            if theirs.shape != ours.shape or not np.can_cast(theirs.base, ours.base, "same_kind"):
                raise InputError(f"the column {name} of {self.name} is {theirs}, where {ours} is expected")
            conformed[name] = rows[name]
        return conformed

    def widened(self, stored: np.dtype[Any]) -> Self:
        """Return this table with the columns of a `stored` one too, so that a copy of that loses nothing."""
        return replace(self, columns={**self.columns, **{name: stored[name] for name in stored.names or ()}})


TABLES: dict[str, Table] = {}
"""Every table, by name."""


def declare(name: str, columns: Mapping[str, Any], **options: Any) -> Table:
    """Add a table to TABLES. The `options` are a Table's."""
    TABLES[name] = Table(name, columns, **options)
    return TABLES[name]


def plain_rows(rows: Rows) -> list[Json]:
    """Return rows of numbers as maps for JSON, with None for a value that is not finite."""
    names = rows.dtype.names or ()
    return [
        {name: value if math.isfinite(value) else None for name, value in zip(names, row, strict=True)}
        for row in rows.tolist()
    ]


_PHYSICAL = dict(range_m="f8", velocity_m_s="f8", angle_deg="f8")
DETECTIONS = declare(
    "detections",
    dict(frame="i8", range="i8", doppler="f8", angle="f8", statistic="f8", threshold="f8", snr_db="f8")
    | dict(steering="i4", pulse="i4", channel="i4", detector="i4", **_PHYSICAL)
    | dict(elevation="f8"),
    blanks=dict(pulse=-1, channel=-1),
    required=("range", "detector"),
    result_axis="detection",
)
PEAKS = declare(
    "peaks",
    dict(frame="i8", range="f8", doppler="f8", angle="f8", statistic="f8", snr_db="f8")
    | dict(members="i4", detector="i4", **_PHYSICAL)
    | dict(doppler_error="f8", angle_error="f8", velocity_error_m_s="f8", angle_error_deg="f8")
    | dict(steering="i4", pulse="i4", channel="i4", cos2="f8", unmatched="i4")
    | dict(elevation="f8", elevation_error="f8", ambiguous="i4", range_rate_m_s="f8", x_m="f8", y_m="f8", z_m="f8")
    | dict(azimuth_deg="f8", elevation_deg="f8", azimuth_error_deg="f8", elevation_error_deg="f8"),
    blanks=dict(steering=-1, pulse=-1, channel=-1),
    required=("range", "detector"),
    result_axis="peak",
)
DETECTORS = declare(
    "detectors",
    dict(label=_TEXT, method="S16", threshold="f8", floor="f8")
    | dict(pfa="f8", pfa_low="f8", pfa_high="f8", trials="i8", plan="i4"),
)
FRAMES = declare(
    "frames",
    dict(frame="i8", time_ns="i8", tests="i8", detections="i8", invalid="i8", ranges="i8")
    | dict(loss_factor="f8", latency_s="f8", loss_deciles="(10,)i4", plan="i4", health="i8", radar_time_s="f8")
    | dict(checked_frames="i8"),
    required=("frame",),
)
TALLIES = declare(
    "tallies",
    dict(frame="i8", detector="i4", tests="i8", detections="i8", clear_tests="i8", false_alarms="i8")
    | dict(histogram=f"({HISTOGRAM_BINS},)i4", objects="i4", objects_found="i4", strong_missed="i4", false_peaks="i4"),
)
SCORES = declare(
    "scores",
    dict(frame="i8", target="i8", detector="i4", trials="i4", hits="i4", snr_db="f8", cos2="f8", predictable="u1"),
)
STREAMS = declare("streams", dict(stream="S64", sequence="i8", frame="i8"))
GAPS = declare("gaps", dict(frame="i8", count="i8", cause=_TEXT))
HEALTH = declare("health", dict(frame="i8", kind="S16", cause="S512", remedy="S512"))
TRUTH = declare(
    "truth",
    dict(frame="i8", target="i8", range="i8", doppler="f8", angle="f8")
    | dict(snr_db="f8", mismatch="f8", cos2="f8", swerling="i4", extent="i4", fraction="f8", beamwidth="f8"),
    blanks=dict(fraction=0, beamwidth=0),
)
THRESHOLDS = declare(
    "thresholds",
    dict(frame="i8", detector="i4", zone="i4", threshold="f8", exact_pfa="f8")
    | dict(fitted_frames="i4", age="i8", counts=f"({FIRST_COLUMNS},)i4")
    | dict(bright=f"({TAIL_COLUMNS - FIRST_COLUMNS},)i4"),
)
BLOCK_THRESHOLDS = declare("block_thresholds", {**THRESHOLDS.columns, "block": "i4"})

TRACKS = Table(
    "tracks",
    dict(track="i8", frame="i8", kind="S8", range="f8", doppler="f8", angle="f8", elevation="f8")
    | dict(range_m="f8", range_rate_m_s="f8", azimuth_deg="f8", elevation_deg="f8", x_m="f8", y_m="f8", z_m="f8")
    | dict(vx_m_s="f8", vy_m_s="f8", vz_m_s="f8", speed_m_s="f8", extent="f8", extent_m="f8")
    | dict(range_error="f8", x_error_m="f8", y_error_m="f8", z_error_m="f8", speed_error_m_s="f8")
    | dict(peaks="i4", snr_db="f8", detector="i4"),
)
"""The objects of each frame. They are derived from /peaks, and are not stored. docs/tracks.md has the columns."""

CANDIDATES = Table(
    "candidates",
    dict(detector="i4", line="i4", cell="i8", steering="i4", statistic="f8", m="f8", peak="i4"),
    required=("detector", "line", "cell", "steering", "statistic", "m", "peak"),
)
"""The tests that a sink has yet to decide. They travel on the wire, and are not stored."""
