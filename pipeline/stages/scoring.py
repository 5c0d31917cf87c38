"""Measured Pd and Pfa, from results that come with the truth."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.detectors import make_detector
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
    hits: int = 0


class Score:
    """Counts hits in each target's own cell and nearest steering vector, and false alarms away from all targets."""

    def __init__(self) -> None:
        self._targets: dict[int, _Target] = {}
        self._clear_tests = 0
        self._false_alarms = 0

    def add(self, result: Frame) -> None:
        """Score one result frame."""
        arrays, settings = result.arrays, result.meta["config"]["detection"]
        valid = np.atleast_2d(arrays["valid"])
        # A target among the training cells lowers the Pfa. At an edge the whole window lies on one side.
        reach = settings["guard"] + settings["training"] * settings["stride"] if result.meta["input"] == "cube" else 0
        clear = np.ones(valid.shape[1], dtype=bool)
        for target in result.meta["truth"]:
            if 0 <= target["range"] < len(clear):
                clear[max(target["range"] - reach, 0) : target["range"] + reach + 1] = False
                self._add_target(result, target, valid[:, target["range"]])
        self._clear_tests += int(valid[:, clear].sum()) * len(arrays["bank_angle"])
        self._false_alarms += int(clear[arrays["range"]].sum())

    def summary(self, settings: dict[str, Any], n: int) -> dict[str, Any]:
        """The counts, with each target's design Pd. That loads SciPy, so it waits until the stream is over."""
        parameters = {} if settings["epsilon"] is None else {"epsilon": settings["epsilon"]}
        detector = make_detector(settings["detector"], **parameters)
        pd = partial(detector.pd, pfa=settings["pfa"], n=n, k=settings["training"])
        targets = []
        for _, target in sorted(self._targets.items()):
            row = asdict(target)
            row["design_pd"] = pd(target.snr_db, target.cos2) if row.pop("predictable") else None
            targets.append(row)
        return {"clear_tests": self._clear_tests, "false_alarms": self._false_alarms, "targets": targets}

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
        score.hits += len(set(zip(arrays["pulse"][hit], arrays["channel"][hit], strict=True)))
