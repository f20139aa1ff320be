"""Demand split by vehicle type: the units that an assignment serves."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, did_you_mean
from evlab.core.model import Network, Scenario, Vehicle
from evlab.core.model.tables import Floats, Ints


@dataclass(frozen=True)
class Trips:
    """One row for each vehicle type, origin and destination with demand, sorted in that order."""

    vehicle: Ints  # a row of `scenario.fleet`, or one past the last for conventional cars
    origin: Ints
    destination: Ints
    rate: Floats

    def __len__(self) -> int:
        return len(self.rate)

    @cached_property
    def spans(self) -> dict[int, slice]:
        """The rows of each vehicle."""
        kinds = np.arange(self.vehicle.max(initial=-1) + 2, dtype=np.int32)
        edges = pairwise(np.searchsorted(self.vehicle, kinds).tolist())
        return {kind: slice(start, end) for kind, (start, end) in enumerate(edges) if end > start}

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The origins and destinations of the distinct pairs, in order."""
        keys = np.sort(self.origin.astype(np.int64) << 32 | self.destination, kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return (keys >> 32).astype(np.int32), keys.astype(np.int32)

    def only(self, rows: Any) -> "Trips":
        """These trips, given in order."""
        return Trips(self.vehicle[rows], self.origin[rows], self.destination[rows], self.rate[rows])

    def with_reasons(
        self, scenario: Scenario, reasons: dict[int, str], flow: Floats | None = None
    ) -> pd.DataFrame:
        """A table of some trips, with their `flow` and `reason`. The parts of a vehicle type are added up."""
        rows = np.array(list(reasons), int)
        rates = (self.rate if flow is None else flow)[rows]
        table = self.table(scenario, rows).assign(flow=rates, reason=list(reasons.values()))
        if len(scenario.fleet) == len(scenario.vehicles):
            return table
        return table.groupby(list(table.columns.drop("flow")), sort=False, as_index=False).sum()[
            table.columns
        ]

    def describe(self, scenario: Scenario, trip: int) -> str:
        """A trip as messages name it."""
        ids = scenario.network.ids
        pair = f"{ids[self.origin[trip]]!r} → {ids[self.destination[trip]]!r}"
        name = scenario.vehicle_names[scenario.fleet_types[self.vehicle[trip]]]
        return f"{pair} ({name})" if scenario.vehicles else pair

    def table(self, scenario: Scenario, rows: Any) -> pd.DataFrame:
        """These trips' `origin`, `destination` and `vehicle`, in the user's own names."""
        return pd.DataFrame(
            {
                "origin": node_ids(scenario.network, self.origin[rows]),
                "destination": node_ids(scenario.network, self.destination[rows]),
                "vehicle": np.array(scenario.vehicle_names, object)[scenario.fleet_types[self.vehicle[rows]]],
            }
        )


def node_ids(network: Network, positions: Any) -> Any:
    """The ids of the nodes at these positions, as a table column."""
    return network.derived("ids", lambda: network.nodes["node"].array).take(positions)


def vehicle_of(scenario: Scenario, row: int) -> Vehicle | None:
    """The vehicle in that row of the fleet, or None for conventional cars."""
    return scenario.fleet[row] if row < len(scenario.fleet) else None


def trips_of(scenario: Scenario) -> Trips:
    """The scenario's trips. Rows of demand for the same pair are added up."""
    shares = tuple(vehicle.share for vehicle in scenario.fleet)
    key = shares, tuple(scenario.vehicle_names), scenario.fleet_types.tobytes()
    return scenario.pairs.derived(key, lambda: _trips(scenario))


def _trips(scenario: Scenario) -> Trips:
    nodes, wanted = len(scenario.network.ids), scenario.rates > 0
    if not wanted.any():
        raise InputError("The scenario has no demand: give it (origin, destination, vehicles per hour) rows.")
    keys = scenario.origins[wanted].astype(np.int64) * nodes + scenario.destinations[wanted]
    pairs, row = np.unique(keys, return_inverse=True)
    flows, type_of = scenario.rates[wanted], scenario.pairs.type_of[wanted]
    rest = 1 - scenario.total_share
    shares = np.array([*(vehicle.share for vehicle in scenario.fleet), rest if rest > 1e-9 else 0])
    rates = np.outer(shares, np.bincount(row, flows * (type_of < 0)))  # by part of the fleet, and by pair
    for number, name in enumerate(scenario.pairs.named):
        parts = scenario.fleet_types == scenario.vehicle_names.index(name)
        rates[parts] += np.bincount(row, flows * (type_of == number)) / parts.sum()
    kinds, at = np.nonzero(rates)
    vehicle, origin, destination = np.array([kinds, *np.divmod(pairs[at], nodes)], np.int32)
    return Trips(vehicle, origin, destination, np.asarray(rates[kinds, at], float))


def chosen_vehicle(scenario: Scenario, vehicle: Vehicle | str | None) -> Vehicle | None:
    """The vehicle that an argument means. None is a conventional car."""
    if isinstance(vehicle, Vehicle):
        return vehicle
    if vehicle is None and len(scenario.vehicles) <= 1:
        return scenario.vehicles[0] if scenario.vehicles else None
    names = scenario.vehicle_names
    if isinstance(vehicle, str) and vehicle in names:
        return (*scenario.vehicles, None)[names.index(vehicle)]
    problem = "The scenario has several vehicles" if vehicle is None else f"There is no vehicle {vehicle!r}"
    raise InputError(
        f"{problem}: name one of {', '.join(map(repr, names))}.{did_you_mean(vehicle or '', names)}"
    )
