"""Each detector's count of detections, and its measured Pd and Pfa where results come with the truth."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.config import split_detectors
from pipeline.errors import InputError
from pipeline.frontend.cube import doppler_bins
from pipeline.stream.frame import Frame


@dataclass
class _Target:
    """One target's record. It is `predictable` if the run tests its whole cell on its nominal steering vector."""

    target: int
    snr_db: float
    cos2: float
    predictable: bool
    trials: int = 0
    hits: Counter[int] = field(default_factory=Counter)


class Score:
    """Counts hits in each target's own cell and nearest steering vector, and false alarms away from all targets."""

    def __init__(self) -> None:
        self._targets: dict[int, _Target] = {}
        self._clear_tests = 0
        self._detections: Counter[int] = Counter()
        self._false_alarms: Counter[int] = Counter()

    def add(self, result: Frame) -> None:
        """Score one result frame."""
        arrays, settings = result.arrays, result.meta["config"]["detection"]
        self._detections.update(arrays["detector"].tolist())
        if "truth" not in result.meta:
            return
        valid = np.atleast_2d(arrays["valid"])
        # A target among the training cells lowers the Pfa. At an edge the whole window lies on one side.
        reach = settings["guard"] + settings["training"] * settings["stride"] if result.meta["input"] == "cube" else 0
        clear = np.ones(valid.shape[1], dtype=bool)
        for target in result.meta["truth"]:
            if 0 <= target["range"] < len(clear):
                clear[max(target["range"] - reach, 0) : target["range"] + reach + 1] = False
                self._add_target(result, target, valid[:, target["range"]])
        self._clear_tests += int(valid[:, clear].sum()) * len(arrays["bank_angle"])
        self._false_alarms.update(arrays["detector"][clear[arrays["range"]]].tolist())

    def summary(self, meta: dict[str, Any]) -> dict[str, Any]:
        """The counts for the detectors that a result's `meta` lists."""
        detectors = [row | {"detections": self._detections[index]} for index, row in enumerate(meta["detectors"])]
        if "truth" not in meta:
            return {"detectors": detectors}
        for index, row in enumerate(detectors):
            row["false_alarms"] = self._false_alarms[index]
            row["targets"] = [
                {name: getattr(target, name) for name in ("target", "snr_db", "cos2", "trials")}
                | {"hits": target.hits[index], "design_pd": _design_pd(row, target, meta)}
                for _, target in sorted(self._targets.items())
            ]
        return {"clear_tests": self._clear_tests, "detectors": detectors}

    def _add_target(self, result: Frame, target: dict[str, Any], valid: NDArray) -> None:
        arrays = result.arrays
        binned = result.axes["valid"][0] == "doppler"
        tested = {
            "doppler": doppler_bins(len(valid)) if binned else arrays["bank_doppler"],
            "angle": arrays["bank_angle"],
        }
        hit = arrays["range"] == target["range"]
        aimed = not np.isnan(arrays["bank_doppler"][0]) or not np.isnan(arrays["bank_angle"][0])
        for name, values in tested.items():
            if not np.isnan(values[0]):
                distance = np.abs((values - target[name] + 0.5) % 1 - 0.5)
                nearest = distance.argmin()
                hit &= arrays[name] == values[nearest]
                aimed &= bool(distance[nearest] < 1e-9)
                if binned and name == "doppler":
                    valid = valid[nearest]
        first = _Target(target["target"], target["snr_db"], target["cos2"], aimed and result.meta["whole_cell"])
        score = self._targets.setdefault(first.target, first)
        score.trials += int(valid.sum())
        cells = set(zip(*(arrays[name][hit].tolist() for name in ("detector", "pulse", "channel")), strict=True))
        score.hits.update(detector for detector, _, _ in cells)


def _design_pd(row: dict[str, Any], target: _Target, meta: dict[str, Any]) -> float | None:
    """Return a target's exact Pd, if there is one. That loads SciPy, so it waits until the stream is over."""
    from pipeline.detection.registry import make_detector

    (name, parameters), *_ = split_detectors(row["label"])
    size = {"n": meta["n"], "k": meta["config"]["detection"]["training"]}
    with suppress(InputError):
        if target.predictable:
            return float(make_detector(name, **parameters).pd(target.snr_db, target.cos2, pfa=row["pfa"], **size))
    return None
