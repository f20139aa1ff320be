"""Electric fleets with queues, against the same roads with no batteries: python -m benchmarks.fleets"""

from copy import deepcopy
from functools import partial
from itertools import product
from statistics import median
from time import perf_counter
from typing import Any

import evlab
from benchmarks import problems
from benchmarks.germany import TRUCK, every_node, germany
from benchmarks.measure import afresh_seconds, seconds, show, warm_seconds
from evlab import FirstCome, Flow, Scenario, Vehicle

SMALL = Vehicle(40, reserve=2, consumption=0.15, share=0.1, curve=[(0, 50), (0.8, 25)])
MEDIUM = Vehicle(60, reserve=3, consumption=0.18, share=0.1, curve=problems.CURVE)
LARGE = Vehicle(90, reserve=4, consumption=0.24, share=0.1, curve=[(0, 250), (0.4, 150), (0.8, 60)])
QUEUES = {"M/M/c": None, "first come": FirstCome()}


def starting_with(km: float, *vehicles: Vehicle) -> list[Vehicle]:
    """The vehicles, setting off with just this much range: trips in a city are short."""
    return [car.replace(initial=car.reserve + km * car.consumption) for car in vehicles]


def massachusetts() -> Scenario:
    roads = problems.tntp("Eastern-Massachusetts", raw=False)
    return problems.electrified(roads, 20, starting_with(45, SMALL, MEDIUM, LARGE))


def chicago() -> Scenario:
    roads = problems.tntp("Chicago-Sketch", raw=False)
    return problems.electrified(roads, 50, starting_with(22, SMALL, MEDIUM))


def solve(scenario: Scenario, **options: Any) -> Flow:
    flow = evlab.assign(scenario, "user", progress=False, **options)
    assert flow.converged
    return flow


def against_plain(scenario: Scenario) -> list[dict[str, Any]]:
    """To a gap of 1e-8, under each queue law."""
    plain, rows = scenario.replace(vehicles=[], chargers=[]), []
    for name, queue in QUEUES.items():
        electric = scenario.replace(queue=queue)
        ours, theirs = (afresh_seconds(solve, each) for each in (electric, plain))
        alone = afresh_seconds(partial(solve, threads=1), electric, 3)
        times = {"electric, s": ours, "plain, s": theirs, "ratio": ours / theirs}
        rows.append({"queues": name, **times, "electric on one thread, s": alone})
    return rows


def warm_against_cold(scenario: Scenario, stations: int = 9) -> list[dict[str, Any]]:
    """One more plug at a time, to a gap of 1e-8: at stations of every kind, then where waits are longest."""
    rows = []
    for (name, queue), where in product(QUEUES.items(), ("evenly spread", "longest waits")):
        before, warm, cold = solve(scenario.replace(queue=queue)), [], []
        ranked = before.stations["wait"].sort_values(ascending=False).index
        step = 1 if where == "longest waits" else len(ranked) // stations
        for row in ranked[::step][:stations]:
            more = [c.replace(plugs=c.plugs + (at == row)) for at, c in enumerate(scenario.chargers)]
            after = before.scenario.replace(chargers=more)
            cold.append(seconds(partial(solve, deepcopy(after))))
            warm.append(seconds(partial(solve, after, start=before)))
        ratios = [a / b for a, b in zip(warm, cold, strict=True)]
        times = {"warm, s": median(warm), "cold, s": median(cold)}
        rows.append(
            {"queues": name, "stations": where, **times, "median ratio": median(ratios), "worst": max(ratios)}
        )
    return rows


def cost_of_breaks() -> list[dict[str, Any]]:
    """Germany's trucks with the EU's breaks, against the same without. A search for sites gets 90 seconds."""
    trucks, rows = (TRUCK, TRUCK.replace(breaks=evlab.Breaks(270, 45))), []
    evlab.site(every_node(), budget=1, gap=0.01, progress=False)  # compiles the kernels
    for truck in trucks:
        scenario, row = germany(truck=truck), {"breaks": bool(truck.breaks)}
        week = partial(evlab.simulate, scenario, solve(scenario), days=7, replications=1, progress=False)
        row |= {"assign, s": afresh_seconds(solve, scenario), "simulate, s": warm_seconds(week, 3)}
        candidates, start = every_node([truck]), perf_counter()
        found = evlab.site(candidates, budget=10, gap=1e-3, time_limit=90, progress=False)
        rows.append(row | {"site, s": perf_counter() - start, "served": found.served, "its gap": found.gap})
    return rows


def against_peer(name: str, scenario: Scenario, gap: float) -> dict[str, Any]:
    from benchmarks import aequilibrae_peer  # here, since it is slow to import

    ours = afresh_seconds(partial(solve, gap=gap), scenario, 3)
    theirs = median(aequilibrae_peer.solve(scenario, gap)[0] for _ in range(3))
    electric = solve(scenario, gap=gap).routes.query("vehicle != 'conventional'")
    stopping = electric["flow"][electric["stops"].map(len) > 0].sum() / electric["flow"].sum()
    times = {"evlab, s": ours, "Frank-Wolfe with no batteries, s": theirs, "ratio": theirs / ours}
    return {"network": name, "gap": gap, "electric trips that stop": stopping, **times}


if __name__ == "__main__":
    city = chicago()
    show("Chicago-Sketch, electric against plain, without compilation", against_plain(city))
    show("Germany's trucks, after one more plug, without compilation", warm_against_cold(germany()))
    show("Germany's trucks with breaks, without compilation", cost_of_breaks())
    rows = [
        against_peer("Eastern-Massachusetts", massachusetts(), 1e-6),
        against_peer("Chicago-Sketch", city, 1e-4),
    ]
    show("Against AequilibraE, without compilation", rows)
