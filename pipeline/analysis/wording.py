"""Phrases that logs, summaries and reports share."""

import math

import numpy as np

from pipeline.model.plan import DetectorRow


def threshold_basis(row: DetectorRow) -> str:
    """Say where the threshold of a row of /detectors comes from, and what Pfa it gives."""
    if row.method == "calibrated":
        return (
            f"calibrated for Pfa {row.pfa:g} by {row.trials:,} trials: {row.pfa_low:.2e} to "
            f"{row.pfa_high:.2e} at 95% confidence in the covariance assumed; not CFAR"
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


def expectation(count: float) -> str:
    """Write an expected number of false alarms, which may be tiny or large."""
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def peak_text(peak: np.void) -> str:
    """Describe a row of /peaks."""
    parts = [f"frame {peak['frame']}"]
    for name, digits, physical, unit in (
        ("range", 1, "range_m", " m"),
        ("doppler", 3, "velocity_m_s", " m/s"),
        ("angle", 3, "angle_deg", " deg"),
    ):
        if math.isfinite(peak[name]):
            scaled = f" ({peak[physical]:,.2f}{unit})" if math.isfinite(peak[physical]) else ""
            parts.append(f"{name} {peak[name]:.{digits}f}{scaled}")
    return f"{', '.join(parts)}: statistic {peak['statistic']:.6g}, SNR {peak['snr_db']:.1f} dB"
