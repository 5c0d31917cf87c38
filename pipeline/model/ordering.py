"""xarrays, put in the order that plain arrays must have. A plain array is left as it is."""

import math
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.model.axes import named_axes

SAMPLE_AXES = ("pulse", "channel")


def in_snapshot_order(cut: Any, secondary: Any) -> tuple[Any, Any]:
    """Return xarrays as (B, N) and (B, J, N). The N samples are called element, pulse or channel."""
    ordered = []
    for array in (cut, secondary):
        if names := named_axes(array):
            shared = getattr(cut, "dims", ()) if named_axes(cut) else ()
            ranks = [
                2 if name in SAMPLE_AXES else 0 if name == "range" or dim in shared else 1
                for name, dim in zip(names, array.dims, strict=True)
            ]
            array = array.transpose(*(array.dims[place] for place in np.argsort(ranks, kind="stable")))
        ordered.append(array)
    return ordered[0], ordered[1]


def in_vector_order(steering: Any) -> Any:
    """Return steering vectors as (M, N). Their dimensions pulse and channel make N, channel fastest."""
    names = named_axes(steering) or ()
    if not (samples := [names.index(name) for name in SAMPLE_AXES if name in names]):
        return steering
    array = np.moveaxis(np.asarray(steering), samples, range(-len(samples), 0))
    return array.reshape(math.prod(array.shape[: -len(samples)]), -1)


def in_range_order(cube: Any) -> Any:
    """Return a cube as (..., range, N), where N is its pulses if it has several, and else its channels."""
    if (names := named_axes(cube)) is None:
        return cube
    samples = [names.index(name) for name in SAMPLE_AXES if name in names]
    if "range" not in names or not samples:
        raise InputError(f"the cube's dimensions are {', '.join(names)}; it needs range, and pulse or channel")
    last = max(samples, key=lambda axis: cube.shape[axis] > 1)
    return np.moveaxis(np.asarray(cube), [names.index("range"), last], [-2, -1])
