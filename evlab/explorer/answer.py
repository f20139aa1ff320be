"""The assignment of one setting of the controls, and its figures as tables."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evlab.core.assignment import assign
from evlab.core.errors import Infeasible, SolverError, collected_warnings, warn
from evlab.core.model import Scenario
from evlab.core.results import Flow, Trip
from evlab.core.solvers.patience import DETOUR, PATIENCE, with_patience
from evlab.explorer.widgets import html_table

Options = dict[str, Any]  # arguments of `assign`
GAP = 1e-6
SECONDS = 60.0
ASSUMPTION = f"These figures assume a patience of {PATIENCE:g} minutes plus {DETOUR:.0%} of the trip's time."
ROWS_SHOWN = 8


def has_one_pair(scenario: Scenario) -> bool:
    """Whether there are trips, and all have the same origin and destination, as in the paper."""
    driven = scenario.rates > 0
    return len({*scenario.origins[driven]}) == len({*scenario.destinations[driven]}) == 1


def minutes_of(result: Flow | Trip, total: float) -> dict[str, float]:
    """A vehicle's minutes, and what they are spent on."""
    minutes = {
        "Trip": total,
        "Driving": result.driving_time,
        "Charging": result.charging_time,
        "Waiting": result.waiting_time,
    }
    if result.break_time:
        minutes["Roadside breaks"] = result.break_time
    return minutes


def solve(scenario: Scenario, options: Options, start: Flow | None) -> Flow:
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
        overall = {"Minutes a vehicle": minutes_of(flow, flow.mean_time)}
        if not flow.electric_demand:
            return overall
        electric = {
            "Served (%)": 100 * flow.served,
            "If a charge is needed (%)": 100 * flow.served_charging,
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
        """Where all trips have the same two ends, the busiest routes with their shares and mean minutes."""
        flow = self.flow
        if not has_one_pair(flow.scenario):
            return ""
        plans = flow.routes
        plans["time"] *= plans["flow"]
        routes = plans.groupby("path", sort=False)[["flow", "time"]].sum().nlargest(ROWS_SHOWN, "flow")
        rows = [
            (" → ".join(map(str, path)), 100 * rate / flow.demand, minutes / rate)
            for path, rate, minutes in routes.itertuples()
        ]
        return html_table(["Route", "Share (%)", "Minutes"], rows)

    @cached_property
    def _busy_plugs(self) -> np.ndarray:
        """The mean number of plugs in use at each node."""
        scenario = self.flow.scenario
        return np.bincount(scenario.charger_nodes, self.flow.stations["load"], len(scenario.network.ids))


def _finite(value: float) -> float | str:
    return float(value) if math.isfinite(value) else "–"


def _signed(change: float) -> str:
    return f"{change:+,.2f}" if math.isfinite(change) and abs(change) >= 0.005 else ""
