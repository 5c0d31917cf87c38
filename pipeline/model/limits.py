"""The largest things that a stream may ask for. Each is checked before anything of that size is made."""

from pipeline.errors import InputError

MOST_SAMPLES = 1024
"""N."""
MOST_TRAINING = 65_536
"""K."""
MOST_VECTORS = 16_384
"""M."""
MOST_ZONES = 256
"""Measured thresholds for one detector. Beyond that, neighbours share one."""
MOST_TESTS = 1 << 28
"""Cells times steering vectors times detectors, in one frame."""
MOST_MESSAGE_BYTES = 1 << 30
MOST_HEADER_BYTES = 4 << 20


def require_within(what: str, value: int, most: int, remedy: str = "") -> None:
    """Refuse a size above its limit."""
    if value > most:
        advice = f"; {remedy}" if remedy else ""
        raise InputError(f"{what} is {value:,}, above the limit of {most:,}{advice}")


def require_sendable(frame_bytes: int, remedy: str) -> None:
    """Refuse a frame that no message can hold."""
    require_within("a frame's size in bytes", frame_bytes, MOST_MESSAGE_BYTES, remedy)
