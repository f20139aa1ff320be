"""The exact plan for one vehicle, over the whole network or along a fixed path."""

from functools import lru_cache
from typing import Any

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, TimeLimit
from evlab.core.kernels.battery import TINY_KWH, Battery, rests_in_tree, rests_of
from evlab.core.kernels.heap import Records
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, Search, empty_search
from evlab.core.kernels.plans import STOP, Plans, first_of, one_plan, room_for
from evlab.core.kernels.pricing import Block, by_search
from evlab.core.kernels.trees import Graph, Tree, empty_tree, graph_of, grow_afresh
from evlab.core.model import Scenario, Vehicle
from evlab.core.model.queue import Waits
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import battery_of, graphs_of

LABELS_A_CALL = 100_000  # settled between two looks at the clock
MOST_BANDS = 64
YES = np.ones(1, bool)  # that the one trip is unsolved, and that its search returns at each pause


def levelled_energy(graph: Graph, battery: Battery, *, backward: bool = False) -> Floats:
    """Each slot's energy under Johnson's potentials: never negative, so that Dijkstra's algorithm applies."""
    energy = battery.energy.take(graph.arc)
    if not battery.potential.any():
        return energy
    climb = battery.potential[graph.head] - battery.potential[graph.tail]
    return np.maximum(energy + climb if backward else energy - climb, 0)


def search_costs(
    back: Graph,
    battery: Battery,
    arc: Floats,
    minute: Floats,
    kwh: Floats | float = 0.0,
    stop: Floats | float = 0.0,
) -> Costs:
    """Costs for a search: of each arc, and at each charger of a minute, of a kWh and of a visit."""
    kwh, stop = kwh + np.zeros(len(minute)), stop + np.zeros(len(minute))
    per_kwh = kwh + stop / max(battery.full - battery.reserve, TINY_KWH)
    cheapest = (np.minimum(battery.best_pace, 1e9) * minute + per_kwh).min(initial=np.inf)
    rate = cheapest if cheapest < 1e6 else 1.0  # with nowhere to charge, any rate gives a bound
    plain = arc.take(back.arc)
    if not back.through.all():
        plain[~back.through[back.head]] = np.inf
    backward = np.array([plain, plain + rate * levelled_energy(back, battery, backward=True)])
    return Costs(np.array(arc), np.array(minute), kwh, stop, np.array([0, rate]), backward)


def bands_for(battery: Battery) -> int:
    """Into how many bands a search should cut the battery: one, unless some curve has many steps."""
    steps = int((battery.end_step - battery.first_step).max(initial=0)) if len(battery.step_top) > 8 else 0
    return min(steps, MOST_BANDS) if steps > 8 else 1


def best_plan(
    graph: Graph,
    back: Graph,
    battery: Battery,
    costs: Costs,
    origin: int,
    destination: int,
    deadline: Deadline | None = None,
    owed: float = 0.0,
) -> tuple[Plans | None, Search]:
    """The cheapest plan, or None, and the search that found it. Every plan takes `owed` minutes of breaks."""
    bands, found = bands_for(battery), OUT_OF_ROOM
    room, paused = 512 + 16 * bands * len(graph.through), False
    # This is a block of one trip, so that `route` and `assign` compile the same kernel.
    places = np.array([origin, 0, 1, destination, 0], np.int32)
    best, bound, breaks, guess = np.array([[np.inf], [0.0], [owed], [0.0]])
    block = Block(places[:1], places[1:3], places[3:4], best, bound, YES, breaks)
    while found == OUT_OF_ROOM:
        if not paused:
            work, out = empty_search(graph, costs, room, bands, LABELS_A_CALL), room_for(1, room, room)
            room *= 4
        found = by_search(graph, back, battery, costs, block, guess, places[4:], work, YES, out)
        paused = found == OUT_OF_ROOM and work.progress["made"][0] > 0
        if found == OUT_OF_ROOM and deadline and not deadline.in_time():
            raise TimeLimit(
                f"The search found no plan in {deadline.seconds:g} seconds. Raise time_limit, or give the "
                "curves fewer steps."
            )
    return first_of(out, 1) if found else None, work


def tree_from(graph: Graph, cost: Floats, origin: int, *targets: int) -> Tree:
    """The cheapest paths to the targets, or to all nodes, with no regard for energy."""
    tree = empty_tree(graph)
    tree.distance[:] = np.inf
    grow_afresh(graph, cost[graph.arc], int(origin), np.array(targets, np.int32), tree)
    return tree


def shortest_path(graph: Graph, cost: Floats, origin: int, destination: int) -> list[int] | None:
    """The arcs of a cheapest path, or None."""
    tree = tree_from(graph, cost, origin, destination)
    if tree.distance[destination] == np.inf:
        return None
    arcs, node = [], destination
    while node != origin:
        arcs.append(int(graph.arc[tree.via[node]]))
        node = int(graph.tail[tree.via[node]])
    return arcs[::-1]


def quickest_breaks(scenario: Scenario, car: Vehicle, origins: Any, ends: Any) -> Floats:
    """The minutes of breaks on each trip's quickest path. Only a path with a ferry can have fewer."""
    network, graph = scenario.network, graphs_of(scenario.network)[0]
    times, minutes = network.times() + network.extra_times(car), np.zeros(len(ends))
    for origin in np.unique(origins).tolist():
        rows = np.equal(origins, origin)
        own = np.array(ends, np.int32)[rows]
        tree = tree_from(graph, times, origin, *own.tolist())
        minutes[rows] = rests_in_tree(battery_of(scenario, car), graph, tree, origin, own)
    return minutes


