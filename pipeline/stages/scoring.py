"""A result's rows of /tallies and /scores: what each detector found, and how that compares with the truth."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.frontend.cube import doppler_bins
from pipeline.storage.layout import TABLES
from pipeline.stream.frame import Frame
from pipeline.stream.plan_record import PlanRecord, read_plan


def score(result: Frame, plan: PlanRecord, tests: int) -> dict[str, NDArray]:
    """Count hits in each target's own cell and nearest steering vector, and false alarms away from all targets."""
    rows, count = result.arrays["detections"], len(plan.detectors)
    tallies, scores = np.zeros(count, TABLES["tallies"]), []
    tallies["detector"], tallies["tests"], tallies["histogram"] = range(count), tests, result.arrays["histogram"]
    detectors, cells = rows["detector"], rows["range"] - plan.first_range
    tallies["detections"] = np.bincount(detectors, minlength=count)
    if "truth" in result.meta:
        valid = np.atleast_2d(result.arrays["valid"])
        bins = len(valid) if result.axes["valid"][0] == "doppler" else 0
        clear = np.ones(valid.shape[1], dtype=bool)
        for target in result.meta["truth"]:
            cell = target["range"] - plan.first_range
            # A target among the training cells lowers the Pfa.
            clear[max(cell - plan.reach, 0) : max(cell + plan.reach + 1, 0)] = False
            if 0 <= cell < len(clear):
                vector, doppler_bin, aimed = _aim(result.meta["plan"], bins, target["doppler"], target["angle"])
                hit = (cells == cell) & (rows["steering"] == vector)
                if bins:
                    hit &= rows["doppler"] == doppler_bins(bins)[doppler_bin]
                trials = valid[doppler_bin, cell] if bins else np.count_nonzero(valid[:, cell])
                facts = target["snr_db"], target["cos2"], aimed and not target.get("swerling")
                hits = np.bincount(detectors[hit], minlength=count).tolist()
                scores += [(0, target["target"], index, trials, hits[index], *facts) for index in range(count)]
        tallies["clear_tests"] = np.count_nonzero(valid & clear) * len(plan.bank_angle)
        tallies["false_alarms"] = np.bincount(detectors[clear[cells]], minlength=count)
    return {"tallies": tallies, "scores": np.array(scores, TABLES["scores"])}


@lru_cache(maxsize=256)
def _aim(plan_text: str, bins: int, doppler: float, angle: float) -> tuple[int, int, bool]:
    """Return the nearest steering vector and Doppler bin, and whether the whole cell is tested on the target's own."""

    def distance(values: NDArray, value: float) -> NDArray:
        return np.abs((values - value + 0.5) % 1 - 0.5)

    plan = read_plan(plan_text)
    offsets = np.stack([distance(plan.bank["doppler"], doppler), distance(plan.bank["angle"], angle)])
    apart = np.nansum(offsets, axis=0)
    aimed = bool(apart.min() < 1e-9) and not np.isnan(offsets).all()
    doppler_bin = int(distance(doppler_bins(bins), doppler).argmin()) if bins else 0
    return int(apart.argmin()), doppler_bin, aimed and plan.whole_cell
