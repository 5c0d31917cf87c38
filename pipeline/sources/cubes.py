"""The bytes of one live frame as a cube, read as those of a raw file are."""

from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.model.axes import axis_names
from pipeline.model.frame import Frame, cube_frame
from pipeline.model.limits import require_sendable
from pipeline.recordings.axes import parse_shape
from pipeline.recordings.contents import FileContents
from pipeline.recordings.formats.raw import frame_bytes, framing_of, part_type, raw_samples
from pipeline.recordings.pieces import Pieces
from pipeline.recordings.samples import Samples, find_samples


class CubeDecoder:
    """Checks the [input] `settings` of the source that has this `name`. `frontend` has the settings that they imply."""

    def __init__(self, name: str, settings: InputSettings, dtype: str) -> None:
        if settings.shape is None or settings.axes is None:
            raise InputError(
                f"{name} needs the cube's --shape and --axes, as in 16,4,256 and pulse,channel,range; or --ti-config"
            )
        if -1 in parse_shape(settings.shape) or "frame" in axis_names(settings.axes.split(",")):
            raise InputError(f"{name} needs the shape of one frame, with a length for each of its axes")
        self._name, self._settings = (
            name,
            settings.model_copy(update={"dtype": settings.dtype or dtype, "dataset": None}),
        )
        self._framing, self.part = framing_of(self._settings), part_type(self._settings.dtype or "")
        self.frame_bytes = self._framing.stored_bytes if self._framing else frame_bytes(self._settings)
        require_sendable(8 * self.frame_bytes // self.part.itemsize, "check --shape")
        self.frontend = self._samples(b"").frontend

    def frame(self, number: int, data: bytes | bytearray) -> Frame:
        """Return the frame that these bytes hold."""
        samples = self._samples(bytes(data))
        return cube_frame(number, samples.array.read((slice(None),) * len(samples.axes)), samples.axes)

    def _samples(self, data: bytes) -> Samples:
        stored = raw_samples(Pieces([data], [0, self.frame_bytes, 0, 0]), self._settings, self._framing)
        return find_samples(self._name, FileContents("raw binary", {"samples": stored}), self._settings)
