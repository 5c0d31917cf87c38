"""Which of a large frame's cells stand for the rest in its histogram and its loss factor."""

# A frame is sampled from so many tests on, and keeps at least a third of each of these numbers.
_MANY_TESTS, _MANY_CELLS = 1 << 18, 2048


def sampling_step(cells: int, vectors: int) -> int:
    """Return the distance between the cells of the sample. It is odd, so that it does not keep to a few range cells."""
    return min(cells * vectors // _MANY_TESTS, cells // _MANY_CELLS) * 2 + 1
