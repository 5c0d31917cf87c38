"""Keeping a part of the cube."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pipeline.errors import InputError
from pipeline.frontend.step import Geometry, Step
from pipeline.model.arrays import Array
from pipeline.model.axes import CUBE_AXES


@dataclass(frozen=True)
class Selection(Step):
    """Keeps some `spans` of one `axis`, in the cube's own order."""

    axis: str
    spans: tuple[slice, ...]

    def apply(self, cube: Array) -> Array:
        axis = CUBE_AXES.index(self.axis)
        if len(self.spans) > 1:
            return cube.take(self._kept(cube.shape[axis]), axis)
        return cube[(slice(None),) * axis + self.spans]

    def fitted(self, geometry: Geometry) -> "Selection":
        """Range cells keep their numbers when compression has left out those at the ends."""
        first, size = geometry.first_range, geometry.ranges
        if self.axis != "range" or not first or any((span.stop or 0) > size + 2 * first for span in self.spans):
            return self
        ends = [(span.start or 0, size + first if span.stop is None else span.stop) for span in self.spans]
        return Selection(self.axis, tuple(slice(*(min(max(end - first, 0), size) for end in pair)) for pair in ends))

    def describe(self, geometry: Geometry) -> Geometry:
        kept = self._kept(geometry.shape[CUBE_AXES.index(self.axis)])
        first = f"first_{self.axis}"
        changes: dict[str, Any] = {f"{self.axis}s": len(kept), first: getattr(geometry, first) + kept[0]}
        if kept[-1] - kept[0] >= len(kept):
            if self.axis == "range":
                raise InputError("select range must be one unbroken span, since windows slide along it")
            changes[f"{self.axis}_places"] = tuple(index - kept[0] for index in kept)
        for name in ("elements", "heights", "channel_delays") if self.axis == "channel" else ():
            changes[name] = (values := getattr(geometry, name)) and tuple(values[index] for index in kept)
        return replace(geometry, **changes)

    def _kept(self, size: int) -> Sequence[int]:
        for span in self.spans:
            if (span.stop or 0) > size or not range(size)[span]:
                raise InputError(
                    f"select asks for {self.axis} {span.start or 0}:{span.stop or ''}, but the cube has 0:{size}"
                )
        parts = [range(size)[span] for span in self.spans]
        return parts[0] if len(parts) == 1 else sorted(set().union(*parts))


def parse_selection(text: str | None) -> dict[str, Selection]:
    """Read --select as a step for each axis that it names. An entry with no name adds to the axis before it."""
    spans: dict[str, list[slice]] = {}
    axis = ""
    for entry in text.lower().split(",") if text else []:
        name, named, span = (part.strip() for part in entry.rpartition("="))
        if named:
            axis, spans[name] = name, []
        try:
            ends = [int(word) if word.strip() else None for word in span.split(":")]
        except ValueError:
            ends = []
        if axis not in CUBE_AXES or len(ends) not in (1, 2) or ends == [None] or any(end and end < 0 for end in ends):
            raise InputError(f"select {entry!r}: write pulse, channel or range, as in range=100:400 or channel=0,1,3")
        spans[axis].append(slice(*ends) if len(ends) == 2 else slice(ends[0], (ends[0] or 0) + 1))
    return {axis: Selection(axis, tuple(slices)) for axis, slices in spans.items()}
