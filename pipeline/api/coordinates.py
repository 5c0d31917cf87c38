"""Where the cells of a plan's arrays lie, in the radar's units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.extensions.extras import optional
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.units import fill_physical
from pipeline.model.arrays import Array, Labelled
from pipeline.model.plan import Plan
from pipeline.model.tables import DETECTIONS

Coordinates = dict[str, tuple[str, Array]]
"""Each one's axis and values, by name."""
_UNITS = {"range_m": "m", "velocity_m_s": "m/s", "angle_deg": "degrees", "radar_time_s": "s"}
_UNITS |= {"doppler": "cycles per pulse", "angle": "cycles per element", "elevation": "cycles per element"}


def coordinates(plan: Plan, axes: Sequence[str], shape: Sequence[int]) -> Coordinates:
    """Return those that are known, for an array with these axes."""
    found: Coordinates = {}
    for axis, size in zip(axes, shape, strict=True):
        rows, index = DETECTIONS.empty(size), np.arange(size)
        if axis == "range":
            found[axis] = axis, plan.first_range + index
            rows["range"] = found[axis][1]
        elif axis == "doppler":
            rows["doppler"] = doppler_bins(size)
        elif axis == "steering":
            for name, values in plan.bank.items():
                rows[name] = values
        elif axis == "detector":
            found[axis] = axis, np.array([row.label for row in plan.detectors])
        elif axis in ("pulse", "channel"):
            found[axis] = axis, plan.tested.numbers(axis, index) if plan.tested else index
        if axis == "steering" and plan.aliases > 1:
            rows["doppler"], found["alias"] = plan.unaliased(rows["doppler"] + plan.alias_of), (axis, plan.alias_of)
        fill_physical(rows, plan.units)
        for name in ("range_m",) if axis == "range" else ("doppler", "velocity_m_s", "angle", "angle_deg", "elevation"):
            if np.isfinite(rows[name]).any():
                found[name] = axis, rows[name].copy()
    return found


def data_set(arrays: Mapping[str, Labelled], places: Coordinates, attributes: Mapping[str, Any]) -> Any:
    """Return an xarray.Dataset. A bank of Dopplers alone, or of angles alone, gives its name to the steering axis."""
    variables = {name: (array.axes, array.values) for name, array in arrays.items()}
    labelled = {
        name: (*coordinate, {"units": _UNITS[name]} if name in _UNITS else {}) for name, coordinate in places.items()
    }
    whole = optional("xarray", "to_xarray").Dataset(variables, labelled, dict(attributes))
    banks = [name for name in ("doppler", "angle") if name in places and places[name][0] == "steering"]
    alone = len(banks) == 1 and len(np.unique(places[banks[0]][1])) == len(places[banks[0]][1])
    return whole.swap_dims(steering=banks[0]) if alone else whole


def thresholds_of(plan: Plan) -> dict[str, Labelled]:
    """Return each detector's threshold, unless it differs by zone and frame."""
    values = np.array([row.threshold for row in plan.detectors])
    axes = ("detector",) if len(values) > 1 else ()
    return {} if plan.zoning else {"threshold": Labelled(values.squeeze(), axes)}
