"""Why a source skipped some numbers. It says so in the next frame's `meta`, which its result carries to the sink."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from pipeline.model.arrays import Json
from pipeline.model.messages import Gap

DROPPED, NETWORK_LOSS = "dropped at the source", "lost on the network"
RESTART, NOT_RECORDED = "the board restarted", "missing from the recording"
MOST_SKIPS = 256
"""A frame names no more than so many. Numbers that nothing names count as dropped."""
_KEY = "skipped"


class Skip(NamedTuple):
    """The numbers from `start` to `stop` have no frame."""

    start: int
    stop: int
    cause: str


_SKIPS = TypeAdapter(list[Skip])


def skips_meta(skips: Sequence[Skip]) -> Json:
    """Return the `meta` of the frame that follows these."""
    named = [list(skip) for skip in skips if skip.start < skip.stop]
    return {_KEY: named[-MOST_SKIPS:]} if named else {}


def skips_of(meta: Json) -> list[Skip]:
    """Read that. A source's `meta` is its own, so another form of value, or an unknown cause, is passed over."""
    try:
        skips = _SKIPS.validate_python(meta[_KEY]) if _KEY in meta else []
    except ValidationError:
        return []
    return sorted(skip for skip in skips if skip.start >= 0 and skip.cause in (NETWORK_LOSS, RESTART, NOT_RECORDED))


def first_number(sequence: int, meta: Json) -> int:
    """Return where a stream begins, given its first frame: there, or at a gap that the frame names."""
    return min([sequence, *(skip.start for skip in skips_of(meta))])


def gaps_between(stream: str, start: int, stop: int, meta: Json) -> Iterator[Gap]:
    """Yield the gaps that cover the numbers from `start` up to the frame `stop`, which has this `meta`."""
    for skip in [*skips_of(meta), Skip(stop, stop, DROPPED)]:
        for end, cause in ((min(skip.start, stop), DROPPED), (min(skip.stop, stop), skip.cause)):
            if end > start:
                yield Gap(stream, start, end - start, cause)
                start = end
