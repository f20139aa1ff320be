"""Finding a cycle on which a vehicle would gain energy."""

import networkx as nx
import numpy as np

from evlab.model.tables import Floats, Ints

ROUNDING_KWH = 1e-12


def gaining_cycle(nodes: int, tail: Ints, head: Ints, energy: Floats) -> list[int]:
    """The arcs of a cycle of negative energy, in order, or an empty list.

    Bellman-Ford over arrays, since NetworkX takes seconds on a region. Arcs of unknown energy are left out.
    """
    if not (energy < 0).any():
        return []
    weight = np.where(np.isnan(energy), np.inf, energy + ROUNDING_KWH)
    lowest = np.zeros(nodes)
    via = np.full(nodes, -1)
    sweep = 0
    while (better := np.flatnonzero((reach := lowest[tail] + weight) < lowest[head])).size:
        np.minimum.at(lowest, head[better], reach[better])
        winners = better[reach[better] == lowest[head[better]]]
        via[head[winners]] = winners
        sweep += 1
        if sweep % 256 == 0:
            parents = nx.DiGraph([(tail[arc], head[arc]) for arc in via[via >= 0]])
            if cycle := next(nx.simple_cycles(parents), None):
                return [int(via[node]) for node in cycle]
    return []
