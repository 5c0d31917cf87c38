"""Fuzzing a parser with seeded mutations of a good file: each must give a result or an InputError, within the caps."""

import random
import re
import resource
import signal
import tracemalloc
from collections import Counter
from contextlib import contextmanager

import psutil

from pipeline import InputError

CPU_SECONDS = 5
MEMORY_BYTES = 64 << 20
# A runaway is stopped this far above the memory that the process has, before it harms the machine.
_ADDRESS_BYTES = 1 << 30
_HEADER_BYTES = 128
_NUMBER = re.compile(rb"-?\d+(\.\d+)?([eE][-+]?\d+)?")
_NUMBERS = b'0 -1 1 3 0.5 255 65536 2147483648 99999999999 1e18 1e308 1e999 1e-320 nan null true [] {} "x"'.split()
_MARKS = [b"\0", b"\xff", b"\xef\xbb\xbf", b"\r", b"\n", b"\t", b" ", *(bytes([mark]) for mark in b"\"',;:#%-.e[]{}")]


class OverTheCap(BaseException):
    """No parser's `except Exception` can hide it."""


def _place(rng, data):
    """Half of all places are near the start, where binary files have their headers."""
    return rng.randrange(min(len(data), rng.choice([_HEADER_BYTES, len(data)])) or 1)


def _flip_bit(rng, data):
    at = _place(rng, data)
    return data[:at] + bytes(byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1]) + data[at + 1 :]


def _set_integer(rng, data):
    size = rng.choice([1, 2, 4, 8])
    at, top = _place(rng, data) // min(size, 4) * min(size, 4), 256**size
    value = rng.choice([0, 1, top // 2 - 1, top // 2, top - 1, rng.randrange(top)])
    return data[:at] + value.to_bytes(size, rng.choice(["little", "big"])) + data[at + size :]


def _cut_short(rng, data):
    return data[: _place(rng, data)]


def _drop_bytes(rng, data):
    at = _place(rng, data)
    return data[:at] + data[at + rng.choice([1, 2, 7, 64]) :]


def _repeat_bytes(rng, data):
    at = _place(rng, data)
    return data[:at] + data[at : at + rng.choice([1, 4, 32])] * rng.choice([1, 2, 2000]) + data[at:]


def _insert_mark(rng, data):
    at = _place(rng, data)
    return data[:at] + rng.choice(_MARKS) + data[at:]


def _set_number(rng, data):
    if not (numbers := list(_NUMBER.finditer(data))):
        return _set_integer(rng, data)
    start, stop = rng.choice(numbers).span()
    return data[:start] + rng.choice(_NUMBERS) + data[stop:]


def _move_line(rng, data):
    """Drop a line, move it, or write it twice."""
    lines = data.split(b"\n")
    line = lines.pop(rng.randrange(len(lines)))
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randrange(len(lines) + 1), line)
    return b"\n".join(lines)


_CHANGES = [_flip_bit, _set_integer, _cut_short, _drop_bytes, _repeat_bytes, _insert_mark, _set_number, _move_line]


def mutated(data, seed):
    """Return the bytes after one to three changes, which the seed alone decides."""
    rng = random.Random(seed)
    for change in rng.choices(_CHANGES, k=rng.choice([1, 1, 2, 3])):
        data = change(rng, data)
    return data


@contextmanager
def capped(cpu_seconds=CPU_SECONDS, memory_bytes=MEMORY_BYTES):
    """Raise OverTheCap if the block takes more. The time is the processor's, so a busy machine does not matter."""

    def stop(*_):
        raise OverTheCap(f"it took more than {cpu_seconds} s")

    handler, limits = signal.signal(signal.SIGPROF, stop), resource.getrlimit(resource.RLIMIT_AS)
    if limits[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + _ADDRESS_BYTES, limits[1]))
    tracemalloc.start()
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        tracemalloc.stop()
        resource.setrlimit(resource.RLIMIT_AS, limits)
        signal.signal(signal.SIGPROF, handler)
    if peak > memory_bytes:
        raise OverTheCap(f"it took {peak:,} bytes")


def fuzz(path, parse, seeds):
    """Call `parse(path)` on a mutation of the good file at `path` for each seed. Count those "read" and "refused".

    A failure names its seed, and leaves its mutation at `path`.
    """
    good, outcomes = path.read_bytes(), Counter()
    parse(path)  # which also imports what it needs, outside the caps
    for seed in seeds:
        path.write_bytes(mutated(good, seed))
        try:
            with capped():
                outcomes[_outcome(path, parse)] += 1
        except (Exception, OverTheCap) as error:
            raise AssertionError(f"seed {seed} of {path}: {error!r:.300}") from error
    path.write_bytes(good)
    return outcomes


def _outcome(path, parse):
    try:
        parse(path)
    except InputError as error:
        if isinstance(error.__context__, MemoryError):
            raise OverTheCap("it ran out of memory") from error
        return "refused"
    return "read"
