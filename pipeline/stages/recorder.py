"""From result frames to the run file and the run's summary, with no sockets."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError, RunError
from pipeline.stages.model_check import ModelCheck
from pipeline.stages.scoring import Score
from pipeline.storage import layout
from pipeline.storage.run_file import RunWriter
from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import PlanRecord, read_plan

STACKED = layout.INPUT_DATASETS | {"statistics": "statistics"}


class Recorder:
    """Accounts for every sequence number: as a row of /frames, or within a row of /gaps."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path = path
        self._writer = RunWriter(path, overwrite)
        self._score = Score()
        self._check = ModelCheck()
        self._following = 0
        self._plan: PlanRecord | None = None
        self._first_stored = 0.0
        self.ended = False
        self.totals = {"frames": 0, "tests": 0, "detections": 0, "invalid": 0, "missing": 0, "gaps": 0}

    def add(self, frame: Frame) -> None:
        """Record a result, a refusal or the end marker, and the gap before it."""
        if frame.sequence > self._following:
            self._gap(frame.sequence - self._following, "never arrived")
        if frame.kind == "end":
            self.ended = True
        elif frame.sequence < self._following:
            raise RunError(f"frame {frame.sequence} came after frame {self._following - 1}; numbers must rise")
        elif frame.kind == "refused":
            self._gap(1, f"refused: {frame.meta.get('cause')}")
        else:
            try:
                self._store(frame)
            except InputError as error:
                self._gap(1, f"refused: {error}")

    def commit(self) -> None:
        """Make all that was added so far survive this process."""
        self._writer.commit()

    def close(self) -> dict[str, Any]:
        """Close the file and return the summary."""
        self._writer.close(self.ended)
        summary: dict[str, Any] = {"out": str(self._path), "ended": self.ended, **self.totals}
        if self._plan is not None:
            if self.totals["frames"] > 1:
                summary["frames_per_s"] = (self.totals["frames"] - 1) / (time.monotonic() - self._first_stored)
            summary |= self._score.summary(self._plan) | self._check.summary() | {"stride": self._plan.stride}
        return summary

    def _gap(self, count: int, cause: str) -> None:
        self._writer.add_gap(self._following, count, cause)
        self._following += count
        self.totals["missing"] += count
        self.totals["gaps"] += 1

    def _store(self, result: Frame) -> None:
        plan, valid = read_plan(result.meta["plan"]), int(np.count_nonzero(result.arrays["valid"]))
        counts = {
            "tests": valid * len(plan.bank_angle),
            "detections": len(result.arrays["detections"]),
            "invalid": result.arrays["valid"].size - valid,
        }
        latency_s = (time.time_ns() - result.time_ns) / 1e9
        row = (
            result.sequence,
            result.time_ns,
            *counts.values(),
            result.meta["loss_factor"],
            latency_s,
            result.meta["loss_deciles"],
        )
        rows = {
            "frames": np.array([row], layout.TABLES["frames"]),
            "detections": result.arrays["detections"],
            "peaks": result.arrays["peaks"],
            "truth": layout.truth_rows(result.sequence, result.meta.get("truth", [])),
        }
        if self._plan is None:
            rows["detectors"] = layout.table_rows("detectors", [row.model_dump() for row in plan.detectors])
        kept = {dataset: name for name, dataset in STACKED.items() if name in result.arrays}
        arrays = {dataset: result.arrays[name] for dataset, name in kept.items()}
        axes = {dataset: result.axes[name] for dataset, name in kept.items()}
        self._writer.add_frame(rows, arrays, axes, result.meta.get("config", {}) | plan.config)
        self._following += 1
        if self._plan is None:
            self._plan, self._first_stored = plan, time.monotonic()
        for name, count in (counts | {"frames": 1}).items():
            self.totals[name] += count
        self._score.add(result)
        self._check.add(plan, result.meta["loss_factor"], result.meta["loss_deciles"], valid)
