"""The compiled fit of a threshold to the counts of tail_counts.py. See docs/methods.md.

Here y is -ln(the fraction of tests above x), so the model is y = x, and the threshold is the x at y = -ln(Pfa). The fit
uses only counts between values of x, never those above one, so a strong target does not enter it.

`spread` is how many times the variance of a count exceeds Poisson's, because one cell's tests are correlated.
"""

import math

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.detection.kernels.tail_counts import (
    BODY_X,
    BRIGHT,
    BRIGHT_TARGETS,
    CLUSTERING,
    IMPULSIVE,
    SET_ASIDE,
    STRONG_X,
    UPPER_X,
    first_bin_above,
)
from pipeline.model.arrays import Array, Floats, Indices

# The tail is cut into segments of equal width in x, from _FIRST_Y on, and each about _SEGMENT_Y long in y.
_FIRST_Y, _SEGMENT_Y, _SEGMENTS = 3.0, 1.5, 7
# In standard deviations: a departure from the model, a difference between zones, and a change in time or in range.
_SIGNIFICANT, _ALIKE, _CHANGED = 3.0, 2.5, 4.5
_TESTED_SPANS = ((3.0, 4.5), (4.5, 6.0), (3.0, 7.0), (5.0, 7.5))
# Weak targets add an even density of x, which shows above the noise in this span.
_TARGET_SPAN = 9.0, 14.0
# Impulses are clutter if they fill this fraction of a zone and this many cells of a line.
_IMPULSE_FRACTION, _IMPULSES_A_LINE = 0.003, 2.0
# Where this fraction of the cells, and so many of a line, are bright and yet no targets, there is clutter.
_DENSE_FRACTION, _DENSE_CELLS = 0.05, 3.0
# A block with fewer bright cells than this in each line may owe them all to one target and its skirts.
_EXTENDED_CELLS = 6.0
_ENOUGH_CELLS = 500_000


@inlined
def _along(x: float, xs: Floats, ys: Floats) -> float:
    """Interpolate in ascending `xs`, and hold the last value beyond them."""
    for i in range(1, len(xs)):
        if x <= xs[i]:
            return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
    return ys[-1]


@compiled()
def _between(xs: Floats, ys: Floats, low: float, high: float) -> float:
    """Return the fraction of tests from one x to another."""
    return math.exp(-_along(low, xs, ys)) - math.exp(-_along(high, xs, ys))


@compiled()
def _departs(xs: Floats, ys: Floats, tests: float) -> bool:
    """Return whether so many independent `tests` show more large values than the model and weak targets explain."""
    low, high = _TARGET_SPAN
    targets = 0.9 * max(_between(xs, ys, low, high) - math.exp(-low), 0.0) / (high - low)
    for low, high in _TESTED_SPANS:
        expected = math.exp(-low) - math.exp(-high) + targets * (high - low)
        if 2 * math.sqrt(tests) * (math.sqrt(_between(xs, ys, low, high)) - math.sqrt(expected)) > _SIGNIFICANT:
            return True
    # Very heavy clutter has few tests in those spans, but its first quantile is far out.
    first = math.exp(-_FIRST_Y)
    return first - math.exp(-_along(_FIRST_Y, ys, xs)) > 0.01 + _SIGNIFICANT * math.sqrt(first / tests)


@compiled()
def _decay_rates(masses: Floats, width: float, tests: float, rates: Floats) -> None:
    """Fill in the rate at which the density falls from each segment to the next: 1 under the model.

    A Kalman filter follows `lag`, which is 1 minus that rate. A small lag tends to grow along the tail, and may at most
    treble from one segment to the next. So clutter that fits the model lower down cannot be given a heavy tail by
    targets further out.
    """
    lag = 1 - _SEGMENT_Y / width
    variance = (0.15 * lag + 0.05) ** 2
    for i in range(_SEGMENTS - 1):
        seen, noise = (
            1 - math.log(masses[i] / masses[i + 1]) / width,
            (1 / masses[i] + 1 / masses[i + 1]) / (tests * width**2),
        )
        predicted = lag + 0.6 * lag * max(1 - lag / 0.4, 0.0) * (i > 0)
        variance += (0.6 * min(lag, 0.15) + 0.01) ** 2
        gain = variance / (variance + noise)
        found, variance = predicted + gain * (seen - predicted), gain * noise
        if i > 0:
            found = min(found, 3 * lag + 0.02, lag + 0.3 * (1 - lag))
        lag = min(max(found, 0.0), 0.98)
        # An error costs more false alarms on one side than it saves on the other.
        rates[i] = (1 - lag) * (1 - min(0.4 * math.sqrt(variance), 0.5))
    rates[-1] = rates[-2]


