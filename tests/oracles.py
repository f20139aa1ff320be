"""Slow, plain answers and checks that share no code with the solvers."""

import heapq
import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra


def kw_at(charger, vehicle, level):
    """The charging power just above this level."""
    kw = min(charger.power, vehicle.power or math.inf, charger.efficiency * (charger.grid or math.inf))
    for curve in (charger.curve, vehicle.curve):
        passed = [limit for fraction, limit in curve or () if fraction * vehicle.battery <= level + 1e-9]
        kw = min([kw, *passed[-1:]])
    return kw * vehicle.charging_speed


def minutes_between(charger, vehicle, low, high):
    edges = [f * vehicle.battery for curve in (charger.curve, vehicle.curve) for f, _ in curve or ()]
    levels = sorted({low, high, *(edge for edge in edges if low < edge < high)})
    spans = [(a, b) for a, b in itertools.pairwise(levels) if b - a > 1e-9]
    return charger.setup + sum(60 * (b - a) / kw_at(charger, vehicle, a) for a, b in spans)


def arc_list(scenario, vehicle):
    """(source, target, kWh) for each arc."""
    arcs = scenario.network.arcs
    by_length = arcs["length"] * (vehicle.consumption or 0) if "length" in arcs else 0
    energy = arcs["energy"].fillna(by_length) if "energy" in arcs else by_length
    return list(zip(arcs["source"], arcs["target"], energy, strict=True))


def closed_zones(scenario):
    nodes = scenario.network.nodes
    return set(nodes["node"][~nodes["through"]]) if "through" in nodes else set()


def whole_kwh_search(scenario, vehicle, origin, destination, arc_cost=None, stop_cost=None, visit_cost=None):
    """The least cost by Dijkstra's algorithm over (node, whole kWh, charger plugged in), or None."""
    arc_cost = scenario.network.arcs["time"].tolist() if arc_cost is None else arc_cost
    stop_cost = stop_cost or (lambda charger, minutes, kwh: minutes)
    arcs, closed = arc_list(scenario, vehicle), closed_zones(scenario)
    final = vehicle.reserve if vehicle.final is None else vehicle.final
    ticket = itertools.count()
    queue, done = [(0, next(ticket), (origin, vehicle.initial, None))], set()
    while queue:
        cost, _, state = heapq.heappop(queue)
        node, level, plugged = state
        if node == destination and level >= final:
            return cost
        if state in done:
            continue
        done.add(state)
        moves = [
            (extra, (target, min(level - energy, vehicle.battery), None))
            for (source, target, energy), extra in zip(arcs, arc_cost, strict=True)
            if source == node and level - energy >= vehicle.reserve and target not in closed - {destination}
            if node != destination or node not in closed or node == origin
        ]
        for number, charger in enumerate(scenario.chargers):
            if charger.node == node and level < vehicle.battery and (kw := kw_at(charger, vehicle, level)):
                minutes = 60 / kw + (plugged != number) * charger.setup
                visit = visit_cost[number] if visit_cost is not None and plugged != number else 0
                moves.append((visit + stop_cost(number, minutes, 1), (node, level + 1, number)))
        for extra, after in moves:
            heapq.heappush(queue, (cost + extra, next(ticket), after))
    return None


def may_leave(charger, vehicle, level):
    """Whether a stop may end at this level: it is the driver's `charge_to`, or the curve ends the charge."""
    return level >= vehicle.charge_to * vehicle.battery - 1e-7 or not kw_at(charger, vehicle, level + 1e-7)


def driving_times(scenario, vehicle):
    """The minutes of each arc when it is empty, at no more than the vehicle's top speed."""
    network = scenario.network
    by_road = np.fmax(network.times(), 60 * network.length / (vehicle.top_speed or math.inf))
    return np.where(sailed(scenario), network.times(), by_road).tolist()


def sailed(scenario):
    """Whether each arc is a ferry."""
    return [arc.get("ferry") is True for arc in scenario.network.arcs.to_dict("records")]


def driven(vehicle, clock, minutes, ferry):
    """The driving clock after an arc of so many minutes, and the minutes of rest that fell due in them."""
    if not vehicle.breaks:
        return 0, 0
    if ferry:
        return (clock if minutes < vehicle.breaks.minutes else 0), 0
    clock, rest = clock + minutes, 0
    while clock > vehicle.breaks.every + 1e-7:
        clock, rest = clock - vehicle.breaks.every, rest + vehicle.breaks.minutes
    return round(clock, 9), rest


