"""How a format plugs into a reader, and how options find their way to it.

A format's own options are the keyword-only parameters of its function. They are listed nowhere else:
the readers, `load`, scenario files and the commands all find them there.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from evlab.core.errors import InputError
from evlab.io.files import as_path
from evlab.io.options import Options, check_keys


def keywords(function: Callable[..., Any]) -> tuple[str, ...]:
    """The names of a function's keyword-only parameters, but for those that a `partial` has fixed."""
    parameters, fixed = inspect.signature(function).parameters.values(), getattr(function, "keywords", ())
    return tuple(
        each.name for each in parameters if each.kind is each.KEYWORD_ONLY and each.name not in fixed
    )


@dataclass(frozen=True)
class Format:
    """One kind of source.

    Args:
        name: What messages call it.
        read: Takes the source, whatever else its reader passes, the common `Options`, and its own options.
        takes: The endings of its files, or a test of a path or an object.
    """

    name: str
    read: Callable[..., Any]
    takes: tuple[str, ...] | Callable[[Any], bool]

    def fits(self, source: Any) -> bool:
        """Whether the source is of this kind."""
        if callable(self.takes):
            return self.takes(source)
        return isinstance(source, PathLike) and str(source).lower().endswith(self.takes)


@dataclass(frozen=True)
class Reader:
    """The formats of one part of a scenario, in the order they are tried, and the options common to them."""

    formats: Sequence[Format]
    common: Collection[str]

    @property
    def options(self) -> tuple[str, ...]:
        """Every option that some format takes."""
        own = (name for each in self.formats for name in keywords(each.read))
        return tuple(dict.fromkeys([*self.common, *own]))

    def format_of(self, source: Any) -> Format:
        """The first format that fits a path or an object."""
        return next(each for each in self.formats if each.fits(source))

    def read(self, source: Any, *arguments: Any, options: Mapping[str, Any]) -> Any:
        """What the first format that fits makes of the source."""
        check_keys(options, self.options, "option")
        source = as_path(source) if isinstance(source, str | PathLike) else source
        chosen = self.format_of(source)
        given = {name: value for name, value in options.items() if value is not None}
        own = {name: given.pop(name) for name in keywords(chosen.read) if name in given}
        for name in given.keys() - set(self.common):
            raise InputError(f"The option {name} does not apply to {chosen.name}. Remove it.")
        return chosen.read(source, *arguments, Options(**given), **own)
