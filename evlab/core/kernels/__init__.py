"""Small numba functions over flat arrays. They validate nothing: `evlab.core.solvers` calls them."""

import gc
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from evlab.core import deadline  # noqa: F401 - it announces and times compilation
from evlab.core.errors import warn

F = TypeVar("F", bound=Callable[..., Any])
_IMPORT = re.compile(rb"^from (evlab[\w.]*) import", re.MULTILINE)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, keep the result on disk if possible, and let other threads run meanwhile."""
    try:
        compiled = _compiled(function, cache=True, nogil=True, **options)
    except RuntimeError:  # numba found no folder that it can write to
        _warn_of_no_cache()
        return _compiled(function, nogil=True, **options)
    # numba stamps a cache with the kernel's own file, and so misses a change in the kernels that it calls.
    # Our stamp covers those too, wherever the cache is kept.
    with suppress(AttributeError):
        file = compiled._cache._cache_file
        file._source_stamp = _source_digest(function.__module__)
        file._load_index = partial(_index_or_none, file._load_index)
    return compiled


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so can do without counting references to its many arrays."""
    return kernel(function, _nrt=False)


def leaf(function: F, *, inline: bool = True) -> F:
    """A lean kernel that only other kernels may call, and that is inlined there. A call from Python crashes.

    Leaving out reference counts and the Python wrapper makes its calls cheap and its compilation short.
    """
    options = {"forceinline": inline, "_nrt": False, "no_cpython_wrapper": True}
    return _compiled(function, pipeline_class=_LeafCompiler, **options)


def subroutine(function: F) -> F:
    """A leaf that is too large to inline in each place that calls it."""
    return leaf(function, inline=False)


class _LeafLibrary(JITCodeLibrary):
    """A leaf's LLVM code. Each caller optimises and assembles its own copy, so neither is done here."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # sets the callers' copy aside
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _LeafCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LeafLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(AttributeError):  # a plain function, if compiling is turned off
        compiled.compile = partial(_without_collecting, compiled.compile)
        typed = compiled.get_call_template
        compiled.get_call_template = lambda args, named: typed(tuple(map(_widened, args)), named)
    return compiled


def _without_collecting(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler makes millions of objects that live on, which the garbage collector would scan in vain."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return compile_for(signature)
    finally:
        if collecting:
            gc.enable()


def _widened(kind: Any) -> Any:
    """The type in which a kernel takes another's argument. Else each constant would compile it once more."""
    kind = types.unliteral(kind)
    return types.int64 if kind in (types.int32, types.uint32) else kind


def _index_or_none(load: Callable[[], dict[Any, Any]]) -> dict[Any, Any]:
    """numba unpickles its index before it reads the stamp, and fails if an upgrade has renamed a class."""
    try:
        return load()
    except (AttributeError, ImportError):
        return {}


@cache
def _warn_of_no_cache() -> None:
    mend = "Set NUMBA_CACHE_DIR to a folder that you can write to."
    warn(f"evlab cannot keep its compiled solvers, and compiles them in each run. {mend}")


@cache
def _source_digest(module: str) -> str:
    """A hash of the source of a kernel's module, and of every module of evlab that it imports from."""
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = _source(name)
            waiting += [found.decode() for found in _IMPORT.findall(sources[name])]
    return sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()
