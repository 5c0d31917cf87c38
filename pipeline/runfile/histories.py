"""What a resumed run needs of /thresholds, to go on measuring them as if it had not stopped."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import h5py

from pipeline.model.arrays import Rows
from pipeline.model.identity import difference
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tables import FRAMES, THRESHOLDS
from pipeline.model.tails import FORGOTTEN_AFTER, MOST_HISTORIES, RECENT_FRAMES
from pipeline.runfile import layout, outputs

_BLOCK_FRAMES = 4096


@dataclass
class StoredHistory:
    """One kind of test: its last `plan` and range `cells`, so many frames `ago`; and its `frames`, newest first."""

    plan: Plan
    cells: int
    ago: int
    wanted: int
    frames: list[Rows] = field(default_factory=list)


def last_histories(path: Path) -> list[StoredHistory]:
    """Return the histories that the run's next frame could use, the latest first."""
    histories: list[StoredHistory] = []
    for ago, (plan, memory, cells, table, rows) in enumerate(_zoned_frames(path)):
        history = next((known for known in histories if not difference(known.plan, plan)), None)
        if history is None and ago < FORGOTTEN_AFTER and len(histories) < MOST_HISTORIES:
            wanted = min(int(table[rows.start]["age"]), memory + RECENT_FRAMES)
            histories.append(history := StoredHistory(plan, cells, ago, wanted))
        if history and len(history.frames) < history.wanted:
            history.frames.append(THRESHOLDS.conform(table[rows]))
        elif ago >= FORGOTTEN_AFTER and all(len(known.frames) == known.wanted for known in histories):
            break
    return histories


def _zoned_frames(path: Path) -> Iterator[tuple[Plan, int, int, h5py.Dataset, slice]]:
    """From the last frame back, yield the plan, its zones' memory, the range cells, /thresholds and the rows in it."""
    for part in reversed(outputs.parts_of(path).values()):
        with layout.open_run(part) as file:
            commit = layout.last_commit(file)
            texts, stop = layout.plan_texts(file, commit), commit.rows(THRESHOLDS.name)
            for end in range(commit.rows(FRAMES.name), 0, -_BLOCK_FRAMES):
                for frame in file[FRAMES.name][max(end - _BLOCK_FRAMES, 0) : end][::-1]:
                    if (zoning := (plan := read_plan(texts[frame["plan"]])).zoning) is None:
                        return
                    rows = slice(stop - len(plan.detectors) * zoning.count, stop)
                    yield plan, zoning.memory, int(frame["ranges"]), file[THRESHOLDS.name], rows
                    stop = rows.start
