"""What this system's processes, sockets and shell can do."""

import multiprocessing
import shlex
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence

HANG_UP: int | None = getattr(signal, "SIGHUP", None)
"""The signal of a terminal that closes."""
STOP_SIGNALS: list[int] = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


def can_fork_server() -> bool:
    """Return whether stages can be forked from one server. On macOS, system libraries do not survive a fork."""
    return sys.platform == "linux" and "forkserver" in multiprocessing.get_all_start_methods()


def has_ipc() -> bool:
    """Return whether ZeroMQ has sockets in the file system. Windows builds that claim to are not reliable."""
    import zmq

    return hasattr(socket, "AF_UNIX") and zmq.has("ipc")


def was_killed(exit_code: int) -> bool:
    """Return whether a process that left no word was killed. Windows gives such a one an ordinary status."""
    return exit_code < 0 or sys.platform == "win32"


def process_exists(pid: int) -> bool:
    """Return whether any process has this id."""
    import psutil

    return bool(psutil.pid_exists(pid))


def command_line(words: Sequence[str]) -> str:
    """Return a command as this system's shell would take it."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
