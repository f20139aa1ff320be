"""The arcs of a network as lines on the map, and the nearest point on them to any other."""

from itertools import chain
from math import dist
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.model import Network
from evlab.core.model.geometry import great_circle_km, line_points
from evlab.core.model.tables import Flags, Floats

LONGEST_CHORD_KM = 5.0  # such a chord runs at most half a metre below the ground
MOST_PAIRS = 200_000  # of a point and a piece of line, that are measured at once


def on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    """Points on a sphere of radius 1, where the nearest in space is the nearest on the ground."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class Lines:
    """Each arc's `geometry`, or else the straight line between its nodes, laid end to end.

    One number, a *mark*, then names any point of any arc: its distance along all the lines.

    Attributes:
        points, marks, arcs: The x and y of each vertex, its mark, and its arc.
        start, span: The mark at which each arc starts, and its length on the map.
        drawn: Which arcs have a shape of their own.
        opposite: The arc that runs back along the same line, or -1.
    """

    def __init__(self, network: Network) -> None:
        self.network, nodes = network, np.column_stack([network.x, network.y])
        ends = np.stack([nodes[network.tail], nodes[network.head]], axis=1)
        self.points, sizes = ends.reshape(-1, 2), np.full(len(ends), 2)
        self.drawn: Flags = np.zeros(len(ends), bool)
        if "geometry" in network.arcs:
            shapes = list(map(_from_source, map(line_points, network.arcs["geometry"]), ends.tolist()))
            self.drawn[:] = list(map(bool, shapes))
            shapes = [shape or ends[arc].tolist() for arc, shape in enumerate(shapes)]
            self.points = np.fromiter(chain.from_iterable(chain.from_iterable(shapes)), float).reshape(-1, 2)
            sizes = np.array(list(map(len, shapes)))
        self.arcs, first = np.repeat(np.arange(len(ends)), sizes), sizes.cumsum() - sizes
        steps = np.nan_to_num(self.distance(self.points[:-1], self.points[1:]))
        steps[first[1:] - 1] = 1  # a gap keeps the end of one arc apart from the start of the next
        self.marks: Floats = np.append(0, steps.cumsum())
        self.start: Floats = self.marks[first]
        self.span: Floats = self.marks[first + sizes - 1] - self.start
        self._pair_off(first)

    @classmethod
    def of(cls, network: Network) -> "Lines":
        """The network's lines, which are worked out once."""
        return network.derived("lines", lambda: cls(network))

    def _pair_off(self, first: Any) -> None:
        """Find the arcs that share a line. Where several do, the shortest each way are one road."""
        tail, head = self.network.tail.astype(np.int64), self.network.head.astype(np.int64)
        # A sum of hashes is the same in whichever order the line is drawn.
        line = pd.util.hash_array(np.minimum(tail, head) << 32 | np.maximum(tail, head))
        if self.drawn.any():
            x, y = (pd.util.hash_array(axis.round(6) + 0.0) for axis in self.points.T)
            line += np.add.reduceat(pd.util.hash_array(x) ^ y, first)
        self._line = pd.factorize(line)[0]
        self._by_length = np.lexsort((self.network.time, self.network.length))
        way = 2 * self._line + (tail > head)
        order = self._by_length[way[self._by_length].argsort(kind="stable")]
        sizes = np.bincount(way, minlength=2 * len(way))
        starts = sizes.cumsum() - sizes
        rank, back = np.arange(len(way)) - starts[way[order]], way[order] ^ 1
        paired = rank < sizes[back]
        self.opposite = np.full(len(way), -1)
        self.opposite[order[paired]] = order[(starts[back] + rank)[paired]]

    def distance(self, these: Floats, those: Floats) -> Floats:
        """How far apart points are: in km, or in the units of a plane."""
        return (
            great_circle_km(*these.T, *those.T) if self.network.geographic else np.hypot(*(these - those).T)
        )

    def space(self, points: Floats) -> Floats:
        """Points in a space whose straight distances rank as those on the ground do."""
        return on_sphere(*points.T) if self.network.geographic else points

    def at(self, marks: Floats) -> Floats:
        """The x and y at these marks."""
        return np.column_stack([np.interp(marks, self.marks, axis) for axis in self.points.T])

    def nearest(self, points: Floats, usable: Flags) -> tuple[Any, Floats, Floats]:
        """For each point: the nearest usable arc, the part of it that lies before, and the distance."""
        # Of the arcs that share a line, the shortest stands for all.
        ranked = self._by_length[usable[self._by_length]]
        chosen = np.zeros(len(usable), bool)
        chosen[ranked[~pd.Index(self._line[ranked]).duplicated()]] = True
        vertex = np.flatnonzero(chosen[self.arcs[1:]] & (self.arcs[1:] == self.arcs[:-1]))
        # The index needs pieces of like size, so long segments are divided.
        spans = np.diff(self.marks)[vertex]
        longest = min(1.5 * spans.mean() or 1, LONGEST_CHORD_KM if self.network.geographic else np.inf)
        counts = (spans // longest).astype(int) + 1
        vertex, spans = np.repeat(vertex, counts), np.repeat(spans / counts, counts)
        starts = self.marks[vertex] + spans * (
            np.arange(len(spans)) - np.repeat(counts.cumsum() - counts, counts)
        )
        ends = (self.space(self.at(marks)) for marks in (starts, starts + spans))
        piece, along = _nearest_segments(self.space(points), *ends)
        arc, mark = self.arcs[vertex[piece]], starts[piece] + along * spans[piece]
        part = np.clip((mark - self.start[arc]) / np.maximum(self.span[arc], 1e-300), 0, 1)
        return arc, part, self.distance(points, self.at(mark))


def _from_source(shape: list[list[float]], ends: list[list[float]]) -> list[list[float]]:
    """A shape that runs from the arc's source. Both directions of a road are often given the same one."""
    if len(shape) < 2:
        return []
    ahead, back = (dist(ends[0], shape[at]) + dist(ends[1], shape[~at]) for at in (0, -1))
    if min(ahead, back) > 0 and min(ahead, back) > 2 * sum(map(dist, shape, shape[1:])):
        return []  # it is in other coordinates than the nodes
    return shape[::-1] if back < ahead else shape


def _nearest_segments(points: Floats, starts: Floats, ends: Floats) -> tuple[Any, Floats]:
    """The segment that is nearest to each point, and how far along it, from 0 to 1.

    A k-d tree gives the k nearest midpoints. No other segment is nearer than the last of those less half
    the longest segment, so only the points that this leaves in doubt ask again, for more.
    """
    from scipy.spatial import KDTree

    tree, steps = KDTree((starts + ends) / 2, balanced_tree=False, compact_nodes=False), ends - starts
    squares = np.maximum((steps**2).sum(axis=1), 1e-300)
    segment, along = np.zeros(len(points), int), np.zeros(len(points))
    doubtful, k = np.ones(len(points), bool), 4
    while doubtful.any():
        k = min(k, tree.n)
        for rows in np.array_split(np.flatnonzero(doubtful), doubtful.sum() * k // MOST_PAIRS + 1):
            reach, near = (found.reshape(-1, k) for found in tree.query(points[rows], k))
            offsets, step = points[rows, None] - starts[near], steps[near]
            parts = np.clip(np.einsum("ijk,ijk->ij", offsets, step) / squares[near], 0, 1)
            offsets -= parts[..., None] * step
            gaps = np.einsum("ijk,ijk->ij", offsets, offsets) ** 0.5
            best = np.arange(len(rows)), gaps.argmin(axis=1)
            segment[rows], along[rows] = near[best], parts[best]
            doubtful[rows] = (k < tree.n) & (gaps[best] > reach[:, -1] - squares.max() ** 0.5 / 2)
        k *= 3
    return segment, along
