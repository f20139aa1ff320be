"""Shortest-path trees, grown afresh or repaired from the last round's."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.kernels import kernel, leaf
from evlab.kernels.heap import ENTRY, Records, pop, push
from evlab.model.tables import Flags, Floats, Ints

Indices = NDArray[np.uint32]  # unsigned, so that numba need not look for negative indices


class Graph(NamedTuple):
    """Arcs sorted by tail. Those that leave node `u` fill the slots `first[u]` to `first[u + 1]`."""

    first: Indices
    tail: Indices
    head: Indices
    arc: Indices  # each slot's row in the network
    through: Flags


class Tree(NamedTuple):
    """A search's answer and its scratch space."""

    distance: Floats
    via: Indices  # the slot that leads into each node
    order: Ints  # nodes, parents first, ended by -1
    mark: Flags
    heap: Records


def graph_of(tail: NDArray[Any], head: NDArray[Any], through: Flags) -> Graph:
    """Sort arcs for searching. Swap `tail` and `head` to search backward."""
    arc = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[arc], np.arange(len(through) + 1))
    first, tail, head, arc = (part.astype(np.uint32) for part in (first, tail[arc], head[arc], arc))
    return Graph(first, tail, head, arc, through.copy())


def empty_tree(graph: Graph) -> Tree:
    """Room for any search of this graph."""
    nodes = len(graph.through)
    heap = np.empty(2 * len(graph.arc) + nodes + 1, ENTRY)
    return Tree(
        np.empty(nodes),
        np.empty(nodes, np.uint32),
        np.empty(nodes + 1, np.int32),
        np.empty(nodes, bool),
        heap,
    )


@leaf
def settle(graph: Graph, weight: Floats, tree: Tree, size: int) -> None:
    """Dijkstra's algorithm from the `size` nodes in the heap. `weight` is by slot."""
    distance, heap = tree.distance, tree.heap
    settled = 0
    while size:
        reached, node = heap[0].key, heap[0].item
        size = pop(heap, size)
        if reached > distance[node]:
            continue
        tree.order[settled] = node
        settled += 1
        for slot in range(graph.first[node], graph.first[node + np.uint64(1)]):
            head, further = graph.head[np.uint64(slot)], reached + weight[np.uint64(slot)]
            if further < distance[head]:
                distance[head], tree.via[head] = further, slot
                if graph.through[head]:
                    size = push(heap, size, further, head)
    tree.order[settled] = -1


@kernel
def grow(graph: Graph, weight: Floats, origin: int, order: Ints, tree: Tree) -> None:
    """The tree from `origin`. `order` holds an earlier tree's order, or starts with -1, and is updated.

    Scanning nodes in the earlier order needs no heap. Only a node that improves after its turn goes there.
    """
    distance, scanned = tree.distance, tree.mark
    for node in range(len(distance)):
        distance[node], scanned[node] = np.inf, False
    distance[origin] = 0.0
    size = push(tree.heap, 0, 0.0, origin) if order[0] < 0 else 0
    for signed in order:
        if signed < 0:
            break
        node = np.uint32(signed)
        scanned[node], reached = True, distance[node]
        for slot in range(graph.first[node], graph.first[node + np.uint64(1)]):
            head, further = graph.head[np.uint64(slot)], reached + weight[np.uint64(slot)]
            if further < distance[head]:
                distance[head], tree.via[head] = further, slot
                if scanned[head]:
                    size = push(tree.heap, size, further, head)
    if size:
        settle(graph, weight, tree, size)
        if order[0] >= 0:
            _parents_first(graph, origin, order, tree)
        for at in range(len(order)):
            order[at] = tree.order[at]


@leaf
def _parents_first(graph: Graph, origin: int, order: Ints, tree: Tree) -> None:
    """Write `order` to `tree.order`, moving each node's ancestors ahead of it."""
    waiting, stack = tree.mark, tree.heap
    waiting[origin], tree.order[0], placed = False, origin, 1
    for signed in order:
        if signed < 0:
            break
        node, depth = np.uint32(signed), 0
        while waiting[node]:
            waiting[node], stack[depth].item = False, node
            node, depth = graph.tail[tree.via[node]], depth + 1
        while depth:
            depth -= 1
            tree.order[placed] = stack[depth].item
            placed += 1
    tree.order[placed] = -1
