"""The identity of a plan's tests: all that changes a statistic's null distribution.

A site's thresholds, a history of measured thresholds and a resumed run each hold only for tests of one identity. The
Pfa is no part of it, and nor are the radar's parameters that only label the results.
"""

import hashlib
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Array, Json
from pipeline.model.plan import Plan

BANK = "steering vectors"
"""The bank's key among a plan's digests. The others are those of the settings that name files."""
_DETECTION = "mode training guard stride estimator train_frames frame_stride train_bins bin_stride"
_FRONTEND = (
    "as_int16 adc_bits real_input transmitters compress range_taper doppler_taper select steps remove_dc remove_static"
    " phase_code loop_period"
)
_CHIRP = "sample_rate chirp_bandwidth chirp_duration"


class Difference(NamedTuple):
    """The first `fact` in which two plans' tests differ, with its value in each."""

    fact: str
    first: object
    second: object


def digest_of(values: Array) -> str:
    """Return a digest of values of at most 1, which does not depend on their last bits."""
    return hashlib.sha256((np.round(values * 1e4 * math.e) + 0.0).tobytes()).hexdigest()[:32]


def identity(plan: Plan) -> Json:
    """Return the facts by name. A plan of an older release lacks the digests."""
    frontend = plan.config.get("frontend", {})
    keys = f"{_FRONTEND} {_CHIRP}" if frontend.get("compress") == "chirp" else _FRONTEND
    if frontend.get("loop_period"):  # the two set the delays between the transmitters
        keys += " prf"
    return {
        **{key: plan.setting(key) for key in _DETECTION.split()},
        **{key: frontend.get(key) for key in keys.split()},
        **(plan.tested.model_dump() if plan.tested else {}),
        "virtual_channels": bool(frontend.get("virtual_channels")) and frontend.get("transmitters") != 1,
        "a calibration": frontend.get("calibration") is not None,
        "window": plan.setting("window", "sliding"),
        "input": plan.input,
        "hop": plan.hop,
        "bins": plan.bins,
        "detectors": [row.label for row in plan.detectors],
        "lost dimensions": plan.lost_dimensions,
        **plan.digests,
    }


def same_tails(first: Plan, second: Plan) -> bool:
    """Return whether the tails of two plans' frames can be added up: their tests and their range blocks are alike."""
    edges = {zoning.block_starts for zoning in (first.zoning, second.zoning) if zoning}
    return len(edges) == 1 and not difference(first, second)


def inherits_tails(plan: Plan, earlier: Plan) -> bool:
    """Return whether `plan` goes on from the tails of an `earlier` release, which had no range blocks."""
    return earlier.zoning is not None and earlier.zoning.block_cells == 1 and not difference(plan, earlier)


def difference(first: Plan, second: Plan, ignoring: Collection[str] = ()) -> Difference | None:
    """Compare the facts that both plans have."""
    if first is second:
        return None
    facts, others = identity(first), identity(second)
    differing = (key for key in facts if key not in ignoring and others.get(key, facts[key]) != facts[key])
    return next((Difference(key, facts[key], others[key]) for key in differing), None)
