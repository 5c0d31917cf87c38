"""What a result says about how it was made. A plan seldom changes, and travels and is stored as a line of JSON."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, JsonValue, ValidationError, model_validator

from pipeline.errors import InputError
from pipeline.model.arrays import Floats, Indices
from pipeline.model.axes import FrameKind
from pipeline.model.limits import MOST_SAMPLES, MOST_TRAINING
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.model.tails import Zoning
from pipeline.model.validation import faults

Size = Annotated[int, Field(ge=0, lt=2**48)]
_Place = Annotated[int, Field(ge=0, lt=2**30)]


class DetectorRow(BaseModel, frozen=True, allow_inf_nan=False):
    """A row of /detectors. A Pfa that is not known is None."""

    label: str
    method: str
    threshold: float
    floor: float
    pfa: float | None
    pfa_low: float | None
    pfa_high: float | None
    trials: Size


class Units(BaseModel, frozen=True, allow_inf_nan=False):
    """The scales from cells and cycles to physical units. None where the radar's parameters do not give one."""

    range_offset: float | None = None
    metres_a_cell: float | None = None
    speed_a_cycle: float | None = None
    sine_a_cycle: float | None = None


class Tested(BaseModel, frozen=True):
    """The pulses and channels of the cube that is tested, and the indices that the first of each have in results."""

    pulses: int = Field(ge=1, lt=2**31)
    channels: int = Field(ge=1, lt=2**31)
    first_pulse: int = Field(ge=0, lt=2**30)
    first_channel: int = Field(ge=0, lt=2**30)
    pulse_places: tuple[_Place, ...] | None = None
    """How far each lies from the first, if some between them are left out."""
    channel_places: tuple[_Place, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for places, count in ((self.pulse_places, self.pulses), (self.channel_places, self.channels)):
            if places is not None and len(places) != count:
                raise ValueError("the places do not match the count of pulses or channels")
        return self

    def places(self, axis: str) -> Sequence[int]:
        """Return how far each pulse, or each channel, lies from the first."""
        return getattr(self, f"{axis}_places") or range(getattr(self, f"{axis}s"))

    def numbers(self, axis: str, indices: ArrayLike) -> Indices:
        """Return the numbers that some of the pulses, or channels, have in the whole cube."""
        places, first = getattr(self, f"{axis}_places"), getattr(self, f"first_{axis}")
        return np.asarray(first + (np.take(places, np.asarray(indices, int)) if places else np.asarray(indices, int)))


class TailBand(BaseModel, frozen=True):
    """The model puts this `fraction` of a detector's tests from `first_bin` of its histogram up to the threshold."""

    first_bin: int = Field(ge=1, lt=HISTOGRAM_BINS // 2)
    fraction: float = Field(gt=0, le=1)


class Plan(BaseModel, frozen=True, allow_inf_nan=False):
    """The detector stage's resolved settings, and what follows from them and the data.

    A field that is added needs a default, which older peers and files then get.
    """

    config: dict[str, dict[str, JsonValue]]
    """The settings by section, kept as a record: a peer of another release may have other keys."""
    detectors: list[DetectorRow] = Field(min_length=1, max_length=1024)
    input: FrameKind
    n: int = Field(ge=1, le=MOST_SAMPLES)
    k: int = Field(ge=1, le=MOST_TRAINING)
    stride: Size
    loaded: bool
    """Whether m and q lack the plain sample covariance: with loading, pooling or a structure, or if none adapts."""
    first_range: Size
    """The range cell that the results' arrays begin with."""
    reach: Size
    """The most range cells from a CUT to a cell of its window."""
    whole_cell: bool
    """Whether a snapshot holds every pulse and channel."""
    units: Units
    bank_doppler: list[float | None] = Field(min_length=1)
    bank_angle: list[float | None] = Field(min_length=1)
    frame_period: float | None = None
    """Seconds, if they are known."""
    bank_aims: dict[str, list[float]] = {}
    """For measured vectors, the `doppler` and `angle` that each is nearest to."""
    tested: Tested | None = None
    zoning: Zoning | None = None
    """Present if the sink sets the thresholds. Those of `detectors` are then the lowest that it may set."""
    lost_dimensions: Size = 0
    """How many more samples a snapshot has than the N that are tested."""
    empty_lines: Size = 0
    """Lines that are not tested by design: the zero Doppler bin, after its removal."""
    fixed_estimator: bool = False
    """No longer set: every detector takes every estimator."""
    digests: dict[str, str] = {}
    """Of the steering vectors, and of the contents of each file that the settings name."""
    cut_cells: Size = 1
    """The most range cells that a detector tests together."""
    tail_bands: list[TailBand | None] = []
    """For each detector whose tail is checked against its law."""
    bank_elevation: list[float | None] = []
    """Empty unless the array has a second dimension."""
    aliases: int = Field(default=1, ge=1, le=64)
    """How many speeds are tested for each Doppler."""
    bank_alias: list[Size] = []
    """If there are several, each vector is for a Doppler that is higher by so many whole cycles."""
    persymmetric: bool = False
    """Whether each training snapshot counts with its mirror image."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        optional = {len(self.bank_elevation), len(self.bank_alias)} - {0}
        if len({len(self.bank_doppler), len(self.bank_angle), *map(len, self.bank_aims.values()), *optional}) > 1:
            raise ValueError("bank_doppler, bank_angle, bank_elevation, bank_alias and bank_aims differ in length")
        if self.zoning and not (
            self.tested
            and len(self.zoning.levels) == len(self.detectors)
            and all(0 < (row.pfa or 0) < 1 for row in self.detectors)
        ):
            raise ValueError("zoning needs tested, and a Pfa and levels for each detector")
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def changed(self, **fields: object) -> Self:
        """Return a copy with other `fields`. Unlike model_copy, this does not keep the cached text."""
        return self.model_validate({name: getattr(self, name) for name in type(self).model_fields} | fields)

    @cached_property
    def labels(self) -> list[str]:
        """Each detector's name and parameters."""
        return [row.label for row in self.detectors]

    @cached_property
    def vectors(self) -> int:
        """M, the steering vectors in the bank."""
        return len(self.bank_angle)

    @cached_property
    def binned(self) -> bool:
        """Whether the lines of range cells are Doppler bins."""
        return self.setting("mode") == "post-doppler"

    @cached_property
    def hop(self) -> int:
        """How many cells share a window."""
        hop = self.setting("hop")
        return max(hop, 1) if isinstance(hop, int) and self.input == "cube" else 1

    @cached_property
    def bins(self) -> int:
        """How many Doppler bins a snapshot has."""
        bins = self.setting("bins")
        return max(bins, 1) if isinstance(bins, int) else 1

    @property
    def earlier_frames(self) -> int:
        """How many frames before one its window reaches."""
        frames, stride = self.setting("train_frames"), self.setting("frame_stride")
        return (frames - 1) * stride if isinstance(frames, int) and isinstance(stride, int) else 0

    def setting(self, key: str, default: JsonValue = None) -> JsonValue:
        """Return one of the [detection] settings, or `default` if the release that made the plan lacked it."""
        return self.config.get("detection", {}).get(key, default)

    @cached_property
    def lawful(self) -> bool:
        """Whether the loss factor has a known law: loading voids it, and at N = 1 it is constant."""
        return 1 < self.n <= self.k and not self.loaded

    @cached_property
    def snr_per_m(self) -> int:
        """What turns a test's m into an estimate of its SNR."""
        if self.persymmetric:
            return 2 * self.k - self.n + 1
        return self.k if self.loaded else self.k - self.n + 1

    @cached_property
    def text(self) -> str:
        """The plan as one line of JSON."""
        return self.model_dump_json()

    @cached_property
    def bank(self) -> dict[str, Floats]:
        """Each steering vector's doppler, angle and elevation; NaN where it has none."""
        lists = self.bank_doppler, self.bank_angle, self.bank_elevation or [None] * self.vectors
        return {
            name: np.array(values, float) for name, values in zip(("doppler", "angle", "elevation"), lists, strict=True)
        }

    @cached_property
    def alias_of(self) -> Indices:
        """Each steering vector's alias."""
        return np.array(self.bank_alias or [0] * self.vectors, np.int64)

    def unaliased(self, doppler: Floats) -> Floats:
        """Return Dopplers, with their aliases added, within the span that the tests cover."""
        return (doppler + self.aliases / 2) % self.aliases - self.aliases / 2


def detector_place(detector: int | str, labels: list[str]) -> int:
    """Return the place of a detector that is given by its place, its label or its name."""
    for place, label in enumerate(labels):
        if detector in (place, label, label.partition(":")[0]):
            return place
    raise InputError(f"detector is {detector!r}, but the run has only {len(labels)}: {', '.join(labels)}")


@lru_cache(maxsize=8)
def read_plan(text: str) -> Plan:
    """Parse a plan from the wire or a file."""
    try:
        return Plan.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"wrong plan: {faults(error)}") from None
