"""Comparing detectors, estimators and K on a user's own recording."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from pipeline.api.recording import Recording
from pipeline.config.layers import ConfigSource, Layer, resolve, user_layers
from pipeline.config.objects import label_of
from pipeline.config.settings import DETECTOR_PARAMETERS, Config, as_text
from pipeline.config.unused import unused, warn_of_foreign, warn_of_unused
from pipeline.detection.arguments import bounded_number, complex_samples, probability, whole_number
from pipeline.detection.detectors.range_spread import MOST_CELLS
from pipeline.detection.theory.design import known_covariance_snr_db
from pipeline.detection.threads import in_threads
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.model.arrays import Array
from pipeline.model.axes import named_axes
from pipeline.model.frame import Frame, cube_frame
from pipeline.sources.files import FileSource, file_source
from pipeline.tuning.false_alarms import hold_out, likely_targets
from pipeline.tuning.outcome import Candidate, Tuning
from pipeline.tuning.ranking import Trials, rank
from pipeline.tuning.sample import Sample, take_sample
from pipeline.tuning.targets import CASES, SNRS_DB, Placer, respond

Recordings = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Array | Recording | FileSource
RANKINGS = {"all": CASES, "alone": CASES[:2], "matched": CASES[:1], "mismatched": CASES[1:2], "pairs": CASES[2:]}
_DETECTORS, _ESTIMATORS = "robust,kelly,amf,ace,ca-cfar,os-cfar", "sample,normalised,censored"
# The Pfa of the comparison is raised, up to the highest, until the recording should give so many false alarms.
_WANTED_ALARMS, _FEWEST_ALARMS, _HIGHEST_PFA = 100, 10, 0.01
# A comparison decides if the best is known to this many dB, and none that is tied with it may be further behind.
_DECISIVE_DB = 2.0


def tune(
    recordings: Recordings,
    config: ConfigSource = None,
    *,
    estimator: str | Sequence[str] | None = None,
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
        By default all three estimators; K of 1.5N, 2N and 4N; and one hop.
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
    names = [
        resolve({"detection": {"estimator": name}}).detection.estimator
        for name in as_text(estimator or _ESTIMATORS).split(",")
    ]
    sizes = [] if training is None else [whole_number("training", k, 1) for k in np.ravel(training).tolist()]
    hops = [] if hop is None else [whole_number("hop", one, 1) for one in np.ravel(hop).tolist()]
    with threadpool_limits(1):
        sample = take_sample(frames, compared, list(dict.fromkeys(names)), sizes, hops)
        return _compare(sample, compared, pd, cos2, cells, RANKINGS[rank_by], seed)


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
    if fixed := [key for key in ("threshold", "thresholds") if given.get(key) is not None]:
        raise InputError(f"tune measures each candidate's thresholds itself; leave {fixed[0]} out")
    choice = {"detector": given.get("detector") or _DETECTORS, "threshold": None, "thresholds": None}
    return resolve(defaults, *layers, {"detection": choice})


def _compare(
    sample: Sample, config: Config, pd: float, cos2: float, cells: int, ranked: Sequence[str], seed: int
) -> Tuning:
    plan, threads, passes = sample.passes[0].setup.plan, config.detection.threads, sample.passes
    clear = ~likely_targets(sample)
    tests = int(clear.sum()) * sample.frames[0].shape[1] * plan.vectors
    if tests * _HIGHEST_PFA < _FEWEST_ALARMS:
        raise InputError(
            f"the recording is too short to decide: it has {tests:,} tests away from its strong returns, and a Pfa of "
            f"{_HIGHEST_PFA:g} takes about {_WANTED_ALARMS / _HIGHEST_PFA:,.0f} to measure; give more frames"
        )
    design = passes[0].setup.config.detection.pfa
    pfa = max(design, min(10.0 ** math.ceil(math.log10(_WANTED_ALARMS / tests)), _HIGHEST_PFA))
    placer = Placer(sample, clear, cos2, cells, known_covariance_snr_db(pd, pfa=pfa), seed)
    rounds, responses = [], []
    with track("tuning", placer.rounds + len(sample.frames)) as advance:
        advance(0, "measuring false alarms")
        held = list(in_threads(partial(hold_out, sample, clear=clear, pfa=pfa), passes, threads))
        advance(len(sample.frames), "adding targets")
        for number in range(placer.rounds):
            targets = placer.draw(number)
            responses.append(list(in_threads(partial(respond, sample, targets=targets), passes, threads)))
            rounds.append((targets.cases, targets.snrs, sample.groups[targets.frame][targets.cells]))
            advance(1)
    cases, snrs, groups = map(np.concatenate, zip(*rounds, strict=True))
    trials = []
    for one, detectors, parts in zip(passes, held, zip(*responses, strict=True), strict=True):
        x, zones = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        for row, detector, own, values in zip(one.setup.plan.detectors, one.detectors, detectors, x, strict=True):
            trials.append(
                Trials(
                    row.label,
                    one.estimator,
                    not detector.traits.adapts,
                    one.window.k,
                    one.window.hop,
                    own,
                    values - own.x[sample.folds[groups], zones],
                )
            )
    candidates = rank(trials, cases, snrs, groups, ranked, pfa, pd, seed)
    decisive = tests * pfa >= _WANTED_ALARMS and _decides(candidates)
    notes = _notes(candidates, decisive, pfa, design, int((~clear).sum()), ranked)
    best = _best_config(config, candidates[0], sample)
    return Tuning(candidates, best, pfa, pd, cos2, len(sample.frames), tests, len(cases), decisive, notes, SNRS_DB)


def _decides(candidates: list[Candidate]) -> bool:
    best = candidates[0].score_db
    if math.isinf(best.value):
        return False
    furthest = max(one.score_db.value for one in candidates if one.tied) - best.value
    return max(best.high - best.value, best.value - best.low, furthest) <= _DECISIVE_DB


def _notes(
    candidates: list[Candidate], decisive: bool, pfa: float, design: float, left_out: int, ranked: Sequence[str]
) -> list[str]:
    best, ties = candidates[0], sum(one.tied for one in candidates) - 1
    notes = [f"Best: {best.name}, with measured thresholds" + (f"; tied with it: {ties} more." if ties else ".")]
    notes.append(f"The score is the mean SNR over: {', '.join(ranked)}. Never counts as {SNRS_DB[-1]:g} dB.")
    if math.isinf(best.score_db.value):
        notes.append("No candidate reaches the Pd, so the ranking means nothing. Try a lower --pd or higher --cos2.")
    elif not decisive:
        notes.append("The recording is too short to decide: the ranking may change with more data. Give more frames.")
    baseline = min(candidates, key=lambda one: (not one.baseline, one.snr_db["matched"].value))
    if baseline.baseline and not best.baseline and math.isfinite(needed := best.snr_db["matched"].value):
        gain = min(theirs := baseline.snr_db["matched"].value, SNRS_DB[-1]) - needed
        amount = f"gains {'over ' * math.isinf(theirs)}{gain:.1f} dB on" if gain >= 0 else f"loses {-gain:.1f} dB to"
        notes.append(f"For a lone matched target, it {amount} the best baseline, which is {baseline.name}.")
    if (fastest := max((one for one in candidates if one.tied), key=lambda one: one.hop)).hop > best.hop:
        notes.append(f"Faster, and tied with the best: {fastest.name}.")
    if pfa > design:
        notes.append(f"There are too few tests to measure a Pfa of {design:g}, so the comparison is at {pfa:g}.")
    if not best.holds_pfa:
        notes.append(
            f"Its thresholds gave {best.pfa_over_design} times the design Pfa on data new to them. The ranking allows "
            "for that, but a run will not. If the Pfa matters most, take a row with a lower Pfa/design."
        )
    if left_out:
        notes.append(f"{left_out:,} range cells lie at returns that look like targets, and were left out.")
    return notes


def _best_config(config: Config, best: Candidate, sample: Sample) -> Layer:
    """Return what differs from the defaults, with the best candidate's settings and its strides."""
    sections = config.absolute().model_dump(
        mode="json", exclude_defaults=True, exclude_none=True, include={"input", "frontend", "detection"}
    )
    window, plan = sample.passes[0].window, sample.passes[0].setup.plan
    kept = {
        key: value
        for key, value in sections["detection"].items()
        if key not in (*DETECTOR_PARAMETERS, "threads", "hop", *dict(unused(config)))
    }
    chosen = {"detector": best.detector, "estimator": best.estimator, "training": best.training, "cfar": "measured"}
    chosen |= {"hop": best.hop} if best.hop > 1 else {}
    spacing = {"stride": window.stride} | ({"bin_stride": window.bin_stride} if window.bins > 1 else {})
    rate = {} if config.detection.alarms_per_frame else {"pfa": config.detection.pfa}
    sections["detection"] = kept | {"mode": plan.setting("mode")} | rate | spacing | chosen
    given = {
        label_of(one.name, one.parameters) if hasattr(one, "evaluate") else key: one
        for key, one in config.objects.items()
    }
    return {
        name: {key: given.get(str(value), given.get(Path(str(value)).name, value)) for key, value in values.items()}
        for name, values in sections.items()
        if values
    }
