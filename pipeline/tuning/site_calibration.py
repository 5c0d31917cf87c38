"""Measuring thresholds once, over a whole recording."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.analysis.raised import RaisedTotals
from pipeline.analysis.summary import Raised
from pipeline.analysis.totals import exact_detector
from pipeline.config.settings import Config
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.model.arrays import Floats
from pipeline.model.identity import difference, same_tails
from pipeline.model.plan import DetectorRow, Plan
from pipeline.model.tables import THRESHOLDS
from pipeline.processing.processor import Processor
from pipeline.processing.thresholds.site import Site, write_site
from pipeline.processing.thresholds.tail_history import ZoneFit
from pipeline.processing.thresholds.thresholder import reachable, statistic_at
from pipeline.sources.files import FileSource

log = logging.getLogger(__name__)


@dataclass
class _TailSums:
    """The tails of the frames whose tests are those of one `plan`, in lines of so many `ranges`."""

    plan: Plan
    ranges: int
    counts: Floats | float = 0.0
    frames: int = 0
    cells: int = 0


def calibrate_site(
    source: FileSource, config: Config, path: Path
) -> tuple[Site, int, list[tuple[DetectorRow, Raised]]]:
    """Write the file for --thresholds. Return what it holds, the cells tested, and each detector's raise.

    Frames that are tested in another way than most, at a lower rank or another stride, are left out.
    """
    detection = config.detection.model_copy(update={"cfar": "measured", "thresholds": None})
    processor, kinds = Processor(config.model_copy(update={"detection": detection})), list[_TailSums]()
    with track("calibrating", source.length(config.stream.frames)) as advance:
        for result in map(processor.process, source.frames(config.stream.frames)):
            if result.valid_cells and result.undecided is not None:
                if (sums := next((kind for kind in kinds if same_tails(kind.plan, result.plan)), None)) is None:
                    kinds.append(sums := _TailSums(result.plan, result.valid.values.shape[-1]))
                sums.counts = sums.counts + result.undecided.tails.astype(np.float64)
                sums.plan, sums.frames, sums.cells = result.plan, sums.frames + 1, sums.cells + result.valid_cells
            advance(1)
    most = max(kinds, key=lambda kind: kind.frames, default=None)
    if most is None or (zoning := most.plan.zoning) is None:
        raise InputError("no cell of the recording could be tested: its data are not finite, singular, or too few")
    plan, fit, found = most.plan, ZoneFit(most.plan, zoning), []
    for kind in kinds:
        if other := difference(plan, kind.plan):
            log.warning(f"left out: {kind.frames:,} of the frames, with {other.fact} {other.second}, not {other.first}")
    x, thresholds = np.empty((2, len(plan.detectors), zoning.count, zoning.blocks))
    for index, (row, tails) in enumerate(zip(plan.detectors, np.asarray(most.counts), strict=True)):
        x[index] = reachable(fit.fit(tails, row.pfa or 0, most.ranges), zoning, index, row.pfa or 0)
        thresholds[index] = statistic_at(x[index], plan, index)
        rows, totals = THRESHOLDS.empty(zoning.count), RaisedTotals()
        rows["threshold"], rows["exact_pfa"] = thresholds[index].max(axis=1), np.exp(-x[index].max(axis=1))
        totals.add(rows)
        found.append((row, totals.summary(exact_detector(row.label), plan, row)))
    site = Site(plan, most.frames, x)
    write_site(path, site, thresholds, source.settings)
    return site, most.cells, found
