"""The words of --axes and --shape."""

from pipeline.errors import InputError

AXES = ("frame", "pulse", "channel", "range")
_SYNONYMS = {"cpi": "frame", "chirp": "pulse", "sweep": "pulse", "element": "channel", "antenna": "channel"}
_SYNONYMS |= {"rx": "channel", "sample": "range", "slow_time": "pulse", "fast_time": "range"}
_SYNONYMS |= {"receiver": "channel", "tx": "transmitter", "loop": "pulse"}


def axis_names(given: list[str]) -> list[str]:
    """Return the product's word for each of a user's, such as pulse for Chirps."""
    words = [name.strip().lower().replace(" ", "_").replace("-", "_").removesuffix("s") for name in given]
    return [_SYNONYMS.get(word, word) for word in words]


def parse_shape(text: str) -> list[int]:
    """Read --shape."""
    try:
        shape = [int(word) for word in text.lower().replace("x", ",").split(",")]
    except ValueError:
        shape = [0]
    if shape.count(-1) > 1 or not all(size > 0 or size == -1 for size in shape):
        raise InputError(f"shape {text!r}: give lengths separated by commas, of which one may be -1")
    return shape
