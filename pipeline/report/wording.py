"""Phrases that logs, summaries and reports share."""

from typing import Any


def threshold_basis(row: dict[str, Any]) -> str:
    """Say where the threshold of a row of /detectors comes from, and what Pfa it gives."""
    if row["method"] == "calibrated":
        return (
            f"calibrated for Pfa {row['pfa']:g} by {row['trials']:,} trials: {row['pfa_low']:.2e} to "
            f"{row['pfa_high']:.2e} at 95% confidence in the covariance assumed; not CFAR"
        )
    if row["method"] == "given":
        return "given; Pfa unknown" if row["pfa"] is None else f"given; Pfa {row['pfa']:.3g}"
    return f"exact for Pfa {row['pfa']:g}"
