"""Congestion laws: how much slower an arc is at a given saturation, its ratio of flow to capacity.

A law's *pole* is the saturation at which traffic stands still. The built-in laws are plain arithmetic, so
they work on floats, NumPy arrays and GEKKO variables alike.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from evlab.core.errors import InputError, number
from evlab.core.model.tabulation import Tabulation, evaluated, tabulate


@dataclass(frozen=True)
class BPR:
    """The Bureau of Public Roads law, `1 + b·ratio^power`, with each arc's own `b` and `power`.

    >>> import evlab
    >>> evlab.BPR().slowdown(1.0, b=0.15, power=4)
    1.15
    """

    @property
    def pole(self) -> float:
        """The ratio at which traffic stands still."""
        return math.inf

    def slowdown(self, ratio: Any, b: Any, power: Any) -> Any:
        """Travel time over free-flow time at the saturation `ratio`, given an arc's `b` and `power`."""
        return 1 + b * ratio**power

    def integral(self, ratio: Any, b: Any, power: Any) -> Any:
        """The integral of `slowdown` from 0 to `ratio`, given an arc's `b` and `power`."""
        return ratio + b * ratio ** (power + 1) / (power + 1)


@dataclass(frozen=True)
class SpeedDensity:
    """The paper's law, `1 / (1 − ratio^p + guard)^q`, where capacity is the flow that jams the arc.

    Args:
        p: The power of the saturation.
        q: The power of the whole denominator.
        guard: A small number that keeps the slowdown finite at the capacity.

    >>> import evlab
    >>> evlab.SpeedDensity(p=1, q=2).pole
    1.0
    """

    p: float = 2.0
    q: float = 2.0
    guard: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", number("p", self.p, positive=True))
        object.__setattr__(self, "q", number("q", self.q, positive=True))
        object.__setattr__(self, "guard", number("guard", self.guard))

    @property
    def pole(self) -> float:
        """The ratio at which traffic stands still."""
        return (1 + self.guard) ** (1 / self.p)

    def slowdown(self, ratio: Any, b: Any, power: Any) -> Any:
        """Travel time over free-flow time, at a `ratio` below the pole. `b` and `power` play no part."""
        return 1 / (1 - ratio**self.p + self.guard) ** self.q

    def integral(self, ratio: Any, b: Any, power: Any) -> Any:
        """The integral of `slowdown` from 0 to `ratio`. An arc's `b` and `power` play no part."""
        from scipy.special import hyp2f1  # slow to import, and seldom needed

        top = 1 + self.guard
        return ratio / top**self.q * hyp2f1(self.q, 1 / self.p, 1 + 1 / self.p, ratio**self.p / top)


@dataclass(frozen=True)
class Law:
    """Your own congestion law, the same on every arc that has a capacity.

    Args:
        function: Travel time over free-flow time at saturation `r`. Or the coefficients of a polynomial in
            `r`, from the constant up: only that form can be saved in a scenario file.
        pole: The saturation at which traffic stands still, if there is one.

    Raises:
        InputError: If the slowdown falls, or `r × slowdown` bends down, by more than 0.2% in all. With a
            smaller dip, as a fitted polynomial may have, a system optimum is "unproved".

    >>> import evlab
    >>> evlab.Law(lambda r: 1 + 0.2 * r**3).slowdown(2.0)
    2.6
    >>> evlab.Law([1, 0, 0, 0.2]).slowdown(2.0)
    2.6
    """

    function: Callable[[Any], Any] | Sequence[float]
    pole: float = math.inf
    table: Tabulation = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        given: Any = self.function.convert().coef if isinstance(self.function, Polynomial) else self.function
        if not callable(given):
            object.__setattr__(self, "function", _coefficients(given if np.ndim(given) == 1 else None, given))
        elif isinstance(given, type):
            raise InputError(f"A Law takes a function of the saturation, not the class {given.__name__}.")
        no_pole = self.pole is None or self.pole == math.inf
        object.__setattr__(self, "pole", math.inf if no_pole else number("pole", self.pole, positive=True))
        object.__setattr__(self, "table", tabulate(lambda r: self.slowdown(r, None, None), self.pole))

    @property
    def coefficients(self) -> tuple[float, ...] | None:
        """Those of a polynomial law, from the constant up; None for a function."""
        return None if callable(self.function) else tuple(self.function)

    def slowdown(self, ratio: Any, b: Any = None, power: Any = None) -> Any:
        """Travel time over free-flow time at `ratio`. An arc's `b` and `power` play no part."""
        if callable(self.function):
            return evaluated(self.function, ratio) if isinstance(ratio, np.ndarray) else self.function(ratio)
        terms = (a * ratio**k for k, a in enumerate(self.function) if a and k)
        return sum(terms, self.function[0] + 0 * ratio)

    def integral(self, ratio: Any, b: Any = None, power: Any = None) -> Any:
        """The integral of `slowdown` from 0 to `ratio`. An arc's `b` and `power` play no part."""
        return self.table.integral(ratio)


def _coefficients(row: Any, given: Any) -> tuple[float, ...]:
    try:
        values = tuple(map(float, row))
    except (TypeError, ValueError):
        values = ()
    if not values or not np.isfinite(values).all():
        raise InputError(
            "A Law takes a function of the saturation, such as lambda r: 1 + 0.2 * r**3, or a polynomial's "
            f"coefficients, such as [1, 0, 0, 0.2], not {given!r}."
        )
    return values


AnyLaw = BPR | SpeedDensity | Law


def has_closed_form(law: AnyLaw) -> bool:
    """Whether the law is a built-in one, unchanged. Any other, a subclass too, is solved from a table."""
    kind = next((kind for kind in (BPR, SpeedDensity) if isinstance(law, kind)), None)
    return kind is not None and all(getattr(type(law), n) is getattr(kind, n) for n in ("slowdown", "pole"))
