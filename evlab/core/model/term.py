"""A user's own constraint or price: a weighted sum of arc flows and of energy sold."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, count, did_you_mean, number
from evlab.core.model.scenario import Scenario
from evlab.core.model.tables import Floats, numbers


@dataclass(frozen=True, eq=False)
class Term:
    """A weighted sum of flows that has a price, a slope or a limit, for `evlab.assign(terms=)`.

    Its *total* adds up its weights times the vehicles an hour on arcs, and times the kWh an hour sold at
    chargers. Each driver pays, in minutes, the weights that their plan uses times the term's price. That is
    `price + slope × total`, plus the multiplier that keeps the total at or under `most`.

    Args:
        arcs: A weight for each arc, or a dict or Series of weights by row of `network.arcs` or by
            (source, target). Weights may be negative.
        energy: A weight for each charger, or a dict or Series of weights by a charger's label.
        vehicle: The name of the vehicle type that it counts, or "conventional", or a list of names. By
            default it counts all. An unserved electric trip is made by a conventional car.
        price: Minutes that a driver pays for each unit of the total.
        slope: Minutes by which that price rises with each unit of the total.
        most: The limit on the total. There is none by default.
        name: Its label in `flow.terms` and in messages.

    Raises:
        InputError: For a bad number, or a term with no weights.

    >>> import evlab
    >>> evlab.Term(arcs={12: 1}, most=4000, name="bridge").most
    4000.0
    """

    arcs: Any = None
    energy: Any = None
    vehicle: str | Sequence[str] | None = None
    price: float = 0.0
    slope: float = 0.0
    most: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        who = f"The term {self.name!r}" if self.name else "A term"
        unlimited = self.most is None or self.most == np.inf
        checked = {
            "arcs": _copied(f"{who}: arcs", self.arcs),
            "energy": _copied(f"{who}: energy", self.energy),
            "price": _signed(f"{who}: price", self.price),
            "slope": number(f"{who}: slope", self.slope),
            "most": None if unlimited else _signed(f"{who}: most", self.most),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        if not len(self.arcs) + len(self.energy):
            raise InputError(f"{who} has no weights: give it arcs or energy.")


class Terms:
    """Some terms as arrays over one scenario. Each array has a row for each term.

    Attributes:
        weights: A column for each arc, and then one for each charger.
        counts: A column for each row of the fleet and a last one for conventional cars: 1 if it is counted.
        most: The limits, which are infinite where there is none.
    """

    def __init__(self, scenario: Scenario, terms: Any = ()) -> None:
        self.given = tuple(terms) if isinstance(terms, Iterable) else () if terms is None else (terms,)
        network = scenario.network
        arcs = self._arcs = len(network.time)
        self.names: list[str] = []
        self.weights = np.zeros((len(self), arcs + len(scenario.chargers)))
        self.counts = np.ones((len(self), len(scenario.fleet_types)))
        labelled = defaultdict(list)
        for row, charger in enumerate(scenario.chargers if self.given else ()):
            labelled[charger.label].append(row)

        def arc_rows(key: Any) -> Any:
            if isinstance(key, tuple) and len(key) == 2:
                return network.arcs_between(*key)
            return count("an arc's row", key, at_least=0, at_most=arcs - 1)

        def charger_rows(key: Any) -> Any:
            if str(key) not in labelled:
                raise InputError(f"No charger has the label {key!r}.{did_you_mean(key, labelled)}")
            return labelled[str(key)]

        for row, term in enumerate(self.given):
            if not isinstance(term, Term):
                raise InputError(f"terms must be a list of evlab.Term, but holds {term!r}.")
            self.names.append(term.name or f"term {row + 1}")
            try:
                _spread(term.arcs, self.weights[row, :arcs], arc_rows, "arcs")
                _spread(term.energy, self.weights[row, arcs:], charger_rows, "chargers")
                if term.vehicle is not None:
                    self.counts[row] = _counted(scenario, term.vehicle)
                if len(term.energy) and not self.counts[row, :-1].any():
                    raise InputError("It weighs energy, but counts no vehicle that charges.")
            except InputError as error:
                raise InputError(f"The term {self.names[row]!r}: {error}") from None
        self.price = np.array([term.price for term in self.given])
        self.slope = np.array([term.slope for term in self.given])
        self.most = np.array([np.inf if term.most is None else term.most for term in self.given])

    def __len__(self) -> int:
        return len(self.given)

    @cached_property
    def sparse(self) -> tuple[Any, Any]:
        """The weights of the arcs and of the chargers, as sparse matrices with a column for each term."""
        from scipy.sparse import csr_array  # slow to import

        return csr_array(self.weights.T[: self._arcs]), csr_array(self.weights.T[self._arcs :])

    def prices(self, total: Floats, multipliers: Floats) -> Floats:
        """Minutes that a driver pays for a unit of each term."""
        return self.price + self.slope * total + multipliers

    def tolls(self, prices: Floats) -> Floats:
        """What each row of the fleet, and last a conventional car, pays for each arc and then for a kWh."""
        return (self.counts.T * prices) @ self.weights

    def objective(self, total: Floats) -> float:
        """What the terms add to either objective at these totals, in vehicle minutes an hour."""
        return float(total @ (self.price + self.slope * total / 2))


def _signed(name: str, value: Any) -> float:
    """A finite number of either sign."""
    return -number(name, -value) if isinstance(value, Real) and float(value) < 0 else number(name, value)


def _copied(name: str, weights: Any) -> dict[Any, float] | tuple[float, ...]:
    """Weights as a private dict by key, or as a tuple by position."""
    if weights is None:
        return ()
    keyed = isinstance(weights, Mapping | pd.Series)
    if not keyed and np.ndim(weights) != 1:
        raise InputError(f"{name} must be a dict of weights, or a list with one for each, not {weights!r}.")
    table = pd.DataFrame(
        weights.items() if keyed else enumerate(weights), columns=["key", "weight"], dtype=object
    )
    values = numbers(table, "weight", lambda row: f"{name}[{table['key'][row]!r}]", signed=True).tolist()
    if table["key"].duplicated().any():
        raise InputError(f"{name} has two weights for {table['key'][table['key'].duplicated().idxmax()]!r}.")
    return dict(zip(table["key"], values, strict=True)) if keyed else tuple(values)


def _spread(given: Any, weights: Floats, rows_of: Callable[[Any], Any], things: str) -> None:
    """Fill in a row of weights."""
    if isinstance(given, dict):
        for key, weight in given.items():
            weights[rows_of(key)] += weight
    elif len(given) == len(weights):
        weights[:] = given
    elif given:
        raise InputError(
            f"It lists {len(given):,} weights for {len(weights):,} {things}. To weigh only some, use a dict."
        )


def _counted(scenario: Scenario, vehicle: Any) -> Any:
    """For each row of the fleet, and for conventional cars, whether it is of a type named."""
    names = scenario.vehicle_names
    wanted = list(vehicle) if np.ndim(vehicle) == 1 and len(vehicle) else [vehicle]
    for name in wanted:
        if name not in names:
            raise InputError(f"There is no vehicle {name!r}, but only {names}.{did_you_mean(name, names)}")
    return np.isin(names, wanted)[scenario.fleet_types]