@compiled()
def _smooth_tail(xs: Floats, ys: Floats, y: float, tests: float, spread: float) -> float:
    """Return the x at `y` of a tail whose density falls smoothly."""
    first = _along(_FIRST_Y, ys, xs)
    width = max(first - _along(_FIRST_Y - _SEGMENT_Y, ys, xs), _SEGMENT_Y)
    seen, masses, fitted, rates = np.empty(_SEGMENTS), np.empty(_SEGMENTS), np.empty(_SEGMENTS), np.empty(_SEGMENTS)
    for i in range(_SEGMENTS):
        seen[i] = _between(xs, ys, first + i * width, first + (i + 1) * width) + 0.3 / tests
    # What the last three segments hold beyond the fit is taken for targets, and taken out of every segment.
    # Heavy clutter has a flat tail of its own, so less is taken there, unless the density levels off.
    levelling = 1 - math.log(seen[-3] / seen[-1]) / max(math.log(seen[1] / seen[3]), 0.5)
    credit = min(max((2 / width) ** 2, 2.5 * levelling), 1.0)
    targets = credit * 0.5 * min(seen[-3], seen[-2], seen[-1])
    for _ in range(3):
        for i in range(_SEGMENTS):
            masses[i] = max(seen[i] - targets, 0.3 * seen[i])
        _decay_rates(masses, width, tests / spread, rates)
        fitted[0] = 1.0
        for i in range(1, _SEGMENTS):
            fitted[i] = fitted[i - 1] * math.exp(-rates[i - 1] * width)
        scale = (masses[0] + masses[1] + masses[2]) / (fitted[0] + fitted[1] + fitted[2])
        for i in range(_SEGMENTS):
            fitted[i] *= scale
        targets = credit * max(seen[-3] + seen[-2] + seen[-1] - fitted[-3] - fitted[-2] - fitted[-1], 0.0) / 3
    above, rate = fitted[-1] / (1 - math.exp(-rates[-1] * width)), rates[-1]
    for i in range(_SEGMENTS - 1, 0, -1):
        if y >= -math.log(above):
            return first + i * width + (y + math.log(above)) / rate
        above, rate = above + fitted[i - 1], math.log1p(fitted[i - 1] / above) / width
    return (
        max(first + (y + math.log(above)) / rate, _along(min(y, _FIRST_Y), ys, xs))
        if y > _FIRST_Y
        else _along(y, ys, xs)
    )


@compiled()
def _tail_of(counts: Floats, xs: Floats, ys: Floats) -> float:
    """Fill in y at each of `xs`, rising even where no test is left, and return the number of tests."""
    above = 0.0
    for i in range(len(xs) - 1, -1, -1):
        above += counts[i]
        ys[i] = -math.log(above + 1e-3 * math.exp(-i / 4))
    for i in range(len(xs) - 1, -1, -1):
        ys[i] -= ys[0]
    return above


@compiled()
def _sum(counts: Floats, first: int, stop: int) -> float:
    total = 0.0
    for i in range(first, stop):
        total += counts[i]
    return total


@compiled()
def _differ(one: float, one_tests: float, other: float, other_tests: float, limit: float) -> bool:
    """Return whether two counts among so many independent tests differ by `limit` standard deviations."""
    if one_tests <= 0 or other_tests <= 0:
        return False
    gap = math.sqrt((one + 0.4) / one_tests) - math.sqrt((other + 0.4) / other_tests)
    return 4 * gap * gap > limit * limit * (1 / one_tests + 1 / other_tests)


