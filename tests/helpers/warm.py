"""The commands in real processes that start in milliseconds, being forked from one that has loaded the kernels.

Their stages are plain forks too. Tests of how processes start and end use the installed commands instead.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from multiprocessing.util import get_temp_dir

APPS = {"cfarstream": "pipeline.cli.app", "cfarsim": "sim_source.cli", "dask": "dask.__main__"}
_LOADED = ["stages.supervisor", "processing.processor", "processing.thresholds.thresholder"]
_LOADED += ["detection.kernels.forms", "detection.kernels.robust_statistic", "report.page", "live.server"]
_LOADED += ["cluster.dask_client"]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([*APPS.values(), *(f"pipeline.{name}" for name in _LOADED)])
get_temp_dir()  # before a test changes TMPDIR


def _main(line, folder, environment, out, log):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir, sys.argv = None, line
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    os.dup2(out.fileno(), 1)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    out.close()
    fork = multiprocessing.get_context("fork")
    multiprocessing.get_context = lambda _=None: fork
    multiprocessing.current_process()._config.pop("tempdir", None)
    module = import_module(APPS[line[0]])
    module.main() if line[0] == "dask" else module.app(prog_name=line[0])


class WarmProcess:
    """As much of a Popen as the tests use. Its stderr goes to the file `log`."""

    def __init__(self, line, folder, log):
        self.args = list(map(str, line))
        ours, theirs = _CONTEXT.Pipe(duplex=False)
        self._process = _CONTEXT.Process(target=_main, args=(self.args, folder, dict(os.environ), theirs, log))
        self._process.start()
        self.pid, self.stdout = self._process.pid, open(os.dup(ours.fileno()), errors="replace")  # noqa: SIM115
        self.kill, self.terminate = self._process.kill, self._process.terminate
        ours.close()
        theirs.close()

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        with suppress(ProcessLookupError):
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, timeout=None):
        with self.stdout:
            text = self.stdout.read()
        self.wait(timeout)
        return text, None
