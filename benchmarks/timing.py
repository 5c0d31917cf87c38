"""Timing in turns, intervals, and Markdown tables."""

import time
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.stats import t

ROUNDS = 15


def noise(*shape: int) -> NDArray:
    """Return seeded complex128 noise."""
    return np.random.default_rng(0).standard_normal((*shape[:-1], 2 * shape[-1])).view(complex)


def in_turns(*calls: Callable[[], object], rounds: int = ROUNDS) -> NDArray:
    """Return the seconds of each call in each round, (calls, rounds), after one round to warm up."""
    seconds = np.empty((len(calls), rounds + 1))
    for turn in range(rounds + 1):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            seconds[index, turn] = time.perf_counter() - start
    return seconds[:, 1:]


def with_interval(ratios: NDArray) -> str:
    """Return the mean of values in order, with its 95% interval from the scatter among 20 stretches of them.

    Tests of one cell, and of cells that share a window, are correlated, so a binomial interval would be too narrow.
    """
    means = [part.mean() for part in np.array_split(ratios, min(20, len(ratios)))]
    mean, error = ratios.mean(), t.ppf(0.975, len(means) - 1) * np.std(means, ddof=1) / np.sqrt(len(means))
    digits = 2 if mean < 10 else 1
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def print_table(title: str, header: list[str], rows: Iterable[list[object]]) -> None:
    """Print each row as it comes, with floats to three digits."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        cells = (f"{cell:{'.3g' if cell < 1000 else ',.0f'}}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
