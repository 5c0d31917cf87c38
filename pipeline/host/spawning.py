"""Starting Python child processes."""

import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.util import get_temp_dir

from pipeline.host.abilities import has_ipc
from pipeline.host.signals import handled_by

_SAFE_PATH, _OURS = "PYTHONSAFEPATH", "cfarstream"
_LONGEST_FOLDER = 64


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


@contextmanager
def socket_folder() -> Iterator[str]:
    """Yield a private folder for a run's links. TMPDIR may not do, as a socket's path has at most about 100 bytes."""
    usual = tempfile.gettempdir()
    parent = usual if (usual.isascii() and len(usual) <= _LONGEST_FOLDER) or not has_ipc() else "/tmp"
    tempfile.tempdir = parent
    try:
        get_temp_dir()  # multiprocessing keeps this one, for the fork server's socket
    finally:
        tempfile.tempdir = usual
    with tempfile.TemporaryDirectory(prefix="cfarstream-", dir=parent, ignore_cleanup_errors=True) as folder:
        yield folder


def restore_environment() -> None:
    """Undo the change that `starting_children` makes, so that programs which a plug-in starts do not inherit it."""
    if os.environ.get(_SAFE_PATH) == _OURS:
        del os.environ[_SAFE_PATH]
