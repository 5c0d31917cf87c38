"""From an input frame to its result frame, with no sockets."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.config import DetectionSettings, OutputSettings
from pipeline.detection.detect import DetectionResult, detect_cube
from pipeline.detection.detectors import make_detector
from pipeline.detection.time_window import TimeWindow
from pipeline.errors import InputError
from pipeline.frontend.bank import Bank, make_bank, measured_bank, parse_frequencies
from pipeline.frontend.cube import CUBE_AXES, TESTED_APART, doppler_bins, order_cube, snapshots_of
from pipeline.storage.recording import read_steering
from pipeline.stream.frame import SNAPSHOT_AXES, Frame

log = logging.getLogger(__name__)


class Processor:
    """Applies one set of detection settings to a stream. The first frame that it accepts fixes the snapshot's size."""

    def __init__(self, settings: DetectionSettings, output: OutputSettings) -> None:
        self._settings = settings
        self._output = output
        parameters = {} if settings.epsilon is None else {"epsilon": settings.epsilon}
        self._detector = make_detector(settings.detector, **parameters)
        for name in ("dopplers", "angles"):
            if (text := getattr(settings, name)) is not None:
                parse_frequencies(text, name)
        self._measured = None if settings.steering is None else measured_bank(read_steering(settings.steering))
        self._sizes: tuple[int, int] | None = None

    def process(self, frame: Frame) -> Frame:
        """Return a frame's result, or raise an InputError that says why it cannot be tested."""
        settings = self._settings
        inputs = _inputs(frame)
        sizes = inputs["cube"].shape[:2] if frame.kind == "cube" else self._snapshot_sizes(inputs["cut"])
        if self._sizes is None:
            self._plan(*sizes)
        elif sizes != self._sizes:
            raise InputError(f"the frame has (pulses, channels) {sizes}, but the stream began with {self._sizes}")
        common: dict[str, Any] = {"detector": self._detector, "pfa": settings.pfa, "threads": settings.threads}
        if frame.kind == "cube":
            apart = TESTED_APART[settings.mode]
            result = detect_cube(
                snapshots_of(inputs["cube"], settings.mode),
                self._bank.vectors,
                training=self._k,
                guard=settings.guard,
                stride=settings.stride,
                **common,
            )
        else:
            apart = ()
            result = self._window.detect(inputs["cut"], inputs["secondary"], self._bank.vectors, **common)
        if self._sizes is None:
            self._sizes = sizes
            self._announce(result)
        return self._result_frame(frame, result, apart, inputs)

    def _snapshot_sizes(self, cut: NDArray) -> tuple[int, int]:
        mode = self._settings.mode
        if mode not in ("temporal", "spatial"):
            raise InputError(f"mode {mode} needs cube frames; snapshots frames take temporal or spatial")
        return (cut.shape[1], 1) if mode == "temporal" else (1, cut.shape[1])

    def _plan(self, pulses: int, channels: int) -> None:
        settings = self._settings
        self._bank: Bank = self._measured or make_bank(
            settings.mode, pulses, channels, settings.dopplers, settings.angles
        )
        self._n = self._bank.vectors.shape[1]
        self._k = settings.training or 2 * self._n
        self._window = TimeWindow(self._k)
        self._bins = doppler_bins(pulses)
        self._whole_cell = self._n == pulses * channels
        steering = None if settings.steering is None else settings.steering.resolve()
        resolved = {"detector": self._detector.name, "training": self._k, "steering": steering}
        self._config = {
            "detection": settings.model_copy(update=resolved | self._detector.parameters).model_dump(mode="json"),
            "output": self._output.model_dump(mode="json"),
        }

    def _announce(self, result: DetectionResult) -> None:
        tests, pfa = result.statistic.size, self._settings.pfa
        log.info(
            f"{self._detector.name}, {self._settings.mode}, N = {self._n}, K = {self._k}, "
            f"bank of {len(self._bank.vectors)}: threshold {result.threshold:.6g}. "
            f"Pfa {pfa:g} over {tests:,} tests means {pfa * tests:.3g} false alarms a frame."
        )

    def _detections(self, result: DetectionResult, apart: tuple[str, ...]) -> dict[str, NDArray]:
        where = np.nonzero(result.detected)
        steering, absent = where[-1], np.full(len(where[-1]), -1)
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10((self._k - self._n + 1) * result.m[where])
        return {
            "range": where[-2],
            "doppler": self._bins[where[0]] if apart == ("doppler",) else self._bank.doppler[steering],
            "angle": self._bank.angle[steering],
            "statistic": result.statistic[where],
            "snr_db": snr_db,
            "steering": steering,
            "pulse": where[0] if apart == ("pulse",) else absent,
            "channel": where[0] if apart == ("channel",) else absent,
        }

    def _result_frame(
        self, frame: Frame, result: DetectionResult, apart: tuple[str, ...], inputs: dict[str, NDArray]
    ) -> Frame:
        cells = (*apart, "range")
        parts: dict[str, tuple[NDArray, tuple[str, ...]]] = {
            name: (column, ("detection",)) for name, column in self._detections(result, apart).items()
        }
        parts["valid"] = result.valid, cells
        parts["bank_doppler"] = self._bank.doppler, ("steering",)
        parts["bank_angle"] = self._bank.angle, ("steering",)
        if self._output.statistics == "max":
            parts["statistics"] = result.statistic.max(axis=-1), cells
        elif self._output.statistics == "all":
            parts["statistics"] = result.statistic, (*cells, "steering")
        if self._output.keep_input:
            parts |= {name: (array, SNAPSHOT_AXES.get(name, CUBE_AXES)) for name, array in inputs.items()}
        residual = np.maximum(result.q[result.valid][:, None] - result.m[result.valid], 0)
        meta = frame.meta | {
            "config": frame.meta.get("config", {}) | self._config,
            "input": frame.kind,
            "n": self._n,
            "whole_cell": self._whole_cell,
            "threshold": float(result.threshold),
            "loss_factor": float(np.mean(1 / (1 + residual))) if residual.size else float("nan"),
        }
        arrays = {name: array for name, (array, _) in parts.items()}
        axes = {name: names for name, (_, names) in parts.items()}
        return replace(frame, kind="result", arrays=arrays, axes=axes, meta=meta)


def _inputs(frame: Frame) -> dict[str, NDArray]:
    """A frame's input arrays, checked, with a cube as (pulse, channel, range)."""
    names = ("cube",) if frame.kind == "cube" else tuple(SNAPSHOT_AXES)
    for name in names:
        array = frame.arrays.get(name)
        if array is None or array.dtype.kind != "c" or not array.size:
            raise InputError(f"a {frame.kind} frame needs a complex array named {name!r} that is not empty")
        if name != "cube" and frame.axes[name] != SNAPSHOT_AXES[name]:
            raise InputError(f"array {name!r} has axes {frame.axes[name]}; they must be {SNAPSHOT_AXES[name]}")
    if frame.kind == "cube":
        return {"cube": order_cube(frame.arrays["cube"], frame.axes["cube"])}
    return {name: frame.arrays[name] for name in names}
