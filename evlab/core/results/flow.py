"""A whole demand assigned to plans."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, count, number, warn
from evlab.core.kernels.plans import plan_costs
from evlab.core.model import Node, Scenario
from evlab.core.model.congestion import has_closed_form
from evlab.core.model.term import Terms
from evlab.core.results.base import table
from evlab.core.results.service import Service
from evlab.core.solvers.arrays import fixed_costs, is_convex
from evlab.core.solvers.columns import optimal_flows
from evlab.core.solvers.drivers import allowances, money_weight
from evlab.core.solvers.solution import Solution, load_of, waiting_minutes
from evlab.core.solvers.trips import node_ids

MOST_ROUTES_A_SHEET = 20_000  # more are slow to write


@dataclass(frozen=True, repr=False, eq=False)
class Flow(Service):
    """The result of `evlab.assign` or `evlab.evaluate`.

    Times are minutes a vehicle, and flows are vehicles an hour.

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

    _LARGE_TABLES = ("routes", "pairs", "roads", "skims")
    _PLACED = ("arcs", "stations")
    _FIGURE = "plot_flow"
    _ELECTRIC_UNITS = {
        "served": "of electric trips",
        "delay": "min lost an electric trip",
        "served_charging": "of the trips that need a charge",
        "electric_wait": "min a served electric trip",
        "electric_demand": "vehicles an hour",
    }
    _OVERALL_UNITS = {
        **dict.fromkeys(["mean_time", "driving_time", "charging_time", "waiting_time"], "min a vehicle"),
        "break_time": "min a vehicle",
        "demand": "vehicles an hour",
        "dropped_demand": "vehicles an hour",
        "objective": "vehicle min an hour",
        "gap": "",
        "converged": "",
        "status": "",
    }

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        units = (self._ELECTRIC_UNITS if self.scenario.vehicles else {}) | self._OVERALL_UNITS
        return {name: unit for name, unit in units.items() if name != "break_time" or self._takes_breaks}

    @property
    def _TABLES(self) -> tuple[str, ...]:  # type: ignore[override]
        wanted = {
            "unserved": self.scenario.limits_patience,
            "regions": self.scenario.network.regions is not None,
            "terms": bool(self._solution.terms),
        }
        return ("arcs", "stations", "vehicles", "dropped", *filter(wanted.get, wanted))

    @property
    def mean_time(self) -> float:
        """Driving, charging, waiting and breaks together. Weighted tolls and distance are not counted."""
        return self.driving_time + self.charging_time + self.waiting_time + self.break_time

    @property
    def driving_time(self) -> float:
        """Minutes a vehicle on the road."""
        used, slower = self._arc_flow > 0, self._solution.flow @ self._own_minutes[0]
        return float((self._arc_flow[used] * self._times[used]).sum() + slower) / (self.demand or 1)

    @property
    def charging_time(self) -> float:
        """Minutes a vehicle at a plug, with the setup and any break that it takes there."""
        return float(self._usage.minutes.sum()) / (self.demand or 1)

    @property
    def waiting_time(self) -> float:
        """Minutes a vehicle in queues."""
        return float(self._waiting.sum()) / (self.demand or 1)

    @property
    def break_time(self) -> float:
        """Minutes a vehicle in breaks by the roadside."""
        return float(self._solution.flow @ self._own_minutes[1]) / (self.demand or 1)

    @property
    def demand(self) -> float:
        """Vehicles an hour on the road, electric or not."""
        return float(self._solution.trips.rate.sum()) - self.dropped_demand

    @property
    def dropped_demand(self) -> float:
        """Vehicles an hour that no plan can serve."""
        return float(self._solution.trips.rate[list(self._solution.dropped)].sum())

    @cached_property
    def objective(self) -> float:
        """The system or user objective. First-come queues have no user objective, and take the system's."""
        return self._solution.objective(self.scenario, system=self.optimum == "system")

    @property
    def gap(self) -> float:
        """The relative duality gap at these flows; for subflows, the gap to a proved bound, or NaN."""
        return self._solution.gap

    @property
    def electric_gap(self) -> float:
        """The gap of the electric trips by themselves, or NaN for subflows and GEKKO's flows."""
        return self._solution.electric_gap

    @property
    def status(self) -> str:
        """One of "optimal" (proved), "unproved" and "stopped" (by a limit). `note` explains the last two."""
        needs_convexity = self.optimum == "system" or self.subflows is not None
        if self._solution.status == "optimal" and needs_convexity and self._law_dips:
            return "unproved"
        return self._solution.status

    @property
    def _law_dips(self) -> bool:
        network = self.scenario.network
        return not has_closed_form(network.law) and any(table.dips for table in network.tabulations()[0])

    @property
    def converged(self) -> bool:
        """Whether the solver ran to its end, and left no gap that is known to be open."""
        return self._solution.status == "optimal" or (self.status == "unproved" and math.isnan(self.gap))

    @property
    def note(self) -> str:  # type: ignore[override]
        """What the solver has to add."""
        notes = [self._solution.note]
        if self._law_dips:
            notes.append(
                "The congestion law dips a little, so the objective is not convex. The gap shows that no "
                "single driver's change of plan helps, but other such flows may have a lower objective."
            )
        if self.scenario.profile:
            notes.append("This is the steady hour of factor 1: simulate follows the profile.")
        return " ".join(notes).strip()

    @property
    def rounds(self) -> int:
        """Rounds of column generation."""
        return self._solution.rounds

    @table
    def arcs(self) -> pd.DataFrame:
        """One row for each input arc, in input order. `congestion_toll` is in minutes."""
        network, solution = self.scenario.network, self._solution
        electric = load_of(self.scenario, solution.plans, solution.flow * self._electric)
        return network.arcs[["source", "target"]].assign(
            flow=self._arc_flow,
            time=self._times,
            free_flow_time=network.time,
            saturation=(self._arc_flow + network.background) / network.capacity,
            electric_flow=electric[: len(network.time)],
            congestion_toll=self._externality[: len(network.time)],
        )

    @table
    def roads(self) -> pd.DataFrame:
        """The table `arcs` as it was before any arc was cut at a charger.

        The times and tolls of an arc's pieces are added. Their flows are averaged by their free-flow times.
        """
        arcs, road = self.arcs, self.scenario.network.roads
        minutes, flows = arcs["free_flow_time"] + 1e-12, ["flow", "saturation", "electric_flow"]
        arcs[flows] = arcs[flows].mul(minutes / minutes.groupby(road).transform("sum"), axis=0)
        return (
            arcs.groupby(road)
            .agg(dict.fromkeys(arcs, "sum") | {"source": "first", "target": "last"})
            .reset_index(drop=True)
        )

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each charger, in input order. `energy` and `revenue` are for an hour."""
        scenario, plans, (minutes, visits, _) = self.scenario, self._solution.plans, self._usage
        rate, stops = np.repeat(self._solution.flow, np.diff(plans.first_stop)), plans.stops
        kwh = rate * (stops["departure"] - stops["arrival"])
        energy, stations = np.bincount(stops["charger"], kwh, len(visits)).astype(float), scenario.stations
        with np.errstate(invalid="ignore"):  # a stopped solve may leave both endless
            plug_value = self._waiting - waiting_minutes(scenario, self._load, extra_plugs=1)
        figures = pd.DataFrame(
            {
                "node": node_ids(scenario.network, scenario.charger_nodes),
                "name": [charger.label for charger in scenario.chargers],
                "power": stations.power,
                "plugs": stations.plugs,
                "visits": visits,
                "load": minutes / 60,
                "utilisation": minutes / 60 / stations.plugs,
                "wait": self._waiting / np.where(visits > 0, visits, 1),
                "energy": energy,
                "plug_value": plug_value,
                "queue_fee": self._externality[len(self._arc_flow) :],
                "operator": [charger.operator or "" for charger in scenario.chargers],
                "revenue": energy * stations.price + minutes * stations.fee,
            }
        )
        return scenario.network.located(figures)

    @table
    def vehicles(self) -> pd.DataFrame:
        """One row for each vehicle type on the road, with its mean times and stops."""
        solution = self._solution
        by_plan = self._plan_times().assign(stops=np.diff(solution.plans.first_stop))
        totals = by_plan.mul(solution.flow, axis=0).assign(flow=solution.flow)
        totals = totals.groupby(self.scenario.fleet_types[self._fleet_rows]).sum()
        means = totals[by_plan.columns].div(totals["flow"], axis=0).rename(columns={"time": "mean_time"})
        means.insert(0, "flow", totals["flow"])
        means.insert(0, "vehicle", [self.scenario.vehicle_names[kind] for kind in totals.index])
        return means.reset_index(drop=True)

    @table
    def dropped(self) -> pd.DataFrame:
        """The trips that are not on the road at all, and why."""
        return self._solution.trips.with_reasons(self.scenario, self._solution.dropped)

    @table
    def routes(self) -> pd.DataFrame:
        """One row for each plan in use. Arc flows are unique; their split into routes need not be.

        `time` is real minutes. `cost` adds weighted money and distance, the prices of terms, and for an
        unserved trip its allowance. At the system optimum it is the marginal cost, with the delay to others.
        """
        return self._routes(np.arange(len(self._solution.flow)))

    @table
    def skims(self) -> pd.DataFrame:
        """One row for each origin, destination and vehicle type, with its `flow` and its best plan's `cost`.

        The cost is as in `routes`, and comes from an exact search. It is that of giving up where that is
        less, infinite where there is no plan, and the mean over a range of initial charges.
        """
        trips = self._solution.trips
        keys = trips.table(self.scenario, slice(None))
        paid = keys.assign(flow=trips.rate, cost=trips.rate * self._appraisal.best)
        sums = paid.groupby(list(keys), sort=False, as_index=False).sum()
        return sums.assign(cost=sums["cost"] / sums["flow"])

    @table
    def terms(self) -> pd.DataFrame:
        """One row for each term: its `name`, `total`, limit `most`, and `price` in minutes a unit.

        The price is what drivers pay in all, and so includes the shadow price of the limit.
        """
        solution = self._solution
        terms = solution.terms or Terms(self.scenario)
        figures = {"total": solution.totals, "most": terms.most, "price": solution.term_prices}
        return pd.DataFrame({"name": terms.names, **figures})

    def routes_using(self, arc: int | tuple[Node, Node]) -> pd.DataFrame:
        """The rows of `routes` that drive an `arc`, given by its row in `arcs` or as (source, target)."""
        network, plans = self.scenario.network, self._solution.plans
        marked = np.zeros(len(network.time))
        if isinstance(arc, tuple | list) and len(arc) == 2:
            marked[network.arcs_between(*arc)] = 1
        else:
            marked[count("arc", arc, at_least=0, at_most=len(marked) - 1)] = 1
        return self._routes(np.flatnonzero(plan_costs(plans, marked, np.zeros(len(self._waiting)))))

    def plug_values(
        self, *, gap: float = 1e-10, time_limit: float | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """What one more plug at each station would gain, by solving again with drivers choosing afresh.

        Args:
            gap: That of each solve. The values are small differences, so it must be tight.
            time_limit: Seconds for all stations, which are tried from the highest `plug_value` down.
            progress: Whether a run of more than a few seconds shows how far it is.

        Returns:
            A row for each charger, with its `node`, `name`, `plugs` and `wait`, then `minutes_saved` (by all
            vehicles in an hour, an unserved trip counting its allowance) and `served_gain` (trips an hour).
            A user optimum can get worse, and then the values are negative. Where a solve does not reach the
            gap, or time runs out, they are NaN, with a warning.

        Raises:
            InputError: For subflows, which have no queues.

        >>> import evlab
        >>> values = evlab.assign(evlab.examples.corridor(), "user").plug_values()
        >>> best = values.loc[values["minutes_saved"].idxmax(), "name"]
        """
        if self.subflows is not None:
            raise InputError("plug_values needs flows that split freely: leave out subflows.")
        stations, chargers, gap = self.stations, self.scenario.chargers, number("gap", gap)
        # Where waits are below what a solve can tell, a plug gains nothing.
        queued = (
            stations[self._waiting > gap * self._minutes].sort_values("plug_value", ascending=False).index
        )
        gains, base = np.zeros((len(chargers), 2)), self
        gains[queued] = np.nan
        with Deadline("Adding plugs", time_limit, progress=progress) as deadline, suppress(Stopped):
            solve = partial(
                solved_flow,
                optimum=self.optimum,
                deadline=deadline.part(strict=True),
                gap=gap,
                drop=True,
                terms=self._solution.terms,
            )
            if len(queued):
                base = solve(self.scenario, start=self)
            for done, row in enumerate(queued if base.status != "stopped" else ()):
                deadline.report(f"station {done + 1} of {len(queued)}")
                more = [
                    c.replace(plugs=c.plugs + 1) if at == row and c.plugs else c
                    for at, c in enumerate(chargers)
                ]
                after = solve(self.scenario.replace(chargers=more), start=base)
                if after.status != "stopped":
                    gains[row] = (
                        base._minutes - after._minutes,
                        (after.served - base.served) * base.electric_demand,
                    )
        if missing := np.isnan(gains[:, 0]).sum():
            warn(f"{missing:,} stations with a queue have no plug value. Allow more time or a larger gap.")
        table = (self if base.status == "stopped" else base).stations[["node", "name", "plugs", "wait"]]
        return self.scenario.network.located(table.assign(minutes_saved=gains[:, 0], served_gain=gains[:, 1]))

    def tolled(self) -> Scenario:
        """The scenario with the tolls and fees under which selfish drivers choose these flows.

        If the scenario gave tolls no weight, the new ones replace them and are in minutes.

        Raises:
            InputError: Unless this is a proved system optimum whose drivers all weigh money alike.
        """
        if self.optimum != "system" or self.subflows is not None:
            raise InputError('Tolls come from a system optimum: use assign(scenario, optimum="system").')
        scenario, network = self.scenario, self.scenario.network
        if not is_convex(scenario):
            raise InputError(
                "No fee by the minute prices a first-come queue exactly: use queue=None for tolls."
            )
        weight, kept = scenario.toll_weight or 1.0, bool(scenario.toll_weight)
        if any(
            car.value_of_time and money_weight(scenario, car) != scenario.toll_weight
            for car in scenario.vehicles
        ):
            raise InputError(
                "One toll cannot steer drivers who weigh money differently: remove value_of_time."
            )
        if self._solution.terms:
            warn("A scenario holds no terms. Assign the tolled one with the same terms, to get these flows.")
        tolls, fees = np.split(self._externality / weight, [len(network.time)])
        return scenario.replace(
            network=network.replace(arcs=network.arcs.assign(toll=kept * network.toll + tolls)),
            chargers=[
                c.replace(fee=kept * c.fee + fee) for c, fee in zip(scenario.chargers, fees, strict=True)
            ],
            toll_weight=weight,
        )

    @property
    def _minutes(self) -> float:
        """Vehicle minutes an hour, with the allowances of unserved trips."""
        plans, flow = self._solution.plans, self._solution.flow
        allowance = allowances(self.scenario, self._solution.trips)[plans.trip[plans.unserved]]
        return self.mean_time * self.demand + float(flow[plans.unserved] @ allowance)

    def _drawn(self) -> dict[str, Any]:
        return {"flows": self.arcs, "stations": self.stations, "unserved": self.unserved}

    def _arc_costs(self) -> pd.DataFrame:
        return self.arcs.assign(cost=self._times + fixed_costs(self.scenario)[: len(self._times)])

    def _sheets(self) -> Sequence[str]:
        if (routes := len(self._solution.flow)) <= MOST_ROUTES_A_SHEET:
            return (*self._TABLES, "routes")
        warn(f'The workbook leaves out the {routes:,} routes. Save them with tables=["routes"], or --routes.')
        return self._TABLES

    def _title(self) -> str:
        name = f" of {self.scenario.name}" if self.scenario.name else ""
        parts = len(self.subflows) if isinstance(self.subflows, tuple) else self.subflows
        split = f" in {parts:,} subflow{'s' * (parts != 1)}" if parts else ""
        kind = f"{self.optimum.capitalize()} {'optimum' if self.status == 'optimal' else 'assignment'}"
        return f"{kind}{name}{split} ({self.solver})"


def solved_flow(
    scenario: Scenario, optimum: str, deadline: Deadline, *, start: Flow | None = None, **options: Any
) -> Flow:
    """Solve a scenario, from the plans of an earlier flow if one is given. It checks nothing and never warns.

    Every verb that solves a changed scenario again does so here. `options` are those of `optimal_flows`.
    """
    begun = (start.scenario, start._solution) if start else None
    found = optimal_flows(scenario, deadline, system=optimum == "system", start=begun, **options)
    return Flow(scenario, optimum, "native", None, found)