def rested_search(scenario, vehicle, origin, destination, arc_cost=None, stop_cost=None, parts=1):
    """The least cost with habits and breaks, by Dijkstra's algorithm over (node, level, driving clock).

    Levels are multiples of 1 / `parts` kWh. The driver may also rest early, at any node.
    """
    times, arcs, closed = (
        driving_times(scenario, vehicle),
        arc_list(scenario, vehicle),
        closed_zones(scenario),
    )
    stop_cost = stop_cost or (lambda charger, minutes, kwh: minutes)
    rest, full = vehicle.breaks.minutes if vehicle.breaks else math.inf, round(vehicle.battery * parts)
    ferries = sailed(scenario)
    queue, done = [(0, origin, round(vehicle.initial * parts), 0, False)], set()
    while queue:
        cost, *state = heapq.heappop(queue)
        node, level, clock, left = state
        if node == destination and level >= vehicle.finish * parts:
            return cost
        if tuple(state) in done:
            continue
        done.add(tuple(state))
        moves = [(rest, node, level, 0, left)] if clock else []
        for arc, (source, target, energy) in enumerate(arcs):
            after = min(level - round(energy * parts), full)
            allowed = target not in closed - {destination} and not (left and node in closed)
            if source == node and after >= vehicle.reserve * parts and allowed:
                later, resting = driven(vehicle, clock, times[arc], ferries[arc])
                moves.append(((arc_cost or times)[arc] + resting, target, after, later, True))
        for number, charger in enumerate(scenario.chargers):
            minutes, top = charger.setup, level
            while charger.node == node and top < full and (kw := kw_at(charger, vehicle, top / parts)):
                minutes, top = minutes + 60 / kw / parts, top + 1
                if may_leave(charger, vehicle, top / parts):
                    moves.append((stop_cost(number, minutes, (top - level) / parts), node, top, clock, left))
                    if clock:
                        moves.append(
                            (stop_cost(number, max(minutes, rest), (top - level) / parts), node, top, 0, left)
                        )
        for extra, *after in moves:
            if tuple(after) not in done:
                heapq.heappush(queue, (cost + extra, *after))
    return None


def replay(scenario, vehicle, origin, destination, arcs, stops):
    """Drive a plan, checking every rule, and return its minutes at plugs and of rest by the roadside.

    `stops` holds (leg, charger, energy in, energy out, minutes).
    """
    roads, closed = arc_list(scenario, vehicle), closed_zones(scenario)
    node, level, total = origin, vehicle.initial, 0
    times, ferries, clock = driving_times(scenario, vehicle), sailed(scenario), 0
    rest = vehicle.breaks.minutes if vehicle.breaks else math.inf
    assert all(0 <= stop[0] <= len(arcs) for stop in stops)
    for leg, arc in enumerate([*arcs, None]):
        assert leg == 0 or arc is None or node not in closed
        for _, number, low, high, minutes in (stop for stop in stops if stop[0] == leg):
            charger = scenario.chargers[number]
            assert charger.node == node
            assert abs(low - level) < 1e-6 and low < high <= vehicle.battery + 1e-7
            needed = minutes_between(charger, vehicle, low, high)
            assert abs(minutes - needed) < 1e-6 or needed < minutes == rest
            assert may_leave(charger, vehicle, high)
            level, total, clock = high, total + minutes, clock if minutes < rest - 1e-7 else 0
        if arc is None:
            break
        source, target, energy = roads[arc]
        assert source == node
        clock, resting = driven(vehicle, clock, times[arc], ferries[arc])
        total += resting
        node, level = target, min(level - energy, vehicle.battery)
        assert level >= vehicle.reserve - 1e-7
    assert node == destination and level >= (vehicle.final or 0) - 1e-7
    return total


def replay_trip(trip):
    """Check a Trip's plan and times, and that its last stop charges no more than it must."""
    legs, stops = trip.legs, trip.stops
    rows = list(
        zip(*(stops[name] for name in ("leg", "charger", "energy_in", "energy_out", "minutes")), strict=True)
    )
    minutes = replay(trip.scenario, trip.vehicle, trip.origin, trip.destination, legs["arc"].tolist(), rows)
    assert abs(trip.total_time - legs["time"].sum() - minutes - stops["wait"].sum()) < 1e-6
    assert trip.path == [trip.origin, *legs["target"]]
    # A stop that serves as a break takes as long whatever it charges.
    rests = rows and trip.vehicle.breaks and abs(rows[-1][4] - trip.vehicle.breaks.minutes) < 1e-6
    if rows and trip.vehicle.final is None and not trip.vehicle.charge_to and not rests:
        assert legs["battery_end"][rows[-1][0] :].min() < trip.vehicle.reserve + 1e-6


