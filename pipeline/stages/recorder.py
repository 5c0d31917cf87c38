"""From results in order to the run's files and its summary, with no sockets."""

import logging
import time
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.stages.model_check import ModelCheck
from pipeline.stages.scoring import Score
from pipeline.storage import layout
from pipeline.storage.run_files import RunFiles
from pipeline.stream.frame import Frame
from pipeline.stream.link import Complaints
from pipeline.stream.result_check import check_result
from pipeline.stream.sequencer import Gap

log = logging.getLogger(__name__)

_RESULT_TABLES = {name: layout.TABLES[name] for name in ("detections", "peaks")}
_MOST_SCORES = 64


class Recorder:
    """Accounts for every sequence number: as a row of /frames, or within a row of /gaps."""

    def __init__(self, files: RunFiles) -> None:
        self.ended = False
        self.totals = {"frames": 0, "tests": 0, "detections": 0, "invalid": 0, "missing": 0, "gaps": 0}
        self.check = ModelCheck()
        self._files = files
        self._scores: dict[str, Score] = {}
        self._gaps = Complaints()
        self._first_stored = self._last_stored = 0.0

    def add(self, item: Frame | Gap) -> Frame | Gap:
        """Record a result, a refusal, a gap or an end marker. Return it as stored: a result may become a gap."""
        if isinstance(item, Frame) and item.kind == "result":
            try:
                item = self._store(item)
            except InputError as error:
                item = Gap(item.stream, item.sequence, 1, f"refused: {error}")
        elif isinstance(item, Frame) and item.kind == "refused":
            item = Gap(item.stream, item.sequence, 1, f"refused: {item.meta.get('cause')}")
        self.ended = isinstance(item, Frame) and item.kind == "end"
        if isinstance(item, Gap):
            self._files.add_gap(*item)
            self.totals["missing"] += item.count
            self.totals["gaps"] += 1
            self._gaps.add(f"a gap of {item.count:,} at frame {item.sequence:,}: {item.cause}")
        elif self.ended:
            self._files.end_stream(item.stream, item.sequence)
        return item

    def summary(self) -> dict[str, Any]:
        """What this recorder has stored."""
        summary: dict[str, Any] = {"files": list(map(str, self._files.written)), "ended": self.ended, **self.totals}
        if self._files.place.following:
            summary["resumed_at"] = self._files.place.following
        if self.totals["frames"] > 1:
            summary["frames_per_s"] = (self.totals["frames"] - 1) / (self._last_stored - self._first_stored)
        rows = [row for score in self._scores.values() for row in score.summary()]
        return summary | self.check.summary() | {"detectors": rows}

    def _store(self, result: Frame) -> Frame:
        plan, meta = check_result(result, _RESULT_TABLES), result.meta
        valid = int(np.count_nonzero(result.arrays["valid"]))
        counts = {
            "tests": valid * len(plan.bank_angle),
            "detections": len(result.arrays["detections"]),
            "invalid": result.arrays["valid"].size - valid,
        }
        latency_s = (time.time_ns() - result.time_ns) / 1e9 if result.time_ns else np.nan
        row = (0, result.time_ns, *counts.values(), meta["loss_factor"], latency_s, meta["loss_deciles"], 0)
        rows = {name: result.arrays[name].copy() for name in _RESULT_TABLES}
        rows["frames"] = np.array([row], layout.TABLES["frames"])
        rows["truth"] = layout.truth_rows(0, meta.get("truth", []))
        arrays = {
            where: (result.arrays[name], result.axes[name])
            for name, where in layout.STACKS.items()
            if name in result.arrays
        }
        self._files.add_frame(
            result.stream, result.sequence, rows, arrays, plan.text, meta.get("config", {}) | plan.config
        )

        self._last_stored = time.monotonic()
        self._first_stored = self._first_stored or self._last_stored
        for name, count in (counts | {"frames": 1}).items():
            self.totals[name] += count
        if plan.text not in self._scores:
            if len(self._scores) >= _MOST_SCORES:
                del self._scores[next(iter(self._scores))]
            self._scores[plan.text] = Score(plan)
        self._scores[plan.text].add(result, int(rows["frames"]["frame"][0]), counts["tests"])
        self.check.add(plan, meta["loss_factor"], meta["loss_deciles"], valid)
        return result
