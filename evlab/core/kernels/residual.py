"""Minimum-cost integer flow with convex arc costs, by successive shortest paths.

See Ahuja, Magnanti and Orlin, Network Flows, 1993, chapter 14.
"""

import numpy as np

from evlab.core.kernels import kernel
from evlab.core.kernels.plans import Offsets
from evlab.core.kernels.trees import Graph, Tree, grow
from evlab.core.model.tables import Floats


@kernel
def augment(
    residual: Graph,
    extra: Floats,
    origin: int,
    destination: int,
    units: int,
    counts: Offsets,
    offset: Floats,
    tree: Tree,
) -> int:
    """Send up to `units` more, one at a time, and return how many got through.

    `residual` holds the arcs and then their reverses. `extra[arc, k]` is the cost of the arc's unit k + 1.
    `offset` is a node potential under which no residual cost is negative, and stays so: that is the proof
    that `counts` is optimal.
    """
    arcs = len(counts)
    weight, order = np.empty(2 * arcs), np.empty(len(offset) + 1, np.int32)
    targets = np.array([destination], np.int32)
    for sent in range(units):
        for slot, arc in enumerate(residual.arc):
            if arc < arcs:
                cost = extra[arc, counts[arc]] if counts[arc] < extra.shape[1] else np.inf
            else:
                cost = -extra[arc - arcs, counts[arc - arcs] - 1] if counts[arc - arcs] else np.inf
            weight[slot] = max(cost + offset[residual.tail[slot]] - offset[residual.head[slot]], 0.0)
        order[0] = -1
        grow(residual, weight, origin, targets, order, tree)
        if tree.distance[destination] == np.inf:
            return sent
        for node in range(len(offset)):
            offset[node] += min(tree.distance[node], tree.distance[destination])
        node = destination
        while node != origin:
            arc = residual.arc[tree.via[node]]
            counts[arc % arcs] += 1 if arc < arcs else -1
            node = np.int64(residual.tail[tree.via[node]])
    return units
