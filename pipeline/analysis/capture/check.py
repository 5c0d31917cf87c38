"""A capture's first frames against its configuration, from the surest mark to the least."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.analysis.capture.breaks import first_chirp, likelier_framing
from pipeline.analysis.capture.echoes import beat_spectra
from pipeline.analysis.capture.order import likelier_order
from pipeline.analysis.capture.records import likeliest_records
from pipeline.analysis.capture.turns import likelier_transmitters
from pipeline.model.arrays import Array
from pipeline.model.health import Symptom

# The frames at these shares of the way serve the checks that read each sample often. They are uneven, lest a steady
# motion look the same in all.
_FEW = np.array([0, 1, 3, 5, 8, 12, 13, 15]) / 15
_OWN_CONFIG = "Give the configuration that the capture was made with"


class Stated(NamedTuple):
    """What a configuration says of a capture, beside its frames' shape."""

    transmitters: int
    layout: str
    lanes: int
    downward: bool


def check_capture(cubes: Array, first: int, stated: Stated) -> Symptom | None:
    """Look at `cubes` (frame, chirp, receiver, sample), which follow one another from frame number `first`."""
    if not (np.isfinite(cubes).all() and cubes.any()):
        return None
    (frames, chirps, receivers, samples), turns = cubes.shape, stated.transmitters
    few = np.unique(np.rint(_FEW * (frames - 1)).astype(int)).tolist()
    by_loop = cubes[few].reshape(len(few), chirps // turns, -1)
    moving = (by_loop - by_loop.mean(axis=1, keepdims=True)).reshape(-1, *cubes.shape[1:])
    wiring = stated.layout, stated.lanes, stated.downward
    # At a quarter of the sample rate all orders agree, so the strongest echoes may show nothing.
    if order := likelier_order(cubes[few], *wiring) or likelier_order(moving, *wiring):
        flags = f"--layout {order[0]}" + (f" --lanes {order[1]}" if order[1] != stated.lanes else "")
        cause = "I and Q seem to be stored in another order than the configuration says, so each echo has ghosts."
        return Symptom("capture", cause, f"Give {flags}.")
    length, certain = likeliest_records(moving, [first + index for index in few], stated.lanes, turns)
    other_samples = _symptom(f"A chirp seems to have {length} samples, not {samples}", f"{_OWN_CONFIG}.")
    if certain:
        return other_samples
    spectra = np.empty_like(cubes)
    for cube, spectrum in zip(cubes, spectra, strict=True):  # all at once would take three times the memory
        spectrum[:] = beat_spectra(cube - cube.mean(axis=2, keepdims=True))
    if stated.layout == "real":
        spectra = spectra[..., : samples // 2]
    count = likelier_transmitters(spectra, turns)
    framing = likelier_framing(spectra.reshape(frames, chirps // turns, turns * receivers, -1), first)
    # Another count of samples changes a frame's length too, and is the likelier cause if it explains that.
    if framing and length != samples and abs(framing.loops * turns * samples - chirps * length) < turns * samples:
        return other_samples
    if count:
        return _symptom(f"{count} transmitters seem to take turns, not {turns}", f"{_OWN_CONFIG}.")
    if framing is None:
        return None
    if not framing.start:
        cause = f"A frame seems to have about {framing.loops * turns} chirps, not {chirps}"
        return _symptom(cause, f"{_OWN_CONFIG}: its loops, its transmitters or its samples differ.")
    start = first_chirp(spectra, turns, framing.start)
    return _symptom(
        f"The capture seems to begin within a frame, about {start} chirps before the next",
        "Start the capture card before the board. In a plain file, --header-bytes can skip those chirps; each has "
        f"{_chirp_bytes(cubes.shape, stated):,} bytes. One chirp too many or too few gives wrong angles, so check "
        "them on a known target.",
    )


def _symptom(finding: str, remedy: str) -> Symptom:
    return Symptom("capture", f"{finding}, so speeds and angles are probably wrong, and some peaks are ghosts.", remedy)


def _chirp_bytes(shape: Sequence[int], stated: Stated) -> int:
    return shape[2] * shape[3] * (2 if stated.layout == "real" else 4)
