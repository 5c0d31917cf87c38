import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from shell import Shell

from pipeline.config import layer_of, resolve
from pipeline.stages.file_source import FileSource
from pipeline.stages.processor import Processor
from pipeline.stream.frame import cube_frame

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    """Keep calibrations out of the user's cache. Matplotlib's font list stays shared, since it is slow to build."""
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path.parent / "matplotlib"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def shell(tmp_path):
    with Shell(tmp_path) as shell:
        yield shell


@pytest.fixture
def process():
    """Runs frames, or the files of a list, through the detector stage's code, with settings of any section."""

    def process(source, **settings):
        layer = layer_of(settings)
        if isinstance(source, np.ndarray):
            frames = [cube_frame(0, source, None)]
        else:
            source = FileSource(source, resolve(layer).input) if isinstance(source, list) else source
            frames = source.frames(settings.get("frames"))
        return list(map(Processor(resolve(getattr(source, "defaults", {}), layer)).process, frames))

    return process


@pytest.fixture
def endpoints():
    """Two free loopback endpoints."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in (one, two)]


@pytest.fixture
def recordings():
    folder = Path(__file__).parents[2] / "shared" / "recordings"
    if not folder.is_dir():
        pytest.skip("the radar recordings are not part of the project, and are absent")
    return folder
