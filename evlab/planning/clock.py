"""A search that keeps its best answer when time runs out, or on Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from evlab.core.deadline import Watch


class Stop(Exception):
    """Unwinds a search. Its message names what ended it."""


class Clock(Watch):
    """A watch that also hears Ctrl-C."""

    interrupted = False

    def check(self) -> None:
        """Raise Stop if the search must end."""
        if self.interrupted or not self.in_time():
            raise Stop("Ctrl-C" if self.interrupted else "the time limit")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the first Ctrl-C back until the next `check`. A second one acts as usual."""

        def hear(*_: Any) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        ours = threading.current_thread() is threading.main_thread()
        ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, hear)
        try:
            yield
        finally:
            self.close()
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
