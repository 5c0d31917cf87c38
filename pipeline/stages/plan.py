"""What the settings come to once the size of the data is known."""

import logging
from dataclasses import dataclass
from typing import Any

from pipeline.config import DETECTOR_PARAMETERS, DetectionSettings, split_detectors
from pipeline.detection.arguments import require_enough_training
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, make_bank, measured_bank, parse_frequencies
from pipeline.report.wording import threshold_basis
from pipeline.stages.choices import choose
from pipeline.storage.recording import read_matrix

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The bank, the rows of /detectors, and the settings with every default filled in."""

    pulses: int
    channels: int
    bank: Bank
    detectors: list[dict[str, Any]]
    settings: DetectionSettings

    @property
    def n(self) -> int:
        """The samples in a snapshot."""
        return self.bank.vectors.shape[1]

    @property
    def k(self) -> int:
        """The secondary snapshots a cell."""
        return self.settings.training or 0

    def announce(self, tests: int) -> None:
        """Log the plan, and the false alarms that it means in a frame of so many tests."""
        log.info(f"{self.settings.mode}, N = {self.n}, K = {self.k}, bank of {len(self.bank.vectors)}")
        for row in self.detectors:
            alarms = "" if row["pfa"] is None else f": {row['pfa'] * tests:.3g} false alarms a frame of {tests:,} tests"
            log.info(f"{row['label']}: threshold {row['threshold']:.6g} ({threshold_basis(row)}){alarms}")


class Planner:
    """Checks all that can be checked without data, and reads the files that the settings name."""

    def __init__(self, settings: DetectionSettings) -> None:
        self._settings = settings
        self._choices = choose(settings)
        self.detectors = [choice.detector for choice in self._choices]
        for name in ("dopplers", "angles"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        self._measured = settings.steering and measured_bank(read_matrix("steering", settings.steering))

    def plan(self, pulses: int, channels: int) -> Plan:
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
        return Plan(
            pulses, channels, bank, rows, settings.model_copy(update=defaults | settings.files | {"training": k})
        )
