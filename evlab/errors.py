"""The errors that evlab raises, and the argument checks that raise them."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, row and column, or the argument, and the mend."""


class Infeasible(Exception):
    """Valid input with no answer. The message names the trip, arc or station that makes it so."""


class SolverError(RuntimeError):
    """GEKKO stopped without an answer, and without showing that there is none."""


class TimeLimit(SolverError, TimeoutError):
    """GEKKO reached its time limit before it had any answer to return."""


class EvlabWarning(UserWarning):
    """Something was assumed, dropped or left unfinished."""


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
