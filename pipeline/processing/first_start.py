"""Compiling the kernels on two cores, on the first start after an install or an upgrade."""

import logging
import subprocess
import sys
from importlib import import_module

from pipeline.detection.kernels.compiling import yet_to_cache

log = logging.getLogger(__name__)

_PACKAGE = "pipeline.detection.kernels"
# The peak finder takes longer to compile than all of these, which every run needs too.
_PEAKS, _OTHERS = "grouping", ("forms", "range_window", "reductions", "idle_cells")


def compile_side_by_side() -> None:
    """Do nothing if the cache is filled. If the second process fails, this one compiles its kernels later."""
    if not yet_to_cache(_PEAKS):
        return
    log.info("compiling the kernels, which takes about half a minute and is done only once")
    script = "; ".join(f"import {_PACKAGE}.{name}" for name in _OTHERS)
    with subprocess.Popen([sys.executable, "-P", "-c", script], stderr=subprocess.DEVNULL):
        import_module(f"{_PACKAGE}.{_PEAKS}")
