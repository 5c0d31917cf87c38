"""Users' arrays in the order that the kernel takes: by their dimensions' names, if they have any."""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.api.coordinates import Coordinates
from pipeline.detection.arguments import complex_samples, numeric_array
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.axes import named_axes
from pipeline.model.ordering import SAMPLE_AXES, in_vector_order


class Ordered(NamedTuple):
    """A cube (..., range, N) and its steering vectors. `axes` names the cells' axes, if the cube did."""

    cube: Array
    steering: Array
    axes: tuple[str, ...]
    coordinates: Coordinates


def ordered_steering(steering: Any) -> tuple[Array, tuple[str, ...], Coordinates]:
    """Return vectors as (M, N) or (N,), the axes of a snapshot that they name, and their coordinates."""
    names = named_axes(steering) or ()
    samples = tuple(name for name in SAMPLE_AXES if name in names)
    others = [name for name in names if name not in samples] if samples else names[:-1]
    places = _coordinates(steering, {others[0]: "steering"}) if len(others) == 1 else {}
    return numeric_array("steering", in_vector_order(steering)), samples, places


def ordered_cube(cube: Any, steering: Any) -> Ordered:
    """The snapshot is the named axis, or pulses x channels, that the steering vectors name or have the length of."""
    values, names, (vectors, samples, places) = (
        complex_samples("cube", cube),
        named_axes(cube),
        ordered_steering(steering),
    )
    n = vectors.shape[-1] if vectors.ndim else 0
    if names is None:
        if values.ndim > 1 and values.shape[-1] not in vectors.shape and n in values.shape:
            axis = values.shape.index(n)
            remedy = "cube.T" if values.ndim == 2 else f"np.moveaxis(cube, {axis}, -1)"
            raise InputError(
                f"cube has shape {values.shape}, but steering has N = {n}. It looks transposed: its axes must be "
                f"(..., range, N), so try {remedy}"
            )
        return Ordered(values, vectors, (), places)
    sizes = dict(zip(names, values.shape, strict=True))
    choices = [samples] if samples else [*((name,) for name in names if name != "range"), SAMPLE_AXES]
    fitting = [
        choice for choice in choices if set(choice) <= set(names) and math.prod(map(sizes.__getitem__, choice)) == n
    ]
    fitting = [choice for choice in fitting if set(choice) <= set(SAMPLE_AXES)] or fitting
    if 1 in map(sizes.get, SAMPLE_AXES):  # then the joint snapshot is the same as the other
        fitting = fitting[:1]
    if "range" not in names or len(fitting) != 1 or len(sizes) < len(names):
        raise InputError(
            f"cube has the dimensions {', '.join(f'{name} {size}' for name, size in sizes.items())}. One must be "
            f"range, and just one of the others, or pulse x channel, must have the steering's N = {n}. If several do, "
            "give steering as an xarray with that dimension"
        )
    cells = (*(name for name in names if name not in (*fitting[0], "range")), "range")
    values = values.transpose([names.index(name) for name in (*cells, *fitting[0])])
    own = _coordinates(cube, {name: name for name in cells})
    return Ordered(values.reshape(*values.shape[: len(cells)], n), vectors, cells, own | places)


def _coordinates(array: Any, axes: dict[str, str]) -> Coordinates:
    """Return an xarray's coordinates along some of its `axes`, which get new names."""
    ours = {dim: axes[name] for dim, name in zip(array.dims, named_axes(array) or (), strict=True) if name in axes}
    along = {
        name: coordinate
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 1 and coordinate.dims[0] in ours
    }
    return {
        str(name if ours[axis.dims[0]] == "steering" else ours.get(name, name)): (ours[axis.dims[0]], np.asarray(axis))
        for name, axis in along.items()
    }
