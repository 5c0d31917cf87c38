"""Measuring thresholds once, over a whole recording."""

from pathlib import Path

import numpy as np

from pipeline.analysis.raised import RaisedTotals
from pipeline.analysis.summary import Raised
from pipeline.analysis.totals import exact_detector
from pipeline.config.settings import Config
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.model.arrays import Floats
from pipeline.model.plan import DetectorRow
from pipeline.model.tables import THRESHOLDS
from pipeline.processing.processor import Processor
from pipeline.processing.thresholds.site import Site, write_site
from pipeline.processing.thresholds.tail_history import ZoneFit
from pipeline.processing.thresholds.thresholder import reachable, statistic_at
from pipeline.sources.files import FileSource


def calibrate_site(
    source: FileSource, config: Config, path: Path
) -> tuple[Site, int, list[tuple[DetectorRow, Raised]]]:
    """Write the file for --thresholds. Return what it holds, the cells tested, and each detector's raise."""
    detection = config.detection.model_copy(update={"cfar": "measured", "thresholds": None})
    processor, last = Processor(config.model_copy(update={"detection": detection})), None
    counts: Floats | float = 0.0
    frames = cells = 0
    with track("calibrating", source.length(config.stream.frames)) as advance:
        for result in map(processor.process, source.frames(config.stream.frames)):
            if result.valid_cells and result.undecided is not None:
                counts = counts + result.undecided.tails.astype(np.float64)
                last, frames, cells = result, frames + 1, cells + result.valid_cells
            advance(1)
    if last is None or (zoning := last.plan.zoning) is None:
        raise InputError("no cell of the recording could be tested: its data are not finite, singular, or too few")
    plan, fit, found = last.plan, ZoneFit(last.plan, zoning), []
    x, thresholds = np.empty((2, len(plan.detectors), zoning.count))
    for index, (row, tails) in enumerate(zip(plan.detectors, np.asarray(counts), strict=True)):
        x[index] = reachable(fit.fit(tails, row.pfa or 0, last.valid.values.shape[-1]), zoning, index, row.pfa or 0)
        thresholds[index] = statistic_at(x[index], plan, index)
        rows, totals = THRESHOLDS.empty(zoning.count), RaisedTotals()
        rows["threshold"], rows["exact_pfa"] = thresholds[index], np.exp(-x[index])
        totals.add(rows)
        found.append((row, totals.summary(exact_detector(row.label), plan, row)))
    site = Site(plan, processor.bank_digest, frames, x)
    write_site(path, site, thresholds, source.settings)
    return site, cells, found
