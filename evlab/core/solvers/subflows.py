"""The exact optimum of N equal subflows, as a minimum-cost integer flow.

A plan costs at least its arcs, plus `rate` for each kWh that it uses beyond its initial charge, for any rate
up to the cheapest charger's. That bound adds up over arcs, so successive shortest paths minimise it exactly.
When the paths found can be driven at just that cost, they are proved optimal.
"""

from typing import Any

import numpy as np

from evlab.core import errors
from evlab.core.errors import Infeasible, InputError, listing
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.plans import Offsets
from evlab.core.kernels.residual import augment
from evlab.core.kernels.trees import empty_tree, graph_of
from evlab.core.model import Scenario, Vehicle
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import battery_of, fixed_costs, graphs_of
from evlab.core.solvers.paths import plans_along, split_into_paths
from evlab.core.solvers.planner import best_plan, search_costs, shortest_path, why_no_plan
from evlab.core.solvers.solution import Solution, arc_objective, load_of, objective_of
from evlab.core.solvers.trips import Trips, vehicle_of

MOST_CELLS = 20_000_000  # arcs × subflows
ARCS_A_CALL = 5_000_000  # between two chances for Ctrl-C
USE_GEKKO = 'Use solver="gekko", or leave out subflows to solve the flow problem.'


def equal_subflows(scenario: Scenario, trips: Trips, count: int, *, system: bool) -> Solution:
    """The best way to route `count` equal parts of the demand, each whole."""
    network, arcs = scenario.network, len(scenario.network.time)
    if len(trips) > 1:
        raise InputError(
            "The native subflow solver takes one origin, destination and vehicle type, "
            f"not {len(trips):,}. {USE_GEKKO}"
        )
    if scenario.limits_patience or any(vehicle.value_of_time for vehicle in scenario.vehicles):
        raise InputError("Subflows know no patience, detour or value_of_time: remove those, or subflows.")
    if count * arcs > MOST_CELLS:
        raise InputError(
            f"subflows may be at most {MOST_CELLS // arcs:,} here. Leave it out for their limit."
        )
    origin, destination, demand = int(trips.origin[0]), int(trips.destination[0]), float(trips.rate[0])
    vehicle = vehicle_of(scenario, trips.vehicle[0])
    refuse_habits(vehicle, "Subflows", "leave out subflows")
    battery = battery_of(scenario, vehicle)
    refuse_charging_in_place(battery, origin, destination)
    unit = demand / count
    totals = arc_objective(scenario, (np.arange(count + 1) / count * demand)[:, None], system=system).T

    for rate in sorted({cheapest_kwh(scenario, battery), 0.0}, reverse=True):
        counts = _integer_flow(scenario, totals, battery, rate * unit, origin, destination)
        paths = list(split_into_paths(network, counts.astype(float), origin, destination, count))
        plans = plans_along(scenario, [(0, battery, path) for path, _ in paths])
        if plans is None:
            continue
        flow = np.array([units for _, units in paths]) / count * demand
        bound = totals[np.arange(arcs), counts].sum()
        if rate:
            bound += rate * (unit * counts @ battery.energy - demand * (battery.start - battery.final))
        if objective_of(scenario, load_of(scenario, plans, flow), system=system) <= bound * (1 + 1e-11):
            return Solution(trips, plans, flow, gap=0.0)
    graph, back = graphs_of(scenario.network)
    costs = search_costs(back, battery, network.times(), np.ones(len(scenario.chargers)))
    plan, search = best_plan(graph, back, battery, costs, origin, destination)
    if plan is None:
        raise Infeasible(why_no_plan(scenario, network.times(), origin, destination, search))
    raise InputError(
        "The native subflow solver needs routes that either need no charge, or buy "
        "all the energy they lack at one "
        f"pace, with no setup, queue or lost recuperation. Here the best routes do not. {USE_GEKKO}"
    )


def refuse_habits(vehicle: Vehicle | None, who: str, remedy: str) -> None:
    """Refuse the rules of a driver that the paper's model lacks."""
    if rules := [name for name in ("charge_to", "top_speed", "breaks") if getattr(vehicle, name, None)]:
        raise InputError(f"{who} cannot model a vehicle's {listing(rules)}: remove that, or {remedy}.")


def refuse_charging_in_place(battery: Battery, origin: int, destination: int) -> None:
    """A path of no arcs has no stops, so it cannot raise the battery to `final`."""
    if origin == destination and battery.final > battery.start:
        raise InputError(
            "A trip that ends where it starts must charge to reach its final charge, which subflows and the "
            'paper\'s programs cannot model. Use solver="native", with no subflows.'
        )


def cheapest_kwh(scenario: Scenario, battery: Battery) -> float:
    """The least that a kWh costs this vehicle at any charger, or 0 if it cannot charge."""
    if not np.isfinite(battery.best_pace).any():
        return 0.0
    return float((battery.best_pace * (1 + fixed_costs(scenario)[len(scenario.network.time) :])).min())


def _integer_flow(
    scenario: Scenario, totals: Floats, battery: Battery, rate: float, origin: int, destination: int
) -> Offsets:
    """How many subflows take each arc, where `totals[arc, k]` is its cost with k of them."""
    network, count = scenario.network, totals.shape[1] - 1
    extra = np.ascontiguousarray(totals[:, 1:] - np.where(np.isinf(totals[:, 1:]), 0, totals[:, :-1]))
    extra[~network.through[network.tail] & (network.tail != origin)] = np.inf
    offset = np.zeros(len(network.ids))
    if rate:
        extra += rate * battery.energy[:, None]
        offset += rate * battery.potential
    ends = np.append(network.tail, network.head), np.append(network.head, network.tail)
    residual = network.derived("residual", lambda: graph_of(*ends, np.ones(len(offset), bool)))
    counts, tree = np.zeros(len(extra), np.int64), empty_tree(residual)
    batch = max(ARCS_A_CALL // len(extra), 1)
    for sent in range(0, count, batch):
        units = min(batch, count - sent)
        if augment(residual, extra, origin, destination, units, counts, offset, tree) == units:
            continue
        if shortest_path(graphs_of(scenario.network)[0], network.times(), origin, destination) is None:
            raise Infeasible(why_no_plan(scenario, network.times(), origin, destination, None))
        reached = np.isfinite(tree.distance)
        leaving = np.flatnonzero(reached[network.tail] & ~reached[network.head]).tolist()
        cut = [network.describe(arc) for arc in leaving]
        raise Infeasible(
            f"With subflows={count}, every routing jams one of the arcs {listing(cut)}. "
            "Use more subflows, less demand, or a guard in the congestion law."
        )
    return counts


def checked_subflows(subflows: Any) -> int | tuple[float, ...] | None:
    """A number of equal subflows, or the shares of unequal ones."""
    if subflows is None:
        return None
    if isinstance(subflows, str) or not hasattr(subflows, "__len__"):
        return errors.count("subflows", subflows)
    shares = tuple(errors.number("Each share in subflows", share, positive=True) for share in subflows)
    if abs(sum(shares) - 1) > 1e-9:
        raise InputError(f"The shares in subflows must sum to 1, not {sum(shares):g}.")
    return len(shares) if len(set(shares)) == 1 else shares
