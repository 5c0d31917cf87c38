import os
import shutil
import signal
import socket
import sys
import textwrap
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from helpers.places import ROOT
from helpers.shell import Shell
from pipeline.config.layers import layer_of, resolve
from pipeline.model.frame import cube_frame
from pipeline.processing.processor import Processor
from pipeline.sources.files import file_source

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """Keep how the tests were started from reaching them, or the commands that they start."""
    # nohup and `&` ignore these signals. A child inherits that, but not a handler that does nothing.
    for number in (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    # With any of these, Typer or Rich write colours into pipes.
    for name in ("FORCE_COLOR", "GITHUB_ACTIONS", "PY_COLORS", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        os.environ.pop(name, None)
    if sys.__stdin__ is None:  # it was closed, and pytest's stand-in asks it for its encoding
        sys.__stdin__ = open(os.devnull)  # noqa: SIM115


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of the cases of a test that is `sampled(n)`, all but every n-th are slow."""
    counts = Counter()
    for item in items:
        if (mark := item.get_closest_marker("sampled")) and not item.get_closest_marker("slow"):
            if counts[item.function] % mark.args[0]:
                item.add_marker(pytest.mark.slow)
            counts[item.function] += 1


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    """Keep calibrations out of the user's cache. Matplotlib's font list stays shared, since it is slow to build."""
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path.parent / "matplotlib"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def shell(tmp_path):
    with Shell(tmp_path, warm=True) as shell:
        yield shell


@pytest.fixture
def process():
    """Runs frames, or the files of a list, through the detector stage's code, with settings of any section."""

    def process(source, **settings):
        layer = layer_of(settings)
        if isinstance(source, np.ndarray):
            frames = [cube_frame(0, source, None)]
        else:
            source = file_source(source, [layer]) if isinstance(source, list) else source
            frames = source.frames(settings.get("frames"))
        return list(map(Processor(resolve(getattr(source, "defaults", {}), layer)).process, frames))

    return process


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes plug-ins known, to child processes too: a package's folder, or a module's text with entry points."""
    (site := tmp_path / "site").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def install(source, **groups):
        if isinstance(source, Path):
            shutil.copytree(source, site, dirs_exist_ok=True)
            groups = tomllib.loads((source / "pyproject.toml").read_text())["project"]["entry-points"]
        else:
            (site / "mine.py").write_text(textwrap.dedent(source))
            groups = {
                f"cfarstream.{group}": {name: f"mine:{name}" for name in names.split()}
                for group, names in groups.items()
            }
        (site / "mine-1.dist-info").mkdir(exist_ok=True)
        (site / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1")
        lines = [
            f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()) for group, points in groups.items()
        ]
        (site / "mine-1.dist-info" / "entry_points.txt").write_text("".join(lines))
        monkeypatch.syspath_prepend(site)
        sys.modules.pop("mine", None)

    return install


@pytest.fixture
def endpoints():
    """Two free loopback endpoints."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in (one, two)]


@pytest.fixture
def recordings():
    folder = ROOT.parent / "shared" / "recordings"
    if not folder.is_dir():
        pytest.skip("needs real radar recordings, which are other people's data and are not in ../shared/recordings")
    return folder
