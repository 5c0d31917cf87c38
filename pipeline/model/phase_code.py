"""The signs with which transmitters send together in binary phase MIMO (BPM).

A code lists the pulses of a loop, each with a mark for every transmitter: + or - for its sign, or 0 if it is off.
"""

import numpy as np

from pipeline.model.arrays import Floats

_SIGNS = {"+": 1.0, "-": -1.0, "0": 0.0}


def code_signs(code: str) -> Floats:
    """Return the matrix (pulse, transmitter)."""
    return np.array([[_SIGNS[mark] for mark in pulse] for pulse in code.split(",")])


def separates(code: str, transmitters: int) -> bool:
    """Return whether a text is a code with an orthogonal pulse for each of so many transmitters."""
    pulses = code.split(",")
    if {len(pulses), *map(len, pulses)} != {transmitters} or not {*"".join(pulses)} <= {*_SIGNS}:
        return False
    products = code_signs(code) @ code_signs(code).T
    return bool(np.array_equal(products != 0, np.eye(transmitters)))
