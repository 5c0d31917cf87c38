"""What a run comes to. `as_json` gives the shape that --json prints."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from pipeline.model.arrays import Json, Rows
from pipeline.model.health import HealthEvent
from pipeline.model.plan import DetectorRow, Plan
from pipeline.model.tables import plain_rows

STRONG_DB = 25
"""In noise alone, an object of this SNR is all but certain to be found."""


@dataclass
class Counts:
    """Stored frames with their tests, detections and invalid cells; and the frames `missing`, in so many `gaps`."""

    frames: int = 0
    tests: int = 0
    detections: int = 0
    invalid: int = 0
    missing: int = 0
    gaps: int = 0
    radar_seconds: float = 0.0
    """The radar's time that the stored frames cover, if the frame period is known."""


@dataclass(frozen=True)
class ModelFit:
    """The mean loss factor, the model's, and why the data do not fit the model, if they do not."""

    loss_factor: float
    expected_loss_factor: float
    model_warning: str | None


@dataclass(frozen=True)
class TargetSummary:
    """How often a simulated target was found, and its exact Pd if it has one."""

    target: int
    snr_db: float
    cos2: float
    trials: int
    hits: int
    design_pd: float | None


@dataclass(frozen=True)
class ObjectCounts:
    """The sums over so many `frames` of a scene whose objects are scored by peaks."""

    frames: int
    objects: int
    objects_found: int
    strong_missed: int
    false_peaks: int


@dataclass(frozen=True)
class Raised:
    """Measured thresholds over all `zones` and frames. A loss is the extra SNR for a matched target at Pd 0.9."""

    zones: int
    fraction_raised: float
    mean_threshold: float
    highest_threshold: float
    mean_loss_db: float | None
    largest_loss_db: float | None


@dataclass(frozen=True)
class DetectorSummary:
    """One detector of one plan, with the sums of its /tallies, its targets, and its strongest `peaks`."""

    row: DetectorRow
    plan: Plan
    tests: int
    detections: int
    clear_tests: int
    false_alarms: int
    histogram: list[int]
    targets: list[TargetSummary]
    peak_count: int
    unmatched_peaks: int
    peaks: Rows
    raised: Raised | None
    objects: ObjectCounts | None = None

    def name_among(self, others: Sequence["DetectorSummary"]) -> str:
        """Return its label, with its sizes if another plan has the same detector at other sizes."""
        sizes = {(other.plan.n, other.plan.stride) for other in others if other.row.label == self.row.label}
        return f"{self.row.label} at N = {self.plan.n}, stride {self.plan.stride}" if len(sizes) > 1 else self.row.label

    def as_json(self) -> Json:
        """Return it as plain data, in which None is unknown."""
        sizes = {"n": self.plan.n, "k": self.plan.k, "stride": self.plan.stride}
        sums = {
            name: getattr(self, name) for name in ("tests", "detections", "clear_tests", "false_alarms", "histogram")
        }
        sums |= {"peak_count": self.peak_count, "unmatched_peaks": self.unmatched_peaks}
        if self.objects:
            sums["scene"] = asdict(self.objects)
        lists = {"targets": list(map(asdict, self.targets)), "peaks": plain_rows(self.peaks)}
        return self.row.model_dump() | sizes | sums | lists | ({"measured": asdict(self.raised)} if self.raised else {})


@dataclass(frozen=True)
class Summary:
    """What a sink has stored since it started."""

    files: list[str]
    ended: bool
    counts: Counts
    resumed_at: int | None
    frames_per_s: float | None
    fit: ModelFit | None
    health: list[HealthEvent]
    failure: str | None
    """Why the run counts as failed although its stream was stored."""
    detectors: list[DetectorSummary]
    bad_messages: int = 0
    repeats: int = 0

    @property
    def times_real_time(self) -> float | None:
        """The rate of frames over the radar's own, if both are known."""
        counts, rate = self.counts, self.frames_per_s
        return rate * counts.radar_seconds / counts.frames if rate and counts.radar_seconds else None

    def as_json(self) -> Json:
        """Return it as plain data, without what does not apply."""
        optional = {"resumed_at": self.resumed_at, "frames_per_s": self.frames_per_s, "failure": self.failure}
        optional["times_real_time"] = self.times_real_time
        return (
            {"files": self.files, "ended": self.ended, **asdict(self.counts)}
            | {name: value for name, value in optional.items() if value is not None}
            | (asdict(self.fit) if self.fit else {})
            | {"health": list(map(asdict, self.health))}
            | {"detectors": [detector.as_json() for detector in self.detectors]}
            | {"bad_messages": self.bad_messages, "repeats": self.repeats}
        )
