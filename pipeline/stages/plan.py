"""What the settings come to once the size of the data is known."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pipeline.config import DETECTOR_PARAMETERS, DetectionSettings, OutputSettings, split_detectors
from pipeline.detection.arguments import require_enough_training
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, make_bank, measured_bank, parse_frequencies
from pipeline.frontend.cube import TESTED_APART
from pipeline.report.wording import threshold_basis
from pipeline.stages.choices import choose
from pipeline.storage.recording import read_matrix
from pipeline.stream.frame import Kind
from pipeline.stream.plan_record import PlanRecord

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The bank, the rows of /detectors, and the settings with every default filled in."""

    kind: Kind
    pulses: int
    channels: int
    bank: Bank
    detectors: list[dict[str, Any]]
    settings: DetectionSettings
    output: OutputSettings

    @property
    def n(self) -> int:
        """The samples in a snapshot."""
        return self.bank.vectors.shape[1]

    @property
    def k(self) -> int:
        """The secondary snapshots a cell."""
        return self.settings.training or 0

    @property
    def apart(self) -> tuple[str, ...]:
        """The axis whose lines are tested apart, if there is one."""
        return TESTED_APART[self.settings.mode] if self.kind == "cube" else ()

    @cached_property
    def record(self) -> str:
        """The plan as it travels with each result."""
        settings = self.settings
        fields = {
            "config": {"detection": settings.model_dump(mode="json"), "output": self.output.model_dump(mode="json")},
            "detectors": self.detectors,
            "input": self.kind,
            "n": self.n,
            "k": self.k,
            # At an edge the whole window lies on one side.
            "reach": settings.guard + self.k * settings.stride if self.kind == "cube" else 0,
            "whole_cell": self.n == self.pulses * self.channels,
            "bank_doppler": self.bank.doppler.tolist(),
            "bank_angle": self.bank.angle.tolist(),
        }
        return PlanRecord.model_validate(fields).model_dump_json()

    def announce(self, tests: int) -> None:
        """Log the plan, and the false alarms that it means in a frame of so many tests."""
        log.info(f"{self.settings.mode}, N = {self.n}, K = {self.k}, bank of {len(self.bank.vectors)}")
        for row in self.detectors:
            alarms = "" if row["pfa"] is None else f": {row['pfa'] * tests:.3g} false alarms a frame of {tests:,} tests"
            log.info(f"{row['label']}: threshold {row['threshold']:.6g} ({threshold_basis(row)}){alarms}")


class Planner:
    """Checks all that can be checked without data, and reads the files that the settings name."""

    def __init__(self, settings: DetectionSettings, output: OutputSettings) -> None:
        self._settings = settings
        self._output = output
        self._choices = choose(settings)
        self.detectors = [choice.detector for choice in self._choices]
        for name in ("dopplers", "angles"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        self._measured = settings.steering and measured_bank(read_matrix("steering", settings.steering))

    def plan(self, kind: Kind, pulses: int, channels: int) -> Plan:
        """Build the bank and find the thresholds, which may take a calibration."""
        settings = self._settings
        bank = self._measured or make_bank(settings.mode, pulses, channels, settings.dopplers, settings.angles)
        n = {"temporal": pulses, "joint": pulses * channels}.get(settings.mode, channels)
        if bank.vectors.shape[1] != n:
            raise InputError(f"steering has shape {bank.vectors.shape}, but the snapshots have N = {n}")
        k = settings.training or 2 * n
        require_enough_training("training", k, n)
        rows = [choice.describe(settings.pfa, k, bank.vectors) for choice in self._choices]
        defaults = {
            key: value
            for (_, own), detector in zip(split_detectors(settings.detector), self.detectors, strict=True)
            for key, value in detector.parameters.items()
            if key in DETECTOR_PARAMETERS and key not in own and isinstance(value, float)
        }
        resolved = settings.model_copy(update=defaults | settings.files | {"training": k})
        return Plan(kind, pulses, channels, bank, rows, resolved, self._output)
