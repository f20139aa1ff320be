"""Siting problems with known answers, and brute force over the whole-kWh search."""

import itertools
import math

import generated
import networkx as nx
import numpy as np
import pandas as pd
from oracles import closed_zones, whole_kwh_search

import evlab
from evlab import Charger, Network, Scenario, Vehicle


def n25(shared, reach, tolerance):
    """Simchi-Levi and Berman's network, as Kim and Kuby pose it."""
    folder = shared / "data" / "siting" / "n25"
    arcs = pd.read_csv(folder / "edges.csv").set_axis(["source", "target", "length"], axis=1)
    weight = dict(pd.read_csv(folder / "weights.csv").to_numpy().tolist())
    far = dict(nx.shortest_path_length(nx.from_pandas_edgelist(arcs, edge_attr=True), weight="length"))
    demand = [(i, j, weight[i] * weight[j] / far[i][j] ** 1.5) for i, j in itertools.combinations(weight, 2)]
    return Scenario(
        Network(arcs.assign(time=arcs["length"], energy=arcs["length"])),
        demand,
        [Vehicle(reach, reach / 2, final=reach / 2)],
        detour=tolerance,
        candidates=[Charger(node, 1e12) for node in weight],
    )


def trucks(shared, country):
    roads = evlab.datasets.load(f"trucks-{country}", mirror=shared / "data")
    truck = Vehicle(600, initial=400, reserve=60, consumption=1.2)
    return evlab.with_candidates(roads.replace(vehicles=[truck], detour=0.15), 800, setup=5)


def hilly(seed):
    """Two vehicles, curves, setup, closed zones, existing chargers and six candidates of unequal cost."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(7, 12))
    cars = [generated.vehicle(rng, 0.5), generated.vehicle(rng, 0.3)]
    cars[1] = cars[1].replace(final=int(rng.integers(cars[1].reserve, 7)))
    stations = [
        Charger(
            node,
            rng.choice([20, 60, 120]),
            rng.choice([0, 0, 1, 4]),
            curve=generated.curve(rng, 4) if cars[0].battery % 4 == cars[1].battery % 4 == 0 else None,
            site_cost=rng.choice([0, 1, 1, 1.5, 2, 3.1]),
        )
        for node in rng.integers(nodes, size=6 + rng.integers(3))
    ]
    pairs = {tuple(rng.choice(nodes, 2, replace=False).tolist()): rng.uniform(0.1, 9) for _ in range(6)}
    limits = [{}, {"patience": 12}, {"detour": 0.6}, {"patience": 20, "detour": 0.2}][seed % 4]
    network = generated.hilly_network(rng, nodes, rng.choice([0, 0, 0.1]))
    return Scenario(network, pairs, cars, stations[6:], candidates=stations[:6], **limits)


def subsets(items):
    return [each for size in range(len(items) + 1) for each in itertools.combinations(items, size)]


def brute_force(scenario):
    """The cost and the served share of every set of candidates."""
    sets = subsets(range(len(scenario.candidates)))
    built = {
        s: scenario.replace(chargers=[*scenario.chargers, *(scenario.candidates[k] for k in s)]) for s in sets
    }
    served, arcs = dict.fromkeys(sets, 0.0), scenario.network.arcs
    for origin, destination, flow in scenario.demand.itertuples(index=False):
        usable = arcs[~arcs["target"].isin(closed_zones(scenario) - {destination})]
        roads = nx.from_pandas_edgelist(usable, edge_attr=True, create_using=nx.MultiDiGraph)
        roads.add_node(origin)
        quickest = nx.shortest_path_length(roads, origin, weight="time").get(destination, math.inf)
        limit = quickest + (scenario.patience or 0) + (scenario.detour or 0) * quickest + 1e-6
        limit = math.inf if scenario.patience is scenario.detour is None else limit
        for car in scenario.vehicles:
            known = {}
            for s in [sets[-1], *sets]:  # a set that holds a serving one serves, and none beats them all
                if known.get(sets[-1], True) and not any(known[t] and set(t) <= set(s) for t in known):
                    minutes = whole_kwh_search(built[s], car, origin, destination)
                    known[s] = minutes is not None and minutes <= limit
            for s in sets:
                served[s] += flow * car.share * any(known[t] and set(t) <= set(s) for t in known)
    total = scenario.demand["flow"].sum() * scenario.electric_share
    return {s: (sum(scenario.candidates[k].site_cost for k in s), served[s] / total) for s in sets}


def region(seed, **options):
    """Two roads between two towns, with crossings. Every trip must charge, and drivers have a choice."""
    rng = np.random.default_rng(seed)
    pairs = [*itertools.pairwise("WabcE"), *itertools.pairwise("WxyzE"), "ax", "by", "cz"]
    km = rng.uniform(35, 60, len(pairs)) * np.repeat([1, 0.2], [8, 3])
    arcs = [
        {"source": a, "target": b, "time": 0.6 * far, "length": far, "capacity": 200}
        for pair, far in zip(pairs, km, strict=True)
        for a, b in (pair, pair[::-1])
    ]
    demand = [(*ends, rng.uniform(1, 5)) for ends in ("WE", "EW", "Wc", "Ex", "zW")]
    sites = [
        Charger(node, rng.choice([50, 100, 150]), 3, rng.integers(1, 4), site_cost=cost, plug_cost=cost)
        for node, cost in zip(rng.permutation(list("abcxyz")), rng.choice([1, 1, 1.5, 2.2], 6), strict=True)
    ]
    car = Vehicle(32, 26, 2, 0.2)
    queue = evlab.FirstCome() if seed % 2 else None
    return Scenario(
        Network(arcs), demand, [car], [Charger("b", 60, 5, 6)], queue=queue, candidates=sites, **options
    )
