"""The point scatterers that make up objects and clutter, and their truth."""

import numpy as np

from pipeline.model.arrays import Floats, Rows
from pipeline.model.truth import Truth

SCATTERER = np.dtype([("target", "i8"), *((name, "f8") for name in ("range", "doppler", "angle", "snr_db", "phase"))])
"""Range is in cells at the middle of the frame, Doppler in cycles per loop before aliasing, angle in cycles per
element, and phase in cycles. SNR is that of an untapered coherent sum over the whole frame and all channels."""
CLUTTER = -1
"""The `target` of a scatterer that belongs to no object. It is not in the truth, so a peak on it is false."""


def scatterer_rows(target: int, **columns: Floats | float) -> Rows:
    """Return one object's scatterers. A column is an array, or one value for all."""
    rows = np.zeros(np.broadcast(*columns.values()).size, SCATTERER)
    rows["target"] = target
    for name, values in columns.items():
        rows[name] = values
    return rows


def scatterer_truth(scatterers: Rows, beamwidth: float) -> list[Truth]:
    """Return a row of truth for each scatterer of an object."""
    return [
        Truth(target, round(cell), doppler, angle, snr_db, 0.0, 1.0, fraction=cell - round(cell), beamwidth=beamwidth)
        for target, cell, doppler, angle, snr_db, _ in scatterers.tolist()
        if target != CLUTTER
    ]
