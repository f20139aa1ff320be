"""Energy round cycles: finding one that gains, or node heights which prove that none does."""

import networkx as nx
import numpy as np

from evlab.model.tables import Floats, Ints

ROUNDING_KWH = 1e-12


def heights_or_cycle(nodes: int, tail: Ints, head: Ints, energy: Floats) -> tuple[Floats, list[int]]:
    """Heights such that `energy + height[tail] - height[head] >= 0`, or else the arcs of a gaining cycle.

    Bellman-Ford over arrays, since NetworkX takes seconds on a region. Arcs of unknown energy are left out.
    """
    height = np.zeros(nodes)
    if not (energy < 0).any():
        return height, []
    weight = np.where(np.isnan(energy), np.inf, energy + ROUNDING_KWH)
    via = np.full(nodes, -1)
    sweep = 0
    while (better := np.flatnonzero((reach := height[tail] + weight) < height[head])).size:
        np.minimum.at(height, head[better], reach[better])
        winners = better[reach[better] == height[head[better]]]
        via[head[winners]] = winners
        sweep += 1
        if sweep % 256 == 0:
            parents = nx.DiGraph([(tail[arc], head[arc]) for arc in via[via >= 0]])
            if cycle := next(nx.simple_cycles(parents), None):
                return height, [int(via[node]) for node in cycle]
    return height, []
