"""Johnson's reweighting, which lets Dijkstra's algorithm search energies that are negative downhill."""

import numpy as np

from evlab.core.model.tables import Floats, Ints

ROUNDING_KWH = 1e-12


def johnson_potentials(nodes: int, tail: Ints, head: Ints, energy: Floats) -> tuple[Floats, list[int]]:
    """Node potentials with `energy + potential[tail] - potential[head] >= 0`, or else a cycle that gains.

    This is the first step of Johnson's algorithm (J. ACM 24, 1977): Bellman-Ford from a source joined to
    every node. It runs over arrays, since NetworkX takes seconds on a region. Arcs of unknown energy are
    left out.
    """
    potential = np.zeros(nodes)
    if not (energy < 0).any():
        return potential, []
    weight = np.where(np.isnan(energy), np.inf, energy + ROUNDING_KWH)
    via = np.full(nodes, -1)
    sweep = 0
    while (better := np.flatnonzero((reach := potential[tail] + weight) < potential[head])).size:
        np.minimum.at(potential, head[better], reach[better])
        winners = better[reach[better] == potential[head[better]]]
        via[head[winners]] = winners
        sweep += 1
        if sweep % 256 == 0:
            import networkx as nx  # slow to import, and seldom needed

            parents = nx.DiGraph([(tail[arc], head[arc]) for arc in via[via >= 0]])
            if cycle := next(nx.simple_cycles(parents), None):
                return potential, [int(via[node]) for node in cycle]
    return potential, []
