"""Taking a cube's samples out of a TI capture that holds more than those, or holds them in an unusual order."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.recordings.pieces import Pieces

WORD_BYTES = 2
# An HSI header begins with a mark of its stream, and is padded until it and its chirp fill whole blocks.
_SAMPLES_MARK, _SOFTWARE_MARK = (0x0ADC, 0x0CDA) * 2, (0x0CC9, 0x09CC)
_HEADER_WORDS, _BLOCK_WORDS = 26, 8
# RDIF spreads four samples over four words, three bits of each in each word.
_RDIF_WORDS, _RDIF_BITS = 4, 3


def header_words(chirp_words: int) -> int:
    """Return the length of the HSI header that goes before a chirp."""
    return _HEADER_WORDS + -(_HEADER_WORDS + chirp_words) % _BLOCK_WORDS


@dataclass(frozen=True)
class Wire:
    """How the chip's 16-bit words reach the capture. A sample has so many `parts`, which are 2 for I and Q.

    Samples are dealt to the `used` ones of the `lanes` that are recorded; or their bits are `swizzled`, as RDIF does.
    """

    parts: int
    lanes: int
    used: tuple[int, ...]
    swizzled: bool = False

    @property
    def group(self) -> int:
        """The fewest of the chip's words that can be put in order by themselves."""
        return _RDIF_WORDS if self.swizzled else self.parts * len(self.used)

    def in_order(self, stored: Array) -> Array:
        """Return the words of one frame as the chip held them."""
        if self.swizzled:
            return _unswizzled(stored)
        return stored.reshape(-1, self.parts, self.lanes)[..., self.used].swapaxes(1, 2).ravel()


def _unswizzled(stored: Array) -> Array:
    """Bit 4b + w of the first sample is bit 9 + b of word w. The other samples have the bits below those."""
    words = stored.reshape(-1, _RDIF_WORDS, 1)
    triples = words >> (_RDIF_BITS * np.arange(_RDIF_WORDS, dtype=np.uint16)[::-1])
    spread = (triples & 1) | (triples & 2) << 3 | (triples & 4) << 6
    return np.asarray(np.bitwise_or.reduce(spread << np.arange(_RDIF_WORDS, dtype=np.uint16)[:, None], axis=1).ravel())


@dataclass(frozen=True)
class Framing:
    """Where a cube lies among the chip's `frame_words`.

    From `first_word`, there are so many `loops` of `loop_words`. In each, the samples of the cube's chirps begin at the
    `starts`, after any `header` of so many words. They are `interleaved` if each sample's receivers lie together.
    """

    wire: Wire
    frame_words: int
    first_word: int
    loops: int
    loop_words: int
    starts: tuple[int, ...]
    header: int
    receivers: int
    samples: int
    interleaved: bool

    @property
    def stored_bytes(self) -> int:
        """The size of a frame in the capture."""
        return WORD_BYTES * self.frame_words * self.wire.lanes // len(self.wire.used)

    @property
    def cube_bytes(self) -> int:
        """The size of the cube that is taken from it."""
        return WORD_BYTES * self.loops * len(self.starts) * self.receivers * self.samples * self.wire.parts

    def cube(self, data: Array) -> Array:
        """Return a stored frame's samples as the bytes of (chirp, receiver, sample, I and Q in the chip's order)."""
        stored = data.view("<u2")
        loops = self._loops(self.wire.in_order(stored))
        if self.header and not self._marked(loops):
            loops = self._loops(stored)  # TI's recorder can put the words in order itself
            if not self._marked(loops):
                raise InputError(_why_no_headers(stored))
        size, parts = self.receivers * self.samples * self.wire.parts, self.wire.parts
        chirps = np.stack([loops[:, start : start + size] for start in self.starts], axis=1)
        if self.interleaved:
            chirps = chirps.reshape(-1, self.samples, self.receivers, parts).swapaxes(1, 2)
        return np.ascontiguousarray(chirps, "<u2").reshape(-1).view(np.uint8)

    def _loops(self, words: Array) -> Array:
        return words[self.first_word :][: self.loops * self.loop_words].reshape(self.loops, -1)

    def _marked(self, loops: Array) -> bool:
        marks = np.array(self.starts)[:, None] - self.header + np.arange(len(_SAMPLES_MARK))
        return bool((loops[:, marks] == _SAMPLES_MARK).all())


def _why_no_headers(stored: Array) -> str:
    def holds(mark: tuple[int, ...]) -> bool:
        """Two lanes and four lanes each leave a word of the mark beside its copy, and the chip's order does not."""
        return bool(((stored[:-1] == mark[0]) & np.isin(stored[1:], mark)).any())

    if holds(_SOFTWARE_MARK):
        return (
            "the capture has the demo's own data between its frames; set the last field of lvdsStreamCfg to 0, or "
            "record in the DCA1000's multi mode and give the file whose name has 0ADC"
        )
    if holds(_SAMPLES_MARK):
        return (
            "the capture's HSI headers are not where its configuration puts them: it has another number of samples "
            "or receivers, has lost bytes, or begins within a chirp"
        )
    return "lvdsStreamCfg turns HSI headers on, but the capture has none; set its second field to 0"


class Cubes:
    """The cubes of a `stream` of stored frames, end to end. It is read as `Pieces` are."""

    def __init__(self, stream: Pieces, framing: Framing) -> None:
        self._stream, self._framing = stream, framing
        stored, kept = framing.stored_bytes, framing.cube_bytes
        self.size = stream.size * kept // stored
        self.holes = [(start // stored * kept, -(-stop // stored) * kept) for start, stop in stream.holes]

    def read(self, start: int, stop: int) -> Array:
        """Return the bytes from `start` to `stop`. Those of a frame that is not whole are zeros."""
        stored, kept = self._framing.stored_bytes, self._framing.cube_bytes
        frames = range(start // kept, -(-stop // kept))
        cubes = np.zeros((len(frames), kept), np.uint8)
        for cube, frame in zip(cubes, frames, strict=True):
            if (frame + 1) * kept <= self.size and not any(low <= frame * kept < high for low, high in self.holes):
                cube[:] = self._framing.cube(self._stream.read(frame * stored, (frame + 1) * stored))
        return cubes.reshape(-1)[start % kept :][: stop - start]
