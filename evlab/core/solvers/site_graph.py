"""The site graph: origins, stations and destinations, joined by the legs that a vehicle drives between stops.

It holds every leg that a best plan can need, so the label search gives the same costs on it as on the roads.
But the roads are searched twice for each station, and not once for each origin with every way to charge.
Compare Arslan, Karaşan, Mahjoub and Yaman, Transportation Science 53, 2019, who keep one leg for each pair.
"""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple, TypeVar

import numpy as np

from evlab.core.kernels.battery import Battery
from evlab.core.kernels.heap import Records
from evlab.core.kernels.labels import Costs
from evlab.core.kernels.legs import LEG, Reach, empty_paths, spread, useful_legs
from evlab.core.kernels.plans import Plans, chosen, joined, room_for
from evlab.core.kernels.trees import Graph, graph_of
from evlab.core.model import Network, Scenario
from evlab.core.model.tables import Floats, Ints
from evlab.core.solvers.arrays import graphs_of
from evlab.core.solvers.planner import levelled_energy
from evlab.core.solvers.workers import Workers

T = TypeVar("T")
Legs = tuple[Records, Plans]  # LEG records, and the arcs of each as a plan with no stop
PRICELESS = 1e30  # the price of a kWh that some charger cannot supply
KEPT_STATIONS, KEPT_COSTS = 1000, 8  # a network keeps the legs of so many stations, at so many sets of costs
SOURCES_A_JOB = 4


class SiteGraph(NamedTuple):
    """All that the label search needs, and the way back to the roads.

    The nodes are each station's entrance, then each one's exit, then the origins, then the destinations.
    Only a stop leads from an entrance to its exit.
    """

    graph: Graph
    back: Graph
    battery: Battery
    costs: Costs
    origin: Ints  # by node of the roads: its node here as an origin
    destination: Ints
    legs: Plans  # the road arcs of each arc

    def on_roads(self, plans: Plans) -> Plans:
        """The same plans, with the arcs of each leg in its place."""
        driven = chosen(self.legs, plans.arcs.astype(np.int64))
        start = np.repeat(plans.first_arc[:-1], np.diff(plans.first_stop))
        plans.stops["after"] = driven.first_arc[start + plans.stops["after"]] - driven.first_arc[start]
        return plans._replace(first_arc=driven.first_arc[plans.first_arc], arcs=driven.arcs)


def charging_rates(battery: Battery, costs: Costs, chargers: Ints) -> tuple[Floats, Floats]:
    """By charger and step, the cost of a kWh and the step's top. A short curve repeats its last step."""
    first, last = battery.first_step[chargers, None], battery.end_step[chargers, None] - 1
    steps = np.minimum(first + np.arange((last - first).max(initial=0) + 1), last)
    pace = battery.step_pace[steps]
    finite = np.where(pace < np.inf, pace, 0) * costs.minute[chargers, None] + costs.kwh[chargers, None]
    return np.where(pace < np.inf, finite, np.inf), battery.step_top[steps]


def reach_of(
    network: Network,
    battery: Battery,
    costs: Costs,
    sites: Ints,
    ends: Ints,
    *,
    rough: bool,
    backward: bool = False,
) -> Reach:
    """A search for legs from a station to the nodes `sites` and `ends`: destinations, or backward origins."""
    graph, usable = graphs_of(network)[backward], np.flatnonzero(costs.minute + costs.stop < np.inf)
    rates, tops = charging_rates(battery, costs, usable)
    works = rates < np.inf
    # Rounding the price up is safe, and lets later rounds and scenarios use the same legs.
    price = 2 ** np.ceil(np.log2(rates[works].max(initial=1e-3)))
    if (works[:, 1:] > works[:, :-1]).any():
        price = PRICELESS
    sure = (tops * works).max(axis=1).min(initial=battery.full)
    most, sure = (battery.start, battery.start) if backward else (battery.full, sure * (price < PRICELESS))
    return Reach(
        costs.arc[graph.arc],
        battery.energy[graph.arc],
        battery.driving[graph.arc].clip(0) if battery.rest else np.zeros(len(graph.arc)),
        backward,
        bool((battery.energy < 0).any()),
        rough,
        float(battery.full - battery.reserve),
        float(most - battery.reserve),
        float(sure - battery.reserve),
        float(price),
        np.append(sites, ends).astype(np.int32),
        np.repeat([0.0, 0.0 if backward else battery.final - battery.reserve], [len(sites), len(ends)]),
    )


def search_legs(
    network: Network,
    reach: Reach,
    sources: Sequence[int] | Ints,
    use: Callable[[int, Legs], T],
    *,
    arcs: bool = True,
) -> list[T]:
    """Find the legs of each source on all threads, and give them to `use` with its place in the list."""
    graph, workers, own = graphs_of(network)[reach.backward], Workers.current(), threading.local()

    def search(at: int) -> T:
        own.work = getattr(own, "work", None) or empty_paths(graph, 8 * len(graph.arc) + 64)
        while not spread(graph, reach, int(sources[at]), own.work, workers.halt):
            workers.check()
            own.work = empty_paths(graph, 4 * len(own.work.paths))
        legs, first_arc, driven = useful_legs(reach, own.work, arcs)
        return use(at, (legs, room_for(len(legs), 0, 0)._replace(first_arc=first_arc, arcs=driven)))

    jobs = [range(at, min(at + SOURCES_A_JOB, len(sources))) for at in range(0, len(sources), SOURCES_A_JOB)]
    done = workers.map(
        lambda job: [search(at) for at in job], jobs, small=len(sources) * len(graph.arc) < 50_000
    )
    return [result for job in done for result in job]


