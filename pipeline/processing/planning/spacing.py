"""Measuring how far apart a window's snapshots must lie, and telling the user."""

import logging

from pipeline.detection.training.stride import StrideChoice, bin_stride, independent_over_frames, range_stride
from pipeline.detection.training.windows import RangeWindow
from pipeline.model.arrays import Array

log = logging.getLogger(__name__)


def measure_stride(lines: Array, window: RangeWindow) -> int | None:
    """Choose the stride for `lines` (line, range, N), and say why. None if they hold nothing to measure."""
    cells, choice = lines.shape[1], range_stride(lines, window)
    if choice is None or _suffices(choice, "stride", "range cells"):
        return choice.stride if choice else None
    if choice.wanted is None:
        cause, remedy = "range cells stay correlated at every stride tried", "check the axes and the compression"
    else:
        wanted = window._replace(stride=choice.wanted)
        cause = f"stride {choice.wanted} is needed, which takes {wanted.cells_needed} range cells"
        remedy = f"try training of at most {wanted.most_training(cells)}, or more --train-frames"
    _warn(f"{cause}; the cube has {cells}. At stride {choice.stride} the", window, choice.independent, remedy)
    return choice.stride


def measure_bin_stride(lines: Array, window: RangeWindow) -> int | None:
    """Do the same for the Doppler bins of a window."""
    choice = bin_stride(lines, window)
    if choice is not None and not _suffices(choice, "bin_stride", "Doppler bins"):
        cause = f"the cube's {len(lines)} Doppler bins are too correlated for train_bins {window.bins}."
        _warn(
            f"{cause} At bin_stride {choice.stride} the",
            window,
            choice.independent,
            "try fewer --train-bins, or a lighter --doppler-taper",
        )
    return choice.stride if choice else None


def check_frames(frames: Array, window: RangeWindow) -> None:
    """Warn if the window's `frames` (frame, line, range, N) repeat one another."""
    if (independent := independent_over_frames(frames, window)) is not None:
        cause = "the training frames are correlated, as fixed clutter is. In the worst channel or Doppler bin the"
        _warn(cause, window, independent, "try a larger --frame-stride, or --cfar measured")


def _suffices(choice: StrideChoice, setting: str, things: str) -> bool:
    if choice.stride == choice.wanted:
        why = f"{things} are independent" if choice.stride == 1 else f"nearer {things} are correlated"
        log.info(f"{setting} auto chose {choice.stride}: {why}")
    return choice.stride == choice.wanted


def _warn(start: str, window: RangeWindow, independent: float, remedy: str) -> None:
    log.warning(
        f"{start} {window.k} training cells are worth about {independent:.0f} independent ones, so false alarms will "
        f"exceed the design Pfa, perhaps by orders of magnitude; {remedy}"
    )
