"""The decorators that compile every kernel, and keep the machine code for the next run.

Numba checks a cached function only against its own file, and so misses a change in one that it calls. Here a digest of
all the kernels' sources is part of each function's name, and with that of its cache files' names.
"""

import gc
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from numba import njit, types, version_info

log = logging.getLogger(__name__)

CUBES = tuple(types.Array(kind, 3, "A", readonly=True) for kind in (types.complex64, types.complex128))
"""The types of a cube in single and in double precision."""

Function = TypeVar("Function", bound=Callable[..., Any])
# Fused multiply-adds are the only liberty taken: full fastmath would break NaN checks.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_PART_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Two short cuts halve the time to compile. They rest on Numba's insides, so they are taken only where they were tested.
_TESTED_NUMBA = (0, 68)
_obstacle: str | None = None
"""Why the short cuts are not taken, if they are not."""
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


@cache
def _folder() -> Path | None:
    """Return the folder that Numba can write to, if there is one, and clear it of the code of other sources."""
    try:
        folder = Path(njit(cache=True)(lambda: None).stats.cache_path or "")
    except RuntimeError:
        log.warning(
            "there is no writable folder for the compiled kernel, so every start compiles it again, which takes "
            "about a minute; set NUMBA_CACHE_DIR to a folder that this user can write to"
        )
        return None
    for path in folder.glob("*.nb[ci]"):
        if _DIGEST not in path.name:
            with suppress(OSError):
                path.unlink()
    return folder


def yet_to_cache(module: str) -> bool:
    """Return whether importing a module of kernels will compile them, and keep the code for other processes."""
    folder = _folder()
    return folder is not None and not any(folder.glob(f"{module}.*{_DIGEST}*.nbi"))


def compiled(signature: Any = None, **options: Any) -> Callable[[Function], Function]:
    """Compile a function: now if it has a `signature`, or a list of them, and otherwise when it is first called."""

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{_DIGEST}"
        collecting = gc.isenabled()
        gc.disable()  # the collector would walk the compiler's many objects again and again
        try:
            kernel = njit(signature, cache=bool(_folder()), **_OPTIONS | options)(function)
        finally:
            if collecting:
                gc.enable()
        if _obstacle and kernel.stats.cache_misses:
            _warn_of_obstacle()
        return cast(Function, kernel)

    return decorate


@cache
def _warn_of_obstacle() -> None:
    log.warning("the kernels take twice as long to compile with this Numba, and give the same results: %s", _obstacle)


def _with_short_cuts(function: Callable[..., Any], **options: Any) -> Any:
    """Return Numba's dispatcher for a part. All use of its private classes is here, and raises if they have changed."""
    if version_info.short != _TESTED_NUMBA:
        raise RuntimeError(f"the short cuts were tested with version {_TESTED_NUMBA[0]}.{_TESTED_NUMBA[1]} only")
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Unfinished(JITCodeLibrary):
        """Code that is only linked into its callers. Numba would optimise and assemble it at each level of calls."""

        def _optimize_functions(self, ll_module: Any) -> None:
            ll_module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        @property
        def codegen(self) -> Any:
            return SimpleNamespace(set_env=lambda name, environment: None)

    class PartCompiler(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = Unfinished(self.state.targetctx.codegen(), "part")  # type: ignore[no-untyped-call]
            return super().define_pipelines()  # type: ignore[no-untyped-call]

    for subclass, base in ((Unfinished, JITCodeLibrary), (PartCompiler, Compiler)):
        for name in vars(subclass):
            if not name.startswith("__"):
                getattr(base, name)  # an override of a method that has gone would do nothing, unseen
    dispatcher: Any = njit(pipeline_class=PartCompiler, **options)(function)
    # Numba would also compile it again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(types.unliteral, kinds)), named)
    return dispatcher


# The short cuts are tried on a tiny kernel, which is cached like any other.
try:
    _trial_part = _with_short_cuts(lambda number: number + 1, **_PART_OPTIONS)

    @compiled("int64()")
    def _trial() -> int:
        return _trial_part(1)
except Exception as error:
    _obstacle = repr(error)


def part(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. It is cached within them, and Python cannot call it."""
    if _obstacle:
        return cast(Function, njit(**_PART_OPTIONS, **options)(function))
    return cast(Function, _with_short_cuts(function, **_PART_OPTIONS, **options))


def plain_part(function: Function) -> Function:
    """The same for one that allocates nothing and returns no array. Counting references would stall the processor."""
    return part(function, _nrt=False)


def inlined(function: Function) -> Function:
    """The same, copied into each place that calls it."""
    return part(function, _nrt=False, forceinline=True)
