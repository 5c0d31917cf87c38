"""The detectors' results for one frame, as a result frame. See docs/protocol.md."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.decision import DetectionResult
from pipeline.detection.reductions import histogram, largest, loss_factor_counts, mean_loss_factor
from pipeline.frontend.cube import CUBE_AXES
from pipeline.stages.plan import Plan
from pipeline.stages.tables import detections_and_peaks
from pipeline.storage.layout import HISTOGRAM_BINS, join
from pipeline.stream.frame import SNAPSHOT_AXES, Frame


def result_frame(frame: Frame, inputs: dict[str, NDArray], results: list[DetectionResult], plan: Plan) -> Frame:
    """Return the result of `frame`, whose checked arrays are `inputs`."""
    first, cells, vectors = results[0], (*plan.apart, "range"), len(plan.bank.vectors)
    tables = [detections_and_peaks(frame.sequence, index, result, plan) for index, result in enumerate(results)]
    detections, peaks = tables[0] if len(tables) == 1 else (join(list(pieces)) for pieces in zip(*tables, strict=True))
    counts = [
        histogram(result.statistic.reshape(-1), row["floor"], row["threshold"], HISTOGRAM_BINS)
        for result, row in zip(results, plan.detectors, strict=True)
    ]
    parts: dict[str, tuple[NDArray, tuple[str, ...]]] = {
        "detections": (detections, ("detection",)),
        "peaks": (peaks, ("peak",)),
        "histogram": (np.array(counts), ("detector", "bin")),
        "valid": (first.valid, cells),
    }
    if plan.config.output.statistics != "none":
        maps, axes = [result.statistic for result in results], (*cells, "steering")
        if plan.config.output.statistics == "max":
            maps, axes = [largest(tests.reshape(-1, vectors)).reshape(first.q.shape) for tests in maps], cells
        parts["statistics"] = (maps[0], axes) if len(maps) == 1 else (np.stack(maps), ("detector", *axes))
    if plan.config.output.keep_input:
        parts |= {name: (array, SNAPSHOT_AXES.get(name, CUBE_AXES)) for name, array in inputs.items()}
    m, q = first.m.reshape(-1, vectors), first.q.reshape(-1)
    health = {"loss_factor": mean_loss_factor(m, q), "loss_deciles": loss_factor_counts(m, q, plan.deciles).tolist()}
    return replace(
        frame,
        kind="result",
        arrays={name: part[0] for name, part in parts.items()},
        axes={name: part[1] for name, part in parts.items()},
        meta=frame.meta | {"plan": plan.record} | health,
    )
