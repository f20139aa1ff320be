"""One vehicle, against frvcpy, SciPy and NetworkX: python -m benchmarks.trips"""

from copy import deepcopy
from functools import partial
from statistics import median
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra

import evlab
from benchmarks import problems
from benchmarks.measure import seconds, show, warm_seconds


def against_frvcpy() -> list[dict[str, Any]]:
    from frvcpy.solver import Solver

    instance, cases = problems.frvcpy_data()
    trips = [(problems.layered(instance, case["route"]), 0, len(case["route"]) - 1) for case in cases]
    evlab.route(*deepcopy(trips[0]))

    def ours(trips: list[Any]) -> list[float]:
        return [evlab.route(*trip).total_time for trip in trips]

    def first_of_theirs() -> float:
        solvers = [Solver(instance, case["route"], instance["max_q"]) for case in cases]
        return seconds(lambda: [solver.solve() for solver in solvers])

    first = median(seconds(partial(ours, deepcopy(trips))) for _ in range(3))
    theirs = median(first_of_theirs() for _ in range(3))
    return [
        {"call": "first", "evlab, s": first, "frvcpy, s": theirs, "ratio": theirs / first},
        {"call": "repeated", "evlab, s": warm_seconds(partial(ours, trips))},
    ]


def against_dijkstra(queries: int = 200) -> list[dict[str, Any]]:
    scenario, rng = problems.regional(), np.random.default_rng(1)
    network = scenario.network
    graph = nx.from_pandas_edgelist(network.arcs, edge_attr="time", create_using=nx.DiGraph)
    matrix = nx.to_scipy_sparse_array(graph, [node for node in network.ids if node in graph], weight="time")
    rows = {node: row for row, node in enumerate(node for node in network.ids if node in graph)}
    zones = [node for node, through in zip(network.ids, network.through, strict=True) if not through]
    times, refusals = [], []
    while len(times) < queries:
        pair = rng.choice(zones, 2).tolist()
        if (trip := attempt(scenario, pair)) is None:
            refusals.append(seconds(partial(attempt, scenario, pair)))
        elif len(trip.stops) >= 2:
            calls = (
                partial(evlab.route, scenario, *pair),
                partial(dijkstra, matrix, indices=rows[pair[0]], return_predecessors=True),
                partial(nx.dijkstra_path, graph, *pair, weight="time"),
            )
            times.append([1e3 * seconds(call) for call in calls])
    picks = {"median": np.median(times, axis=0), "slowest": np.max(times, axis=0)}
    refused = {
        "query": f"slowest of {len(refusals)} out of range",
        "evlab, ms": 1e3 * max(refusals, default=0),
    }
    return [
        {
            "query": name,
            "evlab, ms": a,
            "SciPy, ms": b,
            "SciPy / evlab": b / a,
            "NetworkX, ms": c,
            "NetworkX / evlab": c / a,
        }
        for name, (a, b, c) in picks.items()
    ] + [refused]


def fine_curves() -> list[dict[str, Any]]:
    """A trip across a hilly grid, with the same measured curve cut into ever finer steps."""
    points, rows = [(0, 120), (10, 240), (30, 220), (50, 150), (80, 60), (100, 10)], []
    for step in (0.1, 0.02, 0.01):
        scenario = problems.hilly_grid(100, 2000, evlab.curve_from_points(points, step=step))
        taken = warm_seconds(partial(evlab.route, scenario, 0, 9999), 3)
        rows.append({"step": step, "s": taken, "times the first": taken / (rows[0]["s"] if rows else taken)})
    return rows


def attempt(scenario: evlab.Scenario, pair: list[int]) -> evlab.Trip | None:
    try:
        return evlab.route(scenario, *pair)
    except evlab.Infeasible:
        return None


if __name__ == "__main__":
    show("frvcpy's 133 routes, without compilation", against_frvcpy())
    show("chicago-regional, 200 trips with two stops or more, without compilation", against_dijkstra())
    show("Curves in fine steps, without compilation", fine_curves())
