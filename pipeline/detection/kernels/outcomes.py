"""How the kernels take steering vectors into their lanes, and hand m and q to the arrays of results."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from pipeline.detection.kernels.compiling import inlined, plain_part
from pipeline.detection.kernels.lanes import address_of, lesser, spread
from pipeline.detection.kernels.tiles import ENTRY, Rows, Shared, assign, entry
from pipeline.detection.kernels.transfers import deal
from pipeline.model.arrays import Floats

MATRIX, TABLE = (types.Array(kind, 2, "C", readonly=True) for kind in (types.complex128, types.int64))
"""The types of the kernels' inputs."""
BATCH = 8
"""Steering vectors are done so many at a time."""


class Outcomes(NamedTuple):
    """Each CUT of a window has a row of `m`, for a batch of vectors, and one of `q`. Only real parts are used.

    The one row of `gains` has each vector's v^H S^-1 v, and the inverse of that as its imaginary part. `all_m` and
    `all_q` are the addresses of the results, (B, `vectors`) and (B,).
    """

    m: Rows
    q: Rows
    gains: Rows
    all_m: int
    all_q: int
    vectors: int


@inlined
def outcome_entries(cuts: int) -> int:
    """Return the room that Outcomes take for so many CUTs."""
    return (cuts + 1) * (BATCH + 1)


@inlined
def make_outcomes(address: int, m: Floats, q: Floats) -> Outcomes:
    """Lay them out from an address on."""
    batch = address + (BATCH + 1) * ENTRY
    rows = Rows(batch, BATCH + 1), Rows(batch + BATCH * ENTRY, BATCH + 1), Rows(address, 0)
    return Outcomes(*rows, address_of(m), address_of(q), m.shape[1])


@inlined
def cell_at(cells: Any, cut: int) -> Any:
    """Return each lane's cell, from its window's first and last. Lanes that have run out repeat the last."""
    return lesser(cells[0] + spread(cut), cells[1])


@inlined
def load_vectors(bank: Shared, first: int, count: int, work: Rows, row: int) -> None:
    """Copy `count` vectors to `work`. An odd last row is whitened along with the others, so it is filled too."""
    for place in range(count + 1):
        for j in range(bank.pitch):
            real, imag = entry(bank, first + min(place, count - 1), j)
            assign(work, row + place, j, real, imag)
        assign(work, row + place, bank.pitch, spread(0.0), spread(0.0))


@inlined
def along(product: tuple[Any, Any], scale: Any, q: Any) -> Any:
    """Return m from v^H S^-1 z and 1 / (v^H S^-1 v). Rounding could lift it above q for a strong matched target."""
    m = product[0] * scale * product[0] + product[1] * scale * product[1]
    return lesser(m, q)


@inlined
def write_batch(out: Outcomes, cells: Any, cuts: int, done: int, count: int) -> None:
    """Write m for so many vectors from number `done` on."""
    for cut in range(cuts):
        deal(out.all_m, out.vectors, cell_at(cells, cut), done, out.m, cut, count)


@inlined
def write_q(out: Outcomes, cells: Any, cuts: int, spoiled: Any) -> None:
    """Write q, or NaN where that or `spoiled` is not finite."""
    for cut in range(cuts):
        q = entry(out.q, cut, 0)[0]
        assign(out.q, cut, 0, q + spread(0.0) * (q + spoiled), q)
        deal(out.all_q, 1, cell_at(cells, cut), 0, out.q, cut, 1)


@plain_part
def spread_nan(m: Floats, q: Floats) -> None:
    """Make all the results NaN for a cell whose q is."""
    for cell in range(len(q)):
        for vector in range(m.shape[1] if np.isnan(q[cell]) else 0):
            m[cell, vector] = np.nan