@compiled()
def _unlike(one: Floats, other: Floats, spread: float, limit: float) -> bool:
    """Compare two rows of `signatures`."""
    tests, others = one[0] / spread, other[0] / spread
    body = _differ(one[1] / spread, tests, other[1] / spread, others, limit)
    return body or _differ(one[2] / spread, tests, other[2] / spread, others, limit)


@compiled("float64[:, ::1](float64[:, ::1], float64[::1])")
def signatures(counts: Floats, levels: Floats) -> Floats:
    """Return (zone, 5): the tests; two counts by which tails are compared; those above BODY_X, and their clustering."""
    result, bins = np.empty((len(counts), 5)), len(levels) + 1
    low, middle, high = first_bin_above(levels, 3.3), first_bin_above(levels, 5.3), first_bin_above(levels, 10.0)
    for zone in range(len(counts)):
        row = counts[zone]
        result[zone, 0], result[zone, 1], result[zone, 2] = (
            _sum(row, 0, bins),
            _sum(row, low, bins),
            _sum(row, middle, high),
        )
        result[zone, 3], result[zone, 4] = _sum(row, first_bin_above(levels, BODY_X), bins), row[CLUSTERING]
    return result


@compiled("int64[::1](float64[:, :, ::1], int64, int64)")
def steady_frames(sums: Floats, frames: int, looks: int) -> Indices:
    """Return how many of the latest frames each zone may be fitted to: as many as show no change, if they are needed.

    `sums[i % len(sums)]` is the sum of the first i of so many `frames`' signatures. A cell has `looks` tests in a zone.
    """
    size, zones, columns = sums.shape
    most, now = min(frames, size - 1), sums[frames % size]
    chosen, newer, older = np.empty(zones, np.int64), np.empty(columns), np.empty(columns)
    for zone in range(zones):
        length = 1
        while length < most and now[zone, 0] - sums[(frames - length) % size, zone, 0] < _ENOUGH_CELLS * looks:
            longer, split, changed = min(2 * length, most), 1, False
            start = sums[(frames - longer) % size, zone]
            spread = max(min((now[zone, 4] - start[4]) / max(now[zone, 3] - start[3], 1.0), looks), 1.0)
            while split <= length and not changed:
                for i in range(3):
                    middle = sums[(frames - split) % size, zone, i]
                    newer[i], older[i] = now[zone, i] - middle, middle - start[i]
                split, changed = 2 * split, _unlike(newer, older, spread, _CHANGED)
            if changed:
                break
            length = longer
        chosen[zone] = length
    return chosen


@compiled()
def _is_crowd(counts: Floats, levels: Floats, tests: float, cells: int) -> bool:
    """Return whether separate targets explain the `counts`. In uneven clutter, most bright cells are no targets."""
    unexplained = counts[BRIGHT] - counts[BRIGHT_TARGETS]
    if unexplained >= min(counts[BRIGHT_TARGETS], tests * max(_DENSE_FRACTION, _DENSE_CELLS / cells)):
        return False
    # Targets raise only the tests of the bright cells, and of about as many that are nearly so.
    high = _sum(counts, first_bin_above(levels, BODY_X), len(levels) + 1)
    return bool(high < tests * math.exp(-BODY_X) + 2 * counts[BRIGHT])


@compiled()
def _clutter_x(counts: Floats, xs: Floats, ys: Floats, y: float, spread: float, cells: int) -> float:
    """Return the x at `y` if the `counts` show uneven clutter, and else `y`. This overwrites `ys`."""
    tests = _tail_of(counts, xs, ys)
    if _is_crowd(counts, xs[1:], tests, cells) or not _departs(xs, ys, tests / spread):
        return y
    # Spiky clutter has cells that look like targets too, so their sidelobes count again, in proportion.
    body = _sum(counts, first_bin_above(xs[1:], BODY_X), first_bin_above(xs[1:], UPPER_X))
    extra = math.log1p(min(counts[SET_ASIDE] / max(body, 1.0), 1.0))
    return max(_smooth_tail(xs, ys, y + extra, tests, spread), y)


