"""Small random problems for `build`, and brute force over their sites and plugs."""

import itertools
import warnings

import numpy as np

import evlab
from evlab import Charger, Network, Scenario, Vehicle

FAST = Charger("B", 350, setup=3, site_cost=10, plug_cost=5)  # a visit takes 7.29 minutes
SLOW = FAST.replace(power=50)  # and here 33


def one_stop(*candidates, flow=60, **options):
    """A road from A to C on which every car must take 25 kWh at B."""
    arcs = [{"source": a, "target": b, "time": 90, "length": 150} for a, b in ("AB", "BC")]
    car = Vehicle(60, initial=40, reserve=5, consumption=0.2)
    options = {"queue": evlab.FirstCome(), "patience": 60} | options
    return Scenario(Network(arcs), [("A", "C", flow)], [car], candidates=candidates, **options)


def two_roads(north=20, south=10, **options):
    """Two such roads that do not meet, with a candidate on each: N and S."""
    arcs = [{"source": a, "target": b, "time": 90, "length": 150} for a, b in ("AN", "NB", "CS", "SD")]
    sites = [FAST.replace(node=node) for node in "NS"]
    demand = [("A", "B", north), ("C", "D", south)]
    return one_stop(**options).replace(network=Network(arcs), demand=demand, candidates=sites)


def town_line(seed, candidates=4, demand=1.0):
    """Towns on a road with shortcuts. The seed varies queues, jams, habits, breaks, costs and stations."""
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
        Charger(
            node, rng.choice([50, 150, 300]), 4, site_cost=rng.integers(2, 9), plug_cost=rng.integers(2, 5)
        )
        for node in rng.integers(1, nodes - 1, 1 + candidates).tolist()
    ]
    today = [stations[0].replace(plugs=int(rng.integers(1, 3)))] if seed % 3 else []
    sites = [site.replace(plugs=2) if rng.random() < 0.15 else site for site in stations[1:]]
    if seed % 7 == 5:
        cars = [car.replace(charge_to=0.8, charging_speed=0.8) for car in cars]
    if seed % 7 == 6:
        cars[0] = cars[0].replace(breaks=evlab.Breaks(every=100, minutes=20), top_speed=90)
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


def against_brute_force(seed, budget=18):
    """For each question put to `build`: its name, its distance from the best plan, and its bound's lead.

    Distances are in points of service, or in fifths of a percent of cost, so that 1 is the most allowed.
    """
    scenario = town_line(seed, candidates=3, demand=0.6)
    cost, served, wait = every_plan(scenario, budget).T
    for money in (0.6 * budget, budget):
        found, best = built(scenario, budget=money), served[cost <= money].max()
        assert found.cost <= money and (found.status != "optimal" or found.served > best - 1.1e-4)
        yield f"budget={money}", 100 * (best - found.served), found.bound - best
    for part, minutes in ((0.6, None), (0.95, None), (0.8, 15)):
        share = served[0] + part * (served.max() - served[0])
        if (enough := (served >= share - 1e-9) & (wait <= (minutes or np.inf))).any():
            found, least = built(scenario, share=share, wait=minutes), cost[enough].min()
            assert found.status != "optimal" or found.cost <= least
            yield (
                f"share={share}, wait={minutes}",
                20 * (found.cost - least) / (least or 1),
                least - found.bound,
            )


def built(scenario, **options):
    """`build`, held to a plain assignment of its answer, and with no warning of other equilibria."""
    with warnings.catch_warnings(action="ignore"):
        found = evlab.build(scenario, progress=False, **options)
    flow = plain(found.scenario)
    assert (found.served, found.delay) == (flow.served, flow.delay)
    assert options.get("share") == "most" or found.served >= options.get("share", 0) - 1e-9
    if options.get("wait") and "No scheme was found" not in found.note:
        assert (flow.stations["wait"] <= options["wait"] + 1e-9).all()
    return found
