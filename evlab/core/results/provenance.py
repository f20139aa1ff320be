"""`recorded`, the decorator by which a verb's result remembers the call that made it."""

import inspect
from collections.abc import Callable, Iterator, MappingView
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from evlab.core.results.base import Result

Verb = TypeVar("Verb", bound=Callable[..., Any])
listeners: list[Callable[[Result], None]] = []  # each hears of every result that no other verb asked for
_running: list[str] = []  # shared by all threads, since a verb may call others from threads of its own


class Call(NamedTuple):
    """A verb and its arguments, as they were when it was called."""

    verb: Callable[..., Any]
    positional: list[Any]
    named: dict[str, Any]


def recorded(verb: Verb) -> Verb:
    """Make a verb keep its arguments on its result. Nothing is described until `provenance` is asked for."""

    @wraps(verb)
    def call(*positional: Any, **named: Any) -> Any:
        _running.append(verb.__name__)
        try:
            result = verb(*positional, **named)
        finally:
            _running.pop()
        if isinstance(result, Result):
            if named.get("start") is not None:  # or each warm start would keep all earlier scenarios alive
                named["start"] = "an earlier result"
            vars(result)["_call"] = Call(call, _kept(positional), _kept(named))
            for listener in () if _running else listeners:
                listener(result)
        return result

    vars(call)["__signature__"] = inspect.signature(verb)
    return call  # type: ignore[return-value]


def _kept(value: Any) -> Any:
    """An argument in a form that the caller cannot change, and that holds no other result."""
    match value:
        case Result():
            return value._call or type(value).__name__
        case dict():
            return {name: _kept(item) for name, item in value.items()}
        case list() | tuple() | MappingView():
            return [_kept(item) for item in value]  # type: ignore[union-attr]
        case pd.DataFrame() | pd.Series() | np.ndarray():
            return value.copy()
    # These two could not be pickled with the result.
    return type(value).__name__ if callable(value) or isinstance(value, Iterator) else value
