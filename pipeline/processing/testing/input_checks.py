"""Faults that show in the samples themselves. Each check looks at one frame, so any worker finds the same."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeline.config.settings import FrontendSettings
from pipeline.detection.kernels.idle_cells import STUCK
from pipeline.detection.training.subspace import Subspace
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.spectra import on_wrong_side
from pipeline.frontend.unsigned import sign_flag, unsigned_bits
from pipeline.model.arrays import Array
from pipeline.model.health import Symptom
from pipeline.model.plan import Plan, Tested
from pipeline.model.result import Result
from pipeline.processing.planning.setup import Setup

CHECK_EVERY = 16
"""The checks that read every sample are made on a run's first frame, and then on one in so many."""
# Ratios of power: of one channel to the median channel, and of a strong return to the median cell.
_UNEQUAL, _STRONG = 100.0, 100.0
# Values within this share of a limit are just inside it.
_JUST_INSIDE, _SEVERAL = 0.01, 3
# Larger samples are too large to square.
_LARGEST_SAMPLE = 1e15
# Whole numbers that all stay below this are too coarse to show clipping.
_COARSE_BELOW = 32
# The input is clipped if this number of I and Q values are at its limit, and at least one in this number of them all.
_LEAST_CLIPPED, _CLIPPED_ONE_IN = 8, 2000
# A constant offset is sought in lines of at least this number of range cells. Its power must exceed that of the mean of
# independent cells by this factor, which as a share of the samples' power is held within these bounds.
_LEAST_OFFSET_CELLS, _OFFSET_OVER_CHANCE = 32, 100
_LEAST_OFFSET_SHARE, _MOST_OFFSET_SHARE = 0.1, 0.9
# Strong cells are separate returns if they are at most one in this number of a line's cells, or at most this few.
_RETURNS_ONE_IN, _FEW_RETURNS = 20, 4
# The most that a message lists.
_LISTED_COPIES, _LISTED_NUMBERS = 4, 8


