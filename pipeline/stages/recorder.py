"""From results in order to the run's files and its summary, with no sockets."""

import time
from collections import defaultdict
from typing import Any

from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.report import totals
from pipeline.report.model_check import ModelCheck
from pipeline.stages.counters import Counters, frame_figures
from pipeline.stages.result_check import check_result
from pipeline.stages.scoring import score
from pipeline.storage import layout
from pipeline.storage.run_files import RunFiles
from pipeline.stream.frame import Frame
from pipeline.stream.link import Complaints
from pipeline.stream.plan_record import PlanRecord
from pipeline.stream.sequencer import Gap

_STRONGEST = 5
# Rows are summed in batches, since NumPy spends as long on a few as on many.
_BATCH_ROWS = 2000


class Recorder:
    """Accounts for every sequence number: as a row of /frames, or within a row of /gaps."""

    def __init__(self, files: RunFiles) -> None:
        self.ended = False
        self.counters = Counters()
        self.check = ModelCheck()
        self._files = files
        self._totals: dict[str, tuple[PlanRecord, totals.Totals]] = {}
        self._unsummed: dict[tuple[str, str], list[NDArray]] = defaultdict(list)
        self._unsummed_rows = 0
        self._gaps = Complaints()
        self._first_stored = self._last_stored = 0.0

    def add(self, item: Frame | Gap) -> Frame | Gap:
        """Record a result, a refusal, a gap or an end marker. Return it as stored: a result may become a gap."""
        if isinstance(item, Frame) and item.kind == "result":
            try:
                self._store(item)
            except InputError as error:
                item = Gap(item.stream, item.sequence, 1, f"refused: {error}")
        elif isinstance(item, Frame) and item.kind == "refused":
            item = Gap(item.stream, item.sequence, 1, f"refused: {item.meta.get('cause')}")
        self.ended = isinstance(item, Frame) and item.kind == "end"
        if isinstance(item, Gap):
            self._files.add_gap(*item)
            self.counters.miss(item.count, item.cause)
            self._gaps.add(f"a gap of {item.count:,} at frame {item.sequence:,}: {item.cause}")
        elif self.ended:
            self._files.end_stream(item.stream, item.sequence)
        return item

    def summary(self) -> dict[str, Any]:
        """What this recorder has stored."""
        summary: dict[str, Any] = {
            "files": list(map(str, self._files.written)),
            "ended": self.ended,
            **self.counters.totals,
        }
        if self._files.place.following:
            summary["resumed_at"] = self._files.place.following
        if self.counters.totals["frames"] > 1:
            summary["frames_per_s"] = (self.counters.totals["frames"] - 1) / (self._last_stored - self._first_stored)
        self._sum()
        rows = [row for plan, sums in self._totals.values() for row in sums.summary([plan])]
        return summary | self.check.summary() | {"detectors": rows}

    def _store(self, result: Frame) -> None:
        plan, meta = check_result(result), result.meta
        figures = frame_figures(result)
        rows = {name: result.arrays[name].copy() for name in layout.RESULT_TABLES} | score(
            result, plan, figures["tests"]
        )
        rows["frames"] = layout.table_rows("frames", [figures | {"frame": 0, "plan": 0}])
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
        self.counters.add(figures, plan)
        self.check.add(plan, result)
        if plan.text not in self._totals:
            self._totals[plan.text] = plan, totals.Totals(_STRONGEST)
        for table in totals.TABLES:
            self._unsummed[plan.text, table].append(rows[table])
            self._unsummed_rows += len(rows[table])
        if self._unsummed_rows >= _BATCH_ROWS:
            self._sum()

    def _sum(self) -> None:
        for (plan, table), pieces in self._unsummed.items():
            self._totals[plan][1].add(table, layout.join(pieces))
        self._unsummed.clear()
        self._unsummed_rows = 0
