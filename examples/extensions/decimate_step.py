"""A front-end step. After `pip install ./examples/extensions`, choose it with `--steps decimate:factor=2`."""

from dataclasses import dataclass, replace

import pipeline


@dataclass
class Decimate(pipeline.Step):
    """Keeps one range cell in every `factor`."""

    factor: int = 2

    def apply(self, cube):
        return cube[:, :, :: self.factor]

    def describe(self, geometry: pipeline.Geometry) -> pipeline.Geometry:
        metres = geometry.metres_per_cell
        return replace(
            geometry, ranges=-(-geometry.ranges // self.factor), metres_per_cell=metres and metres * self.factor
        )
