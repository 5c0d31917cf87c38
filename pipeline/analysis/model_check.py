"""Checks of the Gaussian model that need no truth.

The loss factor 1 / (1 + q - m) has a known law, and so has the statistic below its threshold, where targets are few.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeline.analysis.summary import ModelFit
from pipeline.analysis.wording import expectation
from pipeline.detection.theory.loss_factor import loss_factor_law
from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.model.health import Symptom
from pipeline.model.plan import Plan
from pipeline.model.result import Result
from pipeline.model.sampling import sampling_step
from pipeline.model.tables import HISTOGRAM_BINS

# In standard deviations of one loss factor. A smaller shift of its mean changes the Pfa little.
_TOLERATED = 0.2
# The model puts a tenth of the loss factors in its first decile, and in its last. Uneven clutter puts more there.
_MOST_OUTER, _MOST_IN_ONE = 0.26, 0.14
# The statistic's tail may hold so many times the model's tests, and this fraction of all tests more, for targets.
_HEAVIEST_TAIL, _TARGET_TESTS = 1.4, 0.003
# So many strong targets may be among a frame's training cells, each in so many Doppler bins.
_TRAINING_TARGETS, _TARGET_BINS = 2, 4
# Sums start afresh after so many cells, to see a small departure; and after so many frames, to see a sudden one.
_LONG_CELLS, _SHORT_FRAMES = 200_000, 16
BRIGHT_FRACTION = 0.01
"""A cell is bright if its q is in this top fraction under the model."""
# Tapers or weak targets may double that.
_MOST_BRIGHT = 0.02
# A run's first frame is judged once, so it may be wrongly suspected this often.
_FIRST_FRAME_RISK = 1e-3
_WHEN_HIGH = (
    "Cells under test resemble their training cells too much, or are weaker. Expect missed targets and another "
    "false-alarm rate than designed. Try a larger --guard, and check --axes and --compress."
)
# The standard deviations that are allowed for chance: in the mean loss factor, in the count of the statistic's tail,
# and in the count of one outer decile. The last two also get a few clusters of tests or cells.
_MEAN_DEVIATIONS, _TAIL_DEVIATIONS, _DECILE_DEVIATIONS = 5, 6, 1.5
_TAIL_CLUSTERS, _DECILE_CLUSTERS = 6, 3
_DECILE_SHARE = 0.1
# At most this share of a frame's cells is taken to have a target among its training cells.
_MOST_BEHIND_TARGETS = 0.25
# A first frame is looked at if K is at least this multiple of N, and this number more.
_LEAST_K_OVER_N, _LEAST_SPARE_K = 1.5, 3
# It must also have this multiple of the detections that noise would give, and this number more.
_SUSPECT_RATIO, _SUSPECT_EXCESS = 3, 5
# The long sums are judged once in this number of frames.
_LONG_JUDGED_EVERY = 4


def _allowed_shift(plan: Plan, cells: int) -> float:
    """Cells that share training cells are not independent, which the factor N allows for."""
    return loss_factor_law(plan.n, plan.k)[1] * (_TOLERATED + _MEAN_DEVIATIONS * math.sqrt(plan.n / cells))


def too_low(plan: Plan, loss_factor: float, cells: int) -> bool:
    """Return whether the mean loss factor of so many valid `cells` is clearly low, as correlated training makes it."""
    if not (plan.lawful and cells):
        return False
    return loss_factor_law(plan.n, plan.k)[0] - loss_factor > _allowed_shift(plan, cells)


def _share_behind_targets(plan: Plan, cells: float) -> float:
    """Return the share of a frame's `cells` that a few targets push into the highest decile, by training them.

    A target takes one of the N - 1 dimensions out of q - m. With two channels that is the only one.
    """
    if plan.input != "cube" or plan.tested is None:
        return 0.0
    lines = min(_TARGET_BINS, plan.tested.pulses) if plan.binned else plan.tested.pulses * plan.tested.channels / plan.n
    return min(_TRAINING_TARGETS * 2 * plan.reach * lines / cells, _MOST_BEHIND_TARGETS) / (plan.n - 1) ** 2


def check_first_frame(plan: Plan, q: Floats, places: Indices) -> Iterator[Symptom]:
    """Look for uneven clutter in a frame that may be too short for the loss factor to show it.

    Targets raise `q` (line, range) only round the tests that they cross, at these flat `places`. Clutter that crosses
    the threshold also has many cells that fall a little short of it.
    """
    from scipy.special import bdtrc

    from pipeline.detection.detectors.classical import Energy

    row, valid = plan.detectors[0], np.isfinite(q)
    expected = (row.pfa or 1) * int(np.count_nonzero(valid)) * plan.vectors
    # With fewer training cells, one poor covariance estimate raises q in many neighbouring cells.
    well_trained = plan.k >= _LEAST_K_OVER_N * plan.n + _LEAST_SPARE_K
    if plan.zoning or plan.loaded or not well_trained or len(places) < _SUSPECT_RATIO * expected + _SUSPECT_EXCESS:
        return
    lines, cells = np.divmod(places // plan.vectors, q.shape[1])
    for step in (-1, 0, 1) if plan.binned else (0,):
        for offset in range(-plan.stride, plan.stride + 1):
            valid[(lines + step) % len(q), np.clip(cells + offset, 0, q.shape[1] - 1)] = False
    limit = Energy().threshold(BRIGHT_FRACTION, plan.n, plan.k)
    bright, others = int(np.count_nonzero(q[valid] > limit)), int(np.count_nonzero(valid))
    if bright > _MOST_BRIGHT * others and bdtrc(bright - 1, others, BRIGHT_FRACTION) < _FIRST_FRAME_RISK:
        cause = (
            f"{row.label} gave {len(places):,} detections where noise would give {expectation(expected)}, and "
            f"{bright / others:.0%} of the other cells are as strong as {BRIGHT_FRACTION:.0%} should be. "
            "The clutter is uneven or correlated, or targets are dense."
        )
        yield Symptom("tail", cause, _advice(plan))


@dataclass
class _FrameSums:
    """Sums over some frames of one `plan`. `tails` are each detector's tests in its band of the histogram."""

    plan: Plan
    frames: int = 0
    cells: int = 0
    loss: float = 0.0
    lowest: int = 0
    highest: int = 0
    counted: int = 0
    tails: list[int] = field(default_factory=list)
    departed: bool = False

    def add(self, loss_factor: float, deciles: Sequence[int], cells: int, tails: list[int]) -> None:
        self.frames, self.cells, self.loss = self.frames + 1, self.cells + cells, self.loss + cells * loss_factor
        self.lowest, self.highest = self.lowest + deciles[0], self.highest + deciles[-1]
        self.counted += sum(deciles)
        self.tails = [total + other for total, other in zip(self.tails, tails, strict=True)] if self.tails else tails

    def symptoms(self) -> Iterator[Symptom]:
        plan = self.plan
        # With few training cells to spare, one poor covariance estimate moves many neighbouring cells.
        clustering = plan.stride + 1 + 2 * plan.n / max(plan.k - plan.n + 1, 1)
        if plan.lawful and (found := self._loss_factor_fault(clustering)):
            yield Symptom("model", f"The data do not fit the model: {found[0]}", found[1])
        step = sampling_step(self.cells // self.frames, plan.vectors)
        for row, band, count in zip(plan.detectors, plan.tail_bands, self.tails, strict=False):
            tests = self.cells * plan.vectors
            expected = band.fraction * tests if band else math.inf
            deviation = math.sqrt((clustering + step - 1) * plan.vectors * expected)
            chance = _TAIL_DEVIATIONS * deviation + _TAIL_CLUSTERS * step * plan.vectors
            if count > _HEAVIEST_TAIL * expected + _TARGET_TESTS * tests + chance:
                cause = f"Just below its threshold, {row.label} has {count / expected:.1f} times the model's tests."
                yield Symptom(
                    "tail", f"{cause} The clutter is uneven or correlated, or targets are dense.", _advice(plan)
                )
                return

    def _loss_factor_fault(self, clustering: float) -> tuple[str, str] | None:
        mean, expected = self.loss / self.cells, loss_factor_law(self.plan.n, self.plan.k)[0]
        if abs(mean - expected) > _allowed_shift(self.plan, self.cells):
            cause = f"the mean loss factor is {mean:.3f}, and should be {expected:.3f}."
            return cause, _WHEN_HIGH if mean > expected else _when_low(self.plan)
        plan, counted, outer = self.plan, self.counted, self.lowest + self.highest
        # Only some cells of a large frame are counted, and those lie further apart.
        spread = max(plan.stride * counted / self.cells, 1) * (1 + 2 * plan.n / (plan.k - plan.n + 1))
        deviation = math.sqrt(spread * counted)
        by_chance = _DECILE_SHARE * counted + _DECILE_DEVIATIONS * deviation + _DECILE_CLUSTERS * spread
        most_in_one = max(_MOST_IN_ONE * counted, by_chance)
        if self.lowest > max(most_in_one, 2 * self.highest):
            return f"{self.lowest / counted:.0%} of the loss factors are in the lowest tenth.", _when_low(plan)
        excused = _share_behind_targets(plan, self.cells / self.frames) * counted
        if outer - excused > _MOST_OUTER * counted + 2 * math.sqrt(clustering * counted):
            cause = f"{outer / counted:.0%} of the loss factors lie where 20% should."
        elif self.highest - excused > most_in_one:
            cause = f"{self.highest / counted:.0%} of the loss factors are in the highest tenth."
        else:
            return None
        cause += " The clutter's power probably varies from cell to cell, or targets are dense."
        return cause, _advice(plan, uneven=True)


class ModelCheck:
    """Watches the frames' figures. `warning` is the first fault that the loss factor showed.

    Its verdict on the next frame depends only on the last so many `frames`, since its sums began with those.
    """

    def __init__(self) -> None:
        self.warning: str | None = None
        self.frames = 0
        self._stretches: tuple[_FrameSums, _FrameSums] | None = None
        self._all_cells, self._all_sum, self._all_expected = 0, 0.0, 0.0

    def add(self, result: Result) -> list[Symptom]:
        """Take in a frame's result, and return what is wrong with the latest frames."""
        tails = _tails(result.plan, result.histogram)
        return self.add_figures(result.plan, result.loss_factor, result.loss_deciles, result.valid_cells, tails)

    def resume(self, frames: Rows, plans: Sequence[Plan], histograms: Sequence[Array]) -> None:
        """Take up the sums from a run's last rows of /frames. The `fit` is still that of the frames to come."""
        earlier = ModelCheck()
        count = int(frames["checked_frames"][-1]) or len(frames)  # an older release's file does not say
        for row, plan, histogram in zip(frames[-count:], plans[-count:], histograms[-count:], strict=True):
            cells, deciles = int(row["tests"]) // plan.vectors, row["loss_deciles"].tolist()
            earlier.add_figures(plan, float(row["loss_factor"]), deciles, cells, _tails(plan, histogram))
        self._stretches, self.frames = earlier._stretches, earlier.frames

    def add_figures(
        self, plan: Plan, loss_factor: float, deciles: Sequence[int], cells: int, tails: list[int]
    ) -> list[Symptom]:
        """The same for a mean over so many valid `cells`, counts by decile, and the tests in the plan's tail bands."""
        self.frames += 1
        if not cells or not math.isfinite(loss_factor):
            return []
        if plan.lawful:
            self._all_cells += cells
            self._all_sum += cells * loss_factor
            self._all_expected += cells * loss_factor_law(plan.n, plan.k)[0]
        short, long = self._stretches or (_FrameSums(plan), _FrameSums(plan))
        changed = plan is not short.plan and plan != short.plan
        if changed or short.frames >= _SHORT_FRAMES:
            # A fault that the short sums saw must not linger in the long ones after it has ended.
            if changed or short.departed or long.cells >= _LONG_CELLS:
                long, self.frames = _FrameSums(plan), 1
            short = _FrameSums(plan)
        self._stretches = short, long
        for stretch in self._stretches:
            stretch.add(loss_factor, deciles, cells, tails)
        symptoms = list(short.symptoms())
        short.departed |= bool(symptoms)
        if long.frames > short.frames and short.frames % _LONG_JUDGED_EVERY == 0:
            symptoms += long.symptoms()
        for symptom in symptoms:
            if self.warning is None and symptom.kind == "model":
                self.warning = f"{symptom.cause[0].lower()}{symptom.cause[1:]} {symptom.remedy}"
        return symptoms

    def fit(self) -> ModelFit | None:
        """Return the run's mean, the model's, and the warning; None if no cell had a law to be checked against."""
        cells = self._all_cells
        return ModelFit(self._all_sum / cells, self._all_expected / cells, self.warning) if cells else None


def _tails(plan: Plan, histogram: Array) -> list[int]:
    pairs = zip(histogram.tolist(), plan.tail_bands, strict=False)
    return [sum(counts[band.first_bin : HISTOGRAM_BINS // 2]) if band else 0 for counts, band in pairs]


def _when_low(plan: Plan) -> str:
    if plan.input == "snapshots":
        return (
            "The secondary snapshots are probably correlated, or weaker than the cells under test. Send snapshots from "
            f"further apart if you can. {_advice(plan)}"
        )
    spacings = [f"a --stride above {plan.stride}" if plan.setting("remeasure_stride") else "--stride auto"]
    if plan.earlier_frames > 0:
        spacings.append("a larger --frame-stride")
    if plan.setting("train_bins", 1) != 1:
        spacings.append("a larger --bin-stride or fewer --train-bins")
    return (
        f"Training cells {plan.stride} apart are probably correlated, as in oversampled range, or the clutter is "
        f"uneven. For correlation, try {'; or '.join(spacings)}. {_advice(plan)}"
    )


def _advice(plan: Plan, uneven: bool = False) -> str:
    """Say what to expect, and name the flags that would help and are not yet in use."""
    if plan.zoning is None:
        text = "Expect more false alarms than designed. --cfar measured raises the thresholds to fit the data"
    elif plan.zoning.follows:
        text = "The measured thresholds allow for this, at some cost in Pd"
    else:
        text = "The thresholds allow for this only while the clutter stays the same; --cfar measured follows it"
    if uneven and plan.setting("estimator", "sample") != "censored":
        text += ". --estimator censored keeps targets from masking each other"
    return f"{text}. `cfarstream tune` finds the detector and estimator that suit a recording."
