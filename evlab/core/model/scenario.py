"""A whole problem: roads, demand, vehicles and chargers."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from evlab.core import gateway
from evlab.core.errors import InputError, did_you_mean, listing, number, warn
from evlab.core.model.charger import Charger
from evlab.core.model.demand import Demand
from evlab.core.model.immutable import Immutable
from evlab.core.model.network import Network
from evlab.core.model.queue import ByPlugTime, FirstCome
from evlab.core.model.stations import Stations
from evlab.core.model.tables import Ints, numbers, same_table
from evlab.core.model.vehicle import Vehicle

T = TypeVar("T")
CONVENTIONAL = "conventional"
FIELDS = (
    "network",
    "demand",
    "vehicles",
    "chargers",
    "toll_weight",
    "distance_weight",
    "name",
    "queue",
    "patience",
    "detour",
    "profile",
    "candidates",
    "rules",
)


class BaseRule:
    """What a scenario knows of a planner's rule. `evlab.rules` has the rest, and the kinds of rule."""

    def validate(self, network: Network) -> None:
        """Raise InputError if the rule names a node or a region that the `network` lacks."""


class Scenario(Immutable):
    """An immutable problem. Use `replace` for a what-if.

    Args:
        network: The roads.
        demand: (origin, destination, vehicles per hour) rows, or a table with `origin`, `destination`
            and `flow`, or a DataFrame with origins down the side and destinations across. A row may also
            name a `vehicle`, or "conventional", and a dict may give a table or matrix for each name.
        vehicles: Electric vehicle types. Rows that name none are split by their shares, and the rest of
            those rows is conventional cars.
        chargers: Charging stations.
        toll_weight: Minutes that one unit of toll or fee is worth in an assignment.
        distance_weight: Minutes that one km is worth in an assignment.
        name: A title for reports.
        queue: `FirstCome()` for one wait at each station, from the real mix of visit lengths. By default
            stations are M/M/c queues, whose wait falls on visits in proportion to their length.
        patience: Minutes that an electric driver may lose against a conventional car.
        detour: The same, as a fraction of the quickest time on empty roads. The two add up to a trip's
            *allowance*, and a trip with no plan within it is *unserved*. With neither there is no limit.
        profile: 24 or 168 hourly factors on the demand, from midnight (on Monday), for `simulate` and
            `build`.
        candidates: Chargers that could be built, for `build` and `site`.
        rules: What `build` must keep to, such as an `evlab.Spacing` or an `evlab.Quota`.

    Raises:
        InputError: For an unknown node, a negative flow, or a vehicle whose energy on some arc is unknown.

    >>> import evlab
    >>> roads = evlab.Network([{"source": "A", "target": "B", "time": 50, "length": 90}])
    >>> evlab.Scenario(roads, [("A", "B", 120)], [evlab.Vehicle(60, consumption=0.18, share=0.1)])
    <Scenario: 2 nodes, 1 arcs, 120 vehicles/h (10% electric), 0 chargers>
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
        queue: FirstCome | None = None,
        patience: float | None = None,
        detour: float | None = None,
        profile: Iterable[float] | None = None,
        candidates: Iterable[Charger] = (),
        rules: Iterable[BaseRule] = (),
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be an evlab.Network, not {type(network).__name__}.")
        self.network = network
        self.vehicles: tuple[Vehicle, ...] = _all_of(Vehicle, "vehicles", vehicles)
        self.chargers: tuple[Charger, ...]
        self.chargers, self.charger_nodes = _placed(network, "chargers", chargers)
        self.toll_weight = number("toll_weight", toll_weight)
        self.distance_weight = number("distance_weight", distance_weight)
        self.name = str(name)
        if not isinstance(queue, FirstCome | None):
            raise InputError(f"queue must be evlab.FirstCome() or None, not {queue!r}.")
        self.queue = queue
        self.patience = None if patience is None else number("patience", patience)
        self.detour = None if detour is None else number("detour", detour)
        self.profile = None if profile is None else _hourly_factors(profile)
        self.candidates: tuple[Charger, ...] = _placed(network, "candidates", candidates)[0]
        self.rules: tuple[Any, ...] = _all_of(BaseRule, "rules", rules, "Spacing or evlab.Quota")
        for rule in self.rules:
            rule.validate(network)
        self.pairs = demand if isinstance(demand, Demand) else Demand(demand, network)
        self.origins, self.destinations, self.rates = (
            self.pairs.origins,
            self.pairs.destinations,
            self.pairs.rates,
        )
        self._check_vehicles()
        # Solvers see each part of a range of charges as a vehicle. Conventional cars come one past the last.
        parts = [vehicle.parts() for vehicle in self.vehicles]
        self.fleet: tuple[Vehicle, ...] = tuple(part for own in parts for part in own)
        self.fleet_types: Ints = np.repeat(np.arange(len(parts) + 1, dtype=np.int32), [*map(len, parts), 1])
        if self.distance_weight:
            numbers(
                network.arcs, "length", lambda row: f"With a distance_weight, arc {network.describe(row)}"
            )
        self._seal()

    def _check_vehicles(self) -> None:
        names, named = self.vehicle_names, self.pairs.named
        if self.total_share > 1 + 1e-9 and self.uses_shares:
            raise InputError(
                f"The vehicles' shares sum to {self.total_share:g}. Give each a share, so that they sum "
                "to at most 1." + " A type that only its own rows of demand use has share=0." * bool(named)
            )
        if unknown := next((name for name in named if name not in names), None):
            raise InputError(
                f"The demand names the vehicle {unknown!r}, but the scenario has only "
                f"{listing([repr(name) for name in names])}.{did_you_mean(unknown, names)}"
            )
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"The vehicle name {twice!r} is taken: give each type its own.")
        for vehicle in self.vehicles:
            self.network.energies(vehicle)
            if vehicle.top_speed:
                self.network.extra_times(vehicle)
        if any(vehicle.mass for vehicle in self.vehicles) and not self.network.energy_is_open().any():
            warn("Every arc states its energy, so the vehicles' mass is not used.")

    @cached_property
    def stations(self) -> Stations:
        """The chargers as columns."""
        return Stations(self.chargers, self.charger_nodes, len(self.network.ids))

    @property
    def demand(self) -> pd.DataFrame:
        """A copy of the table of `origin`, `destination` and `flow`, with `vehicle` if a row names one."""
        return self.pairs.table.copy()

    @property
    def electric_share(self) -> float:
        """The fraction of the demand that has a battery."""
        if not self.pairs.named:
            return self.total_share
        by_type = np.array([*(name != CONVENTIONAL for name in self.pairs.named), self.total_share])
        return float(self.rates @ by_type[self.pairs.type_of] / (self.rates.sum() or 1))

    @property
    def total_share(self) -> float:
        """The sum of the vehicles' shares: the electric part of each row of demand that names no vehicle."""
        return sum(vehicle.share for vehicle in self.vehicles)

    @property
    def uses_shares(self) -> bool:
        """Whether the vehicles' shares matter. They do unless every row of demand names its vehicle."""
        return not self.pairs.named or bool((self.pairs.type_of < 0).any())

    @property
    def queue_law(self) -> FirstCome | ByPlugTime:
        """What gives the waits at its stations."""
        return self.queue or ByPlugTime()

    @property
    def limits_patience(self) -> bool:
        """Whether electric drivers give up on a plan that loses too much."""
        return self.patience is not None or self.detour is not None

    @property
    def vehicle_names(self) -> list[str]:
        """Each vehicle type's label in results, and last the label of conventional cars."""
        return [v.name or f"EV {n}" for n, v in enumerate(self.vehicles, start=1)] + [CONVENTIONAL]

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with these `changes` to the constructor's arguments."""
        for key in changes.keys() - FIELDS:
            raise InputError(f"A scenario has no {key!r}.{did_you_mean(key, FIELDS)}")
        same_nodes = getattr(changes.get("network", self.network), "ids", None) == self.network.ids
        kept: dict[str, Any] = {name: getattr(self, name) for name in FIELDS if name != "demand"}
        kept["demand"] = self.pairs if same_nodes else self.pairs.table
        return Scenario(**kept | changes)

    def scaled(
        self,
        *,
        demand: float = 1.0,
        power: float = 1.0,
        electric: float | None = None,
        consumption: float = 1.0,
        price: float = 1.0,
    ) -> "Scenario":
        """A what-if copy.

        Args:
            demand: A factor on every flow.
            power: A factor on each charger's power and curve. Grid limits stay.
            electric: The electric share of the fleet, with the types in their present proportions. Rows of
                demand that name their vehicle stay as they are.
            consumption: A factor on each vehicle's consumption, and on the energies that arcs state. Energy
                won back downhill never grows.
            price: A factor on each charger's price of a kWh.

        Returns:
            The changed scenario. Candidates change as the chargers do.

        Raises:
            InputError: For a negative factor, or an electric share with no vehicle type.

        >>> import evlab
        >>> round(evlab.examples.corridor().scaled(electric=0.2, consumption=1.3).electric_share, 9)
        0.2
        """
        number("demand", demand)
        number("power", power, positive=True)
        factor = number("consumption", consumption, positive=True)
        number("price", price)
        vehicles = [vehicle.thirstier(factor) for vehicle in self.vehicles]
        if electric is not None:
            if number("electric", electric, at_most=1) and not self.vehicles:
                raise InputError("electric needs a scenario with at least one vehicle type.")
            if not self.uses_shares:
                warn("Every row of the demand names its vehicle, so the electric share stays as it is.")
            total = self.total_share
            vehicles = [
                v.replace(share=electric * (v.share / total if total else 1 / len(vehicles)))
                for v in vehicles
            ]
        stations = {
            kind: [c.stronger(power).replace(price=price * c.price) for c in getattr(self, kind)]
            for kind in ("chargers", "candidates")
        }
        return self.replace(
            network=_with_energy_scaled(self.network, factor),
            demand=self.pairs.table.assign(flow=self.rates * demand),
            vehicles=vehicles,
            **stations,
        )

    def save(self, path: str | PathLike[str]) -> Path:
        """Write a TOML file at `path`, and its CSV tables beside it, for `evlab.load`."""
        return gateway.save_scenario(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, ({name: getattr(self, name) for name in FIELDS},)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and all(getattr(self, field) == getattr(other, field) for field in FIELDS if field != "demand")
            and same_table(self.pairs.table, other.pairs.table)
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
    """Refuse, for the verbs, a first argument that is not a scenario."""
    if not isinstance(scenario, Scenario):
        mend = "evlab.Scenario(network, ...)" if isinstance(scenario, Network) else "evlab.load(path)"
        raise InputError(f"Expected a Scenario, not {type(scenario).__name__}: make one with {mend}.")
    return scenario


def _hourly_factors(profile: Any) -> tuple[float, ...]:
    listed = isinstance(profile, Iterable) and not isinstance(profile, str | Mapping)
    factors = list(profile) if listed else []
    if len(factors) not in (24, 168):
        given = f"{len(factors)} values" if factors else repr(profile)
        raise InputError(f"profile must be 24 or 168 hourly factors on the demand, not {given}.")
    checked = tuple(number(f"profile, hour {hour}", factor) for hour, factor in enumerate(factors))
    if not any(checked):
        raise InputError("profile is 0 in every hour, so nobody would set off.")
    if (mean := np.mean(checked)) > 3 and not isinstance(profile, tuple):  # a tuple was checked before
        warn(
            f"The profile's factors have a mean of {mean:,.3g}, so they look like counts, and multiply the "
            "demand by that. Divide them by their mean."
        )
    return checked


def _with_energy_scaled(network: Network, factor: float) -> Network:
    if factor == 1 or np.isnan(network.energy).all():
        return network
    arcs = network.arcs
    by_arc = np.where(network.energy < 0, min(factor, 1), factor)
    scaled = {name: arcs[name] * by_arc for name in ("energy", "reference_energy") if name in arcs}
    return network.replace(arcs=arcs.assign(**scaled))


def _placed(network: Network, name: str, given: Any) -> tuple[tuple[Charger, ...], Ints]:
    """Chargers with an id in place of any node's name, and the positions of their nodes."""
    chargers = _all_of(Charger, name, given)
    rows = network.positions([charger.node for charger in chargers], name)
    nodes = zip(chargers, map(network.ids.__getitem__, rows.tolist()), strict=True)
    return tuple(c if c.node == node else c.replace(node=node) for c, node in nodes), rows


def _all_of(kind: type[T], name: str, items: Any, called: str = "") -> tuple[T, ...]:
    found = tuple(items) if isinstance(items, Iterable) else () if items is None else (items,)
    for item in found:
        if not isinstance(item, kind):
            raise InputError(f"{name} must be a list of evlab.{called or kind.__name__}, but holds {item!r}.")
    return found


def _rebuild(arguments: dict[str, Any]) -> Scenario:
    return Scenario(**arguments)
