"""Where a run stopped, for --resume."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.model.arrays import Rows, join
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tables import FRAMES, GAPS, STREAMS, THRESHOLDS
from pipeline.model.tails import RECENT_FRAMES
from pipeline.runfile import layout, outputs


@dataclass(frozen=True)
class Place:
    """Where a run stopped: the next frame's number, its stream and what that adds to a sequence, and the settings."""

    following: int = 0
    stream: str | None = None
    offset: int = 0
    ended: bool = True
    config: dict[str, Any] | None = None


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
                return Place(following, stream["stream"].decode(), offset, ended, json.loads(file.attrs["config"]))
    return Place()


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
