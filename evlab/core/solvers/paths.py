"""From flows on arcs to plans: splitting them into paths, and choosing each path's stops."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from evlab.core.kernels.battery import Battery
from evlab.core.kernels.plans import Plans, joined, one_plan
from evlab.core.model import Network, Scenario
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import fixed_costs
from evlab.core.solvers.planner import stops_along

Path = tuple[int, ...]


def split_into_paths(
    network: Network, flow: Floats, origin: int, destination: int, total: float
) -> Iterator[tuple[Path, float]]:
    """Paths and their flows, found by following the fullest arc. Flow round cycles is left out."""
    if origin == destination:
        yield (), total
        return
    tiny = 1e-7 * total
    left = {arc: float(flow[arc]) for arc in np.flatnonzero(flow > tiny).tolist()}
    leaving = defaultdict(list)
    for arc in left:
        leaving[int(network.tail[arc])].append(arc)
    while True:
        path: list[int] = []
        node, seen = origin, {}
        while node != destination and node not in seen:
            seen[node] = len(path)
            arc = max(leaving[node], key=left.__getitem__, default=-1)
            if arc < 0 or left[arc] <= tiny:
                break
            path.append(arc)
            node = int(network.head[arc])
        if not path:
            return
        if node != destination:  # a cycle, or a dead end left by rounding
            path = path[seen[node] :] or path[-1:]
        amount = min(left[arc] for arc in path)
        for arc in path:
            left[arc] -= amount
        if node == destination:
            yield tuple(path), amount


def plans_along(scenario: Scenario, paths: Iterable[tuple[int, Battery, Path]]) -> Plans | None:
    """For each (trip, battery, path), the plan with its best stops. None if one cannot be driven."""
    minute = 1 + fixed_costs(scenario)[len(scenario.network.time) :]
    plans = []
    for trip, battery, path in paths:
        stops = stops_along(scenario, battery, path, minute)
        if stops is None:
            return None
        plans.append(one_plan(trip, path, stops))
    return joined(plans)
