"""The simulator's settings: the [source] section of a config. The defaults are the paper's scene."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pipeline.config.settings import WORD, Section
from pipeline.model.limits import require_sendable, require_within

# A cell's covariance is formed whole, and has 1 GiB at this size.
_MOST_CELL_SAMPLES = 8192


class Target(Section):
    """A target, with a new random phase each frame in each of its cells."""

    range: float = Field(ge=0, description="Range cell in frame 0.")
    range_rate: float = Field(default=0, description="Cells per frame; the target wraps round at the ends.")
    doppler: float = Field(default=0.08, ge=-0.5, lt=0.5, description="Nominal Doppler, cycles per pulse.")
    angle: float = Field(default=0, ge=-0.5, lt=0.5, description="Nominal angle, cycles per element.")
    snr_db: float = Field(
        default=20, le=300, description="|α|²·pᴴC⁻¹p in dB, for the true signature p of a whole cell."
    )
    cells: int = Field(default=1, ge=1, le=256, description="The resolution cells that share the SNR, round its range.")
    mismatch: float = Field(default=0, description="True minus nominal Doppler in bins; with one pulse, the angle.")
    swerling: int = Field(default=0, ge=0, le=4, description="0 is steady; 1 and 3 vary by frame, 2 and 4 by pulse.")


class Jammer(Section):
    """Barrage noise from one direction."""

    angle: float = Field(ge=-0.5, lt=0.5, description="Cycles per element.")
    power: float = Field(gt=0, description="Power per sample.")


class Edge(Section):
    """A step in the clutter's power."""

    range: int = Field(ge=0, description="The first range cell beyond the step.")
    gain_db: float = Field(ge=-200, le=200, description="The change of power from there on.")


class Scene(Section):
    """Clutter, jammers, noise and targets."""

    seed: int = Field(default=0, ge=0, lt=2**63, description="With a frame's index, it fixes the frame.")
    kind: Annotated[Literal["cube", "snapshots"], WORD] = Field(default="cube", description="The kind of frame.")
    pulses: int = Field(default=16, ge=1, description="Pulses per frame.")
    channels: int = Field(default=1, ge=1, description="Array elements.")
    ranges: int = Field(default=1024, ge=1, description="Range cells, or CUTs, per frame.")
    secondary: int | None = Field(default=None, ge=1, description="J, the snapshots sent with each CUT (default 2N).")
    clutter_power: float = Field(default=1, ge=0, description="Clutter power per sample.")
    noise_power: float = Field(default=0.1, gt=0, description="White noise power per sample.")
    pulse_correlation: float = Field(default=0.9, ge=0, le=1, description="Clutter correlation at one pulse's lag.")
    channel_correlation: float = Field(default=0, ge=0, le=1, description="The same between neighbouring channels.")
    ridge_slope: float | None = Field(default=None, description="A moving platform's clutter: Doppler over angle.")
    texture_shape: float | None = Field(default=None, gt=0, description="The gamma shape of each cell's clutter power.")
    edges: list[Edge] = Field(default=[], description="Steps in the clutter's power along range.")
    jammers: list[Jammer] = Field(default=[], description="Barrage jammers.")
    oversampling: float = Field(default=1, ge=1, description="Range cells to a resolution cell.")
    targets: list[Target] | None = Field(default=None, description="Default: one matched target and one mismatched.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_fmcw(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() & {"scene", "ti_config"}:
            raise ValueError('scene and ti_config are for an FMCW scene, which needs name = "fmcw"')
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "snapshots" and self.pulses > 1 and self.channels > 1:
            raise ValueError("snapshots frames have one axis of elements: set pulses or channels to 1")
        spread = any(target.cells > 1 for target in self.targets or [])
        if self.kind == "snapshots" and (self.edges or self.oversampling > 1 or spread):
            raise ValueError("edges, oversampling and targets of several cells need cube frames")
        n = self.pulses * self.channels
        snapshots = 1 + (self.secondary or 2 * n) if self.kind == "snapshots" else 1
        require_sendable(16 * n * self.ranges * snapshots, "give fewer pulses, channels or ranges")
        require_within("pulses times channels", n, _MOST_CELL_SAMPLES)
        places = [target.range for target in self.targets or []] + [edge.range for edge in self.edges]
        if any(place >= self.ranges for place in places):
            raise ValueError(f"each target's and edge's range must be less than ranges, which is {self.ranges}")
        return self

    def target_list(self) -> list[Target]:
        """The targets given, or else two of the paper's cases, moving together half the range apart."""
        if self.targets is not None:
            return self.targets
        return [
            Target(range=self.ranges // 4, range_rate=0.1, snr_db=15),
            Target(range=3 * self.ranges // 4, range_rate=0.1, snr_db=20, mismatch=0.4),
        ]
