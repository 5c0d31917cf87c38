"""One frame's findings, as a Result."""

import numpy as np

from pipeline.model.arrays import Array, Labelled, Rows, join
from pipeline.model.axes import CUBE_AXES, SNAPSHOT_AXES
from pipeline.model.frame import Frame
from pipeline.model.limits import MOST_MESSAGE_BYTES, require_within
from pipeline.model.result import Result
from pipeline.model.tables import CANDIDATES, DETECTIONS, TABLES
from pipeline.model.tails import TAIL_COLUMNS, Undecided
from pipeline.processing.peaks.rows import crossings_of
from pipeline.processing.peaks.search import FrameSamples
from pipeline.processing.peaks.tables import Crossings, detections_and_peaks, joined_tables
from pipeline.processing.planning.setup import Setup
from pipeline.processing.testing.findings import Findings

_LARGEST_INT32, _STATISTIC_BYTES = 2**31 - 1, 8


def make_result(
    frame: Frame,
    inputs: dict[str, Array],
    findings: Findings,
    axes: tuple[int, ...],
    setup: Setup,
    samples: FrameSamples | None,
) -> Result:
    """Return the result of `frame`, whose checked arrays are `inputs` and whose tested `samples` these are.

    Its cells have the shape `axes`.
    """
    plan = setup.plan
    valid = Labelled(~np.isnan(findings.q.reshape(axes)), (*setup.line_axes, "range"))
    crossings = [
        crossings_of(*arguments, samples, setup)
        for arguments in zip(findings.found, plan.detectors, setup.detectors, strict=True)
    ]
    if plan.zoning is None:
        each = [
            detections_and_peaks(frame.sequence, index, found, valid, plan) for index, found in enumerate(crossings)
        ]
        tables, undecided = joined_tables(each), None
    else:
        tables = {name: table.empty() for name, table in TABLES.items() if table.result_axis}
        shape = len(plan.detectors), plan.zoning.count, plan.zoning.blocks, TAIL_COLUMNS
        undecided = Undecided(
            _candidates(crossings, axes[-1], plan.vectors),
            np.minimum(findings.tails, np.full(shape, _LARGEST_INT32)).astype(np.int32),
            join([found.peaks for found in crossings]),
        )
    kept = inputs if setup.config.output.keep_input else {}
    tests = int(np.count_nonzero(valid.values)) * plan.vectors
    return Result(
        **frame.header,
        plan=plan,
        tables=tables,
        histogram=findings.histogram(tests),
        valid=valid,
        statistics=_statistics(findings, valid, setup),
        inputs={name: Labelled(array, SNAPSHOT_AXES.get(name, CUBE_AXES)) for name, array in kept.items()},
        loss_factor=findings.loss_factor,
        loss_deciles=findings.loss_deciles.tolist(),
        meta=frame.meta,
        undecided=undecided,
    )


def require_small_result(setup: Setup, cells: int, inputs: dict[str, Array]) -> None:
    """Refuse settings under which noise alone, in so many `cells`, would make a result too large to send."""
    plan, output = setup.plan, setup.config.output
    alarms = sum(row.pfa or 0 for row in plan.detectors) * cells * plan.vectors
    statistics = {"all": plan.vectors, "max": 1, "none": 0}[output.statistics] * cells * len(plan.detectors)
    sizes = {
        f"noise alone gives {alarms:,.0f} detections per frame, so give a lower pfa": alarms
        * DETECTIONS.dtype.itemsize,
        f"store fewer statistics than {output.statistics}": _STATISTIC_BYTES * statistics,
        "leave out keep_input": sum(array.nbytes for array in inputs.values()) if output.keep_input else 0,
    }
    remedy = max(sizes, key=sizes.__getitem__)
    require_within("a result's size in bytes", round(sum(sizes.values())), MOST_MESSAGE_BYTES, remedy)


def _candidates(crossings: list[Crossings], cells: int, vectors: int) -> Rows:
    pieces, peaks = [], 0
    for index, found in enumerate(crossings):
        pieces.append(rows := CANDIDATES.empty(len(found.places)))
        rows["detector"], rows["statistic"], rows["m"] = index, found.statistic, found.m
        rest, rows["steering"] = np.divmod(found.places, vectors)
        rows["line"], rows["cell"] = np.divmod(rest, cells)
        rows["peak"], peaks = np.where(found.owners < 0, -1, found.owners + peaks), peaks + len(found.peaks)
    return join(pieces)


def _statistics(findings: Findings, valid: Labelled, setup: Setup) -> Labelled | None:
    wanted = setup.config.output.statistics
    if wanted == "none":
        return None
    maps = [found.stored.reshape(valid.values.shape + found.stored.shape[1:]) for found in findings.found]
    axes = (*valid.axes, "steering") if wanted == "all" else valid.axes
    return Labelled(maps[0], axes) if len(maps) == 1 else Labelled(np.stack(maps), ("detector", *axes))
