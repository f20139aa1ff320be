"""Shortest-path trees, grown afresh or repaired from the last round's."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.heap import ENTRY, Records, pop, push
from evlab.core.model.tables import Flags, Floats, Ints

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
    order: Ints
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
        np.empty(2 * nodes, np.int32),
        np.empty(nodes, bool),
        heap,
    )


def no_orders(graph: Graph, origins: int) -> Ints:
    """For each origin, room to remember the order of its tree."""
    orders = np.empty((origins, len(graph.through) + 1), np.int32)
    orders[:, 0] = -1
    return orders


@leaf
def settle(graph: Graph, weight: Floats, targets: Ints, tree: Tree, size: int) -> int:
    """Dijkstra's algorithm from the `size` nodes in the heap, until no target can improve, if there are any.

    `weight` is by slot. Returns how many nodes it settled, and lists them in `tree.order`.
    """
    distance, heap = tree.distance, tree.heap
    settled = found = 0
    while size:
        reached, node = heap[0].key, heap[0].item
        while found < len(targets) and distance[targets[found]] <= reached:
            found += 1
        if found and found == len(targets):
            break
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
    return settled


@lean_kernel
def grow_afresh(graph: Graph, weight: Floats, origin: int, targets: Ints, tree: Tree) -> None:
    """The tree from `origin`, as far as the targets. Every distance must be infinite at first."""
    tree.distance[origin] = 0.0
    settle(graph, weight, targets, tree, push(tree.heap, 0, 0.0, origin))


@leaf
def grow(graph: Graph, weight: Floats, origin: int, targets: Ints, order: Ints, tree: Tree) -> None:
    """The tree from `origin`, as far as the targets. `order` lists an earlier tree's nodes, ended by -1.

    Scanning nodes in the earlier order needs no heap: only a node that improves after its turn, or that is
    new, goes there. `order` is then brought up to date.
    """
    distance, due = tree.distance, tree.mark
    distance[:], due[:] = np.inf, False
    distance[origin], count = 0.0, 0
    while order[count] >= 0:
        due[np.uint32(order[count])] = True
        count += 1
    size = 0 if count else push(tree.heap, 0, 0.0, origin)
    for at in range(count):
        node = np.uint32(order[at])
        due[node], reached = False, distance[node]
        for slot in range(graph.first[node], graph.first[node + np.uint64(1)]):
            head, further = graph.head[np.uint64(slot)], reached + weight[np.uint64(slot)]
            if further < distance[head]:
                distance[head], tree.via[head] = further, slot
                if graph.through[head] > due[head]:
                    size = push(tree.heap, size, further, head)
    settled = settle(graph, weight, targets, tree, size)
    if settled:
        _reorder(graph, origin, order, count, tree, settled)


@leaf
def _reorder(graph: Graph, origin: int, order: Ints, count: int, tree: Tree, settled: int) -> None:
    """Add the newly settled nodes to `order`, and move each node's ancestors ahead of it."""
    placed, stack = tree.mark, tree.heap
    for at in range(count):
        tree.order[settled + at] = order[at]
    placed[origin], order[0], end = True, origin, 1
    for at in range(count + settled):
        node, depth = np.uint32(tree.order[settled + at if at < count else at - count]), 0
        while not placed[node]:
            placed[node], stack[depth].item = True, node
            node, depth = graph.tail[tree.via[node]], depth + 1
        while depth:
            depth -= 1
            order[end] = stack[depth].item
            end += 1
    order[end] = -1
