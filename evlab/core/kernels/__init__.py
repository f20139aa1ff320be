"""Small numba functions over flat arrays. They validate nothing: `evlab.core.solvers` calls them."""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba

from evlab.core import deadline  # noqa: F401 - it announces and times compilation
from evlab.core.errors import warn
from evlab.core.kernels.compiler import KernelCompiler, LeafCompiler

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
    return _compiled(function, LeafCompiler, forceinline=inline, _nrt=False, no_cpython_wrapper=True)


def subroutine(function: F) -> F:
    """A leaf that is too large to inline in each place that calls it."""
    return leaf(function, inline=False)


def _compiled(function: Callable[..., Any], compiler: type = KernelCompiler, **options: Any) -> Any:
    options |= {"pipeline_class": compiler, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)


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
