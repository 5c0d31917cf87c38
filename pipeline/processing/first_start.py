"""Compiling the kernels on the first start after an install or an upgrade: on two cores, and with progress."""

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from numba.core.event import Event, Listener, install_listener

from pipeline.detection.kernels.compiling import yet_to_cache
from pipeline.feedback.progress import Work, show

log = logging.getLogger(__name__)

_PACKAGE = "pipeline.detection.kernels"
# The peak finder takes longer to compile than all of these, which most runs need too.
_PEAKS, _OTHERS = "grouping", ("forms", "range_window", "reductions", "idle_cells")
# It imports the other kernels of the pooled window.
_POOLED = "local_levels"


class _CompileProgress(Listener):
    """Numba tells it of each function that is compiled, and of none that is loaded from the cache."""

    def __init__(self) -> None:
        self._depth = self._compiled = 0

    def on_start(self, event: Event) -> None:
        self._depth += 1
        self._show()

    def on_end(self, event: Event) -> None:
        self._depth -= 1
        self._compiled += 1
        self._show()

    def _show(self) -> None:
        show(self, Work(f"compiling the kernels: {self._compiled} functions so far") if self._depth else None)


@contextmanager
def showing_compilation() -> Iterator[None]:
    """Show progress whenever a kernel compiles in this block. Some do so only when a frame first needs them."""
    with install_listener("numba:compile", _CompileProgress()):
        yield


def compile_side_by_side(may_pool: bool = False) -> None:
    """Do nothing if the cache is filled. If the second process fails, this one compiles its kernels later."""
    if not yet_to_cache(_PEAKS):
        return
    log.info("compiling the kernels, which takes about half a minute and is done only once")
    names = (*_OTHERS, _POOLED) if may_pool else _OTHERS
    script = "; ".join(f"import {_PACKAGE}.{name}" for name in names)
    with subprocess.Popen([sys.executable, "-P", "-c", script], stderr=subprocess.DEVNULL):
        import_module(f"{_PACKAGE}.{_PEAKS}")
