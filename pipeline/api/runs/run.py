"""A run file, for a notebook."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.api import plots
from pipeline.api.coordinates import coordinates, data_set
from pipeline.api.runs.statistics import Statistics
from pipeline.api.tables import data_frame
from pipeline.errors import InputError
from pipeline.model.arrays import Labelled, Rows
from pipeline.model.plan import detector_place
from pipeline.model.tables import TRACKS
from pipeline.report.pooling import Axis, strongest_by_range
from pipeline.runfile.reader import RunReader
from pipeline.tracking.runs import tracked_frames


class Run(RunReader):
    """What a run had committed when it was opened, through all its files. `read_run` makes one.

    Attributes
    ----------
    peaks, detections, frames, gaps, health, truth, streams, detectors : NumPy structured arrays
        The run file's tables. Each is read on first use, and `table(name)` reads any other.
    tracks : NumPy structured array
        A row for each confirmed track and frame. A `Tracker` derives them from the first detector's peaks on first use.
    labels : list of str
        The label of each row of `detectors`, which the tables' `detector` columns index.
    statistics : array-like (frame, ..., range)
        It reads only what is indexed. Its `axes` name the axes.
    config, plans : dict, and list of dict
        The settings of the first frame, and each set of settings that was in force.
    files, ended : list of paths, and bool
        The run's files, and whether its stream has ended.

    Examples
    --------
    >>> run = pipeline.read_run("demo.h5")
    >>> run.statistics
    <Statistics: frame 20, channel 1, range 1024>
    >>> run.statistics[5:10, 0, 250:260].shape
    (5, 10)
    """

    def __repr__(self) -> str:
        counts = (f"{sum(part.commit.rows(name) for part in self._parts):,} {name}" for name in ("frames", "peaks"))
        missing, kinds = int(self.gaps["count"].sum()), dict.fromkeys(kind.decode() for kind in self.health["kind"])
        remarks = [f"{missing:,} frames missing"] if missing else []
        if not self.ended:
            remarks.append("not ended")
        if kinds:
            remarks.append(f"health events: {', '.join(kinds)}")
        return f"<Run {self.files[0].name}: {'; '.join([', '.join(counts), ', '.join(self.labels[:4]), *remarks])}>"

    @cached_property
    def labels(self) -> list[str]:
        """Each detector's name and parameters."""
        return [row.label for plan in self.typed_plans for row in plan.detectors]

    @cached_property
    def statistics(self) -> Statistics:
        """The stored statistics."""
        return Statistics(self.files, [part.commit.rows("frames") for part in self._parts])

    @cached_property
    def tracks(self) -> Rows:
        """The confirmed tracks of each frame, from the first detector's peaks."""
        return np.concatenate([TRACKS.empty(), *(tracked.tracks for tracked in tracked_frames(self))])

    def to_pandas(self, table: str = "peaks") -> Any:
        """Return any `table` of the run file, or "tracks", as a pandas.DataFrame.

        Text is `str`, and a column of arrays becomes numbered columns. Rows of a detector gain its `label`, and
        detections, peaks and tracks gain their frame's `time_ns` and `radar_time_s`.
        """
        rows = getattr(self, table) if table in ("detectors", "tracks") else self.table(table)
        found = data_frame(rows, self.labels)
        if table in ("detections", "peaks", "tracks"):
            places = np.searchsorted(self.frames["frame"], rows["frame"])
            found = found.assign(**{name: self.frames[name][places] for name in ("time_ns", "radar_time_s")})
        return found

    def to_xarray(self, frames: slice = slice(None)) -> Any:
        """Return the statistics of some stored `frames` as an xarray.Dataset, with physical coordinates where known."""
        rows = np.arange(len(self.statistics))[frames]
        statistic, own = self.statistics.read(rows), self.frames[rows]
        plans = [self.typed_plans[index] for index in np.unique(own["plan"])] or self.typed_plans[:1]
        places, *others = (coordinates(plan, statistic.axes, statistic.values.shape) for plan in plans)
        if len({repr([values.tolist() for _, values in each.values()]) for each in (places, *others)}) > 1:
            raise InputError("the bank, the units or the detectors change within these frames; take fewer at a time")
        places["frame"] = "frame", own["frame"]
        if np.isfinite(own["radar_time_s"]).any():
            places["radar_time_s"] = "frame", own["radar_time_s"]
        arrays = {"statistic": statistic}
        if not any(plan.zoning for plan in plans):
            values = np.array([[row.threshold for row in self.typed_plans[index].detectors] for index in own["plan"]])
            axes = tuple(name for name in ("frame", "detector") if name in statistic.axes)
            arrays["threshold"] = Labelled(values.reshape(statistic.values.shape[: len(axes)]), axes)
        return data_set(arrays, places, {})

    def plot(self, detector: int | str = 0, ax: Any = None) -> Any:
        """Draw a detector's largest statistic over range and frames, with its peaks, and return the Matplotlib Axes.

        The `detector` is a place in the run's list, or a name. The picture goes on `ax`, or on a new figure.
        """
        cells = self.statistics.shape[self.statistics.axes.index("range")]
        numbers, plan = self.frames["frame"], self.typed_plans[0]
        place = detector_place(detector, plan.labels)
        row, time, done = plan.detectors[place], Axis(int(numbers[0]), int(numbers[-1]), plots.MOST_COLUMNS), 0
        values = np.full((time.size, cells), np.nan)
        for block, axes in self.labelled_blocks("statistics"):
            if block.shape[1:] == self.statistics.shape[1:]:
                own = block.take([place], axes.index("detector")) if "detector" in axes else block
                np.fmax.at(values, time.block_of(numbers[done : done + len(block)]), strongest_by_range(own, axes))
            done += len(block)
        across = plots.Scale("frame", time.centres(np.arange(time.size)))
        up = plots.scale_of("range", cells, coordinates(plan, ["range"], [cells]))
        peaks = self.peaks[np.array(self.labels)[self.peaks["detector"]] == row.label]
        levels = plots.Levels(row.label, row.floor, row.threshold, plan.zoning is not None)
        return plots.image(ax, values.T, across, up, levels, (peaks["frame"], peaks[up.name]))


def read_run(path: str | os.PathLike[str]) -> Run:
    """Open a run file: finished, still being written, or left by a kill.

    Parameters
    ----------
    path : path
        The run's first file. The later files of a rotated run are found beside it.

    Returns
    -------
    Run
        Its tables and statistics.

    Examples
    --------
    >>> run = pipeline.read_run("demo.h5")  # from `cfarstream run --out demo.h5 --frames 20`
    >>> run.labels, len(run.frames)
    (['robust:epsilon=0.1'], 20)
    >>> run.to_pandas("peaks")[["frame", "range", "doppler"]].round(1).head(2)
       frame  range  doppler
    0      0  256.1      0.1
    1      0  768.0      0.1
    """
    return Run(Path(path))
