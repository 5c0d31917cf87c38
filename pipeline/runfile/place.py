"""Where a run stopped, for --resume."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.model.arrays import Array, Rows, join
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tables import FRAMES, GAPS, HEALTH, STREAMS, TALLIES, THRESHOLDS
from pipeline.model.tails import RECENT_FRAMES
from pipeline.runfile import layout, outputs

# More than a health event can be quiet for. In an older release's file, the model check's sums start this far back.
_LEAST_FRAMES = 4096


@dataclass(frozen=True)
class Place:
    """Where a run stopped: the next frame's number, its stream, and what that adds to a sequence."""

    following: int = 0
    stream: str | None = None
    offset: int = 0
    ended: bool = True


def last_place(path: Path) -> Place:
    """Return where the run in `path`, and its later files, stopped."""
    for part in reversed(outputs.parts_of(path).values()):
        with layout.open_run(part) as file:
            commit = layout.last_commit(file)
            frames, gaps, streams = (
                layout.read_rows(file, table, commit, max(commit.rows(table.name) - 1, 0))
                for table in (FRAMES, GAPS, STREAMS)
            )
            for stream in streams:
                following = int(max([stream["frame"], *(frames["frame"] + 1), *(gaps["frame"] + gaps["count"])]))
                offset, ended = int(stream["frame"] - stream["sequence"]), commit.state == layout.ENDED
                return Place(following, stream["stream"].decode(), offset, ended)
    return Place()


@dataclass
class History:
    """A run's first frame's settings; its /health; and its last `frames`, each with its plan and its histograms."""

    config: dict[str, Any] = field(default_factory=dict)
    health: Rows = field(default_factory=HEALTH.empty)
    frames: Rows = field(default_factory=FRAMES.empty)
    plans: list[Plan] = field(default_factory=list)
    histograms: list[Array] = field(default_factory=list)


def read_history(path: Path) -> History:
    """Return what a resumed run needs of the run in `path`, and its later files, to go on as it would have."""
    history, wanted = History(), _LEAST_FRAMES
    for part in reversed(outputs.parts_of(path).values()):
        with layout.open_run(part) as file:
            commit = layout.last_commit(file)
            history.config = json.loads(file.attrs["config"]) or history.config
            if not (stored := commit.rows(FRAMES.name)):
                continue
            if not history.plans:
                wanted = max(wanted, int(layout.read_rows(file, FRAMES, commit, stored - 1)["checked_frames"][0]))
            history.health = join([layout.read_rows(file, HEALTH, commit), history.health])
            if (lacking := wanted - len(history.frames)) > 0:
                frames = layout.read_rows(file, FRAMES, commit, max(stored - lacking, 0))
                known = list(map(read_plan, layout.plan_texts(file, commit)))
                plans = [known[index] for index in frames["plan"]]
                ends = np.cumsum([len(plan.detectors) for plan in plans])
                tallies = layout.read_rows(file, TALLIES, commit, commit.rows(TALLIES.name) - int(ends[-1]))
                history.frames = join([frames, history.frames])
                history.plans[:0], history.histograms[:0] = plans, np.split(tallies["histogram"], ends[:-1])
    return history


class LastThresholds(NamedTuple):
    """The `rows` of /thresholds that the next frame's depend on, their `plan`, and the last frame's range `cells`."""

    plan: Plan
    rows: Rows
    cells: int


def last_thresholds(path: Path) -> LastThresholds | None:
    """Return what a resumed run needs to go on measuring thresholds; None if its last frame had no zones."""
    found, wanted = None, 0
    for part in reversed(outputs.parts_of(path).values()):
        with layout.open_run(part) as file:
            commit = layout.last_commit(file)
            if found is None:
                if not commit.rows(FRAMES.name):
                    continue
                (frame,) = layout.read_rows(file, FRAMES, commit, commit.rows(FRAMES.name) - 1)
                plan = read_plan(layout.plan_texts(file, commit)[frame["plan"]])
                if plan.zoning is None or not commit.rows(THRESHOLDS.name):
                    return None
                age = int(layout.read_rows(file, THRESHOLDS, commit, commit.rows(THRESHOLDS.name) - 1)["age"][0])
                wanted = min(age, plan.zoning.memory + RECENT_FRAMES) * len(plan.detectors) * plan.zoning.count
                found = LastThresholds(plan, THRESHOLDS.empty(), int(frame["ranges"]))
            start = max(commit.rows(THRESHOLDS.name) - wanted + len(found.rows), 0)
            found = found._replace(rows=join([layout.read_rows(file, THRESHOLDS, commit, start), found.rows]))
            if len(found.rows) == wanted:
                break
    return found
