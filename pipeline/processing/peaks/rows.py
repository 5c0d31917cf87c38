"""The estimates of a frame's peaks, as rows of /peaks."""

import numpy as np

from pipeline.config.spans import Span
from pipeline.detection.detector import Detector
from pipeline.detection.kernels import echoes as column
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.points import fill_points
from pipeline.model.arrays import Floats, Rows
from pipeline.model.mount import Mount
from pipeline.model.plan import DetectorRow
from pipeline.model.tables import PEAKS
from pipeline.processing.peaks.bins import settle_faint_echoes
from pipeline.processing.peaks.cells import strongest_places
from pipeline.processing.peaks.search import FrameSamples
from pipeline.processing.peaks.tables import LEAST_SNR, Crossings
from pipeline.processing.planning.setup import Setup
from pipeline.processing.testing.findings import Found


def crossings_of(
    found: Found, row: DetectorRow, detector: Detector, samples: FrameSamples | None, setup: Setup
) -> Crossings:
    """Return one detector's detections with their peaks. A frame that had no `samples` to test has none."""
    places, statistic, m, _ = found
    if samples is None or not len(places):
        return Crossings(places, statistic, m, row.threshold, places, PEAKS.empty())
    if (size := detector.traits.cells) > 1:
        moved = strongest_places(places, m, size, samples, setup.plan)
        moved, inverse = np.unique(moved, return_inverse=True)
        best = np.zeros(len(moved))
        np.maximum.at(best, inverse, statistic)
        echoes, owners = setup.search.find(samples, moved, best, row.pfa)
        owners = owners[inverse]
    else:
        echoes, owners = setup.search.find(samples, places, statistic, row.pfa)
    if setup.plan.bins > 1:
        owners = settle_faint_echoes(echoes, owners, found, samples.frames.shape[1:3], setup.plan, setup.search.aims)
    peaks = _rows(echoes, samples, setup)
    output = setup.config.output
    for text, plain, physical in (
        (output.peak_range, "range", "range_m"),
        (output.peak_speed, "doppler", "velocity_m_s"),
    ):
        if text is not None:
            span = Span.parse(text)
            values = peaks[physical if span.unit else plain]
            values = values if plain == "range" else np.abs(values)
            owners = np.where(((span.low <= values) & (values <= span.high))[owners], owners, -1)
    return Crossings(places, statistic, m, row.threshold, owners, peaks)


def _error(variances: Floats, width: float) -> Floats:
    """A frequency that could not be fitted may lie anywhere in its beam: a uniform variance, width² / 12."""
    return np.asarray(np.sqrt(np.where(np.isnan(variances), width**2 / 12, variances)))


def _rows(echoes: Floats, samples: FrameSamples, setup: Setup) -> Rows:
    plan, peaks, found = setup.plan, PEAKS.empty(len(echoes)), echoes.T
    lines = found[column.LINE].astype(np.int64)
    if samples.numbers is None:
        peaks["range"] = plan.first_range + found[column.CELL] + found[column.RANGE]
    else:
        peaks["range"] = samples.numbers[lines]
    peaks["snr_db"], peaks["cos2"] = 10 * np.log10(np.maximum(found[column.SNR], LEAST_SNR)), found[column.COS2]
    peaks["unmatched"] = found[column.UNMATCHED]
    fitted = setup.search.fitted
    misfit = fitted.phase_variance(found[column.MISFIT], found[column.MISFIT_NOISE])
    for axis, (name, width) in enumerate(fitted.widths.items()):
        frequencies, period = found[column.FREQUENCIES + axis], fitted.periods.get(name)
        peaks[name] = (frequencies + period / 2) % period - period / 2 if period else frequencies
        peaks[f"{name}_error"] = _error(found[column.VARIANCES + axis] + misfit * fitted.sensitivity[axis], width)
    if plan.binned:
        peaks["doppler"] = doppler_bins(samples.frames.shape[1])[lines] + found[column.BIN]
        peaks["doppler_error"] = _error(found[column.BIN_VARIANCE], 1 / samples.frames.shape[1])
    elif setup.line_axes and plan.tested:
        peaks[setup.line_axes[0]] = plan.tested.numbers(setup.line_axes[0], found[column.LOOK])
    if plan.binned or plan.aliases > 1:
        peaks["doppler"] = plan.unaliased(peaks["doppler"] + found[column.ALIAS])
    if plan.aliases > 1:
        peaks["ambiguous"] = found[column.AMBIGUOUS] != 0  # also if it was not fitted
    fill_points(peaks, setup.geometry.fmcw, plan.units, Mount.parse(setup.config.frontend.mount), fitted.correlation)
    return peaks