def _kept_legs(network: Network, reach: Reach, nodes: list[int]) -> dict[int, Legs]:
    """The legs of these nodes. They depend on no other station, so variants of a scenario share them."""
    key = blake2b(b"".join(np.asarray(part).tobytes() for part in reach)).digest()
    kept: dict[int, Legs] = network.derived("legs", lambda: lru_cache(KEPT_COSTS)(lambda _: {}))(key)
    legs = {node: found for node in nodes if (found := kept.get(node))}
    new = [node for node in nodes if node not in legs]
    legs |= zip(new, search_legs(network, reach, new, lambda _, found: found), strict=True)
    if len(kept) > KEPT_STATIONS:
        kept.clear()
    kept |= legs
    return legs


def site_graph(scenario: Scenario, battery: Battery, costs: Costs, *, rough: bool = False) -> SiteGraph:
    """The graph of the chargers whose costs are finite, for the scenario's trips that stop at least once.

    A `rough` graph is many times quicker to make. Its plans are real, but may not be the best. A leg
    cannot hold a crossing that is a break, so a vehicle that has one must search the roads.
    """
    network, usable = scenario.network, costs.minute + costs.stop < np.inf
    nodes, origins, destinations = map(
        np.unique, (scenario.charger_nodes[usable], scenario.origins, scenario.destinations)
    )
    planned = network.positions([site.node for site in scenario.candidates], "candidates")
    sites = np.union1d(scenario.charger_nodes, planned)
    outward, inward = (
        _kept_legs(
            network, reach_of(network, battery, costs, *ends, rough=rough, backward=back), nodes.tolist()
        )
        for ends, back in (((sites, destinations), False), ((sites[:0], origins), True))
    )

    # No plan crosses a zone. So a station in one has a second place, for the trips that end there.
    places = np.append(nodes, nodes[~network.through[nodes]])
    count, road_node = len(places), np.concatenate([places, places, origins, destinations])
    starting, ending, origin, destination = np.full((4, len(network.ids)), -1, np.int32)
    starting[nodes] = ending[nodes] = np.arange(len(nodes))
    ending[places[len(nodes) :]] = np.arange(len(nodes), count)
    origin[origins] = 2 * count + np.arange(len(origins))
    destination[destinations] = 2 * count + len(origins) + np.arange(len(destinations))
    in_place, driven_to = (np.append(each[sites], destination[destinations]) for each in (starting, ending))

    parts = []
    for place, node in enumerate(places.tolist()):
        last, alone = place >= len(nodes), battery.next_charger[battery.first_charger[node]] < 0
        legs, paths = outward[node]
        stays = np.diff(paths.first_arc) == 0
        head = np.where(stays & (not last), in_place[legs["end"]], driven_to[legs["end"]])
        rows = np.flatnonzero((head >= 0) & (stays | (not last)) & ((head != place) | (not alone)))
        parts.append((np.full(len(rows), count + place), head[rows], legs[rows], chosen(paths, rows)))
        legs, paths = inward[node]
        rows = np.flatnonzero(network.through[node] | ((np.diff(paths.first_arc) > 0) == last))
        parts.append(
            (2 * count + legs["end"][rows], np.full(len(rows), place), legs[rows], chosen(paths, rows))
        )
    # The bounds of the search, which go backward, cross each station by one more arc.
    parts.append((np.arange(count), count + np.arange(count), np.zeros(count, LEG), room_for(count, 0, 0)))
    tails, heads, records, driven = zip(*parts, strict=True)
    tail, head, through = np.concatenate(tails), np.concatenate(heads), np.ones(len(road_node), bool)
    legs, real = np.concatenate([part.view(np.uint8) for part in records]).view(LEG), len(tail) - count
    graph, back = graph_of(tail[:real], head[:real], through), graph_of(head, tail, through)

    by_leg: dict[str, Any] = {field: legs[field].copy() for field in ("energy", "driving", "dip", "spill")}
    battery = battery._replace(
        **by_leg,
        potential=battery.potential[road_node],
        first_charger=np.append(battery.first_charger[places], np.full(len(road_node) - count, -1, np.int32)),
        onward=count,
    )
    costs = _bounded(back, battery, costs._replace(arc=legs["cost"].copy()), scenario.charger_nodes, places)
    return SiteGraph(graph, back, battery, costs, origin, destination, joined(driven))


def _bounded(back: Graph, battery: Battery, costs: Costs, charger_nodes: Ints, places: Ints) -> Costs:
    """The costs with the weights of their bounds. These count each stop, and so are tight."""
    usable = np.flatnonzero(costs.minute + costs.stop < np.inf)
    cheapest = charging_rates(battery, costs, usable)[0].min(initial=np.inf)
    rate, backward = cheapest if cheapest < np.inf else 1.0, []
    # The first bound also counts the breaks that a trip owes, and a setup may be part of a break.
    for visit in (costs.stop[usable], costs.stop[usable] + battery.setup[usable] * costs.minute[usable]):
        least = np.full(charger_nodes.max(initial=0) + 1, np.inf)
        np.minimum.at(least, charger_nodes[usable], visit)
        backward.append(np.append(costs.arc[: len(costs.arc) - len(places)], least[places])[back.arc])
    backward[1] += rate * levelled_energy(back, battery, backward=True)
    return costs._replace(rates=np.array([0, rate]), backward=np.array(backward))
