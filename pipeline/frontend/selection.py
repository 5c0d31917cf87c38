"""Keeping a part of the cube."""

from dataclasses import dataclass, replace

from pipeline.errors import InputError
from pipeline.frontend.step import Geometry, Step
from pipeline.model.arrays import Array
from pipeline.model.axes import CUBE_AXES


@dataclass(frozen=True)
class Selection(Step):
    """Keeps a `span` of one `axis`."""

    axis: str
    span: slice

    def apply(self, cube: Array) -> Array:
        return cube[tuple(self.span if axis == self.axis else slice(None) for axis in CUBE_AXES)]

    def describe(self, geometry: Geometry) -> Geometry:
        span, size = self.span, geometry.shape[CUBE_AXES.index(self.axis)]
        if (span.stop or 0) > size or not (kept := range(size)[span]):
            raise InputError(
                f"select asks for {self.axis} {span.start or 0}:{span.stop or ''}, but the cube has 0:{size}"
            )
        first = f"first_{self.axis}"
        return replace(geometry, **{f"{self.axis}s": len(kept), first: getattr(geometry, first) + kept[0]})


def parse_selection(text: str | None) -> dict[str, Selection]:
    """Read --select as a step for each axis that it names."""
    chosen = {}
    for entry in text.lower().split(",") if text else []:
        axis, _, span = (part.strip() for part in entry.partition("="))
        try:
            ends = [int(word) if word.strip() else None for word in span.split(":")]
        except ValueError:
            ends = []
        if axis not in CUBE_AXES or len(ends) not in (1, 2) or ends == [None] or any(end and end < 0 for end in ends):
            raise InputError(f"select {entry!r}: write pulse, channel or range, as in range=100:400 or channel=2")
        chosen[axis] = Selection(axis, slice(*ends) if len(ends) == 2 else slice(ends[0], (ends[0] or 0) + 1))
    return chosen