def replay_flow(flow):
    """Check that every route can be driven, and that routes add up to the demand, arcs and stations."""
    scenario, routes = flow.scenario, flow.routes
    vehicles = dict(zip(scenario.vehicle_names, scenario.vehicles, strict=False))
    on_arcs, busy = np.zeros(len(flow.arcs)), np.zeros(len(scenario.chargers))
    for route in routes.itertuples():
        assert route.flow > 0 and (route.path[0], route.path[-1]) == (route.origin, route.destination)
        if route.vehicle in vehicles:
            stops = [stop[1:] for stop in route.stops]
            replay(scenario, vehicles[route.vehicle], route.origin, route.destination, route.arcs, stops)
        np.add.at(on_arcs, list(route.arcs), route.flow)
        for stop in route.stops:
            busy[stop.charger] += route.flow * stop.minutes / 60
    assert on_arcs == pytest.approx(flow.arcs["flow"].to_numpy())
    assert busy == pytest.approx(flow.stations["load"].to_numpy())
    assert routes["flow"] @ routes["time"] / routes["flow"].sum() == pytest.approx(flow.mean_time)
    shares = {name: vehicle.share for name, vehicle in vehicles.items()}
    shares["conventional"] = 1 - sum(shares.values())
    missing = Counter()
    for origin, destination, wanted in scenario.demand.itertuples(index=False):
        missing.update({(origin, destination, name): share * wanted for name, share in shares.items()})
    for row in (*routes.itertuples(), *flow.dropped.itertuples()):
        missing[row.origin, row.destination, row.vehicle] -= row.flow
    for row in flow.unserved.query("reason != 'no road'").itertuples() if scenario.limits_patience else ():
        missing[row.origin, row.destination, row.vehicle] -= row.flow
        missing[row.origin, row.destination, "conventional"] += row.flow
    assert max(map(abs, missing.values())) < 1e-7


def erlang_queue(load, plugs):
    """The M/M/c queue length, from its textbook sum."""
    top = load**plugs / math.factorial(plugs) * plugs / (plugs - load)
    return top / (sum(load**k / math.factorial(k) for k in range(plugs)) + top) * load / (plugs - load)


def simple_paths(scenario, origin, destination):
    """Every path that visits no node twice, as a list of arc rows."""
    graph = nx.MultiDiGraph()
    graph.add_edges_from(
        (arc.source, arc.target, arc.Index, {}) for arc in scenario.network.arcs.itertuples()
    )
    return [[key for _, _, key in path] for path in nx.all_simple_edge_paths(graph, origin, destination)]


def scipy_gap(flow):
    """The duality gap of a classical BPR assignment, from its arc flows and SciPy's shortest paths."""
    scenario, network, x = flow.scenario, flow.scenario.network, flow.arcs["flow"].to_numpy()
    growth = network.b * (x / network.capacity) ** network.power
    cost = network.time * (1 + growth * (network.power + 1 if flow.optimum == "system" else 1))
    cost = cost + scenario.toll_weight * network.toll + scenario.distance_weight * network.length
    nodes = len(network.ids)
    head = np.where(network.through[network.head], network.head, network.head + nodes)  # zones end in a copy
    cheapest = {}
    for ends, value in zip(zip(network.tail, head, strict=True), cost + 1e-300, strict=True):
        cheapest[ends] = min(value, cheapest.get(ends, np.inf))
    graph = csr_array((list(cheapest.values()), np.transpose(list(cheapest))), (2 * nodes, 2 * nodes))
    moving = (scenario.origins != scenario.destinations) & (scenario.rates > 0)
    origins, row = np.unique(scenario.origins[moving], return_inverse=True)
    ends = scenario.destinations[moving]
    least = dijkstra(graph, indices=origins)[row, np.where(network.through[ends], ends, ends + nodes)]
    return 1 - scenario.rates[moving] @ least / (x @ cost)
