"""Comparing detectors, estimators and K on a user's own recording."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from pipeline.api.recording import Recording
from pipeline.config.combinations import require_compatible
from pipeline.config.layers import ConfigSource, Layer, resolve, user_layers
from pipeline.config.registry import find_estimator
from pipeline.config.settings import Config, estimator_name
from pipeline.config.unused import warn_of_foreign, warn_of_unused
from pipeline.detection.arguments import bounded_number, complex_samples, probability, whole_number
from pipeline.detection.detectors.range_spread import MOST_CELLS
from pipeline.detection.training.estimators import Estimator
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.axes import named_axes
from pipeline.model.frame import Frame, cube_frame
from pipeline.sources.files import FileSource, file_source
from pipeline.tuning.comparing import compare
from pipeline.tuning.outcome import Tuning
from pipeline.tuning.sample import Choices, take_sample
from pipeline.tuning.targets import CASES

Recordings = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Array | Recording | FileSource
RANKINGS = {"all": CASES, "alone": CASES[:2], "matched": CASES[:1], "mismatched": CASES[1:2], "pairs": CASES[2:]}
_DETECTORS, _ESTIMATORS = "robust,kelly,amf,ace,ca-cfar,os-cfar", "sample,normalised,censored"


def tune(
    recordings: Recordings,
    config: ConfigSource = None,
    *,
    estimator: str | Estimator | Sequence[str | Estimator] | None = None,
    training: int | Sequence[int] | None = None,
    hop: int | Sequence[int] | None = None,
    pd: float = 0.9,
    cos2: float = 0.8,
    target_cells: int = 1,
    rank_by: str = "all",
    seed: int = 0,
    **settings: Any,
) -> Tuning:
    """Add simulated targets to a recording, and rank settings by the SNR that they need at the same measured Pfa.

    Parameters
    ----------
    recordings : path, list of paths, Recording, or complex array
        An array is one (pulse, channel, range) cube, or a stack of them. An xarray's dimensions may have any order.
    config : path or dict, optional
        A TOML file, or its sections.
    estimator, training, hop : a value, or a list to compare
        By default all three estimators; K of 1.5N, 2N and 4N; and one hop. An estimator may be a function. Unless
        one of these or `window` is given, the pooled window is compared too; and so is a persymmetric covariance,
        unless one of these or `structure="none"` is given. `structure="persymmetric"` always adds it.
    pd : float
        The probability of detection to reach.
    cos2 : float
        The squared cosine between a mismatched target and its steering vector, once both are whitened.
    target_cells : int
        The range cells that each added target covers.
    rank_by : str
        The targets that decide: all, alone, matched, mismatched or pairs.
    seed : int
        With the data and the settings, it fixes the result.
    **settings
        As for `StreamDetector`. `detector` lists those to compare: by default robust, kelly, amf and ace, with ca-cfar
        and os-cfar as the baseline.

    Returns
    -------
    Tuning
        The ranking, and the best settings as a config.

    Examples
    --------
    >>> cubes = np.random.default_rng(0).standard_normal((8, 4, 1, 4000)).view(complex)
    >>> tuning = pipeline.tune(cubes, detector="kelly", estimator="sample", training=[6, 24], rank_by="matched")
    >>> tuning.best.name
    'kelly, sample, K = 24'
    """
    pd, cos2, seed = probability("pd", pd), bounded_number("cos2", cos2, 0, 1), whole_number("seed", seed, 0)
    cells = int(bounded_number("target_cells", whole_number("target_cells", target_cells, 1), 1, MOST_CELLS))
    if rank_by not in RANKINGS:
        raise InputError(f"rank_by is {rank_by!r}; give one of {', '.join(RANKINGS)}")
    layers = user_layers(config, settings)
    warn_of_foreign(layers[-1], ("input", "frontend", "detection", "stream.frames"), "tune")
    frames, defaults = _frames(recordings, layers)
    own = resolve(defaults, *layers)
    warn_of_unused(own, layers)
    compared = _compared(defaults, layers)
    estimators = _named_estimators(estimator or _ESTIMATORS)
    sizes = [] if training is None else [whole_number("training", k, 1) for k in np.ravel(training).tolist()]
    hops = [] if hop is None else [whole_number("hop", value, 1) for value in np.ravel(hop).tolist()]
    windows = ["sliding"] if sizes or hops or estimator else ["sliding", "pooled"]
    structure = compared.detection.structure or ("none" if sizes or hops or estimator else None)
    if any(layer.get("detection", {}).get("window") for layer in layers):
        windows = [compared.detection.window]
        require_compatible(
            f"window {windows[0]}", *(["estimator"] if estimator and set(estimators) != {"sample"} else [])
        )
    with threadpool_limits(1):
        weights = {name: find_estimator(given) for name, given in estimators.items()}
        sample = take_sample(frames, compared, Choices(weights, sizes, hops, windows, structure))
        tuning = compare(sample, pd, cos2, cells, RANKINGS[rank_by], seed)
    tuning.config["detection"]["estimator"] = estimators[tuning.best.estimator]
    return tuning


def _named_estimators(given: str | Estimator | Sequence[str | Estimator]) -> dict[str, str | Estimator]:
    """A function goes by its own name, with a number if that is taken."""
    named: dict[str, str | Estimator] = {}
    for item in [given] if isinstance(given, str) or callable(given) else given:
        if isinstance(item, str):
            named |= {name: name for name in map(estimator_name, item.split(","))}
        else:
            name = getattr(item, "__name__", type(item).__name__)
            named[f"{name} {len(named) + 1}" if name in named else name] = item
    return named


def _frames(recordings: Recordings, layers: list[Layer]) -> tuple[Iterable[Frame], Layer]:
    """Return the frames, and the settings that their file suggests."""
    limit = resolve(*({"stream": layer.get("stream", {})} for layer in layers)).stream.frames
    if isinstance(recordings, Recording):
        return islice(recordings.frames(), limit or None), recordings.config
    if hasattr(recordings, "__array__"):
        cubes, names = complex_samples("recordings", cast(Array, recordings)), named_axes(recordings)
        if names is None:
            cubes = cubes[None] if cubes.ndim == 3 else cubes
        else:
            cubes = np.moveaxis(cubes, names.index("frame"), 0) if "frame" in names else cubes[None]
        axes = names and [name for name in names if name != "frame"]
        return (cube_frame(number, cube, axes) for number, cube in enumerate(cubes[: limit or None])), {}
    if not isinstance(recordings, FileSource):
        paths = [recordings] if isinstance(recordings, str | os.PathLike) else recordings
        recordings = file_source(list(map(Path, paths)), layers)
    return recordings.frames(limit), recordings.defaults


def _compared(defaults: Layer, layers: list[Layer]) -> Config:
    """Return the settings with every detector to compare: the usual ones, unless a keyword or flag lists others."""
    given = layers[-1].get("detection", {})
    require_compatible("tune", *(key for key, value in given.items() if value is not None))
    choice = {"detector": given.get("detector") or _DETECTORS, "threshold": None, "thresholds": None}
    return resolve(defaults, *layers, {"detection": choice})