def check_samples(cube: Array, tested: Tested, settings: FrontendSettings) -> Iterator[Symptom]:
    """Look at a (pulse, channel, range) cube of a receiver's samples. `tested` numbers its channels."""
    cube = np.ascontiguousarray(cube)
    parts = cube.view(cube.real.dtype)
    high, low = float(parts.max()), float(parts.min())
    if not 0 < max(high, -low) < _LARGEST_SAMPLE:  # other checks name samples that are blank or not finite
        return
    bits = unsigned_bits(cube)
    at_ends = sum(_clipped_at(parts, end) for end in {high, low} if abs(end) > max(high, -low) / 2)
    coarse = max(high, -low) < _COARSE_BELOW and (parts[0, 0] % 1 == 0).all()
    if at_ends >= max(_LEAST_CLIPPED, parts.size / _CLIPPED_ONE_IN) and not coarse and not bits:
        cause = f"The input is clipped: {at_ends / parts.size:.1%} of the I and Q values are at its limit."
        yield Symptom("clipping", cause, "Clipping makes false targets. Lower the receiver's gain.")
    real, fmcw = not cube[0].imag.any() and not cube.imag.any(), settings.compress == "fft"
    if real and not settings.real_input and not (fmcw and "range" in (settings.select or "").lower()):
        remedy = "Expect more false alarms near zero Doppler. Give I and Q, or check --dataset and --layout."
        mirrored = "The FFT's upper half mirrors its lower half. Give --real-input."
        yield Symptom("real", "The samples are real: Q is zero throughout.", mirrored if fmcw else remedy)
    elif settings.real_input and not real:
        yield Symptom("real", "The samples have a Q, but it is ignored.", "Leave out --real-input.")
    if bits:
        cause = f"The samples look like {bits}-bit numbers whose sign was lost: -1 has become {2**bits - 1}."
        yield Symptom("offset", cause, f"Give {sign_flag(bits)}.")
    elif fmcw and not real and on_wrong_side(cube, (settings.chirp_bandwidth or 0) < 0):
        cause = "The echoes are strongest at the far end of range, so ranges and Dopplers are probably mirrored."
        remedy = "Swap I and Q with --layout (iq and qi, or iiqq and qqii), unless the targets are really that far."
        yield Symptom("spectrum", cause, remedy)
    count = cube.shape[0] * cube.shape[2]
    power = np.einsum("pcr,pcr->pc", parts, parts).sum(axis=0, dtype=float) / count
    usual = float(np.sort(power)[len(power) // 2])
    if len(odd := np.flatnonzero((power * _UNEQUAL < usual) | (power > usual * _UNEQUAL))):
        # A plug-in step may combine channels, and then the plan's numbers are not the receiver's.
        numbers = tested.numbers("channel", odd) if tested.channels == len(power) else odd + tested.first_channel
        cause = f"The power of {_named('channel', numbers.tolist())} is over 20 dB from that of the others."
        yield Symptom("channel", cause, "Check the receivers and their cables.")
    # Clutter may be the same in every pulse, so only the range cells make the mean small.
    offsets, cells = np.abs(cube.sum(axis=2).sum(axis=0) / count) ** 2, cube.shape[2]
    tolerated_share = min(max(_OFFSET_OVER_CHANCE / cells, _LEAST_OFFSET_SHARE), _MOST_OFFSET_SHARE)
    if cells >= _LEAST_OFFSET_CELLS and not settings.remove_dc and (offsets > power * tolerated_share).any():
        with np.errstate(invalid="ignore"):
            cause = f"The samples have a constant offset, which is {np.nanmax(offsets / power):.0%} of their power."
        remedy = "It hides targets at zero Doppler, or makes one at range 0 after an FFT. Give --remove-dc."
        yield Symptom("offset", cause, remedy)


def _clipped_at(parts: Array, end: float) -> int:
    """Return how many of the I and Q values (pulse, channel, 2 x range) are clipped at their highest or lowest.

    A steady echo in little noise also reaches its crest in every pulse. But clipping piles values up, above the count
    of those just inside; and it does so at an ADC's limit, or at several places in the pulse.
    """
    at_end = parts == end
    if (count := int(np.count_nonzero(at_end))) == 1:
        return 0
    inside = np.count_nonzero(np.abs(parts - end) < _JUST_INSIDE * abs(end)) - count
    limit = end % 1 == 0 and int(end + 1 if end > 0 else -end).bit_count() == 1
    return count if count > inside and (limit or np.count_nonzero(at_end.any(axis=(0, 1))) >= _SEVERAL) else 0


def check_masking(lines: Array, window: RangeWindow, plan: Plan) -> Iterator[Symptom]:
    """Look for two separate strong returns that train each other, in `lines` (line, range, N)."""
    with np.errstate(all="ignore"):
        power = np.einsum("lrn,lrn->lr", lines.real, lines.real) + np.einsum("lrn,lrn->lr", lines.imag, lines.imag)
        middle = power.shape[1] // 2
        usual = np.partition(power, middle, axis=1)[:, middle, None]
        strong = (power > _STRONG * usual) & (usual > 0)
    counts = np.count_nonzero(strong, axis=1)
    # Many strong cells are a patch of clutter.
    for line in np.flatnonzero((counts > 1) & (counts <= max(power.shape[1] / _RETURNS_ONE_IN, _FEW_RETURNS))):
        cells = np.flatnonzero(strong[line])
        gaps = np.diff(cells)
        if len(near := np.flatnonzero((gaps > max(window.guard, 1)) & (gaps <= window.span * window.stride // 2))):
            one, other = cells[near[0] : near[0] + 2] + plan.first_range
            cause = f"Strong returns at range cells {one} and {other} train each other, so targets may mask each other."
            yield Symptom("masking", cause, "Use --estimator censored.")
            return


def idle_symptom(marks: Array, setup: Setup) -> Symptom:
    """Describe the `marks` (line, range) of idle_cells."""
    what, whole = "stuck at one value" if (marks == STUCK).any() else "zero", marks.all(axis=1)
    remedy = "They are not tested and do not train. If that is not intended, check the receiver"
    if whole.any() and not whole.all() and setup.line_axes:
        axis = setup.line_axes[0]
        lines = _numbered("Doppler bin" if axis == "doppler" else axis, np.flatnonzero(whole).tolist(), setup)
        return Symptom("blank", f"All cells of {lines} are {what}.", f"{remedy}.")
    cells = np.flatnonzero(marks.any(axis=0)) + setup.plan.first_range
    cause = f"{len(cells):,} range cells, from {cells[0]} to {cells[-1]}, are {what}."
    return Symptom("blank", cause, f"{remedy}; if it is, leave them out with --select range.")


def rank_symptom(subspace: Subspace, setup: Setup, refusal: InputError | None = None) -> Symptom:
    """Say which dimensions the snapshots of a `setup` have lost, and any `refusal` to test the rest."""
    geometry, mode = setup.geometry, setup.config.detection.mode
    name = dead_name = "pulse" if mode == "temporal" else "channel"
    dead, copies = list(subspace.dead), list(subspace.copies)
    if mode == "joint" or setup.plan.bins > 1:
        size, copies_of_each = geometry.channels, geometry.pulses if mode == "joint" else setup.plan.bins
        if dead and all(i % size in {j % size for j in dead} for i in dead) and len(dead) % copies_of_each == 0:
            dead = sorted({i % size for i in dead})
        elif dead:
            dead_name = "element"
        copies = sorted({(i % size, j % size) for i, j in copies if i // size == j // size})
    causes = [f"{_numbered(dead_name, dead, setup)} gives only zeros"] if dead else []
    causes += [" is a copy of ".join(_numbered(name, [i], setup) for i in pair) for pair in copies[:_LISTED_COPIES]]
    if subspace.projector or not causes:
        causes.append("some samples are a fixed mix of the others, as when a mean has been removed")
    left = len(subspace.kept)
    cause = f"The snapshots have only {left} of {setup.plan.n} dimensions: {'; '.join(causes)}."
    if refusal is not None:
        return Symptom("rank", cause, f"These settings cannot test what is left: {refusal}.")
    return Symptom(
        "rank", cause, f"They are tested at N = {left}, with its threshold. If not intended, check the radar."
    )


def invalid_symptom(count: int, cells: int) -> Symptom:
    """Describe so many of a frame's `cells` that could not be tested."""
    cause = f"{count:,} of a frame's {cells:,} cells could not be tested."
    remedy = "Their windows hold NaN or infinity, are singular, or have too few cells. Check the input and --axes."
    return Symptom("invalid", cause, remedy)


def with_symptoms(result: Result, symptoms: Iterable[Symptom]) -> Result:
    """Add what the samples showed. Lost rank or a blank line names a dead channel already."""
    named = any(symptom.kind in ("rank", "blank") for symptom in result.symptoms)
    added = [symptom for symptom in symptoms if not (named and symptom.kind == "channel")]
    return replace(result, symptoms=(*result.symptoms, *added)) if added else result


def _numbered(name: str, indices: list[int], setup: Setup) -> str:
    """Name pulses and channels by their numbers in the whole cube."""
    own = name in ("pulse", "channel")
    return _named(name, setup.geometry.tested.numbers(name, indices).tolist() if own else indices)


def _named(name: str, indices: Sequence[int]) -> str:
    more = " and more" if len(indices) > _LISTED_NUMBERS else ""
    return f"{name} {', '.join(map(str, indices[:_LISTED_NUMBERS]))}{more}"