@compiled()
def _impulse_x(counts: Floats, xs: Floats, ys: Floats, y: float, spread: float, cells: int) -> float:
    """Return the x at `y` if most strong tests are impulses and these are frequent, and else `y`."""
    tests, strong = _sum(counts, 0, len(xs)), _sum(counts, first_bin_above(xs[1:], STRONG_X), len(xs))
    least = max(10 * spread, tests * max(_IMPULSE_FRACTION, _IMPULSES_A_LINE / cells))
    if not least < strong < 2 * counts[IMPULSIVE]:
        return y
    # The furthest quantile that ten independent tests exceed, extended along the slope below it.
    last = min(y, max(math.log(_tail_of(counts, xs, ys) / (10 * spread)), 5.3))
    top, lower = _along(last, ys, xs), _along(max(last - 1.4, 0.0), ys, xs)
    return top + (top - lower) / 1.4 * (y - last)


@compiled()
def _extended(counts: Floats, marks: Floats, cells: int) -> Array:
    """Return whether each of a zone's blocks holds extended clutter, or lies next to one that does."""
    blocks = len(counts)
    found = np.zeros(blocks, np.bool_)
    for block in range(blocks):
        if counts[block, BRIGHT] * cells / blocks > _EXTENDED_CELLS * marks[block, 0]:
            found[max(block - 1, 0) : block + 2] = True
    return found


@compiled()
def _add_blocks(total: Floats, rows: Floats, chosen: Array) -> None:
    for block in range(len(rows)):
        if chosen[block]:
            for i in range(len(total)):
                total[i] += rows[block, i]


@compiled("float64[:, ::1](float64[:, :, ::1], float64[::1], float64, int64, int64, boolean)")
def fit_zones(counts: Floats, levels: Floats, y: float, cells: int, looks: int, by_line: bool) -> Floats:
    """Return thresholds (zone, block) as x of at least `y`, from the `counts` (zone, block, column).

    A zone's blocks are fitted together, unless one holds extended clutter and differs from another. The same blocks of
    neighbouring zones join in if they are alike. A line has so many `cells`, each with `looks` tests in a zone. Zones
    that are not `by_line` share their cells.
    """
    zones, blocks, columns = counts.shape
    flat = signatures(counts.reshape(zones * blocks, columns), levels)
    marks = flat.reshape(zones, blocks, 5)
    xs, ys, pooled = np.zeros(len(levels) + 1), np.empty(len(levels) + 1), np.empty(columns)
    for i in range(len(levels)):
        xs[i + 1] = levels[i]
    clustering = max(_sum(flat[:, 4].copy(), 0, len(flat)) / max(_sum(flat[:, 3].copy(), 0, len(flat)), 1.0), 1.0)
    own, found = min(clustering, looks), np.full((zones, blocks), y)
    alike, ours, theirs = np.zeros(blocks, np.bool_), np.empty(5), np.empty(5)
    for zone in range(zones):
        extended = _extended(counts[zone], marks[zone], cells)
        for block in range(blocks):
            as_before = block > 0
            for other in range(blocks):
                may_differ = extended[block] or extended[other]
                is_alike = not (may_differ and _unlike(marks[zone, block], marks[zone, other], own, _CHANGED))
                as_before, alike[other] = as_before and alike[other] == is_alike, is_alike
            if as_before:
                found[zone, block] = found[zone, block - 1]
                continue
            ours[:], pooled[:], members = 0.0, 0.0, 1
            _add_blocks(ours, marks[zone], alike)
            if not ours[0]:
                continue
            _add_blocks(pooled, counts[zone], alike)
            impulses = _impulse_x(pooled, xs, ys, y, own, cells)
            for direction in (1, -1):
                for step in range(1, (zones + 1 + (direction > 0)) // 2):
                    other, theirs[:] = (zone + direction * step + zones) % zones, 0.0
                    _add_blocks(theirs, marks[other], alike)
                    if _unlike(ours, theirs, own, _ALIKE):
                        break
                    _add_blocks(pooled, counts[other], alike)
                    members += 1
            spread = own if by_line else max(own, 1 + (clustering - 1) * (members - 1) / max(zones - 1, 1))
            found[zone, block] = max(_clutter_x(pooled, xs, ys, y, spread, cells), impulses)
    return found
