"""Small numba functions over flat arrays. They validate nothing: `evlab.solvers` calls them."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    return _compiled(function, cache=True, nogil=True)


def leaf(function: F) -> F:
    """A kernel that allocates nothing, and that only other kernels may call: a call from Python crashes.

    Leaving out reference counts and the Python wrapper makes its calls cheap and its compilation short.
    """
    return _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(error_model="numpy", **options)(function)


def _forget_stale_code() -> None:
    """numba notices an edit to a kernel's own file, but not to the files of the kernels that it calls."""
    folder = Path(__file__).parent
    edited = max(path.stat().st_mtime for path in folder.glob("*.py"))
    for index in folder.glob("__pycache__/*.nbi"):
        with suppress(OSError):
            if index.stat().st_mtime < edited:
                index.unlink()


_forget_stale_code()
