"""The errors that evlab raises, and the argument checks that raise them."""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, row and column, or the argument, and the mend."""


class Infeasible(Exception):
    """Valid input with no answer. The message names the trip, arc or station that makes it so.

    Attributes:
        trips: A table of the trips with no plan: `origin`, `destination`, `vehicle`, `flow` and `reason`.
        stations: A table of the stations with too few plugs: `charger`, `node`, `name`, `plugs` and `load`.
    """

    def __init__(self, *message: object, trips: Any = None, stations: Any = None) -> None:
        from pandas import DataFrame  # not above, since the command line starts without it

        super().__init__(*message)
        no_trips = DataFrame(columns=["origin", "destination", "vehicle", "flow", "reason"])
        no_stations = DataFrame(columns=["charger", "node", "name", "plugs", "load"])
        self.trips = no_trips if trips is None else trips
        self.stations = no_stations if stations is None else stations


class SolverError(RuntimeError):
    """A solver stopped without an answer, and without showing that there is none."""


class TimeLimit(SolverError, TimeoutError):
    """A solver reached its time limit before it had any answer to return."""


class EvlabWarning(UserWarning):
    """Something was assumed, dropped or left unfinished."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather what this thread passes to `warn`. `warnings.catch_warnings` would take every thread's."""
    token = _collected.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Give an EvlabWarning that points at the first caller outside evlab."""
    if (messages := _collected.get()) is not None:
        return messages.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "evlab":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EvlabWarning, stacklevel=level)


def did_you_mean(name: object, known: Iterable[object], *, cutoff: float = 0.6) -> str:
    """A sentence to append to an error, giving the nearest known name; empty if none is near."""
    by_text = {str(option).lower(): option for option in known}
    nearest = get_close_matches(str(name).lower(), by_text, n=1, cutoff=cutoff)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def listing(items: Sequence[str], most: int = 10) -> str:
    """The first few items, and a count of the rest."""
    rest = f", and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def choice(name: str, value: Any, options: Sequence[str]) -> None:
    """Refuse a value that is not one of the options."""
    if not isinstance(value, str) or value not in options:
        allowed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {allowed}, not {value!r}.{did_you_mean(value, options)}")


def number(name: str, value: Any, *, positive: bool = False, at_most: float = math.inf) -> float:
    """The value as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if result < 0 or (positive and result == 0):
        raise InputError(f"{name} must be {'above 0' if positive else '0 or more'}, not {result:g}.")
    if result > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {result:g}.")
    return result


def count(name: str, value: Any, *, at_least: int = 1, at_most: float = math.inf) -> int:
    """The value as a whole number."""
    if number(name, value, at_most=at_most) < at_least or value != int(value):
        raise InputError(f"{name} must be a whole number, {at_least} or more, not {value!r}.")
    return int(value)
