"""Starting Python child processes."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from pipeline.signals import handled_by

_SAFE_PATH, _OURS = "PYTHONSAFEPATH", "cfarstream"


@contextmanager
def starting_children() -> Iterator[None]:
    """Children that start in this block ignore Ctrl-C, which is their parent's to handle, and the working folder.

    multiprocessing starts them with `python -c`, which would import a user's pipeline.py or random.py from there.
    """
    if not os.environ.get(_SAFE_PATH):
        os.environ[_SAFE_PATH] = _OURS
    try:
        with handled_by(signal.SIG_IGN):
            yield
    finally:
        restore_environment()


def restore_environment() -> None:
    """Undo the change that `starting_children` makes, so that programs which a plug-in starts do not inherit it."""
    if os.environ.get(_SAFE_PATH) == _OURS:
        del os.environ[_SAFE_PATH]
