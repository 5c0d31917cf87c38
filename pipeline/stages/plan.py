"""What the settings come to once the first data are known."""

import logging
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from pipeline.detection.stride import choose_stride
from pipeline.detection.windows import cells_needed, require_room
from pipeline.detector_list import split_detectors
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, make_bank, measured_bank, parse_frequencies
from pipeline.frontend.conditioning import Conditioner
from pipeline.frontend.cube import TESTED_APART
from pipeline.frontend.units import Units
from pipeline.limits import MOST_SAMPLES, MOST_TRAINING, require_within
from pipeline.report.wording import threshold_basis
from pipeline.settings import DETECTOR_PARAMETERS, Config
from pipeline.stages.choices import choose
from pipeline.storage.matrices import read_matrix
from pipeline.stream.frame import Kind
from pipeline.stream.plan_record import PlanRecord

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The bank, the rows of /detectors, and the settings with every default filled in.

    `sizes` is the (pulses, channels) that are tested, `samples` a pulse's length as it arrives, and `first` the
    index of the first selected along each axis.
    """

    kind: Kind
    sizes: tuple[int, int]
    samples: int
    bank: Bank
    k: int
    stride: int
    loaded: bool
    detectors: list[dict[str, Any]]
    config: Config
    first: dict[str, int]
    units: Units

    @property
    def n(self) -> int:
        """The samples in a snapshot."""
        return self.bank.vectors.shape[1]

    @property
    def snr_scale(self) -> int:
        """What m is multiplied by to estimate the SNR."""
        return self.k if self.loaded else self.k - self.n + 1

    @property
    def apart(self) -> tuple[str, ...]:
        """The axis whose lines are tested apart, if there is one."""
        return TESTED_APART[self.config.detection.mode] if self.kind == "cube" else ()

    @cached_property
    def deciles(self) -> NDArray:
        """The nine values that cut the loss factor's law into equally likely parts; zeros where it has no law."""
        lawful = 1 < self.n <= self.k and not self.loaded
        return betaincinv(self.k - self.n + 2, self.n - 1, np.arange(1, 10) / 10) if lawful else np.zeros(9)

    @cached_property
    def record(self) -> str:
        """The plan as it travels with each result."""
        fields = {
            "config": self.config.model_dump(mode="json", include={"frontend", "detection", "output"}),
            "detectors": self.detectors,
            "input": self.kind,
            "n": self.n,
            "k": self.k,
            "stride": self.stride,
            "loaded": self.loaded,
            "first_range": self.first["range"],
            # At an edge the whole window lies on one side.
            "reach": self.config.detection.guard + self.k * self.stride if self.kind == "cube" else 0,
            "units": {name: None if value != value else value for name, value in asdict(self.units).items()},
            "whole_cell": self.n == self.sizes[0] * self.sizes[1],
            "bank_doppler": [None if value != value else value for value in self.bank.doppler.tolist()],
            "bank_angle": [None if value != value else value for value in self.bank.angle.tolist()],
        }
        return PlanRecord.model_validate(fields).text

    def announce(self, tests: int) -> None:
        """Log the plan, and the false alarms that it means in a frame of so many tests."""
        stride = f", stride {self.stride}" if self.kind == "cube" else ""
        log.info(f"{self.config.detection.mode}, N = {self.n}, K = {self.k}{stride}, bank of {len(self.bank.vectors)}")
        for row in self.detectors:
            alarms = "" if row["pfa"] is None else f": {row['pfa'] * tests:.3g} false alarms a frame of {tests:,} tests"
            log.info(f"{row['label']}: threshold {row['threshold']:.6g} ({threshold_basis(row)}){alarms}")
        if self.loaded and any(row["trials"] and "covariance" not in row["label"] for row in self.detectors):
            log.warning(
                "loading is calibrated in white noise, and in clutter its Pfa can be tenfold off; give --covariance"
            )


class Planner:
    """Checks all that can be checked without data, and reads the files that the settings name."""

    def __init__(self, config: Config) -> None:
        self.config, settings, frontend = config, config.detection, config.frontend
        self._choices = choose(settings)
        self.detectors = [choice.detector for choice in self._choices]
        replica = None if frontend.replica is None else read_matrix("replica", frontend.replica)
        self.conditioner = Conditioner(frontend, replica)
        for name in ("dopplers", "angles"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        if frontend.doppler_taper and settings.mode != "post-doppler":
            raise InputError(f"doppler_taper is for the post-doppler mode, but the mode is {settings.mode}")
        self._measured = settings.steering and measured_bank(read_matrix("steering", settings.steering))

    def window(self, pulses: int, channels: int) -> tuple[int, int]:
        """Return N and K, or refuse them."""
        settings = self.config.detection
        n = {"temporal": pulses, "joint": pulses * channels}.get(settings.mode, channels)
        k = settings.training or 2 * n
        require_within(f"N in the {settings.mode} mode", n, MOST_SAMPLES)
        require_within("training", k, MOST_TRAINING)
        for detector in self.detectors:
            detector.check_sizes(n, k, "training")
        return n, k

    def measure_stride(self, lines: NDArray, k: int) -> int | None:
        """Choose the stride for snapshots (..., range, N), and say why. None if they hold nothing to measure."""
        guard, cells = self.config.detection.guard, lines.shape[-2]
        require_room(cells, k, guard, 1)
        choice = choose_stride(lines, k, guard)
        if choice is None:
            return None
        if choice.stride == choice.wanted:
            why = "range cells are independent" if choice.stride == 1 else "nearer range cells are correlated"
            log.info(f"stride auto chose {choice.stride}: {why}")
            return choice.stride
        if choice.wanted is None:
            cause, mend = "range cells stay correlated at every stride tried", "check the axes and the compression"
        else:
            cause = f"stride {choice.wanted} is needed, which takes {cells_needed(k, guard, choice.wanted)} range cells"
            mend = f"try training of at most {max(cells // choice.wanted - 2 * (guard // choice.wanted) - 1, 0)}"
        log.warning(
            f"{cause}; the cube has {cells}. At stride {choice.stride} the {k} training cells are worth about "
            f"{choice.independent:.0f} independent ones, so false alarms will exceed the design Pfa, perhaps by "
            f"orders of magnitude; {mend}"
        )
        return choice.stride

    def plan(self, kind: Kind, sizes: tuple[int, int], stride: int = 1, samples: int = 1) -> Plan:
        """Build the bank and find the thresholds, which may take a calibration. A pulse arrives as `samples`."""
        settings, (n, k) = self.config.detection, self.window(*sizes)
        bank = self._measured or make_bank(settings.mode, *sizes, settings.dopplers, settings.angles)
        if bank.vectors.shape[1] != n:
            raise InputError(f"steering has shape {bank.vectors.shape}, but the snapshots have N = {n}")
        rows = [choice.describe(settings.pfa, k, bank.vectors) for choice in self._choices]
        defaults = {
            key: value
            for (_, own), detector in zip(split_detectors(settings.detector), self.detectors, strict=True)
            for key, value in detector.parameters.items()
            if key in DETECTOR_PARAMETERS and key not in own and isinstance(value, float)
        }
        detection = settings.model_copy(update=defaults | {"training": k, "stride": stride})
        config = self.config.model_copy(update={"detection": detection}).absolute()
        loaded, units = bool(self.detectors[0].loading), Units.of(config.frontend, samples)
        return Plan(kind, sizes, samples, bank, k, stride, loaded, rows, config, self.conditioner.first, units)
