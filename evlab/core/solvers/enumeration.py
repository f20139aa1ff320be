"""The best routing of whole subflows of any shares, by branch and bound over their paths.

Without queues a subflow's charging depends on its path alone. The search gives each subflow a path in turn,
and keeps a limited number of partial routings (a beam). Its bound is Lagrangian: each arc is priced at its
marginal cost in the flow problem. The least bound of a routing that it dropped limits how far its answer can
be from the optimum, so a search that is cut short still proves something.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from evlab.core.errors import Infeasible, InputError
from evlab.core.kernels.battery import Battery
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import battery_of, fixed_costs, graphs_of, limits_of, prices_at
from evlab.core.solvers.columns import optimal_flows
from evlab.core.solvers.paths import Path, plans_along
from evlab.core.solvers.planner import tree_from
from evlab.core.solvers.solution import Solution, arc_objective, load_of, objective_of
from evlab.core.solvers.subflows import cheapest_kwh, equal_subflows
from evlab.core.solvers.trips import trips_of, vehicle_of

MOST_PATHS = 3_000  # of all trips together
MOST_STEPS = 200_000  # of the depth-first search that lists them
MOST_CELLS = 20_000_000  # subflows × routings kept × (paths + arcs)


class Evidence(NamedTuple):
    """What is known of whole subflows without GEKKO."""

    bound: float  # no routing has a lower objective
    best: Solution | None = None
    source: str = ""  # what found `best`
    complete: bool = False  # whether no routing on paths that visit no node twice beats `best`


class Choices(NamedTuple):
    """One trip's paths, and the minutes that a vehicle must charge on each: infinite if out of range."""

    paths: list[Path]
    charging: Floats
    least_charging: Floats  # a lower bound, which holds too for each walk that adds cycles to the path


