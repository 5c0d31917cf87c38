"""The settings that a recording needs beyond the user's own: a configuration beside it, and what its samples show."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.config.layers import Layer
from pipeline.config.settings import InputSettings
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube
from pipeline.inspection.suggestions import is_compressed, suggest_input, suggest_processing
from pipeline.model.arrays import Array
from pipeline.model.health import Symptom, capture_symptoms
from pipeline.recordings.boards.defaults import board_layer, input_of
from pipeline.recordings.boards.finding import config_for, configs_beside
from pipeline.recordings.boards.infineon import config_beside
from pipeline.recordings.contents import FileContents
from pipeline.recordings.opening import RAW, format_of
from pipeline.sources.files import FileSource, file_source

_MOST_LISTED = 10


class Proposal:
    """Settings for recordings like the first of `paths`. Call `read_axes`, and then `read_samples`.

    What the user's `layers` give is never guessed. Each finding adds one of the `notes`.
    """

    def __init__(self, paths: Sequence[Path], layers: list[Layer]) -> None:
        self.notes: list[str] = []
        self.layers = [*layers, _ti_config_beside(paths[0], input_of(layers), self.notes)]
        """The user's, and a TI configuration that was found."""
        self.board = board_layer(self.layers, paths[0])
        self.input = input_of([self.board, *self.layers])
        self.guessed: Layer = {"input": {}}
        self.guessed_axes = False
        self.symptoms: list[Symptom] = []
        """Where a capture disagrees with its configuration."""
        self._paths, self._given = paths, input_of(layers)
        self._stated = self._compressed = False

    def configuration_of(self, path: Path) -> Path | None:
        """Return the board's configuration that is given, or else the one that lies beside this recording."""
        given = self._given
        if named := given.ti_config or given.infineon_config:
            return named
        found = _ti_config_beside(path, given, []).get("input", {}).get("ti_config")
        return found or (None if given.axes else config_beside(path))

    def require_one_configuration(self) -> None:
        """Refuse recordings whose own configurations differ. The first one's would put echoes in wrong places."""
        first, *others = self._paths
        own = self.configuration_of(first)
        for path in others:
            if (theirs := self.configuration_of(path)) in (None, own):
                continue
            if Proposal([path], self.layers[:-1]).board != self.board:
                raise InputError(
                    f"{path} has the configuration {theirs}, and {first} has {own or 'none'}, which differs; scan them "
                    "one at a time"
                )

    def read_axes(self, contents: FileContents) -> None:
        """Choose among the first file's `contents`, and name the axes. A file of this package states all that."""
        self._stated, self._compressed = contents.config is not None, any(map(is_compressed, contents.arrays))
        if not self._stated:
            self.guessed["input"], self.guessed_axes = suggest_input(contents, self.input, self.notes)

    def read_samples(self) -> Array | None:
        """Choose the processing, unless a board or the file gives it. Return the first cube, if frames are cubes."""
        source = self._open()
        source.require_sendable()
        frame = next(source.frames(1))
        self.symptoms = capture_symptoms(frame.meta)
        if frame.kind != "cube":
            return None
        cube = order_cube(frame.arrays["cube"], frame.axes["cube"])
        if self.board or self._stated:
            return cube
        known: dict[str, Any] = {}
        for layer in (source.defaults, *self.layers):
            known |= {key: value for section in layer.values() for key, value in section.items()}
        found = suggest_processing(cube, source.length(None), known, self._compressed, self.notes)
        self.guessed = found | {"input": self.guessed["input"] | found["input"]}
        return 1j * cube.conj() if found["input"] else cube

    def source(self) -> FileSource:
        """Return the recordings as a source, whose own defaults include what was guessed."""
        source = self._open()
        for section in self.guessed.keys() - {"input"}:
            source.defaults[section] = self.guessed[section] | source.defaults[section]
        return source

    def _open(self) -> FileSource:
        return file_source(self._paths, [{"input": self.guessed["input"]}, *self.layers])


def _ti_config_beside(path: Path, given: InputSettings, notes: list[str]) -> Layer:
    """Name the TI configuration that lies beside a capture, if the settings do not say how to read that."""
    if given.ti_config or given.infineon_config or given.dtype or given.shape or format_of(path, given) is not RAW:
        return {}
    found, beside = config_for(path), configs_beside(path)
    others = ", ".join([other.name for other in beside if other != found][:_MOST_LISTED])
    if found is None:
        if others:
            raise InputError(
                f"cannot tell which configuration {path} was made with; give --ti-config. Beside it: {others}"
            )
        return {}
    notes.append(
        f"--ti-config is {found.name}, which lies beside the capture." + (f" Also there: {others}." if others else "")
    )
    return {"input": {"ti_config": found}}
