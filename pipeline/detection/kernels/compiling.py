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
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

log = logging.getLogger(__name__)

CUBES = tuple(types.Array(kind, 3, "A", readonly=True) for kind in (types.complex64, types.complex128))
"""The types of a cube in single and in double precision."""

Function = TypeVar("Function", bound=Callable[..., Any])
# Fused multiply-adds are the only liberty taken: full fastmath would break NaN checks.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
# Two short cuts halve the time to compile. They rest on Numba's insides, so they are taken only where they were tested.
_SHORT_CUTS = version_info.short == (0, 68)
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
            return cast(Function, njit(signature, cache=bool(_folder()), **_OPTIONS | options)(function))
        finally:
            if collecting:
                gc.enable()

    return decorate


class _Unfinished(JITCodeLibrary):
    """Code that is only linked into its callers. Numba would optimise and assemble it again at each level of calls."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class _PartCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "part")  # type: ignore[no-untyped-call]
        return super().define_pipelines()  # type: ignore[no-untyped-call]


def part(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. It is cached within them, and Python cannot call it."""
    options |= _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = njit(pipeline_class=_PartCompiler if _SHORT_CUTS else Compiler, **options)(function)
    if _SHORT_CUTS:  # Numba would also compile it again for each constant that it is called with
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: template(tuple(map(types.unliteral, kinds)), named)
    return cast(Function, dispatcher)


def plain_part(function: Function) -> Function:
    """The same for one that allocates nothing and returns no array. Counting references would stall the processor."""
    return part(function, _nrt=False)


def inlined(function: Function) -> Function:
    """The same, copied into each place that calls it."""
    return part(function, _nrt=False, forceinline=True)
