"""The arcs of a network as lines on the map, and the nearest point on them to any other."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.core.model import Network
from evlab.core.model.geometry import all_line_points, great_circle_km
from evlab.core.model.tables import Flags, Floats

LONGEST_CHORD_KM = 5.0  # such a chord runs at most half a metre below the ground
MOST_PAIRS = 50_000  # of a point and a piece of line, that are measured at once


def on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    """Points on a sphere of radius 1, where the nearest in space is the nearest on the ground."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def components(count: int, tail: Any, head: Any, connection: str = "weak") -> Any:
    """The number of each of `count` nodes' weakly or strongly connected component, under these arcs."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(count, count))
    return csgraph.connected_components(graph, connection=connection)[1]


class Lines:
    """Each arc's `geometry`, or else the straight line between its nodes, laid end to end.

    One number, a *mark*, then names any point of any arc: its distance along all the lines.

    Attributes:
        points, marks, arcs: The x and y of each vertex, its mark, and its arc.
        start, span: The mark at which each arc starts, and its length on the map.
        drawn: Which arcs have a shape of their own. If any has, `texts` are the vertices as written.
        opposite: The arc that runs back along the same line, or -1.
    """

    def __init__(self, network: Network) -> None:
        self.network, nodes = network, np.column_stack([network.x, network.y])
        self.points = nodes.take(np.column_stack([network.tail, network.head]).ravel(), axis=0)
        sizes, self.drawn = np.full(len(network.tail), 2), np.zeros(len(network.tail), bool)
        if "geometry" in network.arcs:
            sizes = self._take_shapes(*all_line_points(network.arcs["geometry"].tolist()))
        self.arcs, first = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes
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

    def _take_shapes(self, points: Floats, texts: list[str], sizes: Any) -> Any:
        """Put the arcs' shapes in the place of straight lines, and return how many vertices each arc has."""
        straight, first = len(points) + 2 * np.arange(len(sizes)), sizes.cumsum() - sizes
        points, last = np.concatenate([points, self.points]), first + sizes - 1
        far = np.append(0, np.nan_to_num(np.hypot(*np.diff(points, axis=0).T)).cumsum())
        ahead, back = (
            np.hypot(*(points[straight] - points[start]).T)
            + np.hypot(*(points[straight + 1] - points[end]).T)
            for start, end in ((first, last), (last, first))
        )
        # A shape that lies far from its nodes is in other coordinates.
        self.drawn = (sizes > 1) & ~(np.minimum(ahead, back) > 2 * (far[last] - far[first]))
        turned = self.drawn & (back < ahead)  # both directions of a road are often given the same shape
        sizes, start = (
            np.where(self.drawn, sizes, 2),
            np.select([turned, self.drawn], [last, first], straight),
        )
        order = np.repeat(start, sizes) + np.repeat(1 - 2 * turned, sizes) * _ranks(sizes)
        self.points, self.texts = points[order], np.array([*texts, ""], object).take(order, mode="clip")
        return sizes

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
        order, points = marks.argsort(), np.empty((len(marks), 2))  # in order, the search is much quicker
        points[order] = np.column_stack([np.interp(marks[order], self.marks, axis) for axis in self.points.T])
        return points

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
        starts = self.marks[vertex] + spans * _ranks(counts)
        ends = (self.space(self.at(marks)) for marks in (starts, starts + spans))
        piece, along = _nearest_segments(self.space(points), *ends)
        arc, mark = self.arcs[vertex[piece]], starts[piece] + along * spans[piece]
        part = np.clip((mark - self.start[arc]) / np.maximum(self.span[arc], 1e-300), 0, 1)
        return arc, part, self.distance(points, self.at(mark))


def _ranks(sizes: Any) -> Any:
    """Each item's place in its group, for groups of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)


def _nearest_segments(points: Floats, starts: Floats, ends: Floats) -> tuple[Any, Floats]:
    """The segment that is nearest to each point, and how far along it, from 0 to 1.

    A k-d tree gives the k nearest midpoints. No other segment is nearer than the last of those less half
    the longest segment, so only the points that this leaves in doubt ask again, for more.
    """
    from scipy.spatial import KDTree

    middles, steps = (starts + ends) / 2, ends - starts
    tree = KDTree(middles, balanced_tree=False, compact_nodes=False)
    squares, offsets = np.einsum("ij,ij->i", steps, steps) + 1e-300, np.einsum("ij,ij->i", middles, steps)
    segment, along = np.zeros(len(points), int), np.zeros(len(points))
    # Neighbours ask one after another, so that their part of the tree stays in the processor's cache.
    doubtful, k = KDTree(points, 64, balanced_tree=False, compact_nodes=False).indices, 5
    while len(doubtful):
        k, again = min(k, tree.n), []
        for rows in np.array_split(doubtful, len(doubtful) * k // MOST_PAIRS + 1):
            reach, near = (found.reshape(-1, k) for found in tree.query(points[rows], k, workers=-1))
            # With u from the midpoint to the point, and a step s: |u - t s|² = |u|² - t (2 u·s - t |s|²).
            ahead = np.einsum("ijk,ik->ij", steps.take(near, axis=0), points[rows]) - offsets[near]
            parts = np.clip(ahead / squares[near], -0.5, 0.5)
            gaps = reach**2 - parts * (2 * ahead - parts * squares[near])
            best = np.arange(len(rows)), gaps.argmin(axis=1)
            segment[rows], along[rows] = near[best], parts[best] + 0.5
            again.append(rows[np.abs(gaps[best]) ** 0.5 > reach[:, -1] - squares.max() ** 0.5 / 2])
        doubtful, k = np.concatenate(again) if k < tree.n else [], 3 * k
    return segment, along
