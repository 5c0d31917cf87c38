"""The detector stage as an object, with no sockets or files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pipeline.analysis.health import Health
from pipeline.config.layers import ConfigSource
from pipeline.model.frame import Frame, cube_frame, snapshots_frame
from pipeline.model.health import HealthEvent
from pipeline.processing.processor import Processor
from pipeline.processing.thresholder import Thresholder
from pipeline.testbed.result import FrameResult
from pipeline.testbed.settings import configure

_TAKEN = ("frontend", "detection", "output.statistics", "output.peak_range", "output.peak_speed")


class StreamDetector:
    """Takes frames and returns results, as `cfarstream detect` does.

    `config` is the path of a TOML file, or its sections as a dict. Keywords, named as the flags are, override it. The
    first frame fixes the snapshot's size and the stride. A frame that is refused raises InputError and changes nothing.
    """

    def __init__(self, config: ConfigSource = None, **settings: Any) -> None:
        self._processor = Processor(configure(config, settings, "StreamDetector", _TAKEN))
        self._thresholder, self._health = Thresholder(), Health()
        self._sequence = 0

    @property
    def model_warning(self) -> str | None:
        """Why the data so far do not fit the model that the thresholds rest on, if they do not."""
        return self._health.check.warning

    @property
    def health(self) -> list[HealthEvent]:
        """What has been wrong with the data so far: the latest 100 events, oldest first."""
        return [replace(event) for event in self._health.events]

    def process(
        self, cube: ArrayLike, axes: str | Sequence[str] | None = None, radar_time_s: float | None = None
    ) -> FrameResult:
        """Test a complex cube. `axes` names its axes, and may be left out for (pulse, channel, range)."""
        return self._test(cube_frame(self._sequence, cube, axes, radar_time_s))

    def process_snapshots(self, cut: ArrayLike, secondary: ArrayLike, radar_time_s: float | None = None) -> FrameResult:
        """Test each row of `cut` (B, N) once its snapshots in `secondary` (B, J, N) have entered the window."""
        return self._test(snapshots_frame(self._sequence, cut, secondary, radar_time_s))

    def change(self, **settings: Any) -> None:
        """Change the detector, its parameters, the Pfa or the steering bank from the next frame on."""
        self._processor.change(settings)

    def _test(self, frame: Frame) -> FrameResult:
        result = self._thresholder.decide(self._processor.process(frame)).result
        self._sequence += 1
        self._health.record(result.sequence, self._health.examine(result))
        return FrameResult.of(result)
