"""The loads, times and waits of a solution, from which a `Flow` makes its figures and tables."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evlab.core.kernels.plans import plan_costs
from evlab.core.model import Node
from evlab.core.model.queue import Usage, Waits
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results.base import Result
from evlab.core.solvers.appraisal import Appraisal
from evlab.core.solvers.arrays import prices_at, usage_in
from evlab.core.solvers.drivers import own_minutes
from evlab.core.solvers.solution import Solution, load_of, waiting_minutes


class Stop(NamedTuple):
    """A charge on a route, made at `path[leg]`, from `energy_in` up to `energy_out` kWh."""

    node: Node
    leg: int
    charger: int
    energy_in: float
    energy_out: float
    minutes: float


class Assigned(Result):
    """The private half of `Flow`."""

    _solution: Solution
    optimum: str
    _given: pd.Series | None = None  # for each plan of `evaluate`, the user's row under its label

    @cached_property
    def _appraisal(self) -> Appraisal:
        return Appraisal(self.scenario, self._solution, system=self.optimum == "system")

    @cached_property
    def _load(self) -> Floats:
        return load_of(self.scenario, self._solution.plans, self._solution.flow)

    @property
    def _arc_flow(self) -> Floats:
        return self._load[: len(self.scenario.network.time)]

    @property
    def _usage(self) -> Usage:
        return usage_in(self.scenario, self._load)

    @cached_property
    def _times(self) -> Floats:
        return self.scenario.network.times(self._arc_flow)

    @cached_property
    def _waits(self) -> Waits:
        return self.scenario.queue_law.waits(self._usage, self.scenario.stations.plugs)

    @cached_property
    def _waiting(self) -> Floats:
        """Vehicle minutes an hour in each queue."""
        return waiting_minutes(self.scenario, self._load)

    @cached_property
    def _externality(self) -> Floats:
        """The minutes that one more vehicle on each arc, or minute at each charger, costs all the others."""
        scenario, arcs = self.scenario, len(self._arc_flow)
        prices = prices_at(scenario, self._load, system=False)
        caused = (self._load * prices.slope)[: arcs + len(scenario.chargers)]
        # Under first come, spread what a station's usual visit causes over its minutes.
        usage = np.column_stack(self._usage)
        by_visit = (prices.jacobian[:, 1] * usage).sum(axis=1)
        caused[arcs:] += by_visit * self._usage.visits / np.maximum(self._usage.minutes, 1e-9)
        return caused

    @cached_property
    def _fleet_rows(self) -> Ints:
        """Each plan's row in the fleet. An unserved trip is made by conventional car."""
        plans, vehicle = self._solution.plans, self._solution.trips.vehicle
        return np.where(plans.unserved, len(self.scenario.fleet), vehicle[plans.trip])

    @property
    def _electric(self) -> Flags:
        """By plan: whether an electric vehicle drives it."""
        return self._fleet_rows < len(self.scenario.fleet)

    @cached_property
    def _own_minutes(self) -> tuple[Floats, Floats]:
        """By plan: the minutes that a top speed adds, and those of rests by the roadside."""
        return own_minutes(self.scenario, self._solution.trips, self._solution.plans)

    @property
    def _takes_breaks(self) -> bool:
        return any(vehicle.breaks for vehicle in self.scenario.vehicles)

    def _plan_times(self) -> pd.DataFrame:
        plans, no_arc, none = self._solution.plans, np.zeros(len(self._times)), np.zeros(len(self._waiting))
        parts = {
            "driving_time": plan_costs(plans, self._times, none) + self._own_minutes[0],
            "charging_time": plan_costs(plans, no_arc, none + 1),
            "waiting_time": plan_costs(plans, no_arc, *self._waits),
            **({"break_time": self._own_minutes[1]} if self._takes_breaks else {}),
        }
        return pd.DataFrame({"time": sum(parts.values()), **parts})

    def _routes(self, rows: np.ndarray) -> pd.DataFrame:
        scenario, solution, plans = self.scenario, self._solution, self._solution.plans
        network, trips, types = scenario.network, solution.trips, scenario.fleet_types[self._fleet_rows]
        heads: list[Any] = [network.ids[node] for node in network.head]
        spans = [list(pairwise(first.tolist())) for first in (plans.first_arc, plans.first_stop)]
        arcs = [tuple(plans.arcs[slice(*spans[0][row])].tolist()) for row in rows]
        origins = [network.ids[node] for node in trips.origin[plans.trip[rows]]]
        paths = [(origin, *map(heads.__getitem__, own)) for origin, own in zip(origins, arcs, strict=True)]
        stops = [Stop(scenario.chargers[stop[1]].node, *stop) for stop in plans.stops.tolist()]
        alike = pd.Series(solution.flow).groupby(
            [types, trips.origin[plans.trip], trips.destination[plans.trip]]
        )
        routes = trips.table(scenario, plans.trip[rows]).assign(
            vehicle=np.array(scenario.vehicle_names, object)[types[rows]],
            path=pd.Series(paths, dtype=object),
            flow=solution.flow[rows],
            share=(solution.flow / alike.transform("sum").to_numpy())[rows],
            stops=pd.Series([tuple(stops[slice(*spans[1][row])]) for row in rows], dtype=object),
            arcs=pd.Series(arcs, dtype=object),
        )
        routes = routes.set_axis(rows).join(self._plan_times())
        if len(scenario.fleet) > len(scenario.vehicles):
            routes["initial"] = np.array([*(part.start for part in scenario.fleet), np.nan])[
                self._fleet_rows[rows]
            ]
        routes["cost"] = self._appraisal.costs[rows]
        if self._given is None:
            return routes
        given = self._given.iloc[rows]
        return routes.set_axis(given.index).iloc[given.to_numpy().argsort(kind="stable")]
