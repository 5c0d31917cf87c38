"""On PYTHONPATH, this takes from Python what Windows lacks, and refuses what Windows refuses."""

import multiprocessing
import multiprocessing.context
import os
import signal
import sys
from contextlib import suppress

import zmq

sys.modules["fcntl"] = sys.modules["multiprocessing.popen_forkserver"] = None
multiprocessing.get_all_start_methods = lambda: ["spawn"]
del multiprocessing.context._concrete_contexts["forkserver"], os.fork, signal.SIGHUP, signal.SIGPIPE
_has, _bind = zmq.has, zmq.Socket.bind
zmq.has = lambda what: what != "ipc" and _has(what)


def _bind_without_ipc(self, address):
    if address.startswith("ipc://"):
        raise zmq.ZMQError(zmq.EPROTONOSUPPORT)
    return _bind(self, address)


def _refuse_open_files(event, arguments):
    if event in ("os.rename", "os.remove"):
        paths = {os.path.realpath(path) for path in arguments[:2] if isinstance(path, str | os.PathLike)}
        for descriptor in os.listdir("/proc/self/fd"):
            with suppress(FileNotFoundError):
                if (
                    os.readlink(f"/proc/self/fd/{descriptor}") in paths
                    and ".h5" in str(paths)
                    and ".lock" not in str(paths)
                ):
                    raise PermissionError("the file is open")


zmq.Socket.bind = _bind_without_ipc
sys.addaudithook(_refuse_open_files)