def stops_along(
    scenario: Scenario,
    battery: Battery,
    path: Any,
    minute: Floats,
    visit: Floats | float = 0.0,
    kwh: Floats | float = 0.0,
) -> Records | None:
    """The fastest stops on a path of arcs, and among those the cheapest. None if it cannot be driven.

    Price enters the search with a small weight, which shrinks until it costs no time.
    """
    network, arcs = scenario.network, np.asarray(path, np.uint32)
    if not len(arcs) or not len(battery.energy):
        return np.empty(0, STOP)
    nodes = np.append(network.tail[arcs], network.head[arcs[-1:]])
    energy = battery.energy[arcs]
    potential = np.append(0, energy.cumsum())
    along = battery._replace(
        energy=energy,
        potential=potential,
        first_charger=battery.first_charger[nodes],
        driving=battery.driving[arcs],
    )
    graph, back = _line(len(nodes))

    def solve(per_kwh: Floats | float, per_minute: Floats | float) -> tuple[Records | None, float]:
        costs = search_costs(back, along, np.zeros(len(arcs)), minute + per_minute, kwh + per_kwh, visit)
        plan, _ = best_plan(graph, back, along, costs, 0, len(arcs))
        if plan is None:
            return None, np.inf
        rests = rests_of(along, plan)[0] if along.rest else 0.0
        at, by_visit = plan.stops["charger"], visit + np.zeros(len(minute))
        return plan.stops, plan.stops["minutes"] @ minute[at] + by_visit[at].sum() + rests

    fastest, least = solve(0.0, 0.0)
    if fastest is None or not len(fastest) or np.any(kwh) or not scenario.stations.prices_differ:
        return fastest
    price, fee = scenario.stations.price, scenario.stations.fee
    for weight in np.logspace(-3, -9, 4) / (price + fee).max():
        stops, minutes = solve(weight * price, weight * fee)
        if minutes <= least * (1 + 1e-12):
            return stops
    return fastest


@lru_cache(maxsize=256)
def _line(nodes: int) -> tuple[Graph, Graph]:
    tail, through = np.arange(nodes - 1), np.ones(nodes, bool)
    return graph_of(tail, tail + 1, through), graph_of(tail + 1, tail, through)


def why_no_plan(scenario: Scenario, cost: Floats, origin: int, destination: int, work: Search | None) -> str:
    """Tell "no road" from "out of range", and say how far a failed search got."""
    network = scenario.network
    graph, back = graphs_of(scenario.network)
    trip = f"from {network.ids[origin]!r} to {network.ids[destination]!r}"
    tree = tree_from(back, cost, destination)
    if work is None or tree.distance[origin] == np.inf:
        jammed = shortest_path(graph, np.array(network.time), origin, destination) is not None
        return f"There is no road {trip}{' that traffic has not jammed' if jammed else ''}."
    reached = np.flatnonzero(work.settled >= 0)
    if destination in reached:
        return (
            f"The trip {trip} cannot end with the final charge. Add a charger near its end, or lower final."
        )
    nearest = reached[tree.distance[reached].argmin()]
    left = shortest_path(graph, cost, int(nearest), destination) or []
    km = network.length[left].sum()
    short = f"{tree.distance[nearest]:.4g} minutes" + (f" ({km:.4g} km)" if np.isfinite(km) else "")
    return (
        f"The trip {trip} is out of range: the vehicle gets as far as "
        f"{network.ids[nearest]!r}, {short} short. "
        "Add a charger, or give it more battery or initial charge."
    )


def plan_trip(
    scenario: Scenario,
    car: Vehicle | None,
    start: int,
    end: int,
    traffic: tuple[Floats, Waits] | None = None,
    weight: float = 0.0,
    deadline: Deadline | None = None,
) -> Plans:
    """One vehicle's best plan between two node positions, where a unit of money costs `weight` minutes."""
    network, stations, (graph, back) = scenario.network, scenario.stations, graphs_of(scenario.network)
    times, waits = traffic or no_traffic(scenario)
    plan: Plans | None
    if car is None:
        work, arcs = None, shortest_path(graph, times + weight * network.toll, start, end)
        plan = None if arcs is None else one_plan(0, arcs)
    else:
        battery, minute = battery_of(scenario, car), 1 + waits.a_minute

        def costs() -> Costs:
            by_arc = times + network.extra_times(car) + weight * network.toll
            by_minute = minute + weight * stations.fee
            return search_costs(back, battery, by_arc, by_minute, weight * stations.price, waits.a_visit)

        priced = costs() if traffic else scenario.derived(("costs", car, weight), costs)
        owed = 0.0
        if car.breaks and not network.ferries.any():  # a slower way by ferry may need fewer breaks
            owed = car.breaks.needed(tree_from(graph, battery.driving, start, end).distance[end])
        plan, work = best_plan(
            graph, back, battery, priced, start, end, deadline, owed if owed < np.inf else 0.0
        )
        if plan and len(plan.stops) and len(plan.arcs) and not weight and stations.prices_differ:
            plan = one_plan(0, plan.arcs, stops_along(scenario, battery, plan.arcs, minute, waits.a_visit))
    if plan is None:
        raise Infeasible(why_no_plan(scenario, times, start, end, work))
    return one_plan(0, plan.arcs, plan.stops)  # lets go of the search's large arrays


def no_traffic(scenario: Scenario) -> tuple[Floats, Waits]:
    """Minutes on each arc, and waits, with background traffic alone."""
    none = np.zeros(len(scenario.chargers))
    return scenario.network.derived("times", scenario.network.times), Waits(none, none)
