"""A whole demand assigned to plans."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evlab.errors import InputError, count
from evlab.kernels.plans import plan_costs
from evlab.model import Node, Scenario
from evlab.model.tables import Floats
from evlab.results.base import Result, table
from evlab.solvers.arrays import prices_at
from evlab.solvers.solution import Solution, load_of, objective_of, queues
from evlab.solvers.trips import node_ids


class Stop(NamedTuple):
    """A charge on a route, made at `path[leg]`, from `energy_in` up to `energy_out` kWh."""

    node: Node
    leg: int
    charger: int
    energy_in: float
    energy_out: float
    minutes: float


@dataclass(frozen=True, repr=False, eq=False)
class Flow(Result):
    """The result of `evlab.assign`. Times are minutes a vehicle, and flows are vehicles an hour.

    Attributes:
        optimum: "system" or "user".
        solver: What found the flows.
        subflows: The number or the shares of the subflows, or None for a flow that splits freely.
    """

    scenario: Scenario
    optimum: str
    solver: str
    subflows: int | tuple[float, ...] | None
    _solution: Solution

    _TABLES = ("arcs", "stations", "vehicles", "dropped")
    _LARGE_TABLES = ("routes",)
    _UNITS = {
        **dict.fromkeys(["mean_time", "driving_time", "charging_time", "waiting_time"], "min a vehicle"),
        "demand": "vehicles an hour",
        "dropped_demand": "vehicles an hour",
        "objective": "vehicle min an hour",
        "gap": "",
        "converged": "",
        "status": "",
    }

    @property
    def mean_time(self) -> float:
        """Driving, charging and waiting together. Weighted tolls and distance are not counted."""
        return self.driving_time + self.charging_time + self.waiting_time

    @property
    def driving_time(self) -> float:
        """Minutes a vehicle on the road."""
        used = self._arc_flow > 0
        return float((self._arc_flow[used] * self._times[used]).sum()) / self.demand

    @property
    def charging_time(self) -> float:
        """Minutes a vehicle at a plug, setup included."""
        return float(60 * self._busy.sum()) / self.demand

    @property
    def waiting_time(self) -> float:
        """Minutes a vehicle in queues."""
        return float(60 * self._queues.sum()) / self.demand

    @property
    def demand(self) -> float:
        """Vehicles an hour that are served."""
        return float(self._solution.trips.rate.sum()) - self.dropped_demand

    @property
    def dropped_demand(self) -> float:
        """Vehicles an hour that no plan can serve."""
        return float(self._solution.trips.rate[list(self._solution.dropped)].sum())

    @cached_property
    def objective(self) -> float:
        """The system or user objective."""
        return objective_of(self.scenario, self._load, system=self.optimum == "system")

    @property
    def gap(self) -> float:
        """The relative duality gap at these flows; for subflows, the gap to a proved bound, or NaN."""
        return self._solution.gap

    @property
    def status(self) -> str:
        """One of "optimal" (proved), "unproved" and "stopped" (by a limit). `note` explains the last two."""
        return self._solution.status

    @property
    def converged(self) -> bool:
        """Whether the solver ran to its end, and left no gap that is known to be open."""
        return self.status == "optimal" or (self.status == "unproved" and math.isnan(self.gap))

    @property
    def note(self) -> str:  # type: ignore[override]
        """What the solver has to add."""
        return self._solution.note

    @property
    def rounds(self) -> int:
        """Rounds of column generation."""
        return self._solution.rounds

    @table
    def arcs(self) -> pd.DataFrame:
        """One row for each input arc, in input order. `congestion_toll` is in minutes."""
        network, solution = self.scenario.network, self._solution
        electric = solution.trips.vehicle[solution.plans.trip] < len(self.scenario.fleet)
        return network.arcs[["source", "target"]].assign(
            flow=self._arc_flow,
            time=self._times,
            free_flow_time=network.time,
            saturation=(self._arc_flow + network.background) / network.capacity,
            electric_flow=load_of(self.scenario, solution.plans, solution.flow * electric)[
                : len(network.time)
            ],
            congestion_toll=self._externality[: len(network.time)],
        )

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each charger, in input order."""
        scenario, plans = self.scenario, self._solution.plans
        rate, stops = np.repeat(self._solution.flow, np.diff(plans.first_stop)), plans.stops
        visits, energy = (
            np.bincount(stops["charger"], rate * each, len(scenario.chargers)).astype(float)
            for each in (1, stops["departure"] - stops["arrival"])
        )
        plugs = scenario.stations.plugs
        return pd.DataFrame(
            {
                "node": node_ids(scenario.network, scenario.charger_nodes),
                "name": [charger.label for charger in scenario.chargers],
                "power": scenario.stations.power,
                "plugs": plugs,
                "visits": visits,
                "load": self._busy,
                "utilisation": self._busy / plugs,
                "wait": 60 * self._queues / np.where(visits > 0, visits, 1),
                "energy": energy,
                "plug_value": 60 * (self._queues - queues(scenario, self._busy, extra_plugs=1)),
                "queue_fee": self._externality[len(self._arc_flow) :],
            }
        )

    @table
    def vehicles(self) -> pd.DataFrame:
        """One row for each vehicle type that is served, with its mean times and stops."""
        solution = self._solution
        by_plan = self._plan_times().assign(stops=np.diff(solution.plans.first_stop))
        totals = by_plan.mul(solution.flow, axis=0).assign(flow=solution.flow)
        totals = totals.groupby(self.scenario.fleet_types[solution.trips.vehicle[solution.plans.trip]]).sum()
        means = totals[by_plan.columns].div(totals["flow"], axis=0).rename(columns={"time": "mean_time"})
        means.insert(0, "flow", totals["flow"])
        means.insert(0, "vehicle", [self.scenario.vehicle_names[kind] for kind in totals.index])
        return means.reset_index(drop=True)

    @table
    def dropped(self) -> pd.DataFrame:
        """The trips that `unreachable="drop"` left out, and why."""
        trips, reasons = self._solution.trips, self._solution.dropped
        rows = np.array(list(reasons), int)
        return trips.table(self.scenario, rows).assign(flow=trips.rate[rows], reason=list(reasons.values()))

    @table
    def routes(self) -> pd.DataFrame:
        """One row for each plan in use. Arc flows are unique; their split into routes need not be."""
        return self._routes(np.arange(len(self._solution.flow)))

    def routes_using(self, arc: int | tuple[Node, Node]) -> pd.DataFrame:
        """The rows of `routes` that drive an arc, given by its row in `arcs` or as (source, target)."""
        network, plans = self.scenario.network, self._solution.plans
        marked = np.zeros(len(network.time))
        if isinstance(arc, tuple | list) and len(arc) == 2:
            marked[network.arcs_between(*arc)] = 1
        else:
            marked[count("arc", arc, at_least=0, at_most=len(marked) - 1)] = 1
        return self._routes(np.flatnonzero(plan_costs(plans, marked, np.zeros(len(self._busy)))))

    def tolled(self) -> Scenario:
        """The scenario with the tolls and fees under which selfish drivers choose these flows.

        If the scenario gave tolls no weight, the new ones replace them and are in minutes.
        """
        if self.optimum != "system" or self.subflows is not None:
            raise InputError('Tolls come from a system optimum: use assign(scenario, optimum="system").')
        scenario, network = self.scenario, self.scenario.network
        weight, kept = scenario.toll_weight or 1.0, bool(scenario.toll_weight)
        tolls, fees = np.split(self._externality / weight, [len(network.time)])
        return scenario.replace(
            network=network.replace(arcs=network.arcs.assign(toll=kept * network.toll + tolls)),
            chargers=[
                c.replace(fee=kept * c.fee + fee) for c, fee in zip(scenario.chargers, fees, strict=True)
            ],
            toll_weight=weight,
        )

    @cached_property
    def _load(self) -> Floats:
        return load_of(self.scenario, self._solution.plans, self._solution.flow)

    @property
    def _arc_flow(self) -> Floats:
        return self._load[: len(self.scenario.network.time)]

    @property
    def _busy(self) -> Floats:
        return self._load[len(self.scenario.network.time) :] / 60

    @cached_property
    def _times(self) -> Floats:
        return self.scenario.network.times(self._arc_flow)

    @cached_property
    def _queues(self) -> Floats:
        return queues(self.scenario, self._busy)

    @cached_property
    def _waits(self) -> Floats:
        """Minutes in each queue for each minute at the plug."""
        return self._queues / np.where(self._busy > 0, self._busy, 1)

    @cached_property
    def _externality(self) -> Floats:
        """The minutes that one more unit on each arc and charger costs all the others."""
        return self._load * prices_at(self.scenario, self._load, system=False).slope

    def _plan_times(self) -> pd.DataFrame:
        plans, nothing = self._solution.plans, np.zeros(len(self._load))
        driving = plan_costs(plans, self._times, nothing)
        charging, waiting = (plan_costs(plans, nothing, each) for each in (nothing + 1, self._waits))
        parts = {"driving_time": driving, "charging_time": charging, "waiting_time": waiting}
        return pd.DataFrame({"time": driving + charging + waiting, **parts})

    def _routes(self, rows: np.ndarray) -> pd.DataFrame:
        network, solution, plans = self.scenario.network, self._solution, self._solution.plans
        routes = solution.trips.table(self.scenario, plans.trip[rows])
        heads: list[Any] = [network.ids[node] for node in network.head]
        spans = [list(pairwise(first.tolist())) for first in (plans.first_arc, plans.first_stop)]
        arcs = [tuple(plans.arcs[slice(*spans[0][row])].tolist()) for row in rows]
        origins = [network.ids[node] for node in solution.trips.origin[plans.trip[rows]]]
        paths = [(origin, *map(heads.__getitem__, own)) for origin, own in zip(origins, arcs, strict=True)]
        stops = [Stop(self.scenario.chargers[stop[1]].node, *stop) for stop in plans.stops.tolist()]
        routes = routes.assign(
            path=pd.Series(paths, dtype=object),
            flow=solution.flow[rows],
            share=solution.flow[rows] / solution.trips.rate[plans.trip[rows]],
            stops=pd.Series([tuple(stops[slice(*spans[1][row])]) for row in rows], dtype=object),
            arcs=pd.Series(arcs, dtype=object),
        )
        return routes.set_axis(rows).join(self._plan_times())

    def _title(self) -> str:
        name = f" of {self.scenario.name}" if self.scenario.name else ""
        parts = len(self.subflows) if isinstance(self.subflows, tuple) else self.subflows
        split = f" in {parts:,} subflow{'s' * (parts != 1)}" if parts else ""
        kind = f"{self.optimum.capitalize()} {'optimum' if self.status == 'optimal' else 'assignment'}"
        return f"{kind}{name}{split} ({self.solver})"
