"""The exact plan for one vehicle, over the whole network or along a fixed path."""

import numpy as np

from evlab.kernels.battery import Battery
from evlab.kernels.heap import Records
from evlab.kernels.labels import OUT_OF_ROOM, Costs, Search, empty_search, search, write_plan
from evlab.kernels.plans import Plans, first_of, room_for
from evlab.kernels.trees import Graph, Indices, empty_tree, graph_of, grow
from evlab.model import Scenario
from evlab.model.tables import Floats
from evlab.solvers.arrays import graphs_of, of_chargers

RATE_FRACTIONS = np.array([0.0, 1.0])


def levelled_energy(graph: Graph, battery: Battery) -> Floats:
    """Each slot's energy less its climb, which is never negative, so that Dijkstra's algorithm applies."""
    return np.maximum(battery.energy[graph.arc] + battery.height[graph.tail] - battery.height[graph.head], 0)


def search_costs(
    back: Graph, battery: Battery, arc: Floats, minute: Floats, kwh: Floats | float = 0.0
) -> Costs:
    """Costs for a search: of each arc, and at each charger of a minute and of a kWh."""
    kwh = kwh + np.zeros(len(minute))
    usable = (battery.best_pace < np.inf) & (minute < np.inf)
    cheapest = (battery.best_pace[usable] * minute[usable] + kwh[usable]).min() if usable.any() else 1.0
    rates = cheapest * RATE_FRACTIONS
    energy = levelled_energy(back._replace(tail=back.head, head=back.tail), battery)
    backward = np.where(back.through[back.head], arc[back.arc], np.inf) + rates[:, None] * energy
    return Costs(np.array(arc), np.array(minute), kwh, rates, backward)


def best_plan(
    graph: Graph, back: Graph, battery: Battery, costs: Costs, origin: int, destination: int
) -> tuple[Plans | None, Search]:
    """The cheapest plan, or None, and the search that found it."""
    room, made = 4096 + 16 * len(graph.through), OUT_OF_ROOM
    while made == OUT_OF_ROOM:
        work, room = empty_search(graph, costs, room), 4 * room
        work.best[destination] = np.inf
        made = search(
            graph, back, battery, costs, origin, np.array([destination], np.int32), np.zeros(1), work
        )
    if work.winner[destination] < 0:
        return None, work
    out = room_for(1, made, made)
    write_plan(work.labels, int(work.winner[destination]), battery, out, 0)
    return first_of(out, 1), work


def shortest_path(graph: Graph, cost: Floats, origin: int, destination: int) -> list[int] | None:
    """The arcs of a cheapest path, with no regard for energy."""
    tree = empty_tree(graph)
    grow(graph, cost[graph.arc], origin, np.full(len(tree.order), -1, np.int32), tree)
    if tree.distance[destination] == np.inf:
        return None
    arcs, node = [], destination
    while node != origin:
        arcs.append(int(graph.arc[tree.via[node]]))
        node = int(graph.tail[tree.via[node]])
    return arcs[::-1]


def stops_along(scenario: Scenario, battery: Battery, arcs: Indices, minute: Floats) -> Records | None:
    """The fastest stops on a fixed path, and among those the cheapest. None if it cannot be driven.

    Price enters the search with a small weight, which shrinks until it costs no time.
    """
    network = scenario.network
    nodes = np.append(network.tail[arcs], network.head[arcs[-1:]])
    along = battery._replace(
        energy=battery.energy[arcs], height=battery.height[nodes], first_charger=battery.first_charger[nodes]
    )
    graph, back = scenario.derived(("line", len(nodes)), lambda: _line(len(nodes)))

    def solve(kwh: Floats | float, per_minute: Floats | float) -> tuple[Records | None, float]:
        costs = search_costs(back, along, np.zeros(len(arcs)), minute + per_minute, kwh)
        plan, _ = best_plan(graph, back, along, costs, 0, len(arcs))
        return (plan.stops, plan.stops["minutes"] @ minute[plan.stops["charger"]]) if plan else (None, np.inf)

    fastest, least = solve(0.0, 0.0)
    if fastest is None or not len(fastest) or not prices_differ(scenario):
        return fastest
    price, fee = of_chargers(scenario, "price"), of_chargers(scenario, "fee")
    for weight in np.logspace(-3, -9, 4) / (price + fee).max():
        stops, minutes = solve(weight * price, weight * fee)
        if minutes <= least * (1 + 1e-12):
            return stops
    return fastest


def prices_differ(scenario: Scenario) -> bool:
    """Whether money could decide between equally fast plans."""
    return scenario.derived("prices differ", lambda: len({(c.price, c.fee) for c in scenario.chargers}) > 1)


def _line(nodes: int) -> tuple[Graph, Graph]:
    tail, through = np.arange(nodes - 1), np.ones(nodes, bool)
    return graph_of(tail, tail + 1, through), graph_of(tail + 1, tail, through)


def why_no_plan(scenario: Scenario, cost: Floats, origin: int, destination: int, work: Search | None) -> str:
    """Tell "no road" from "out of range", and say how far a failed search got."""
    network = scenario.network
    graph, back = graphs_of(scenario)
    trip = f"from {network.ids[origin]!r} to {network.ids[destination]!r}"
    tree = empty_tree(back)
    grow(back, cost[back.arc], destination, np.full(len(tree.order), -1, np.int32), tree)
    if work is None or tree.distance[origin] == np.inf:
        jammed = shortest_path(graph, np.array(network.time), origin, destination) is not None
        return f"There is no road {trip}{' that traffic has not jammed' if jammed else ''}."
    reached = np.flatnonzero(work.settled >= 0)
    nearest = reached[tree.distance[reached].argmin()]
    left = shortest_path(graph, cost, int(nearest), destination) or []
    km = network.length[left].sum()
    short = f"{tree.distance[nearest]:.4g} minutes" + (f" ({km:.4g} km)" if np.isfinite(km) else "")
    return (
        f"The trip {trip} is out of range: the vehicle gets as far as {network.ids[nearest]!r}, {short} short. "
        "Add a charger, or give it more battery or initial charge."
    )
