"""The decorators that compile every kernel, and keep the machine code for the next run.

Numba checks a cached function only against its own file, and so misses a change in one that it calls. Here a digest of
all the kernels' sources is part of each function's name, and with that of its cache files' names.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])
# Fused multiply-adds are the only liberty taken: full fastmath would break NaN checks.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_PLAIN: dict[str, Any] = _UNWRAPPED | {"_nrt": False}
_INLINED = _PLAIN | {"forceinline": True}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


@cache
def _has_cache() -> bool:
    """Return whether Numba has a folder to write to, and clear it of the code of other sources."""
    try:
        folder = Path(njit(cache=True)(lambda: None).stats.cache_path or "")
    except RuntimeError:
        log.warning(
            "there is no writable folder for the compiled kernel, so every start compiles it again, which takes "
            "about a minute; set NUMBA_CACHE_DIR to a folder that this user can write to"
        )
        return False
    for path in folder.glob("*.nb[ci]"):
        if _DIGEST not in path.name:
            with suppress(OSError):
                path.unlink()
    return True


def compiled(signature: Any = None, **options: Any) -> Callable[[Function], Function]:
    """Compile a function: now if it has a `signature`, or a list of them, and otherwise when it is first called."""

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{_DIGEST}"
        return cast(Function, njit(signature, cache=_has_cache(), **_OPTIONS, **options)(function))

    return decorate


def inlined(function: Function) -> Function:
    """Compile a part of a kernel that allocates nothing. Counting references to arrays would stall the processor."""
    return compiled(**_INLINED)(function)


def part(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached within them, and needs no wrapper for Python."""
    return cast(Function, njit(**_OPTIONS | _UNWRAPPED)(function))


def plain_part(function: Function) -> Function:
    """The same for one that allocates nothing and returns no array, and so need not count references."""
    return cast(Function, njit(**_OPTIONS | _PLAIN)(function))
