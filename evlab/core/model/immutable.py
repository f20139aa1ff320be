"""What a network and a scenario share: neither changes, so what is worked out from one can stay with it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
MOST_DERIVED = 128


class Immutable:
    """An object whose attributes are fixed once it has called `_seal`."""

    def _seal(self) -> None:
        self._derived: dict[Hashable, Any] = {}

    def derived(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` works out from this object alone, kept under `key` for a solver's next call."""
        try:
            return self._derived[key]
        except KeyError:
            if len(self._derived) >= MOST_DERIVED:
                self._derived.clear()
        self._derived[key] = value = build()
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        if "_derived" in self.__dict__:
            kind = type(self).__name__
            raise AttributeError(f"A {kind} is immutable: use {kind.lower()}.replace(...).")
        super().__setattr__(name, value)
