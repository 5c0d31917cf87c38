"""Settings that give a span, as in 100:400, 0.05: or 5:40m."""

import math
import re
from functools import lru_cache
from typing import NamedTuple


class Span(NamedTuple):
    """From `low` to `high`, both included. The `unit` is m, m/s, or empty for cells and cycles."""

    low: float
    high: float
    unit: str

    @staticmethod
    @lru_cache(maxsize=8)
    def parse(text: str) -> "Span":
        """Read a span, or raise a ValueError."""
        plain = "".join(text.lower().split())
        units, ends = set(re.findall("m/s|m", plain)), re.sub("m/s|m", "", plain).split(":")
        try:
            low, high = (float(end or default) for end, default in zip(ends, (-math.inf, math.inf), strict=True))
        except ValueError:
            low = high = math.nan
        if not low <= high or len(units) > 1:
            raise ValueError("write LOW:HIGH, where either may be left out")
        return Span(low, high, "".join(units))
