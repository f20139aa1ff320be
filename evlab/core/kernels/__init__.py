"""Small numba functions over flat arrays. They validate nothing: `evlab.core.solvers` calls them."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

import numba
from numba.core import event

from evlab.core.errors import warn

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk if possible, and let other threads run meanwhile."""
    try:
        return _compiled(function, cache=True, nogil=True)
    except RuntimeError:  # numba found no folder that it can write to
        _warn_of_no_cache()
        return _compiled(function, nogil=True)


def leaf(function: F) -> F:
    """A kernel that allocates nothing, and that only other kernels may call: a call from Python crashes.

    Leaving out reference counts and the Python wrapper makes its calls cheap and its compilation short.
    """
    return _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(error_model="numpy", **options)(function)


@cache
def _warn_of_no_cache() -> None:
    mend = "Set NUMBA_CACHE_DIR to a folder that you can write to."
    warn(f"evlab cannot keep its compiled solvers, and compiles them in each run. {mend}")


class Compilation(event.Listener):
    """Times the compiling and loading of kernels, so that no time limit counts it."""

    def __init__(self) -> None:
        self._seconds, self._started, self._depth = 0.0, 0.0, 0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._started = monotonic()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self._seconds += monotonic() - self._started

    def working_clock(self) -> float:
        """Seconds on a clock that stands still while kernels compile."""
        return (self._started if self._depth else monotonic()) - self._seconds


class Notice(event.Listener):
    """Says that kernels are compiling: once on stderr, or else to whoever is in `listeners`."""

    TEXT = "Compiling the solvers. This is done once, and takes up to a minute."

    def __init__(self) -> None:
        self.listeners: list[Callable[[str], None]] = []
        self.given = False

    def on_start(self, start: event.Event) -> None:
        if not start.data["dispatcher"].py_func.__module__.startswith("evlab."):
            return
        for listener in self.listeners:
            listener(self.TEXT)
        # It is for the person who waits, so it goes to the notebook or terminal, past any capture of output.
        stream = sys.stderr if "ipykernel" in type(sys.stderr).__module__ else sys.__stderr__
        if stream and not self.given and not self.listeners:
            print(f"evlab: {self.TEXT}", file=stream, flush=True)
        self.given = True

    def on_end(self, _: event.Event) -> None:
        pass


def _forget_stale_code() -> None:
    """numba notices an edit to a kernel's own file, but not to the files of the kernels that it calls."""
    core = Path(__file__).parent
    for folder in core.parents[1].glob("**/kernels"):
        sources = (*core.glob("*.py"), *folder.glob("*.py"), core.parent / "model" / "queue.py")
        edited = max(path.stat().st_mtime for path in sources)
        for index in folder.glob("__pycache__/*.nbi"):
            with suppress(OSError):
                if index.stat().st_mtime < edited:
                    index.unlink()


compilation, notice = Compilation(), Notice()
event.register("numba:compiler_lock", compilation)
event.register("numba:compile", notice)
_forget_stale_code()
