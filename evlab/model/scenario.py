"""A whole problem: roads, demand, vehicles and chargers."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from evlab.errors import InputError, did_you_mean, number
from evlab.model.charger import Charger
from evlab.model.network import Network
from evlab.model.stations import Stations
from evlab.model.tables import Floats, Ints, as_frame, numbers, require_ids, same_table
from evlab.model.vehicle import Vehicle

T = TypeVar("T")
CONVENTIONAL = "conventional"
FIELDS = ("network", "demand", "vehicles", "chargers", "toll_weight", "distance_weight", "name")


class Scenario:
    """An immutable problem. Use `replace` for a what-if.

    Args:
        network: The roads.
        demand: (origin, destination, vehicles per hour) rows, or a table with `origin`, `destination`
            and `flow`.
        vehicles: Electric vehicle types. Demand beyond their shares is conventional cars.
        chargers: Charging stations.
        toll_weight: Minutes that one unit of toll or fee is worth in an assignment.
        distance_weight: Minutes that one km is worth in an assignment.
        name: A title for reports.
    """

    def __init__(
        self,
        network: Network,
        demand: Any = (),
        vehicles: Iterable[Vehicle] = (),
        chargers: Iterable[Charger] = (),
        *,
        toll_weight: float = 0.0,
        distance_weight: float = 0.0,
        name: str = "",
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be an evlab.Network, not {type(network).__name__}.")
        self.network = network
        self.vehicles: tuple[Vehicle, ...] = _all_of(Vehicle, "vehicles", vehicles)
        self.chargers: tuple[Charger, ...] = _all_of(Charger, "chargers", chargers)
        self.toll_weight = number("toll_weight", toll_weight)
        self.distance_weight = number("distance_weight", distance_weight)
        self.name = str(name)
        self._read_demand(demand)
        self.charger_nodes: Ints = network.positions([c.node for c in self.chargers], "chargers")
        self.stations = Stations(self.chargers, self.charger_nodes, len(network.ids))
        self._check_vehicles()
        if self.distance_weight:
            numbers(
                network.arcs, "length", lambda row: f"With a distance_weight, arc {network.describe(row)}"
            )
        self._derived: dict[Hashable, Any] = {}

    def _read_demand(self, demand: Any) -> None:
        if isinstance(demand, Mapping) and all(isinstance(pair, tuple) for pair in demand):
            demand = [(*pair, flow) for pair, flow in demand.items()]
        columns = ["origin", "destination", "flow"]
        table = as_frame("demand", demand, columns)[columns]
        require_ids("demand", table, "origin", "destination")
        self.origins: Ints = self.network.positions(table["origin"].tolist(), "demand")
        self.destinations: Ints = self.network.positions(table["destination"].tolist(), "demand")
        ids = self.network.ids
        self.rates: Floats = numbers(
            table, "flow", lambda row: f"Demand {ids[self.origins[row]]!r} → {ids[self.destinations[row]]!r}"
        )
        self._demand = table.assign(flow=self.rates)

    def _check_vehicles(self) -> None:
        if self.electric_share > 1 + 1e-9:
            raise InputError(
                f"The vehicles' shares sum to {self.electric_share:g}. Give each a share, so that they sum "
                "to at most 1."
            )
        names = self.vehicle_names
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"The vehicle name {twice!r} is taken: give each type its own.")
        for vehicle in self.vehicles:
            self.network.energies(vehicle.consumption)

    @property
    def demand(self) -> pd.DataFrame:
        """A copy of the table of `origin`, `destination` and `flow`."""
        return self._demand.copy()

    @property
    def electric_share(self) -> float:
        """The fraction of the demand that has a battery."""
        return sum(vehicle.share for vehicle in self.vehicles)

    @property
    def vehicle_names(self) -> list[str]:
        """Each vehicle type's label in results, and last the label of conventional cars."""
        return [v.name or f"EV {n}" for n, v in enumerate(self.vehicles, start=1)] + [CONVENTIONAL]

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some of the constructor's arguments changed."""
        for key in changes.keys() - FIELDS:
            raise InputError(f"A scenario has no {key!r}.{did_you_mean(key, FIELDS)}")
        return Scenario(**self._arguments() | changes)

    def scaled(self, *, demand: float = 1.0, power: float = 1.0, electric: float | None = None) -> "Scenario":
        """A copy with demand and charger power multiplied, and the `electric` share of the fleet set."""
        number("demand", demand)
        number("power", power, positive=True)
        vehicles: Iterable[Vehicle] = self.vehicles
        if electric is not None:
            if number("electric", electric, at_most=1) and not self.vehicles:
                raise InputError("electric needs a scenario with at least one vehicle type.")
            total = self.electric_share
            vehicles = [
                v.replace(share=electric * (v.share / total if total else 1 / len(self.vehicles)))
                for v in self.vehicles
            ]
        return self.replace(
            demand=self._demand.assign(flow=self.rates * demand),
            chargers=[charger.replace(power=charger.power * power) for charger in self.chargers],
            vehicles=vehicles,
        )

    def save(self, path: str | PathLike[str]) -> Path:
        """Write a TOML file, and its CSV tables beside it, for `evlab.load`."""
        from evlab.io.saving import save  # the one import against the order of the layers

        return save(self, path)

    def derived(self, key: Hashable, build: Callable[[], T]) -> T:
        """Something that a solver works out from this scenario, kept for its next call."""
        if key not in self._derived:
            if len(self._derived) >= 64:
                self._derived.clear()
            self._derived[key] = value = build()
            return value
        return self._derived[key]

    def _arguments(self) -> dict[str, Any]:
        return {field: getattr(self, field) for field in FIELDS}

    def __setattr__(self, name: str, value: Any) -> None:
        if "_derived" in self.__dict__:  # the last thing that __init__ sets
            raise AttributeError("A Scenario is immutable: use scenario.replace(...).")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._arguments(),)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and all(getattr(self, field) == getattr(other, field) for field in FIELDS if field != "demand")
            and same_table(self._demand, other._demand)
        )

    def __hash__(self) -> int:
        return hash((self.network, self.vehicles, self.chargers))

    def __repr__(self) -> str:
        return (
            f"<Scenario{f' {self.name!r}' if self.name else ''}: {len(self.network.ids):,} nodes, "
            f"{len(self.network.tail):,} arcs, {self.rates.sum():,.6g} vehicles/h "
            f"({self.electric_share:.0%} electric), {len(self.chargers):,} chargers>"
        )


def checked_scenario(scenario: object) -> Scenario:
    """Refuse, for the four verbs, a first argument that is not a scenario."""
    if not isinstance(scenario, Scenario):
        mend = "evlab.Scenario(network, ...)" if isinstance(scenario, Network) else "evlab.load(path)"
        raise InputError(f"Expected a Scenario, not {type(scenario).__name__}: make one with {mend}.")
    return scenario


def _all_of(kind: type[T], name: str, items: Any) -> tuple[T, ...]:
    found = tuple(items) if isinstance(items, Iterable) else () if items is None else (items,)
    for item in found:
        if not isinstance(item, kind):
            raise InputError(f"{name} must be a list of evlab.{kind.__name__}, but holds {item!r}.")
    return found


def _rebuild(arguments: dict[str, Any]) -> Scenario:
    return Scenario(**arguments)
