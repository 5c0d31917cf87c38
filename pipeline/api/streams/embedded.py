"""The detector stage as an object, with no sockets or files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pipeline.analysis.health import Health
from pipeline.api.recording import Recording
from pipeline.api.streams.result import FrameResult
from pipeline.api.streams.settings import configure
from pipeline.config.layers import ConfigSource
from pipeline.config.named_list import split_list
from pipeline.errors import InputError
from pipeline.model.axes import named_axes
from pipeline.model.frame import Frame, cube_frame, snapshots_frame
from pipeline.model.health import HealthEvent
from pipeline.processing.processor import Processor
from pipeline.processing.thresholds.thresholder import Thresholder

_TAKEN = ("frontend", "detection", "output.statistics", "output.peak_range", "output.peak_speed")


class StreamDetector:
    """Takes frames and returns results, as `cfarstream detect` does.

    The first frame fixes the snapshot's size and the stride. A refused frame raises InputError and changes nothing.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or its sections.
    **settings
        Named as the flags are, and overriding `config`. `detector` takes names and objects, or a list of them. A
        setting that names a file of one array, such as `steering`, also takes the array.

    Examples
    --------
    >>> cube = np.random.default_rng(0).standard_normal((16, 1, 600)).view(complex)
    >>> cube[:, 0, 123] += 5 * pipeline.steering_vectors(0.25, 16)
    >>> detector = pipeline.StreamDetector(detector="robust", alarms_per_frame=0.001)
    >>> peak = detector.process(cube).peaks[0]
    >>> print(f"cell {peak['range']:.0f}, Doppler {peak['doppler']:.2f}")
    cell 123, Doppler 0.25
    """

    def __init__(self, config: ConfigSource = None, **settings: Any) -> None:
        self._processor = Processor(configure(config, settings, "StreamDetector", _TAKEN))
        self._thresholder, self._health = Thresholder(), Health()
        self._sequence = 0

    def __repr__(self) -> str:
        settings = self._processor.config.detection
        names = ", ".join(name for name, _ in split_list(settings.detector))
        return f"<StreamDetector {names}: {settings.mode} mode, {self._sequence:,} frames so far>"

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
        """Test a cube.

        Parameters
        ----------
        cube : complex array
            By default (pulse, channel, range). An xarray's own dimensions are used, in any order.
        axes : str or list of str, optional
            The names of its axes, as in "range,pulse".
        radar_time_s : float, optional
            When the radar took it.

        Returns
        -------
        FrameResult
        """
        frame = cube_frame(self._sequence, cube, axes, radar_time_s)
        try:
            return self._test(frame)
        except InputError as error:
            shape = frame.arrays["cube"].shape
            if axes or named_axes(cube) or shape[-1] == max(shape):
                raise
            names = ["pulse", "channel"]
            names.insert(shape.index(max(shape)), "range")
            hint = f"The cube {shape} looks transposed, since range must come last: try axes={','.join(names)!r}"
            raise InputError(f"{error}. {hint}") from None

    def replay(self, recording: Recording) -> Iterator[FrameResult]:
        """Yield the result of each frame of a `recording` from `open_recording`, under its own number and time."""
        return map(self._test, recording.frames())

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
