"""Small random problems for `build`, and brute force over their sites and plugs."""

import itertools
import warnings

import numpy as np

import evlab
from evlab import Charger, Network, Scenario, Vehicle


def town_line(seed, candidates=4, demand=1.0):
    """Towns on a road with shortcuts. Queues, jams, powers, costs and today's stations vary with the seed."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(5, 9))
    pairs = [*itertools.pairwise(range(nodes)), *((a, a + 2) for a in range(nodes - 2) if rng.random() < 0.3)]
    capacity, arcs = 25 if seed % 5 == 4 else np.inf, []
    for a, b in pairs:
        km = rng.uniform(30, 90) * (b - a)
        road = {"length": km, "time": km * rng.uniform(0.55, 0.75), "capacity": capacity}
        arcs += [{"source": a, "target": b, **road}, {"source": b, "target": a, **road}]
    far = [(a, b) for a, b in itertools.permutations(range(nodes), 2) if abs(a - b) > 1]
    trips = [(*far[row], demand * rng.uniform(0.5, 4)) for row in rng.choice(len(far), 6, replace=False)]
    cars = [
        Vehicle(kwh, rng.uniform(0.5, 0.7) * kwh, 4, 0.2, share=0.5, curve=[(0, kw), (0.8, 40)])
        for kwh, kw in ((50, 200), (70, 100))
    ]
    stations = [
        Charger(node, rng.choice([50, 150, 300]), 4, site_cost=rng.integers(2, 9), plug_cost=rng.integers(2, 5))
        for node in rng.integers(1, nodes - 1, 1 + candidates).tolist()
    ]
    today = [stations[0].replace(plugs=int(rng.integers(1, 3)))] if seed % 3 else []
    sites = [site.replace(plugs=2) if rng.random() < 0.15 else site for site in stations[1:]]
    queue = evlab.FirstCome() if seed % 2 else None
    patience = rng.choice([30, 60, 90])
    return Scenario(Network(arcs), trips, cars, today, queue=queue, patience=patience, candidates=sites)


def every_plan(scenario, budget):
    """The cost, the share served and the longest wait of every plan within a budget."""

    def plans(stations, left, taken):
        if not stations:
            yield [], 0
            return
        (station, new), rest = stations[0], stations[1:]
        if new:
            yield from plans(rest, left, taken)
        plugs = station.plugs or 1
        cost = new * (station.site_cost + station.plug_cost * (station.plugs is None))
        while cost <= left and not (new and station.node in taken):
            for others, more in plans(rest, left - cost, taken | {station.node} if new else taken):
                yield [station.replace(plugs=plugs), *others], cost + more
            plugs, cost = plugs + 1, cost + station.plug_cost

    stations = [(c, False) for c in scenario.chargers] + [(c, True) for c in scenario.candidates]
    rows = []
    for chargers, cost in plans(stations, budget, set()):
        flow = plain(scenario.replace(chargers=chargers, candidates=[]))
        if flow.converged:
            rows.append((cost, flow.served, np.max(flow.stations["wait"].to_numpy(), initial=0)))
    return np.array(rows)


def plain(scenario):
    with warnings.catch_warnings(action="ignore"):
        return evlab.assign(scenario, "user", progress=False)
