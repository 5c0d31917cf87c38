"""The axes of a recording, and the text of --shape."""

from pipeline.errors import InputError

AXES = ("frame", "pulse", "channel", "range")


def parse_shape(text: str) -> list[int]:
    """Read --shape."""
    try:
        shape = [int(word) for word in text.lower().replace("x", ",").split(",")]
    except ValueError:
        shape = [0]
    if shape.count(-1) > 1 or not all(size > 0 or size == -1 for size in shape):
        raise InputError(f"shape {text!r}: give lengths separated by commas, of which one may be -1")
    return shape
