"""A run's strongest echoes: each once, however many frames it is seen in."""

import math

import numpy as np

from pipeline.analysis.leakage import is_leakage
from pipeline.model.arrays import Array, Rows
from pipeline.model.plan import Plan
from pipeline.model.tables import PEAKS

# The grid of places is finer than most radars resolve: steps per range cell, and per cycle of each frequency.
_STEPS = {"range": 1, "doppler": 256, "angle": 32, "elevation": 16}
_DIRECTIONS = "angle", "elevation"
_KEPT_PLACES, _LARGEST_KEY = 1024, 2**62
_SAME_CELLS = 1.0
_SAME_ERRORS = 3
"""Frequencies that differ by no more than so many standard errors may be one echo's."""


class StrongestEchoes:
    """Keeps the strongest peak at each place of a grid, for the strongest places only.

    What that leaves does not depend on the blocks that rows come in. Neighbouring places are joined only at the end.
    """

    def __init__(self) -> None:
        self._kept = PEAKS.empty()

    def add(self, peaks: Rows) -> None:
        """Take in some of one detector's rows of /peaks."""
        if len(self._kept) == _KEPT_PLACES:
            peaks = peaks[~(peaks["statistic"] <= self._kept["statistic"][-1])]
        if len(peaks):
            peaks = np.concatenate([self._kept, peaks])
            places = _places(peaks)
            ranked = np.argsort(-peaks["statistic"], kind="stable")
            _, firsts = np.unique(places[ranked], return_index=True)
            self._kept = peaks[ranked[np.sort(firsts)[:_KEPT_PLACES]]]

    def strongest(self, count: int, plan: Plan) -> Rows:
        """Return the strongest peak of each of so many echoes, strongest first. All leakage is one echo."""
        left, chosen = self._kept, list[np.void]()
        while len(left) and len(chosen) < count:
            chosen.append(left[0])
            leaks = is_leakage(left, plan)
            same = leaks if leaks[0] else _same_echo(left, left[0], plan) & ~leaks
            left = left[1:][~same[1:]]
        return np.array(chosen, PEAKS.dtype)


def _by_vector(peaks: Rows) -> Array:
    """With measured steering vectors, a peak has only the index of one."""
    return np.where(np.isnan(peaks["doppler"]) & np.isnan(peaks["angle"]), peaks["steering"], -1)


def _places(peaks: Rows) -> Array:
    """Return a key for each peak's place on the grid."""
    steps = {name: np.nan_to_num(np.rint(peaks[name] * count)) for name, count in _STEPS.items()}
    for name in _DIRECTIONS:
        steps[name][peaks["unmatched"] != 0] = 0
    keys = np.stack([*steps.values(), peaks["unmatched"], _by_vector(peaks)], axis=1)
    keys = keys.clip(-_LARGEST_KEY, _LARGEST_KEY).astype(np.int64)
    return keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()


def _same_echo(peaks: Rows, echo: np.void, plan: Plan) -> Array:
    """Return which peaks lie within a range cell, a Doppler bin and half a beamwidth of `echo`, or within their errors.

    The direction of a peak that fits no steering vector means little, so it is not compared.
    """
    pulses, channels = (plan.tested.pulses, plan.tested.channels) if plan.tested else (plan.n, plan.n)
    # A plan does not give an array's shape. One with a second dimension is taken as square.
    across = math.sqrt(channels) if plan.bank_elevation else channels
    aimed = (peaks["unmatched"] == 0) & (echo["unmatched"] == 0)
    same = (np.abs(peaks["range"] - echo["range"]) <= _SAME_CELLS) & (_by_vector(peaks) == _by_vector(np.array(echo)))
    same &= ~_apart(peaks, echo, "doppler", 1 / pulses, plan.aliases)
    for name in _DIRECTIONS:
        same &= ~(aimed & _apart(peaks, echo, name, 0.5 / across, 1))
    return np.asarray(same)


def _apart(peaks: Rows, echo: np.void, name: str, resolution: float, period: int) -> Array:
    """A frequency that was not measured tells nothing apart."""
    distance = np.abs((peaks[name] - echo[name] + period / 2) % period - period / 2)
    errors = np.hypot(peaks[f"{name}_error"], echo[f"{name}_error"])
    return np.asarray(distance > np.fmax(resolution, _SAME_ERRORS * errors))
