"""A result's rows of /tallies and /scores: what each detector found, and how that compares with the truth."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pipeline.analysis.objects import match_peaks
from pipeline.analysis.summary import STRONG_DB
from pipeline.frontend.cube import doppler_bins
from pipeline.model.arrays import Array, Rows
from pipeline.model.plan import Plan
from pipeline.model.result import Result
from pipeline.model.tables import SCORES, TALLIES
from pipeline.model.truth import Truth


def score(result: Result) -> dict[str, Rows]:
    """Count hits in each target's own cell and nearest steering vector, and false alarms away from all targets.

    Objects that are made of scatterers fill too much of a frame for that, so their peaks are counted instead.
    """
    plan, rows, count = result.plan, result.detections, len(result.plan.detectors)
    tallies, scores = TALLIES.empty(count), []
    tallies["detector"], tallies["tests"], tallies["histogram"] = np.arange(count), result.tests, result.histogram
    detectors, cells, vectors = rows["detector"], rows["range"] - plan.first_range, rows["steering"]
    tallies["detections"] = np.bincount(detectors, minlength=count)
    truth = result.truth
    if truth and any(row.is_scatterer for row in truth):
        _count_objects(result, truth, tallies)
    elif truth is not None:
        valid = np.atleast_2d(result.valid.values)
        bins = len(valid) if result.valid.axes[0] == "doppler" else 0
        clear = np.ones(valid.shape[1], dtype=bool)
        for target in truth:
            cell = target.range - plan.first_range
            # A target among the training cells lowers the Pfa.
            reach = plan.reach + target.extent
            clear[max(cell - reach, 0) : max(cell + reach + 1, 0)] = False
            if 0 <= cell < len(clear):
                vector, doppler_bin, aimed = _aim(plan, bins, target.doppler, target.angle)
                hit = (cells == cell) & (vectors == vector)
                if bins:
                    hit &= np.rint(rows["doppler"] * bins + bins // 2) % bins == doppler_bin
                trials = valid[doppler_bin, cell] if bins else np.count_nonzero(valid[:, cell])
                hits = np.bincount(detectors[hit], minlength=count).tolist()
                facts = {"target": target.target, "snr_db": target.snr_db, "cos2": target.cos2, "trials": trials}
                facts["predictable"] = aimed and not (target.swerling or target.extent)
                scores += [facts | {"detector": index, "hits": hits[index]} for index in range(count)]
        tallies["clear_tests"] = np.count_nonzero(valid & clear) * plan.vectors
        tallies["false_alarms"] = np.bincount(detectors[clear[cells]], minlength=count)
    return {TALLIES.name: tallies, SCORES.name: SCORES.rows(scores)}


def _count_objects(result: Result, truth: Sequence[Truth], tallies: Rows) -> None:
    """Fill in each detector's counts of peaks. An object that lies outside the tested range cells is left out."""
    plan, peaks = result.plan, result.peaks
    cells = range(plan.first_range, plan.first_range + result.valid.values.shape[-1])
    in_view = [row.target for row in truth if row.range in cells]
    for detector, tally in enumerate(tallies):
        matches = match_peaks(peaks[peaks["detector"] == detector], truth, plan.tested.pulses if plan.tested else 1)
        counted = np.isin(matches.targets, in_view)
        tally["objects"] = np.count_nonzero(counted)
        tally["objects_found"] = np.count_nonzero(counted & matches.found)
        tally["strong_missed"] = np.count_nonzero(counted & ~matches.found & (matches.snr_db >= STRONG_DB))
        tally["false_peaks"] = len(matches.false_peaks)


@lru_cache(maxsize=256)
def _aim(plan: Plan, bins: int, doppler: float, angle: float) -> tuple[int, int, bool]:
    """Return the nearest steering vector and Doppler bin, and whether the whole cell is tested on the target's own."""

    def distance(values: Array, value: float) -> Array:
        return np.abs((values - value + 0.5) % 1 - 0.5)

    aims = plan.bank | {name: np.array(values) for name, values in plan.bank_aims.items()}
    offsets = np.stack([distance(aims["doppler"], doppler), distance(aims["angle"], angle)])
    # Simulated targets are level with the array, and their Doppler is that before aliasing.
    other_alias = (plan.alias_of - round(doppler)) % plan.aliases != 0
    apart = np.nansum(offsets, axis=0) + np.abs(np.nan_to_num(aims["elevation"])) + other_alias
    aimed = bool(apart.min() < 1e-9) and not np.isnan(offsets).all() and not plan.bank_aims
    doppler_bin = int(distance(doppler_bins(bins), doppler).argmin()) if bins else 0
    return int(apart.argmin()), doppler_bin, aimed and plan.whole_cell