def subflow_evidence(scenario: Scenario, subflows: int | tuple[float, ...], *, system: bool) -> Evidence:
    """The best routing and bound that the native solver, enumeration and the flow problem give.

    Raises:
        Infeasible: If one of them proves that there is no routing.
    """
    trips = trips_of(scenario)
    if isinstance(subflows, int):
        try:
            exact = equal_subflows(scenario, trips, subflows, system=system)
            return Evidence(cost_of(scenario, exact, system=system), exact, "the native solver", True)
        except InputError:  # outside its conditions
            subflows = (1 / subflows,) * subflows
    bound, load, marginal = flow_bound(scenario, system=system)
    if not math.isfinite(bound):
        return Evidence(0.0)
    options = []
    for trip in range(len(trips)):
        if (own := choices_of(scenario, trip, MOST_PATHS // len(trips))) is None:
            return Evidence(bound)
        options.append(own)

    parts = sorted(((share * rate, trip) for share in subflows for trip, rate in enumerate(trips.rate)))[::-1]
    search = _Search(scenario, parts, [own.paths for own in options], load, marginal, system)
    chosen, cost, least = search.best([own.charging for own in options])
    complete = least >= cost
    if not _simple_paths_suffice(scenario):
        least = search.best([own.least_charging for own in options])[2]
    if least == math.inf:
        raise Infeasible(
            "No routing of whole subflows fits the roads and the batteries. Use more subflows, or none."
        )
    rates: defaultdict[tuple[int, Path], float] = defaultdict(float)
    for (rate, trip), path in zip(parts, chosen, strict=False):
        rates[trip, options[trip].paths[path]] += rate
    routes = [(trip, battery_on(scenario, trip), path) for trip, path in sorted(rates)]
    plans = plans_along(scenario, routes) if routes else None
    best = plans and Solution(trips, plans, np.array([rates[key] for key in sorted(rates)]), math.nan)
    return Evidence(max(bound, least), best, "enumeration", complete)


def flow_bound(scenario: Scenario, *, system: bool) -> tuple[float, Floats, Floats]:
    """A lower bound on the objective of any flows, and the loads and marginal costs that prove it."""
    return scenario.derived(("flow bound", system), lambda: _flow_bound(scenario, system))


def _flow_bound(scenario: Scenario, system: bool) -> tuple[float, Floats, Floats]:
    free = optimal_flows(scenario, system=system, gap=1e-10, threads=1)
    load = load_of(scenario, free.plans, free.flow)
    marginal = prices_at(scenario, load, system=system).cost
    paid = float(load @ np.where(load > 0, marginal, 0))
    return cost_of(scenario, free, system=system) - free.gap * paid, load, marginal


def cost_of(scenario: Scenario, solution: Solution, *, system: bool) -> float:
    """A solution's objective, in vehicle minutes an hour."""
    return objective_of(scenario, load_of(scenario, solution.plans, solution.flow), system=system)


def battery_on(scenario: Scenario, trip: int) -> Battery:
    """The battery of a trip's vehicles."""
    return battery_of(scenario, vehicle_of(scenario, trips_of(scenario).vehicle[trip]))


def usable_arcs(scenario: Scenario, origin: int, destination: int) -> list[int]:
    """The arcs that a path between two nodes may take: none is jammed, crosses a zone, or leads nowhere."""
    network, (graph, back) = scenario.network, graphs_of(scenario.network)
    tail, head = network.tail, network.head
    usable = (tail != head) & (tail != destination) & (head != origin) & (origin != destination)
    usable &= (network.through[tail] | (tail == origin)) & (network.through[head] | (head == destination))
    times = np.where(usable, network.times(), np.inf)
    before, after = tree_from(graph, times, origin).distance, tree_from(back, times, destination).distance
    return np.flatnonzero(before[tail] + times + after[head] < np.inf).tolist()


def choices_of(scenario: Scenario, trip: int, most: int, arcs: Sequence[int] | None = None) -> Choices | None:
    """A trip's paths that visit no node twice, on these arcs or on all. None if there are too many."""
    network, trips, battery = scenario.network, trips_of(scenario), battery_on(scenario, trip)
    origin, destination = int(trips.origin[trip]), int(trips.destination[trip])
    leaving = defaultdict(list)
    for arc in usable_arcs(scenario, origin, destination) if arcs is None else arcs:
        leaving[int(network.tail[arc])].append((arc, int(network.head[arc])))
    paths: list[Path] = []
    begun: list[tuple[Path, tuple[int, ...]]] = [((), (origin,))]
    for _ in range(MOST_STEPS):
        if not begun or len(paths) > most:
            break
        path, nodes = begun.pop()
        if nodes[-1] == destination:
            paths.append(path)
        else:
            begun += [((*path, arc), (*nodes, to)) for arc, to in leaving[nodes[-1]] if to not in nodes]
    if begun:
        return None
    if not len(battery.energy):
        return Choices(paths, np.zeros(len(paths)), np.zeros(len(paths)))
    minute = 1 + fixed_costs(scenario)[len(network.time) :]
    plans = (plans_along(scenario, [(trip, battery, path)]) for path in paths)
    charging = [p.stops["minutes"] @ minute[p.stops["charger"]] if p else np.inf for p in plans]
    lacking = np.array([battery.energy[list(path)].sum() for path in paths]) - battery.start + battery.final
    return Choices(paths, np.array(charging), cheapest_kwh(scenario, battery) * np.maximum(lacking, 0))


def _simple_paths_suffice(scenario: Scenario) -> bool:
    """Whether a walk that revisits a node can gain nothing."""
    stations, network = scenario.stations, scenario.network
    fees = set(fixed_costs(scenario)[len(network.time) :].tolist())
    alike = len(stations.kinds) == len(fees) == 1 and (stations.first_at >= 0).all()
    if not stations.kinds or (alike and not any(it.curve for it in scenario.chargers + scenario.vehicles)):
        return True
    roads = nx.DiGraph(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    return nx.is_directed_acyclic_graph(roads)


class _Search:
    """With arc prices λ, a routing costs Σ (f(x) − λ·x) over arcs, plus each subflow's path at those prices.

    As λ = f′(x*) and f is convex, an arc that already carries x adds at least its term at max(x, x*).
    """

    def __init__(
        self,
        scenario: Scenario,
        parts: list[tuple[float, int]],
        paths: list[list[Path]],
        load: Floats,
        marginal: Floats,
        system: bool,
    ) -> None:
        arcs = len(scenario.network.time)
        self.scenario, self.parts, self.system = scenario, parts, system
        self.free_flow, self.price = load[:arcs], np.nan_to_num(marginal[:arcs], posinf=0)
        self.jam = limits_of(scenario)[:arcs] * (1 - 1e-12)
        self.takes = [np.zeros((len(own), arcs)) for own in paths]  # by trip, path and arc: 0 or 1
        for takes, own in zip(self.takes, paths, strict=True):
            for row, path in enumerate(own):
                takes[row, list(path)] = 1
        self.widest = max(MOST_CELLS // (max(len(parts), 8) * (max(map(len, paths)) + arcs)), 1)

    def best(self, charging: list[Floats]) -> tuple[list[int], float, float]:
        """Each subflow's path, or none; their objective; and a lower bound on that of every routing."""
        priced = [takes @ self.price + minutes for takes, minutes in zip(self.takes, charging, strict=True)]
        chosen, cost, dropped = self._beam(priced, min(32, self.widest), math.inf)
        if dropped < cost:
            better, lower, dropped = self._beam(priced, self.widest, cost)
            chosen, cost = (better, lower) if better else (chosen, cost)
        return chosen, cost, min(cost, dropped)

    def _beam(self, priced: list[Floats], width: int, ceiling: float) -> tuple[list[int], float, float]:
        """The best routing found below the ceiling, its objective, and the least bound that was dropped."""
        least = [rate * priced[trip].min(initial=np.inf) for rate, trip in self.parts]
        to_come = np.append(np.cumsum(least[::-1])[-2::-1], 0)
        loads, spent, dropped, steps = np.zeros((1, len(self.price))), np.zeros(1), math.inf, []
        for number, (rate, trip) in enumerate(self.parts):
            takes, floor = self.takes[trip], self.free_flow * (number < len(self.parts) - 1)
            before, after = (self._arc_terms(np.maximum(x, floor)) for x in (loads, loads + rate))
            jams = np.isinf(after)
            bounds = before @ (1 - takes.T) + np.where(jams, 0, after) @ takes.T
            bounds += spent[:, None] + rate * priced[trip] + to_come[number]
            bounds[jams @ takes.T > 0] = np.inf
            bounds = bounds.ravel()
            order = np.flatnonzero(bounds < ceiling)
            if not len(order):
                return [], math.inf, dropped
            order = order[np.argsort(bounds[order], kind="stable")]
            dropped = min(dropped, bounds[order[width:]].min(initial=np.inf))
            parent, path = np.divmod(order[:width], len(takes))
            loads, spent = loads[parent] + rate * takes[path], spent[parent] + rate * priced[trip][path]
            # Of routings that load the arcs alike, the first is the cheapest.
            first = np.sort(np.unique((loads / self.parts[0][0]).round(11), axis=0, return_index=True)[1])
            loads, spent = loads[first], spent[first]
            steps.append((parent[first], path[first]))
        chosen, row = [], 0
        for parent, path in reversed(steps):
            chosen.append(int(path[row]))
            row = parent[row]
        return chosen[::-1], float(bounds[order[0]]), float(dropped)

    def _arc_terms(self, flow: Floats) -> Floats:
        terms = arc_objective(self.scenario, flow, system=self.system) - self.price * flow
        return np.where((flow >= self.jam) & (flow > 0), np.inf, terms)
