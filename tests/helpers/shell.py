"""Running the installed commands, as a user would."""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from helpers.warm import APPS, WarmProcess


def wait_for(condition, seconds=120):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def assert_all_gone(processes):
    _, alive = psutil.wait_procs(processes, timeout=15)
    assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []


class Shell:
    """Starts commands in one folder, and ends those that are left. While `warm`, they skip their start-up."""

    def __init__(self, folder, warm=False):
        self.folder, self.warm = Path(folder), warm
        self._logs = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process, log in self._logs.items():
            if process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                        member.kill()
                process.communicate()
            log.close()

    def start(self, command, prefix=()):
        program, *arguments = command.split() if isinstance(command, str) else command
        log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115
        if self.warm and program in APPS and not prefix:
            process = WarmProcess([program, *arguments], self.folder, log.name)
        else:
            line = [*prefix, Path(sys.executable).parent / program, *arguments]
            process = subprocess.Popen(
                line, cwd=self.folder, stdout=subprocess.PIPE, stderr=log, errors="replace", start_new_session=True
            )
        self._logs[process] = log
        return process

    def log(self, process):
        return Path(self._logs[process].name).read_text()

    def stages(self, process):
        """The process ids of a supervised run's newest stages, by name."""
        return {name: int(pid) for name, pid in wait_for(lambda: re.findall(r"(\w+) \(pid (\d+)\)", self.log(process)))}

    def detectors(self, process):
        """The process ids of all the detectors that a supervised run has started."""
        return [int(pid) for pid in re.findall(r"detector \(pid (\d+)\)", self.log(process))]

    def finish(self, process, status=0, seconds=200):
        out, err = process.communicate(timeout=seconds)[0], self.log(process)
        assert process.returncode == status, err
        assert "Traceback" not in err, err
        return out, err

    def run(self, command, status=0):
        return self.finish(self.start(command), status)

    def json(self, command):
        return json.loads(self.run(command + " --json")[0])
