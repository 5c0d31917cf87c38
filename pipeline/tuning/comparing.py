"""The comparison that `tune` makes on a sample, its notes, and the best candidate's settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.layers import Layer
from pipeline.config.named_list import with_files
from pipeline.config.objects import label_of
from pipeline.config.settings import DETECTOR_PARAMETERS, Config
from pipeline.config.unused import unused
from pipeline.detection.theory.design import known_covariance_snr_db
from pipeline.detection.threads import in_threads
from pipeline.errors import InputError
from pipeline.feedback.progress import track
from pipeline.tuning.false_alarms import hold_out, likely_targets
from pipeline.tuning.outcome import Candidate, Tuning
from pipeline.tuning.ranking import ENOUGH_RETURNS, CandidateTrials, rank
from pipeline.tuning.sample import Sample
from pipeline.tuning.strong_returns import lasting_returns, shares_found, strong_returns
from pipeline.tuning.targets import SNRS_DB, TargetPlacer, respond

# The Pfa of the comparison is raised, up to the highest, until the recording should give so many false alarms.
_WANTED_ALARMS, _FEWEST_ALARMS, _HIGHEST_PFA = 100, 10, 0.01
# A comparison decides if the best is known to this many dB, and none that is tied with it may be further behind.
_DECISIVE_DB = 2.0


def compare(sample: Sample, pd: float, cos2: float, cells: int, ranked: Sequence[str], seed: int) -> Tuning:
    """Rank the sample's candidates on the `ranked` cases, for targets of so many `cells`."""
    config, passes, plan = sample.config, sample.passes, sample.passes[0].setup.plan
    threads = config.detection.threads
    returns = strong_returns(sample)
    clear = ~likely_targets(sample, lasting_returns(returns))
    tests = plan.vectors * sum(int((frame.live & kept).sum()) for frame, kept in zip(sample.frames, clear, strict=True))
    if tests * _HIGHEST_PFA < _FEWEST_ALARMS:
        raise InputError(
            f"the recording is too short to decide: it has {tests:,} tests away from its strong returns, and a Pfa of "
            f"{_HIGHEST_PFA:g} takes about {_WANTED_ALARMS / _HIGHEST_PFA:,.0f} to measure; give more frames"
        )
    design = sample.design
    pfa = max(design, min(10.0 ** math.ceil(math.log10(_WANTED_ALARMS / tests)), _HIGHEST_PFA))
    placer = TargetPlacer(sample, clear, cos2, cells, known_covariance_snr_db(pd, pfa=pfa), seed)
    rounds, responses = [], []
    with track("tuning", placer.rounds + len(sample.frames)) as advance:
        advance(0, "measuring false alarms")
        held = list(in_threads(partial(hold_out, sample, clear=clear, pfa=pfa), passes, threads))
        pairs = list(zip(passes, held, strict=True))
        shares = list(in_threads(lambda pair: shares_found(sample, returns, pfa, *pair), pairs, threads))
        advance(len(sample.frames), "adding targets")
        for number in range(placer.rounds):
            targets = placer.draw(number)
            responses.append(list(in_threads(partial(respond, sample, targets=targets), passes, threads)))
            rounds.append((targets.cases, targets.snrs, sample.groups[targets.frame][targets.cells]))
            advance(1)
    cases, snrs, groups = map(np.concatenate, zip(*rounds, strict=True))
    outcomes = [
        [np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)] for parts in zip(*responses, strict=True)
    ]
    # A target counts only where every candidate could test its cell.
    tested = ~np.isnan([x[0] for x, _ in outcomes]).any(axis=0)
    cases, snrs, groups, trials = cases[tested], snrs[tested], groups[tested], []
    for kernel_pass, alarms, (x, zones), found in zip(passes, held, outcomes, shares, strict=True):
        setup, window = kernel_pass.setup, kernel_pass.window
        for index, (row, detector) in enumerate(zip(setup.plan.detectors, setup.detectors, strict=True)):
            settings = (row.label, kernel_pass.estimator, not detector.traits.adapts, window.k, window.hop)
            margins = x[index, tested] - alarms[index].x[sample.folds[groups], zones[tested]]
            trials.append(
                CandidateTrials(*settings, alarms[index], margins, setup.config.detection.window, found[index].item())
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
    furthest = max(candidate.score_db.value for candidate in candidates if candidate.tied) - best.value
    return max(best.high - best.value, best.value - best.low, furthest) <= _DECISIVE_DB


def _notes(
    candidates: list[Candidate], decisive: bool, pfa: float, design: float, left_out: int, ranked: Sequence[str]
) -> list[str]:
    best, ties = candidates[0], sum(candidate.tied for candidate in candidates) - 1
    notes = [f"Best: {best.name}, with measured thresholds" + (f"; tied with it: {ties} more." if ties else ".")]
    notes.append(f"The score is the mean SNR over: {', '.join(ranked)}. Never counts as {SNRS_DB[-1]:g} dB.")
    if math.isinf(best.score_db.value):
        notes.append("No candidate reaches the Pd, so the ranking means nothing. Try a lower --pd or higher --cos2.")
    elif not decisive:
        notes.append("The recording is too short to decide: the ranking may change with more data. Give more frames.")
    baseline = min(candidates, key=lambda candidate: (not candidate.baseline, candidate.snr_db["matched"].value))
    if baseline.baseline and not best.baseline and math.isfinite(needed := best.snr_db["matched"].value):
        gain = min(theirs := baseline.snr_db["matched"].value, SNRS_DB[-1]) - needed
        over = "over " if math.isinf(theirs) else ""
        amount = f"gains {over}{gain:.1f} dB on" if gain >= 0 else f"loses {-gain:.1f} dB to"
        notes.append(f"For a lone matched target, it {amount} the best baseline, which is {baseline.name}.")
    if best.baseline and not all(candidate.baseline for candidate in candidates):
        notes.append("A classical CFAR does better here than any adaptive detector.")
    returns = "the recording's own strong returns"
    lowest = min(candidates, key=lambda candidate: candidate.score_db.value)
    if lowest.score_db.value < best.score_db.value:
        notes.append(f"{lowest.name} scores better, but finds only {lowest.returns_found:.0%} of {returns}.")
    if best.returns_found < ENOUGH_RETURNS:
        notes.append(f"Even the best finds only {best.returns_found:.0%} of {returns}. Try --preset auto.")
    fastest = max((candidate for candidate in candidates if candidate.tied), key=lambda candidate: candidate.hop)
    if fastest.hop > best.hop:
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
        if key not in (*DETECTOR_PARAMETERS, "threads", "hop", "training", "window", *dict(unused(config)))
    }
    files = {path.name: path for path in config.detection.absolute().files.values()}  # a label has only their names
    detector = with_files(best.detector, lambda path: files.get(path.name, path))
    chosen: dict[str, Any] = {"detector": detector, "estimator": best.estimator, "cfar": "measured"}
    chosen |= {"window": "pooled"} if best.window == "pooled" else {"training": best.training}
    if config.detection.preset == "auto":  # it must not choose these anew
        chosen |= {"window": best.window, "guard": window.guard}
    chosen |= {"hop": best.hop} if best.hop > 1 else {}
    spacing = {"stride": window.stride} | ({"bin_stride": window.bin_stride} if window.bins > 1 else {})
    rate = {} if config.detection.alarms_per_frame else {"pfa": config.detection.pfa}
    sections["detection"] = kept | {"mode": plan.setting("mode")} | rate | spacing | chosen
    given = {
        label_of(value.name, value.parameters) if hasattr(value, "evaluate") else key: value
        for key, value in config.objects.items()
    }
    return {
        name: {key: given.get(str(value), given.get(Path(str(value)).name, value)) for key, value in values.items()}
        for name, values in sections.items()
        if values
    }
