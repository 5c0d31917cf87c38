"""Phrases that logs, summaries and reports share."""

import math

import numpy as np

from pipeline.analysis.leakage import is_leakage
from pipeline.analysis.summary import STRONG_DB, DetectorSummary, ObjectCounts, Raised
from pipeline.model.plan import DetectorRow, Plan
from pipeline.model.tails import Zoning


def threshold_basis(row: DetectorRow) -> str:
    """Say where the threshold of a row of /detectors comes from, and what Pfa it gives."""
    if row.method == "calibrated":
        return (
            f"calibrated for Pfa {row.pfa:g} by {row.trials:,} trials: {row.pfa_low:.2e} to "
            f"{row.pfa_high:.2e} at 95% confidence in the covariance assumed; not CFAR"
        )
    if row.method == "simulated":
        return (
            f"for Pfa {row.pfa:g} in any covariance, from {row.trials:,} draws of white noise: {row.pfa_low:.2e} to "
            f"{row.pfa_high:.2e} at 95% confidence"
        )
    if row.method == "corrected":
        return (
            f"the exact law for Pfa {row.pfa:g}, corrected for the estimator by {row.trials:,} tests of Gaussian "
            f"noise: {row.pfa_low:.2e} to {row.pfa_high:.2e} at 95% confidence"
        )
    if row.method == "given":
        return "given; Pfa unknown, and not CFAR" if row.pfa is None else f"given; Pfa {row.pfa:.3g}"
    if row.method == "plug-in":
        return f"the plug-in's own for Pfa {row.pfa:g}"
    return f"{row.method} for Pfa {row.pfa:g}"


def measured_basis(zoning: Zoning) -> str:
    """Say where the thresholds of a plan with zones come from."""
    zones = f"{zoning.count} zones" if zoning.count > 1 else "one zone"
    if zoning.blocks > 1:
        zones += f" and {zoning.blocks} range blocks"
    if zoning.site is None:
        return f"thresholds are measured from the data, in {zones}"
    site = f"thresholds are from a calibration over {zoning.site_frames:,} frames, in {zones}"
    return f"{site}, and then follow the data" if zoning.follows else site


def raised_text(raised: Raised, over: str = "zones and frames") -> str:
    """Say how far measured thresholds were raised, and at what cost."""
    if not raised.fraction_raised:
        return "never raised: the data showed no heavier tail than the model's"
    share = f"{raised.fraction_raised:.0%}" if raised.fraction_raised >= 0.01 else "under 1%"
    mean, largest = raised.mean_loss_db, raised.largest_loss_db
    text = f"raised in {share} of {over}, to {raised.mean_threshold:.4g} on average"
    text += f" and {raised.highest_threshold:.4g} at most"
    if mean is None or largest is None:
        return text
    return f"{text}; a matched target needs {mean:z.1f} dB more on average, and {largest:z.1f} dB at most"


def aligned(rows: list[list[str]]) -> str:
    """Return rows of text as a table with its columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )


def expectation(count: float) -> str:
    """Write an expected number of false alarms, which may be tiny or large."""
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def peak_count_text(totals: DetectorSummary) -> str:
    """Say how many peaks a detector found."""
    unmatched = f", of which {totals.unmatched_peaks:,} fit no steering vector" if totals.unmatched_peaks else ""
    return f"{totals.peak_count:,}{unmatched}"


def found_text(counts: ObjectCounts) -> str:
    """Say how many of a scene's objects were found."""
    share = f" ({counts.objects_found / counts.objects:.0%})" if counts.objects else ""
    strong = f"{counts.strong_missed:,} of those missed had {STRONG_DB} dB or more"
    return f"{counts.objects_found:,} of {counts.objects:,}{share}; {strong}"


def false_peaks_text(counts: ObjectCounts) -> str:
    """Say how many peaks lay away from all of a scene's objects."""
    return f"{counts.false_peaks:,} ({counts.false_peaks / counts.frames:,.2f} per frame)"


def peak_remarks(peak: np.void, plan: Plan | None = None) -> list[str]:
    """Say why a peak's speed or direction may be wrong; or, given its `plan`, that it is leakage and has neither."""
    if plan is not None and is_leakage(np.array([peak]), plan)[0]:
        return ["the antenna's leakage"]
    remarks = {"unmatched": "fits no steering vector", "ambiguous": "an aliased speed fits too"}
    return [text for name, text in remarks.items() if peak[name]]


def peak_text(peak: np.void, plan: Plan | None = None) -> str:
    """Describe a row of /peaks. With its `plan`, leakage is named."""
    parts = [f"frame {peak['frame']}"]
    parts += [f"{name} {peak[name]}" for name in ("pulse", "channel") if peak[name] > 0]
    for name, digits, physical, unit in (
        ("range", 1, "range_m", " m"),
        ("doppler", 3, "velocity_m_s", " m/s"),
        ("angle", 3, "angle_deg", " deg"),
    ):
        if math.isfinite(peak[name]) and not (name == "angle" and math.isfinite(peak["z_m"])):
            scaled = f" ({peak[physical]:z,.2f}{unit})" if math.isfinite(peak[physical]) else ""
            parts.append(f"{name} {peak[name]:z.{digits}f}{scaled}")
    if math.isfinite(peak["z_m"]):
        parts.append(f"azimuth {peak['azimuth_deg']:z.1f} deg")
    if math.isfinite(peak["elevation_deg"]):
        parts.append(f"elevation {peak['elevation_deg']:z.1f} deg")
    elif math.isfinite(peak["elevation"]):
        parts.append(f"elevation {peak['elevation']:z.3f}")
    remark = "".join(f", {text}" for text in peak_remarks(peak, plan))
    return f"{', '.join(parts)}: statistic {peak['statistic']:.6g}, SNR {peak['snr_db']:z.1f} dB{remark}"


def pace_text(times_real_time: float) -> str:
    """Compare a run's speed with its radar's."""
    if abs(times_real_time - 1) < 0.03:
        return "as fast as the radar"
    if times_real_time > 1:
        return f"{times_real_time:,.2f} times as fast as the radar"
    return f"{1 / times_real_time:,.2f} times slower than the radar"
