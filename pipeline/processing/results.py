"""The detectors' outcomes for one frame, as a Result."""

import numpy as np

from pipeline.detection.decision import DetectionResult
from pipeline.detection.kernels.reductions import histogram, largest, loss_factor_counts, mean_loss_factor
from pipeline.model.arrays import Array, Labelled, join
from pipeline.model.axes import CUBE_AXES, SNAPSHOT_AXES
from pipeline.model.frame import Frame
from pipeline.model.result import Result
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.processing.peaks import detections_and_peaks
from pipeline.processing.planner import Setup


def make_result(frame: Frame, inputs: dict[str, Array], outcomes: list[DetectionResult], setup: Setup) -> Result:
    """Return the result of `frame`, whose checked arrays are `inputs`."""
    plan, first = setup.plan, outcomes[0]
    tables = [detections_and_peaks(frame.sequence, index, outcome, setup) for index, outcome in enumerate(outcomes)]
    counts = [
        histogram(outcome.statistic.reshape(-1), row.floor, row.threshold, HISTOGRAM_BINS)
        for outcome, row in zip(outcomes, plan.detectors, strict=True)
    ]
    kept = inputs if setup.config.output.keep_input else {}
    m, q = first.m.reshape(-1, plan.vectors), first.q.reshape(-1)
    return Result(
        **frame.header,
        plan=plan,
        tables={name: join([one[name] for one in tables]) for name in tables[0]},
        histogram=np.array(counts),
        valid=Labelled(first.valid, (*setup.line_axes, "range")),
        statistics=_statistics(outcomes, setup),
        inputs={name: Labelled(array, SNAPSHOT_AXES.get(name, CUBE_AXES)) for name, array in kept.items()},
        loss_factor=mean_loss_factor(m, q),
        loss_deciles=loss_factor_counts(m, q, setup.deciles).tolist(),
        meta=frame.meta,
    )


def _statistics(outcomes: list[DetectionResult], setup: Setup) -> Labelled | None:
    wanted, axes = setup.config.output.statistics, (*setup.line_axes, "range")
    if wanted == "none":
        return None
    maps = [outcome.statistic for outcome in outcomes]
    if wanted == "all":
        axes += ("steering",)
    else:
        maps = [largest(tests.reshape(-1, tests.shape[-1])).reshape(tests.shape[:-1]) for tests in maps]
    return Labelled(maps[0], axes) if len(maps) == 1 else Labelled(np.stack(maps), ("detector", *axes))
