"""From results in order to the run's files and its summary, with no sockets."""

import time
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from pipeline.analysis.counters import Counters, latency_s
from pipeline.analysis.health import Health
from pipeline.analysis.scoring import score
from pipeline.analysis.summary import Summary
from pipeline.analysis.totals import SUMMED_TABLES, Totals
from pipeline.errors import InputError
from pipeline.feedback.complaints import Complaints
from pipeline.model.arrays import Rows, join
from pipeline.model.health import KINDS
from pipeline.model.messages import End, Gap, Refused
from pipeline.model.plan import Plan
from pipeline.model.readings import Readings
from pipeline.model.result import Result
from pipeline.model.tables import FRAMES, HEALTH, THRESHOLDS, TRUTH
from pipeline.runfile import layout
from pipeline.runfile.series import RunSeries

if TYPE_CHECKING:
    from pipeline.processing.thresholds.thresholder import Thresholder

_STRONGEST = 5
# Rows are summed in batches, since NumPy spends as long on a few as on many.
_BATCH_ROWS = 2000


class Recorder:
    """Accounts for every sequence number: as a row of /frames, or within a row of /gaps."""

    def __init__(self, files: RunSeries) -> None:
        self.ended = False
        self.counters = Counters()
        self.health, past = Health(), files.history
        self.health.resume(past.health, past.frames, past.plans, past.histograms)
        self._refusing: str | None = None
        self._files = files
        self._totals: dict[Plan, Totals] = defaultdict(lambda: Totals(_STRONGEST))
        self._unsummed: dict[tuple[Plan, str], list[Rows]] = defaultdict(list)
        self._unsummed_rows = 0
        self._gaps = Complaints()
        self._first_stored = self._last_stored = 0.0

    def add(self, item: Result | Refused | End | Gap) -> Result | End | Gap:
        """Record a result, a refusal, a gap or an end marker. Return it as stored: a result may become a gap."""
        self.ended = isinstance(item, End)
        if isinstance(item, Result):
            try:
                item = self._store(item)
            except InputError as error:
                item = Refused(**item.header, cause=str(error))
        if isinstance(item, Result | Refused):
            self._refusing = item.cause if isinstance(item, Refused) else None
        if isinstance(item, Refused):
            item = Gap(item.stream, item.sequence, 1, f"refused: {item.cause}")
        if isinstance(item, Gap):
            self._files.add_gap(*item)
            self.counters.miss(item.frames, item.cause)
            self._gaps.add(f"a gap of {item.frames:,} at frame {item.sequence:,}: {item.cause}")
        elif isinstance(item, End):
            self._files.end_stream(item.stream, item.sequence)
        return item

    def readings(self) -> Readings:
        """Return the metrics."""
        current = {event.kind for event in self.health.current}
        faults = {kind: int(kind in current) for kind in KINDS}
        return self.counters.readings()._replace(health_events=dict(self.health.counts), health_faults=faults)

    def summary(self) -> Summary:
        """Return what this recorder has stored."""
        self._sum()
        counts = replace(self.counters.totals)
        return Summary(
            files=list(map(str, self._files.written)),
            ended=self.ended,
            counts=counts,
            resumed_at=self._files.place.following or None,
            frames_per_s=(counts.frames - 1) / (self._last_stored - self._first_stored) if counts.frames > 1 else None,
            fit=self.health.check.fit(),
            health=[replace(event) for event in self.health.events],
            failure=self._failure(),
            detectors=[summary for plan, totals in self._totals.items() for summary in totals.summary([plan])],
        )

    def _failure(self) -> str | None:
        if self._refusing is not None:
            return f"the run ended while its frames were being refused: {self._refusing}"
        if self.counters.totals.frames and not self.counters.totals.tests:
            causes = " ".join(event.cause for event in self.health.current)
            return f"no cell was tested. {causes or 'The stream ended before its training window had filled.'}"
        return None

    def _store(self, result: Result) -> Result:
        thresholds = {THRESHOLDS.name: THRESHOLDS.empty()}
        if result.undecided is not None:
            result, thresholds = self._thresholder.decide(result)
        rows = {name: table.copy() for name, table in result.tables.items()} | score(result)
        examined = self.health.examine(result)
        rows |= thresholds | {HEALTH.name: examined.rows}
        rows[FRAMES.name] = _frame_row(result, examined.bits, self.health.check.frames)
        rows[TRUTH.name] = layout.truth_rows(0, result.truth or ())
        arrays = {layout.STACKS[name]: array for name, array in result.frame_arrays.items()}
        config = result.meta.get("config", {}) | result.plan.config
        self._files.add_frame(result.stream, result.sequence, rows, arrays, result.plan, config)

        self._last_stored = time.monotonic()
        self._first_stored = self._first_stored or self._last_stored
        self.counters.add(result)
        self.health.record(int(rows[FRAMES.name]["frame"][0]), examined)
        for table in SUMMED_TABLES:
            self._unsummed[result.plan, table].append(rows[table])
            self._unsummed_rows += len(rows[table])
        if self._unsummed_rows >= _BATCH_ROWS:
            self._sum()
        return result

    @cached_property
    def _thresholder(self) -> "Thresholder":
        """Only a run that measures its thresholds loads Numba in the sink."""
        from pipeline.processing.thresholds.thresholder import Thresholder

        return Thresholder(self._files.tails)

    def _sum(self) -> None:
        for (plan, table), pieces in self._unsummed.items():
            self._totals[plan].add(table, join(pieces))
        self._unsummed.clear()
        self._unsummed_rows = 0


def _frame_row(result: Result, health: int, checked_frames: int) -> Rows:
    row = {
        "time_ns": result.time_ns,
        "tests": result.tests,
        "detections": len(result.detections),
        "invalid": result.invalid_cells,
        "ranges": result.valid.values.shape[-1],
        "loss_factor": result.loss_factor,
        "latency_s": latency_s(result),
        "loss_deciles": result.loss_deciles,
        "health": health,
        "radar_time_s": result.radar_time_s,
        "checked_frames": checked_frames,
    }
    return FRAMES.rows([row])
