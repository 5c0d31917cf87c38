"""Figures as a person writes them."""

import math


def decimals_for(step: float) -> int:
    """Return how many decimals show a change of one `step`."""
    return max(0, -math.floor(math.log10(abs(step))))


def figure_text(value: float, decimals: int, error: float = math.nan) -> str:
    """Write a value, and its error unless that is too small to show. Zero has no sign, and NaN is nothing."""
    if not math.isfinite(value):
        return ""
    text = f"{value:z,.{decimals}f}"
    return f"{text} ± {error:,.{decimals}f}" if math.isfinite(error) and round(error, decimals) else text
