"""Phrases that logs, summaries and reports share."""

import math
from typing import Any


def threshold_basis(row: dict[str, Any]) -> str:
    """Say where the threshold of a row of /detectors comes from, and what Pfa it gives."""
    if row["method"] == "calibrated":
        return (
            f"calibrated for Pfa {row['pfa']:g} by {row['trials']:,} trials: {row['pfa_low']:.2e} to "
            f"{row['pfa_high']:.2e} at 95% confidence in the covariance assumed; not CFAR"
        )
    if row["method"] == "given":
        return "given; Pfa unknown, and not CFAR" if row["pfa"] is None else f"given; Pfa {row['pfa']:.3g}"
    return f"exact for Pfa {row['pfa']:g}"


def expectation(count: float) -> str:
    """Write an expected number of false alarms, which may be tiny or large."""
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def peak_text(peak: dict[str, Any]) -> str:
    """Describe a row of /peaks, in which None is unknown."""
    parts = [f"frame {peak['frame']}"]
    for name, digits, physical, unit in (
        ("range", 1, "range_m", " m"),
        ("doppler", 3, "velocity_m_s", " m/s"),
        ("angle", 3, "angle_deg", " deg"),
    ):
        if peak[name] is not None:
            scaled = "" if peak[physical] is None else f" ({peak[physical]:,.2f}{unit})"
            parts.append(f"{name} {peak[name]:.{digits}f}{scaled}")
    statistic, snr_db = (math.inf if peak[name] is None else peak[name] for name in ("statistic", "snr_db"))
    return f"{', '.join(parts)}: statistic {statistic:.6g}, SNR {snr_db:.1f} dB"
