"""A recording, opened from Python as `cfarstream replay` opens it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.layers import ConfigSource, Layer, Suggested, resolve, user_layers
from pipeline.config.unused import unused, warn_of_foreign, warn_of_unused
from pipeline.errors import InputError
from pipeline.extensions.extras import optional
from pipeline.frontend.cube import order_cube
from pipeline.model.arrays import Array
from pipeline.model.axes import CUBE_AXES
from pipeline.model.frame import Frame
from pipeline.sources.files import file_source

_SECTIONS = ("frontend", "detection", "output")


class Recording:
    """The frames of some files. `open_recording` makes one.

    Its length is the count of frames. Indexing and iterating give complex cubes (pulse, channel, range), as they are
    before the front end, and read only those.

    Attributes
    ----------
    config : dict
        The settings that `replay` would use, by section, for `StreamDetector`.

    Examples
    --------
    >>> np.save("cubes.npy", np.ones((5, 200, 16), complex))
    >>> recording = pipeline.open_recording("cubes.npy", axes="frame,range,pulse")
    >>> len(recording), recording[-1].shape, recording[1:3].shape
    (5, (16, 1, 200), (2, 16, 1, 200))
    """

    def __init__(self, paths: Sequence[Path], layers: list[Layer]) -> None:
        self._source = file_source(paths, layers)
        config = resolve(self._source.defaults, *layers)
        warn_of_unused(config, layers)
        idle, self._limit = dict(unused(config)), config.stream.frames
        sections = config.model_dump(include=set(_SECTIONS), exclude_defaults=True)
        suggested = Suggested(
            (name, {key: value for key, value in section.items() if key not in idle and key != "keep_input"})
            for name, section in sections.items()
        )
        suggested.update({"objects": config.objects} if config.objects else {})
        suggested.given = {key for layer in layers for section in layer.values() for key in section}
        self.config: Layer = suggested

    def __repr__(self) -> str:
        name, account = self._source.paths[0].name, self._source.settings["understood"]
        return f"<Recording of {len(self):,} frames in {name}: {account}>"

    def __len__(self) -> int:
        return self._source.length(self._limit)

    def __iter__(self) -> Iterator[Array]:
        return map(_cube, self.frames())

    def __getitem__(self, index: int | slice) -> Array:
        places = range(len(self))[index]
        return _cube(self._source.frame_at(places)) if isinstance(places, int) else np.array([self[i] for i in places])

    def frames(self) -> Iterator[Frame]:
        """Yield each `Frame`, with its number and its time. These may also hold snapshots."""
        return self._source.frames(self._limit)

    def to_xarray(self, frames: slice = slice(None)) -> Any:
        """Return some `frames`, by their places, as an xarray.DataArray (frame, pulse, channel, range)."""
        xarray, chosen = optional("xarray", "to_xarray"), list(map(self._source.frame_at, range(len(self))[frames]))
        if not chosen:
            raise InputError(f"frames is {frames}, which holds none of the {len(self):,}")
        numbers = [frame.sequence for frame in chosen]
        return xarray.DataArray(np.array(list(map(_cube, chosen))), {"frame": numbers}, ("frame", *CUBE_AXES), "cube")


def _cube(frame: Frame) -> Array:
    if frame.kind != "cube":
        raise InputError("the recording holds snapshots, not cubes; take them from its frames method")
    return order_cube(frame.arrays["cube"], frame.axes["cube"])


def open_recording(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], config: ConfigSource = None, **settings: Any
) -> Recording:
    """Open a recording in any format that `cfarstream replay` reads.

    Parameters
    ----------
    paths : path, or list of paths
        Several files are read one after another.
    config : path or dict, optional
        A TOML file, or its sections.
    **settings
        Named as the flags of `replay` are, such as `axes`, `dataset` and `ti_config`.

    Returns
    -------
    Recording
        Its cubes, and the settings that suit them.

    Examples
    --------
    >>> cubes = np.random.default_rng(0).standard_normal((5, 16, 400)).view(complex)
    >>> np.save("cubes.npy", cubes)
    >>> recording = pipeline.open_recording("cubes.npy", axes="frame,pulse,range")
    >>> detector = pipeline.StreamDetector(recording.config, pfa=1e-8)
    >>> [len(result.peaks) for result in detector.replay(recording)]
    [0, 0, 0, 0, 0]
    """
    layers = user_layers(config, settings)
    warn_of_foreign(layers[-1], ("input", *_SECTIONS, "stream.frames"), "open_recording")
    return Recording(list(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths)), layers)
