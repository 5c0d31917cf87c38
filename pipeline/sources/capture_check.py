"""Holding a TI capture's first frames against its configuration. Only the source has them all, and in their order."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.analysis.capture.check import Stated, check_capture
from pipeline.config.layers import Layer, resolve
from pipeline.frontend.cube import order_cube
from pipeline.frontend.unsigned import Signed
from pipeline.model.arrays import Json
from pipeline.model.frame import Frame
from pipeline.model.health import capture_meta
from pipeline.stream.gaps import RESTART, skips_of

# So many frames are looked at, or as many as have so many samples. A live stream's first few are looked at too.
_FRAMES, _MOST_SAMPLES, _FEWEST_FRAMES, _EARLY = 16, 1 << 23, 2, 4


class CaptureCheck(NamedTuple):
    """What is `stated` of a capture, and the `bits` of its samples if their sign must be restored."""

    stated: Stated
    bits: int | None

    def finding(self, frames: Iterable[Frame]) -> Json:
        """Return what to add to each frame's `meta`, from the first of the `frames` that follow one another."""
        kept = list[Frame]()
        for frame in _first(frames):
            if kept and frame.sequence != kept[-1].sequence + 1:
                if len(kept) >= _EARLY:
                    break
                kept.clear()
            kept.append(frame)
        if not kept or any(frame.kind != "cube" for frame in kept):
            return {}
        cubes = np.array([order_cube(frame.arrays["cube"], frame.axes["cube"]) for frame in kept], np.complex64)
        if cubes.shape[1] % self.stated.transmitters or (self.bits and cubes.view(np.float32).max() >= 2**self.bits):
            return {}  # the detector refuses these, and says why
        cubes = Signed(self.bits).apply(cubes) if self.bits else cubes
        return capture_meta(check_capture(cubes, kept[0].sequence, self.stated))

    def watching(self, frames: Iterable[Frame | None]) -> Iterator[Frame | None]:
        """Pass a live stream on, and check its first frames in a thread; and those after each restart of the board."""
        kept: list[Frame] | None = []
        meta, pending, origin = Json(), deque[Future[Json]](), 0
        with ThreadPoolExecutor(1) as thread:
            for frame in frames:
                if frame is None:
                    yield None
                    continue
                if restarts := [skip.stop for skip in skips_of(frame.meta) if skip.cause == RESTART]:
                    kept, meta, origin = [], {}, restarts[-1]
                    while pending:
                        pending.pop().cancel()
                if kept is not None:
                    if kept and kept[-1].sequence + 1 != frame.sequence - origin:
                        kept = []
                    kept.append(replace(frame, sequence=frame.sequence - origin))
                    if len(kept) in (_EARLY, _wanted(frame)) and len(pending) < 2:
                        pending.append(thread.submit(self.finding, list(kept)))
                    kept = None if len(kept) == _wanted(frame) else kept
                while pending and pending[0].done():
                    meta = pending.popleft().result()
                yield replace(frame, meta=frame.meta | meta)


def capture_check(layers: list[Layer]) -> CaptureCheck | None:
    """Return the check for the settings in these `layers`, a board's among them; None if they name no TI board."""
    if not any(layer.get("input", {}).get("ti_config") for layer in layers):
        return None
    config = resolve(*({name: layer.get(name, {}) for name in ("input", "frontend")} for layer in layers))
    samples, frontend = config.input, config.frontend
    if not samples.dtype or frontend.compress != "fft" or frontend.virtual_channels:
        return None
    stated = Stated(frontend.transmitters, samples.layout, samples.lanes, (frontend.chirp_bandwidth or 0) < 0)
    return CaptureCheck(stated, frontend.adc_bits)


def _wanted(frame: Frame) -> int:
    samples = sum(array.size for array in frame.arrays.values())
    return min(max(_MOST_SAMPLES // samples, _FEWEST_FRAMES), _FRAMES)


def _first(frames: Iterable[Frame]) -> Iterator[Frame]:
    for count, frame in enumerate(frames, 1):
        yield frame
        if count >= _wanted(frame):
            return
