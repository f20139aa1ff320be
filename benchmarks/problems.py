"""The problems that benchmarks and tests share. Everything random is seeded."""

import json
from importlib.resources import files
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import evlab
from evlab import Charger, Network, Scenario, Vehicle

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
MIRROR = SHARED if SHARED.is_dir() else None  # with none, evlab.datasets downloads its pinned files
CURVE = [(0, 120), (0.1, 170), (0.5, 110), (0.65, 75), (0.8, 40)]


def tntp(name: str, *, raw: bool = True) -> Scenario:
    """A public network with its trips and weights, by default in its files' own units."""
    return evlab.datasets.load(name, raw=raw, mirror=MIRROR)


def frvcpy_data() -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """frvcpy's instance, and its routes with their known optima in hours."""
    folder = files("frvcpy") / "test" / "data"
    routes = json.loads((folder / "testdata.json").read_text())
    return json.loads((folder / "frvcpy-instance.json").read_text()), list(routes.values())


def layered(instance: dict[str, Any], route: list[int]) -> Scenario:
    """A fixed route as a network from node 0 to node `len(route) - 1`, with every station in each gap."""
    curves = {}
    for kind in instance["breakpoints_by_type"]:
        charge, kw = np.array(kind["charge"]), np.diff(kind["charge"]) / np.diff(kind["time"]) / 1000
        curves[kind["cs_type"]] = list(zip(charge[:-1] / instance["max_q"], kw, strict=True))
    arcs, chargers = [], []
    for gap, (here, there) in enumerate(pairwise(route)):
        stations = {f"{gap}:{station['node_id']}": station["node_id"] for station in instance["css"]}
        for node, station in zip(stations, instance["css"], strict=True):
            curve = curves[station["cs_type"]]
            chargers.append(Charger(node, power=max(kw for _, kw in curve), curve=curve))
        sources, targets = {gap: here} | stations, {gap + 1: there} | stations
        for (source, a), (target, b) in product(sources.items(), targets.items()):
            if source != target:
                hours = instance["time_matrix"][a][b] + instance["process_times"][b]
                arcs.append((source, target, 60 * hours, instance["energy_matrix"][a][b] / 1000))
    network = Network(pd.DataFrame(arcs, columns=["source", "target", "time", "energy"]))
    return Scenario(network, vehicles=[Vehicle(instance["max_q"] / 1000)], chargers=chargers)


def mixed_chargers(network: Network, nodes: Any, rng: np.random.Generator) -> list[Charger]:
    """Chargers of 50, 150 or 350 kW with 2 to 5 minutes of setup."""
    return [Charger(network.ids[node], rng.choice([50, 150, 350]), rng.integers(2, 6)) for node in nodes]


def regional(seed: int = 0) -> Scenario:
    """chicago-regional with 200 chargers at random nodes, and a car with 55 km of range."""
    network, rng = tntp("chicago-regional", raw=False).network, np.random.default_rng(seed)
    chargers = mixed_chargers(network, rng.choice(np.flatnonzero(network.through), 200, replace=False), rng)
    car = Vehicle(battery=12, initial=8, reserve=1, consumption=0.2, curve=CURVE)
    return Scenario(network, vehicles=[car], chargers=chargers)


def electrified(scenario: Scenario, stations: int, vehicles: list[Vehicle], seed: int = 0) -> Scenario:
    """Add vehicles and stations.

    A fifth of the stations stand at random origins, drawn by demand, and each of the rest at the origin
    farthest from any so far. Plugs suit a utilisation of 80% at the loads that arise with no queues.
    """
    network, rng = scenario.network, np.random.default_rng(seed)
    nodes = len(network.ids)
    sent = np.bincount(scenario.origins, scenario.rates, nodes)
    km = dijkstra(csr_array((network.length + 1e-9, (network.tail, network.head)), (nodes, nodes)))
    sites = rng.choice(nodes, stations // 5, replace=False, p=sent / sent.sum()).tolist()
    while len(sites) < stations:
        sites.append(np.where(sent > 0, km[:, sites].min(axis=1), 0).argmax())
    scenario = scenario.replace(vehicles=vehicles, chargers=mixed_chargers(network, sites, rng))
    loads = evlab.assign(scenario, "user", gap=1e-3, progress=False).stations["load"]
    plugs = np.maximum(np.ceil(loads / 0.8), 2)
    chargers = [charger.replace(plugs=count) for charger, count in zip(scenario.chargers, plugs, strict=True)]
    return scenario.replace(chargers=chargers)


def grid(side: int, zones: int, pairs: int, seed: int = 0) -> Scenario:
    """A square of two-way streets, whose demand has the same total however many pairs share it."""
    rng = np.random.default_rng(seed)
    node = np.arange(side * side).reshape(side, side)
    a, b = np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])
    arcs = pd.DataFrame({"source": np.append(a, b), "target": np.append(b, a)})
    arcs["time"], arcs["capacity"] = (
        rng.uniform(0.5, 1.5, len(arcs)),
        rng.choice([900, 1800, 3600], len(arcs)),
    )
    places = rng.choice(side * side, zones, replace=False)
    origin, destination = np.divmod(rng.choice(zones * zones, pairs, replace=False), zones)
    flow = rng.exponential(1500 * side / pairs, pairs)
    return Scenario(
        Network(arcs), {"origin": places[origin], "destination": places[destination], "flow": flow}
    )


def hilly_grid(side: int, stations: int, curve: Any, seed: int = 1) -> Scenario:
    """Roads of about 20 km over rolling hills, with chargers of all powers, for one car with this curve."""
    rng, roads = np.random.default_rng(seed), grid(side, 2, 1).network.arcs[["source", "target"]]
    row, column = np.divmod(np.arange(side * side), side)
    nodes = {"node": row * side + column, "elevation": 400 * np.sin(row / 5) * np.cos(column / 7)}
    km = rng.uniform(15, 25, len(roads))
    network = Network(roads.assign(length=km, time=km * rng.uniform(0.45, 1, len(roads))), nodes)
    places = rng.choice(side * side, stations, replace=False)
    chargers = [Charger(node, rng.uniform(22, 350), setup=rng.uniform(1, 8)) for node in places]
    car = Vehicle(60, initial=40, reserve=5, consumption=0.16, mass=2000, curve=curve)
    return Scenario(network, vehicles=[car], chargers=chargers)
