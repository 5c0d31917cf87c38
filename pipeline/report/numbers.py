"""Figures as a person writes them."""

import math
from collections.abc import Iterable
from decimal import Decimal


def decimals_for(step: float) -> int:
    """Return how many decimals show a change of one `step`."""
    return max(0, -math.floor(math.log10(abs(step))))


def significant(value: float, digits: int) -> str:
    """Write so many significant digits, with no exponent."""
    return f"{Decimal(f'{value:.{digits}g}'):z,f}"


def column_of(values: Iterable[float], decimals: int, errors: Iterable[float] = ()) -> list[str]:
    """Write a table's column. Zero has no sign, and NaN is nothing.

    The `errors` are left out if all are too small to show. Otherwise each is at least one in the last place.
    """
    texts = [f"{value:z,.{decimals}f}" if math.isfinite(value) else "" for value in values]
    errors = list(errors)
    if not any(round(error, decimals) for error in errors if math.isfinite(error)):
        return texts
    return [
        f"{text} ± {max(error, 10**-decimals):,.{decimals}f}" if text and math.isfinite(error) else text
        for text, error in zip(texts, errors, strict=True)
    ]
