"""The assignment of one setting of the controls, and its figures as tables."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evlab.core.assignment import assign
from evlab.core.errors import Infeasible, SolverError, collected_warnings, warn
from evlab.core.model import Network, Node, Scenario
from evlab.core.results import Flow
from evlab.core.solvers.patience import DETOUR, PATIENCE, with_patience
from evlab.explorer.widgets import html_table

GAP = 1e-6
SECONDS = 60.0
ASSUMPTION = f"These figures assume a patience of {PATIENCE:g} minutes plus {DETOUR:.0%} of the trip's time."
ROWS_SHOWN = 8
MOST_PLANS = 1000  # with more, listing the routes would slow each redraw
MOST_STEPS = 8  # a longer route is given by some of its nodes
OVERALL = {
    "Trip": "mean_time",
    "Driving": "driving_time",
    "Charging": "charging_time",
    "Waiting": "waiting_time",
}


def solve(scenario: Scenario, options: dict[str, Any], start: Flow | None) -> Flow:
    """Assign what can be driven. If only a patience gives an answer, assume one and warn of it."""
    if "subflows" in options:
        return assign(scenario, **options)

    def finite(problem: Scenario) -> Flow:
        with collected_warnings() as notes:
            flow = assign(problem, start=start, time_limit=SECONDS, **options)
        if not math.isfinite(flow.mean_time):
            raise SolverError(flow.note)
        for note in notes:
            warn(note)
        return flow

    try:
        return finite(scenario)
    except (Infeasible, SolverError) as error:
        if scenario.limits_patience or not scenario.electric_share:
            raise
        flow = finite(with_patience(scenario))
        cause = "some trips have no plan" if len(getattr(error, "trips", ())) else "stations are overloaded"
        warn(f"With no limit on patience no answer was found, since {cause}.")
        return flow


@dataclass(frozen=True)
class Answer:
    """A flow's figures. They are worked out once, and then serve for each node that is picked."""

    flow: Flow

    @cached_property
    def figures(self) -> dict[str, dict[str, float]]:
        """The rows of each table, by its heading."""
        flow = self.flow
        overall = {"Minutes a vehicle": {row: getattr(flow, name) for row, name in OVERALL.items()}}
        if flow.break_time:
            overall["Minutes a vehicle"]["Roadside breaks"] = flow.break_time
        if not flow.electric_demand:
            return overall
        electric = {
            "Served (%)": 100 * flow.served,
            "Of those that need a charge (%)": 100 * flow.served_charging,
            "Minutes lost a trip": flow.delay,
            "Minutes in queues": flow.electric_wait,
        }
        if paid := flow.stations["revenue"].sum():
            electric["Paid a served trip"] = paid / (flow.served * flow.electric_demand)
        if math.isinf(flow.delay):
            warn("Set a patience to count the minutes that unserved trips lose.")
        return {"Electric drivers": electric} | overall

    def totals(self, start: "Answer | None") -> str:
        """The headline figures, beside those of the starting scenario."""
        tables = []
        for heading, rows in self.figures.items():
            before = start.figures.get(heading, {}) if start else {}
            pairs = ((row, before.get(row, math.nan), now) for row, now in rows.items())
            cells = [(row, _finite(was), _finite(now), _signed(now - was)) for row, was, now in pairs]
            tables.append(html_table([heading, "Start", "Now", "Change"], cells))
        return "".join(tables)

    def stations(self, start: "Answer | None", picked: int | None) -> str:
        """The stations at the picked node, then those with the longest waits."""
        stations, at = self.flow.stations, self.flow.scenario.charger_nodes
        name, plugs, load, wait = (stations[each].to_numpy() for each in ("name", "plugs", "load", "wait"))
        change = self._busy_plugs - (start._busy_plugs if start else np.nan)
        shown = np.lexsort([-load, -wait.round(2), at != picked])[:ROWS_SHOWN]
        rows = [
            (name[n], f"{plugs[n]:.0f}".replace("inf", "any"), load[n], _signed(change[at[n]]), wait[n])
            for n in shown
        ]
        return html_table(["Station", "Plugs", "Busy", "Change", "Wait (min)"], rows)

    @cached_property
    def routes(self) -> str:
        """The busiest routes, each with its share of the trips between its ends, and its mean minutes."""
        if len(self.flow._solution.flow) > MOST_PLANS:
            return ""
        plans = self.flow.routes
        plans["share"] = plans["flow"] / plans.groupby(["origin", "destination"])["flow"].transform("sum")
        plans["time"] *= plans["flow"]
        routes = (
            plans.groupby("path", sort=False)[["flow", "share", "time"]].sum().nlargest(ROWS_SHOWN, "flow")
        )
        network = self.flow.scenario.network
        rows = [
            (_way(network, path), 100 * share, time / flow) for path, flow, share, time in routes.itertuples()
        ]
        return html_table(["Route", "Share (%)", "Minutes"], rows)

    @cached_property
    def _busy_plugs(self) -> np.ndarray:
        """The mean number of plugs in use at each node."""
        scenario = self.flow.scenario
        return np.bincount(scenario.charger_nodes, self.flow.stations["load"], len(scenario.network.ids))


def _way(network: Network, path: tuple[Node, ...]) -> str:
    names = [network.labels[at] for at in network.positions(path, "path")]
    step = math.ceil(len(names) / MOST_STEPS)
    return (" → " if step == 1 else " … ").join(names[:-1:step] + names[-1:])


def _finite(value: float) -> float | str:
    return float(value) if math.isfinite(value) else "–"


def _signed(change: float) -> str:
    return f"{change:+,.2f}" if math.isfinite(change) and abs(change) >= 0.005 else ""
