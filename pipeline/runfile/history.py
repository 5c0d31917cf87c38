"""What a resumed run needs of its files, to go on checking and measuring as if it had not stopped."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pipeline.model.arrays import Array, Rows, join
from pipeline.model.identity import inherits_tails, same_tails
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tables import BLOCK_THRESHOLDS, FRAMES, HEALTH, TALLIES, THRESHOLDS
from pipeline.model.tails import FORGOTTEN_AFTER, MOST_HISTORIES, RECENT_FRAMES
from pipeline.runfile import layout, outputs

# More than a health event can be quiet for. In an older release's file, the model check's sums start this far back.
_LEAST_FRAMES = 4096


@dataclass
class RunHistory:
    """A run's first frame's settings; its /health; and its last `frames`, each with its plan and its histograms."""

    config: dict[str, Any] = field(default_factory=dict)
    health: Rows = field(default_factory=HEALTH.empty)
    frames: Rows = field(default_factory=FRAMES.empty)
    plans: list[Plan] = field(default_factory=list)
    histograms: list[Array] = field(default_factory=list)


def read_history(path: Path) -> RunHistory:
    """Return what a resumed run needs of the run in `path`, and its later files, to go on as it would have."""
    history, wanted = RunHistory(), _LEAST_FRAMES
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


@dataclass
class StoredTails:
    """One kind of test: its last `plan` and range `cells`, so many frames `ago`; and its `frames`, newest first."""

    plan: Plan
    cells: int
    ago: int
    wanted: int
    frames: list[Rows] = field(default_factory=list)


def last_tails(path: Path) -> list[StoredTails]:
    """Return the tails of each kind of test that the run's next frame could use, the latest first."""
    histories: list[StoredTails] = []
    for ago, (plan, memory, cells, table, rows) in enumerate(_zoned_frames(path)):
        alike = (known for known in histories if same_tails(known.plan, plan) or inherits_tails(known.plan, plan))
        history = next(alike, None)
        if history is None and ago < FORGOTTEN_AFTER and len(histories) < MOST_HISTORIES:
            wanted = min(int(table[rows.start]["age"]), memory + RECENT_FRAMES)
            histories.append(history := StoredTails(plan, cells, ago, wanted))
        if history and len(history.frames) < history.wanted:
            history.frames.append(THRESHOLDS.conform(table[rows]))
        elif ago >= FORGOTTEN_AFTER and all(len(known.frames) == known.wanted for known in histories):
            break
    return histories


def _zoned_frames(path: Path) -> Iterator[tuple[Plan, int, int, h5py.Dataset, slice]]:
    """From the last frame back, yield the plan, its zones' memory, the range cells, the tails' table and its rows."""
    for part in reversed(outputs.parts_of(path).values()):
        with layout.open_run(part) as file:
            commit = layout.last_commit(file)
            texts = layout.plan_texts(file, commit)
            zone_stop, block_stop = commit.rows(THRESHOLDS.name), commit.rows(BLOCK_THRESHOLDS.name)
            for end in range(commit.rows(FRAMES.name), 0, -_LEAST_FRAMES):
                for frame in file[FRAMES.name][max(end - _LEAST_FRAMES, 0) : end][::-1]:
                    if (zoning := (plan := read_plan(texts[frame["plan"]])).zoning) is None:
                        return
                    zones = len(plan.detectors) * zoning.count
                    table, rows = THRESHOLDS, slice(zone_stop - zones, zone_stop)
                    zone_stop = rows.start
                    if zoning.blocks > 1:
                        table, rows = BLOCK_THRESHOLDS, slice(block_stop - zones * zoning.blocks, block_stop)
                        block_stop = rows.start
                    yield plan, zoning.memory, int(frame["ranges"]), file[table.name], rows
