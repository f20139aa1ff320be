"""The one clock of every long computation: its time limit, Ctrl-C and its progress line.

A verb makes a `Deadline` and hands it, or a `part` of it, to each of its steps. Compilation never counts.
"""

import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any

from numba.core import event

from evlab.core.errors import number

QUIET_SECONDS = 3.0  # a shorter run shows no progress
GRACE_SECONDS = 1.0  # how long a step may go on past the limit, if it would then have an answer
LOG_SECONDS = 30.0  # between two lines of progress in a file, where a line cannot be redrawn
COMPILING = "Compiling the solvers. This is done once, and takes up to a minute."
_watcher: ContextVar[tuple[Callable[[str], None], threading.Event] | None] = ContextVar(
    "watcher", default=None
)


class Stopped(Exception):
    """Unwinds a search that must end. Its message is the deadline's `reason`."""


class Cancelled(Exception):
    """The computation was called off through `watching`, and nobody wants its answer."""


class Deadline:
    """Tells a computation when to stop, and shows its progress once it has run for a while.

    Use it in a `with` block, which clears the progress line at its end.

    Args:
        title: What the progress line calls the work. With none, the deadline reports nothing.
        seconds: The time limit, if any.
        progress: Whether to show the progress line.
        keeps_best: Whether the caller has a best answer to return on Ctrl-C. The first Ctrl-C then ends the
            time, and only a second one raises KeyboardInterrupt.
    """

    def __init__(
        self,
        title: str = "",
        seconds: float | None = None,
        *,
        progress: bool = False,
        keeps_best: bool = False,
    ) -> None:
        self.title, self.interrupted = title, False
        self.seconds = math.inf if seconds is None else number("time_limit", seconds)
        self._progress, self._keeps_best, self._strict = progress, keeps_best, False
        self._started, self._watcher = _compilation.working_clock(), _watcher.get()
        self._whole: Deadline | None = None
        self._text, self._next_line = "starting", QUIET_SECONDS
        self._bar: Any = None
        self._ran_out = math.inf

    def part(self, seconds: float | None = None, *, strict: bool = False) -> "Deadline":
        """A silent deadline for one step, which ends after `seconds` or when this one does.

        A `strict` part raises Stopped at its first `tick` after that, for a step whose unfinished answer is
        of no use.
        """
        part = Deadline("", None if seconds in (None, math.inf) else seconds)
        part._whole, part._strict, part._watcher = self, strict, None
        return part

    @property
    def elapsed(self) -> float:
        """The seconds so far."""
        return _compilation.working_clock() - self._started

    @property
    def left(self) -> float:
        """The seconds that remain, which are infinite if there is no limit."""
        own = 0.0 if self.interrupted else max(self.seconds - self.elapsed, 0.0)
        return min(own, self._whole.left) if self._whole else own

    @property
    def reason(self) -> str:
        """Why the work must end: "Ctrl-C" or "the time limit". It is empty while there is time."""
        inherited = self._whole.reason if self._whole else ""
        return inherited or ("Ctrl-C" if self.interrupted else "" if self.left else "the time limit")

    def in_time(self) -> bool:
        """Whether there is time left."""
        self.tick()
        return self.left > 0

    def check(self) -> None:
        """Raise Stopped if the work must end."""
        if not self.in_time():
            raise Stopped(self.reason)

    def check_overdue(self) -> None:
        """Raise Stopped if the time ended a moment ago. That moment lets a small problem finish its step."""
        self._ran_out = math.inf if self.in_time() else min(self._ran_out, self.elapsed)
        if self.elapsed > self._ran_out + GRACE_SECONDS:
            raise Stopped(self.reason)

    def report(self, text: str) -> None:
        """Say how far the work is."""
        self._text = text
        if self._watcher and self.title:
            self._watcher[0](f"{self.title}: {text}")
        self.tick()

    def tick(self) -> None:
        """Refresh the progress line, and raise Cancelled if the work was called off."""
        if self._whole:
            self._whole.tick()
        if self._strict and not self.left:
            raise Stopped(self.reason)
        if self._watcher and self._watcher[1].is_set():
            raise Cancelled
        if self._progress and not self._watcher and (seconds := self.elapsed) >= self._next_line:
            self._show(f"{self.title}: {self._text}, {seconds:.0f} s")

    def _show(self, line: str) -> None:
        if not sys.stderr:
            return
        if not (_in_notebook() or sys.stderr.isatty()):
            self._next_line = self.elapsed + LOG_SECONDS
            print(line, file=sys.stderr, flush=True)
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=line, bar_format="{desc}", leave=False, miniters=1)
        self._bar.set_description_str(line, refresh=False)
        self._bar.update()

    def _hear(self, *_: Any) -> None:
        self.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def __enter__(self) -> "Deadline":
        # Only the main thread may set a handler, and one that the user's program has set is left alone.
        if (
            self._keeps_best
            and _on_main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        ):
            signal.signal(signal.SIGINT, self._hear)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()
        if _on_main_thread() and signal.getsignal(signal.SIGINT) == self._hear:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def watching(report: Callable[[str], None], cancelled: threading.Event) -> Iterator[None]:
    """Send this thread's progress lines to `report`, and raise Cancelled in it once `cancelled` is set."""
    token = _watcher.set((report, cancelled))
    _notice.listeners.append(report)
    try:
        yield
    finally:
        _notice.listeners.remove(report)
        _watcher.reset(token)


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _in_notebook() -> bool:
    return "ipykernel" in type(sys.stderr).__module__


class _CompilationTimer(event.Listener):
    """Times the compiling and loading of kernels, so that no time limit counts it."""

    def __init__(self) -> None:
        self._seconds, self._started, self._depth = 0.0, 0.0, 0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._started = monotonic()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if self._depth == 1:
            self._seconds += monotonic() - self._started
        self._depth -= 1

    def working_clock(self) -> float:
        """The seconds on a clock that stands still while kernels compile."""
        return (self._started if self._depth else monotonic()) - self._seconds


class _CompilationNotice(event.Listener):
    """Says that kernels are compiling: once on stderr, or else to whoever is in `listeners`."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[str], None]] = []
        self.given = False

    def on_start(self, start: event.Event) -> None:
        if not start.data["dispatcher"].py_func.__module__.startswith("evlab."):
            return
        for listener in self.listeners:
            listener(COMPILING)
        # It is for the person who waits, so it goes to the notebook or terminal, past any capture of output.
        stream = sys.stderr if _in_notebook() else sys.__stderr__
        if stream and not self.given and not self.listeners:
            print(f"evlab: {COMPILING}", file=stream, flush=True)
        self.given = True

    def on_end(self, _: event.Event) -> None:
        pass


_compilation, _notice = _CompilationTimer(), _CompilationNotice()
event.register("numba:compiler_lock", _compilation)
event.register("numba:compile", _notice)
