"""The detectors' results for one frame, as a result frame. See docs/protocol.md."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.decision import DetectionResult
from pipeline.detection.reductions import largest, mean_loss_factor
from pipeline.frontend.cube import CUBE_AXES, doppler_bins
from pipeline.stages.plan import Plan
from pipeline.storage.layout import TABLES
from pipeline.stream.frame import SNAPSHOT_AXES, Frame


def result_frame(frame: Frame, inputs: dict[str, NDArray], results: list[DetectionResult], plan: Plan) -> Frame:
    """Return the result of `frame`, whose checked arrays are `inputs`."""
    first, cells, vectors = results[0], (*plan.apart, "range"), len(plan.bank.vectors)
    tables = [_detections(result, index, plan) for index, result in enumerate(results)]
    detections = tables[0] if len(tables) == 1 else np.concatenate(tables)
    detections["frame"] = frame.sequence
    parts: dict[str, tuple[NDArray, tuple[str, ...]]] = {
        "detections": (detections, ("detection",)),
        "valid": (first.valid, cells),
    }
    if plan.output.statistics != "none":
        maps, axes = [result.statistic for result in results], (*cells, "steering")
        if plan.output.statistics == "max":
            maps, axes = [largest(tests.reshape(-1, vectors)).reshape(first.q.shape) for tests in maps], cells
        parts["statistics"] = (maps[0], axes) if len(maps) == 1 else (np.stack(maps), ("detector", *axes))
    if plan.output.keep_input:
        parts |= {name: (array, SNAPSHOT_AXES.get(name, CUBE_AXES)) for name, array in inputs.items()}
    loss_factor = mean_loss_factor(first.m.reshape(-1, vectors), first.q.reshape(-1))
    return replace(
        frame,
        kind="result",
        arrays={name: part[0] for name, part in parts.items()},
        axes={name: part[1] for name, part in parts.items()},
        meta=frame.meta | {"plan": plan.record, "loss_factor": loss_factor},
    )


def _detections(result: DetectionResult, index: int, plan: Plan) -> NDArray:
    where = np.unravel_index(np.flatnonzero(result.detected), result.detected.shape)
    steering, rows = where[-1], np.empty(len(where[-1]), TABLES["detections"])
    with np.errstate(divide="ignore"):
        rows["snr_db"] = 10 * np.log10((plan.k - plan.n + 1) * result.m[where])
    rows["range"], rows["steering"], rows["statistic"] = where[-2], steering, result.statistic[where]
    rows["doppler"] = doppler_bins(plan.pulses)[where[0]] if plan.apart == ("doppler",) else plan.bank.doppler[steering]
    rows["angle"], rows["threshold"], rows["detector"] = plan.bank.angle[steering], result.threshold, index
    for axis in ("pulse", "channel"):
        rows[axis] = where[0] if plan.apart == (axis,) else -1
    return rows
