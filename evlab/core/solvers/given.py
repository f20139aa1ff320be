"""A user's table of routes as plans, checked against the roads, the batteries and the demand."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, count, number
from evlab.core.kernels.battery import Battery, replan_minutes
from evlab.core.kernels.heap import Records
from evlab.core.kernels.plans import STOP, Plans, joined, one_plan
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import prices_at
from evlab.core.solvers.planner import stops_along
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.trips import chosen_vehicle, trips_of

ROUNDING = 1e-6  # in kWh, and as a part of a trip's demand


class RouteReader:
    """Turns rows into plans. `tolls` are those of `Terms.tolls`, and help to choose stops."""

    def __init__(self, scenario: Scenario, tolls: Floats) -> None:
        self.scenario = scenario
        self.network = scenario.network
        self.trips = trips_of(scenario)
        self.pricer = Pricer(scenario, self.trips)
        empty = prices_at(scenario, np.zeros(len(tolls[0])), system=False).cost
        self.costs = self.pricer.rates(empty, tolls=tolls, wanted=np.zeros(len(self.trips), bool)).search
        self.arcs_of = _rows_by_pair(self.network.tail, self.network.head)
        self.trips_of = _rows_by_pair(self.trips.origin, self.trips.destination)
        self.left = self.trips.rate.copy()  # by trip, the demand that no row has yet carried

    def read(self, table: pd.DataFrame, flows: Floats, labels: pd.Index) -> tuple[Plans, Floats, Any]:
        """The plans sorted by trip, their flows, and for each the row that gave it."""
        rows = table.to_dict("records")
        found = []
        # Conventional cars come last, since they also make the electric trips that are left unserved.
        for at in sorted(range(len(rows)), key=lambda at: rows[at].get("vehicle") == "conventional"):
            given = {key: cell for key, cell in rows[at].items() if np.iterable(cell) or pd.notna(cell)}
            try:
                found += [(plan, flow, at) for plan, flow in self._plans(given, flows[at])]
            except InputError as error:
                ranged = len(self.scenario.fleet) > len(self.scenario.vehicles) and "initial" not in table
                mend = " With no column initial, a row is driven from each part of a range." if ranged else ""
                raise InputError(f"routes, row {labels[at]}: {error}{mend}") from None
        found.sort(key=lambda each: each[0].trip[0])
        plans = joined([plan for plan, _, _ in found])
        for kind in self.trips.spans:
            self.pricer.drivers.fix_costs(plans, kind)
        return plans, np.array([flow for _, flow, _ in found]), np.array([at for _, _, at in found])

    def _plans(self, row: dict[str, Any], flow: float) -> Iterator[tuple[Plans, float]]:
        """A row's plan and flow for each trip that it carries. Several share it as they do the demand."""
        nodes, arcs = self._walk(row)
        vehicle = self.trips.vehicle
        batteries = self.pricer.batteries
        trips = self.trips_of[nodes[0], nodes[-1]]
        if row.get("vehicle") == "conventional" and self.scenario.limits_patience:
            for trip in trips:
                dust = 1e-9 * self.trips.rate[trip]
                if trip < self.pricer.drivers.first_car and flow and self.left[trip] > dust:
                    unserved = flow if flow < self.left[trip] + dust else self.left[trip]
                    self.left[trip] -= unserved
                    yield one_plan(trip, arcs)._replace(unserved=np.ones(1, bool)), unserved
                    if not (flow := flow - unserved):
                        return
        if "vehicle" in row:
            chosen_vehicle(self.scenario, row["vehicle"])
            kind = self.scenario.vehicle_names.index(row["vehicle"])
            trips = [trip for trip in trips if self.scenario.fleet_types[vehicle[trip]] == kind]
        if "initial" in row:
            trips = [
                trip for trip in trips if abs(batteries[vehicle[trip]].start - row["initial"]) < ROUNDING
            ]
        if not trips:
            ends = f"{self.network.ids[nodes[0]]!r} → {self.network.ids[nodes[-1]]!r}"
            others = "".join(f", with {key} {row[key]!r}" for key in ("vehicle", "initial") if key in row)
            raise InputError(f"The scenario has no demand for {ends}{others}.")
        for trip, share in zip(trips, self.trips.rate[trips] / self.trips.rate[trips].sum(), strict=True):
            self.left[trip] -= flow * share
            yield one_plan(trip, arcs, self._stops(trip, nodes, arcs, _listed(row, "stops"))), flow * share

    def _walk(self, row: dict[str, Any]) -> tuple[list[int], list[int]]:
        """The positions of a route's nodes, and the rows of its arcs."""
        network = self.network
        nodes = [network.position(node, "path") for node in _listed(row, "path")]
        arcs = [
            count("An arc", arc, at_least=0, at_most=len(network.time) - 1) for arc in _listed(row, "arcs")
        ]
        if not nodes and not arcs:
            raise InputError("It needs a path, which lists its nodes, or the rows of its arcs.")
        if not arcs:
            for ends in pairwise(nodes):
                if len(self.arcs_of[ends]) != 1:
                    rows = network.arcs_between(*(network.ids[end] for end in ends))
                    raise InputError(f"The arcs {rows} all run {network.describe(rows[0])}: give its arcs.")
                arcs += self.arcs_of[ends]
        nodes = nodes or [network.tail[arcs[0]], *network.head[arcs]]
        if network.tail[arcs].tolist() != nodes[:-1] or network.head[arcs].tolist() != nodes[1:]:
            raise InputError("Its arcs do not follow one another, or are not those of its path.")
        for node in nodes[1:-1]:
            if not network.through[node]:
                raise InputError(f"It passes through the zone {network.ids[node]!r}, which no route may.")
        return nodes, arcs

    def _stops(self, trip: int, nodes: list[int], arcs: list[int], given: list[Any]) -> Any:
        """The stops that a row states, or else the best on its path, with no regard for queues."""
        scenario = self.scenario
        kind = self.trips.vehicle[trip]
        battery = self.pricer.batteries[kind]
        if not len(battery.energy):
            if given:
                raise InputError("It has stops, but a conventional car makes none. Name its vehicle.")
            return ()
        stated = [stop for stop in given if hasattr(stop, "energy_out")]
        if stated and len(stated) == len(given):
            return self._replayed(battery, nodes, arcs, stated)
        try:
            return self._replayed(battery, nodes, arcs, [])
        except InputError as error:
            cause = error
        closed = [np.inf if given and c.label not in map(str, given) else 0 for c in scenario.chargers]
        stops = stops_along(
            scenario, battery, arcs, self.costs[kind].minute, np.array(closed), self.costs[kind].kwh
        )
        if stops is None or not len(stops):
            where = f"at {given}" if given else "along it"
            raise InputError(f"{self.trips.describe(scenario, trip)}: {cause} No stops {where} mend that.")
        return stops

    def _replayed(self, battery: Battery, nodes: list[int], arcs: list[int], given: list[Any]) -> Records:
        """Drive a route with these stops, and work out their arrivals and minutes afresh."""
        level = battery.start
        stops = []
        for leg, node in enumerate(nodes):
            for stop in (stop for stop in given if stop.leg == leg):
                if stop.charger not in self.scenario.stations.at(node):
                    raise InputError(f"Charger {stop.charger} is not at {self.network.ids[node]!r}.")
                departure = number("energy_out", stop.energy_out, at_most=battery.full + ROUNDING)
                if departure < level - ROUNDING:
                    raise InputError(
                        f"It arrives at {stop.node!r} with {level:.6g} kWh, and leaves with less."
                    )
                stops.append((leg, stop.charger, level, min(departure, battery.full), stop.minutes))
                level = departure
            if leg < len(arcs):
                level = min(level - battery.energy[arcs[leg]], battery.full)
                if level < battery.reserve - ROUNDING:
                    raise InputError(f"The battery runs out on {self.network.describe(arcs[leg])}.")
        if level < battery.final - ROUNDING:
            raise InputError(f"It ends with {level:.6g} kWh, and must have {battery.final:g}.")
        records = np.array(stops, STOP)
        replan_minutes(battery, records, np.arange(len(records)))
        if len(stops) < len(given) or np.isinf(records["minutes"]).any():
            raise InputError(
                "A stop is off its path, ends below charge_to, or is beyond what a curve allows."
            )
        return records


def _listed(row: dict[str, Any], column: str) -> list[Any]:
    cell = row.get(column, ())
    if isinstance(cell, str) or not np.iterable(cell):
        raise InputError(f"{column} must be a list, not {cell!r}.")
    return list(cell)


def _rows_by_pair(first: Any, second: Any) -> dict[tuple[int, int], list[int]]:
    rows = defaultdict(list)
    for row, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        rows[pair].append(row)
    return rows
