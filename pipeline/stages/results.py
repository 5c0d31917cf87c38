"""The detectors' results for one frame, as a result frame. See docs/protocol.md."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.config import OutputSettings
from pipeline.detection.decision import DetectionResult
from pipeline.frontend.cube import CUBE_AXES, TESTED_APART, doppler_bins
from pipeline.stages.plan import Plan
from pipeline.stream.frame import SNAPSHOT_AXES, Frame


def result_frame(
    frame: Frame, inputs: dict[str, NDArray], results: list[DetectionResult], plan: Plan, output: OutputSettings
) -> Frame:
    """Return the result of `frame`, whose checked arrays are `inputs`."""
    apart = TESTED_APART[plan.settings.mode] if frame.kind == "cube" else ()
    first, cells = results[0], (*apart, "range")
    tables = [_detections(result, index, plan, apart) for index, result in enumerate(results)]
    parts: dict[str, tuple[NDArray, tuple[str, ...]]] = {
        name: (np.concatenate([table[name] for table in tables]), ("detection",)) for name in tables[0]
    }
    parts["valid"] = first.valid, cells
    parts["bank_doppler"] = plan.bank.doppler, ("steering",)
    parts["bank_angle"] = plan.bank.angle, ("steering",)
    if output.statistics != "none":
        whole = output.statistics == "all"
        maps = [result.statistic if whole else result.statistic.max(axis=-1) for result in results]
        axes = (*cells, "steering") if whole else cells
        parts["statistics"] = (maps[0], axes) if len(maps) == 1 else (np.stack(maps), ("detector", *axes))
    if output.keep_input:
        parts |= {name: (array, SNAPSHOT_AXES.get(name, CUBE_AXES)) for name, array in inputs.items()}
    residual = first.q[first.valid][:, None] - first.m[first.valid]
    config = {"detection": plan.settings.model_dump(mode="json"), "output": output.model_dump(mode="json")}
    meta = frame.meta | {
        "config": frame.meta.get("config", {}) | config,
        "input": frame.kind,
        "n": plan.n,
        "whole_cell": plan.n == plan.pulses * plan.channels,
        "detectors": plan.detectors,
        "loss_factor": float(np.mean(1 / (1 + residual))) if residual.size else float("nan"),
    }
    arrays = {name: array for name, (array, _) in parts.items()}
    return replace(frame, kind="result", arrays=arrays, axes={name: part[1] for name, part in parts.items()}, meta=meta)


def _detections(result: DetectionResult, index: int, plan: Plan, apart: tuple[str, ...]) -> dict[str, NDArray]:
    where = np.unravel_index(np.flatnonzero(result.detected), result.detected.shape)
    steering, absent = where[-1], np.full(len(where[-1]), -1)
    with np.errstate(divide="ignore"):
        snr_db = 10 * np.log10((plan.k - plan.n + 1) * result.m[where])
    return {
        "range": where[-2],
        "doppler": doppler_bins(plan.pulses)[where[0]] if apart == ("doppler",) else plan.bank.doppler[steering],
        "angle": plan.bank.angle[steering],
        "statistic": result.statistic[where],
        "snr_db": snr_db,
        "steering": steering,
        "pulse": where[0] if apart == ("pulse",) else absent,
        "channel": where[0] if apart == ("channel",) else absent,
        "detector": np.full(len(steering), index),
    }
