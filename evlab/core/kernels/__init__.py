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

F = TypeVar("F", bound=Callable[..., Any])
_IMPORT = re.compile(rb"^from (evlab[\w.]*) import", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk if possible, and let other threads run meanwhile."""
    try:
        compiled = _compiled(function, cache=True, nogil=True)
    except RuntimeError:  # numba found no folder that it can write to
        _warn_of_no_cache()
        return _compiled(function, nogil=True)
    # numba stamps a cache with the kernel's own file, and so misses a change in the kernels that it calls.
    # Our stamp covers those too, wherever the cache is kept.
    with suppress(AttributeError):  # a plain function, if compiling is turned off
        file = compiled._cache._cache_file
        file._source_stamp = _source_digest(function.__module__)
        file._load_index = partial(_index_or_none, file._load_index)
    return compiled


def leaf(function: F) -> F:
    """A kernel that allocates nothing, and that only other kernels may call: a call from Python crashes.

    Leaving out reference counts and the Python wrapper makes its calls cheap and its compilation short.
    """
    return _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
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
