"""One vehicle, against frvcpy and NetworkX: python -m benchmarks.trips"""

from functools import partial
from typing import Any

import networkx as nx
import numpy as np

import evlab
from benchmarks import problems
from benchmarks.measure import seconds, show


def against_frvcpy() -> list[dict[str, Any]]:
    from frvcpy.solver import Solver

    instance, cases = problems.frvcpy_data()
    trips = [(problems.layered(instance, case["route"]), 0, len(case["route"]) - 1) for case in cases]
    evlab.route(trips[0][0].replace(), *trips[0][1:])

    def ours() -> list[float]:
        return [evlab.route(*trip).total_time for trip in trips]

    solvers = [Solver(instance, case["route"], instance["max_q"]) for case in cases]
    theirs = seconds(lambda: [solver.solve() for solver in solvers])
    times = {"first on each scenario": seconds(ours), "later": seconds(ours, 5)}
    return [
        {"call": call, "evlab, s": s, "frvcpy, s": theirs, "ratio": theirs / s} for call, s in times.items()
    ]


def against_networkx(queries: int = 200) -> list[dict[str, Any]]:
    scenario, rng = problems.regional(), np.random.default_rng(1)
    network = scenario.network
    graph = nx.from_pandas_edgelist(network.arcs, edge_attr="time", create_using=nx.DiGraph)
    zones = [node for node, through in zip(network.ids, network.through, strict=True) if not through]
    ours, theirs, refusals = [], [], []
    while len(ours) < queries:
        pair = rng.choice(zones, 2).tolist()
        if (trip := attempt(scenario, pair)) is None:
            refusals.append(seconds(partial(attempt, scenario, pair)))
        elif len(trip.stops) >= 2:
            ours.append(seconds(partial(evlab.route, scenario, *pair)))
            theirs.append(seconds(partial(nx.dijkstra_path, graph, *pair, weight="time")))
    ms = {
        name: (1e3 * pick(ours), 1e3 * pick(theirs))
        for name, pick in (("median", np.median), ("slowest", max))
    }
    rows = [{"query": name, "evlab, ms": a, "NetworkX, ms": b, "ratio": b / a} for name, (a, b) in ms.items()]
    refused = {
        "query": f"slowest of {len(refusals)} out of range",
        "evlab, ms": 1e3 * max(refusals, default=0),
    }
    return [*rows, refused]


def attempt(scenario: evlab.Scenario, pair: list[int]) -> evlab.Trip | None:
    try:
        return evlab.route(scenario, *pair)
    except evlab.Infeasible:
        return None


if __name__ == "__main__":
    show("frvcpy's 133 routes, warm", against_frvcpy())
    show("chicago-regional, 200 trips with two stops or more, warm", against_networkx())
