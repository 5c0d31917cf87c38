"""Locks that tell who is writing a file.

With fcntl these are the system's own, which HDF5's programs see too. Without it, as on Windows, the filelock package
guards a marker beside the file.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

try:
    import fcntl
except ImportError:
    POSIX_FILES = False
else:
    POSIX_FILES = True
    """Whether files have POSIX locks, and can be renamed while they are open."""

_held: set[Path] = set()


class LockedError(Exception):
    """Another process holds the lock."""


def mark_as_written(descriptor: int) -> None:
    """Lock an open file until this descriptor, or any other of this process to it, is closed.

    HDF5 gives up its own lock in SWMR mode. This is a POSIX lock, which its readers see only on NFS and macOS.
    """
    if POSIX_FILES:
        with suppress(OSError):  # some network filesystems have no locks
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def being_written(path: Path, marker: Path) -> bool:
    """Return whether another process is writing a file, whose writer would be `holding` this marker."""
    try:
        if POSIX_FILES:
            with path.open("rb") as file:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        elif marker.exists() and marker.resolve() not in _held:
            with holding(marker):
                pass
    except (BlockingIOError, PermissionError, LockedError):
        return True
    except OSError:
        pass  # it does not exist, or its filesystem has no locks
    return False


@contextmanager
def holding(marker: Path) -> Iterator[None]:
    """Hold a marker file for the length of the block, or raise LockedError. A kill releases it."""
    with (_by_flock if POSIX_FILES else _by_library)(marker):
        _held.add(own := marker.resolve())
        try:
            yield
        finally:
            _held.discard(own)


@contextmanager
def _by_flock(marker: Path) -> Iterator[None]:
    while True:
        with marker.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise LockedError from None
            except OSError:
                pass  # some network filesystems have no locks
            if not os.fstat(file.fileno()).st_nlink:
                continue  # its last holder has just removed it
            try:
                yield
            finally:
                marker.unlink(missing_ok=True)
            return


@contextmanager
def _by_library(marker: Path) -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"):  # with no system lock at all, it warns that it goes by process ids
        import filelock

    lock = filelock.FileLock(marker, thread_local=False)
    try:
        lock.acquire(timeout=0.5)  # another may be just looking
    except filelock.Timeout:
        raise LockedError from None
    try:
        yield
    finally:
        lock.release()
