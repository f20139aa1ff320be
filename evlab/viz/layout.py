"""Where to draw each node and road: at its coordinates, or where its distances to the others put it."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from evlab.core.model import Network
from evlab.core.model.geometry import line_points
from evlab.core.model.tables import Floats

NO_COORDINATES = "No coordinates: nodes are placed by travel time"
MOST_NAMED = 40
MOST_REFINED = 1500  # nodes, beyond which all pairs are too many
LANDMARKS = 100
MERCATOR_RADIUS = 6_378_137.0  # metres
MERCATOR_EDGE = 85.0  # degrees of latitude


def is_small(network: Network) -> bool:
    """Whether there is room to name every node."""
    return len(network.ids) <= MOST_NAMED


def has_coordinates(network: Network) -> bool:
    """Whether most nodes have a place of their own."""
    known = np.isfinite(network.x + network.y)
    return bool(known.mean() > 0.5 and np.ptp(network.x[known]) + np.ptp(network.y[known]) > 0)


def places(network: Network) -> Floats:
    """x and y by node, on equal scales. Degrees become Web Mercator's metres, as street maps have them."""
    return network.derived("places", lambda: _places(network))


def shapes(network: Network) -> list[Floats]:
    """The points of each arc, from its source to its target: along its `geometry`, or else straight."""

    def build() -> list[Floats]:
        xy, arcs = places(network), network.arcs
        lines = list(np.stack([xy[network.tail], xy[network.head]], axis=1))
        if "geometry" not in arcs or not has_coordinates(network):
            return lines
        slack = 0.01 * np.ptp(xy, axis=0).max()
        return [_shaped(network, *each, slack) for each in zip(lines, arcs["geometry"], strict=True)]

    return network.derived("shapes", build)


def _shaped(network: Network, ends: Floats, wkt: object, slack: float) -> Floats:
    """The line between two ends. A shape that cannot be read, or that lies elsewhere, is left out."""
    try:
        points = _projected(network, np.array(line_points(wkt)).reshape(-1, 2))
        apart = cdist(ends, points[[0, -1]])
    except (ValueError, IndexError):
        return ends
    forward, backward = apart.trace(), apart[::-1].trace()
    if min(forward, backward) > slack + np.hypot(*(ends[1] - ends[0])):
        return ends
    return np.vstack([ends[0], points if forward <= backward else points[::-1], ends[1]])


def _projected(network: Network, xy: Floats) -> Floats:
    if not network.geographic:
        return xy
    latitude = np.radians(xy[:, 1].clip(-MERCATOR_EDGE, MERCATOR_EDGE))
    return MERCATOR_RADIUS * np.column_stack([np.radians(xy[:, 0]), np.arcsinh(np.tan(latitude))])


def _places(network: Network) -> Floats:
    nodes = len(network.ids)
    if not has_coordinates(network):
        return _by_distance(network)
    xy = _projected(network, np.column_stack([network.x, network.y]))
    if (unknown := np.isnan(xy).any(axis=1)).any():  # these settle among their neighbours
        links = csr_array((np.ones(len(network.tail)), (network.tail, network.head)), (nodes, nodes))
        links, xy[unknown] = (links + links.T)[unknown], xy[~unknown].mean(axis=0)
        for _ in range(200):
            xy[unknown] = (xy[unknown] + links @ xy) / (1 + links.sum(axis=1))[:, None]
    return xy


def _by_distance(network: Network) -> Floats:
    """Place nodes by multidimensional scaling of travel times, and refine that by stress majorisation."""
    nodes, rng = len(network.ids), np.random.default_rng(0)
    typical = np.median(network.time[network.time > 0]) if network.time.any() else 1.0
    ends, first = np.unique([network.tail, network.head], axis=1, return_index=True)
    links = csr_array((np.clip(network.time[first] / typical, 0.5, 3), ends), (nodes, nodes))
    landmarks = np.arange(nodes) if nodes <= MOST_REFINED else rng.choice(nodes, LANDMARKS, replace=False)
    apart = dijkstra(links, directed=False, indices=landmarks).T
    apart[np.isinf(apart)] = 1 + apart[np.isfinite(apart)].max()
    squares = apart[:, rng.permutation(len(landmarks))[:LANDMARKS]] ** 2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, spread, _ = np.linalg.svd(squares, full_matrices=False)
    xy = np.pad(axes * np.sqrt(spread), ((0, 0), (0, 1)))[:, :2]
    xy = xy * apart.max() / (np.ptp(xy[:, 0]) or 1) + rng.normal(0, 0.05, xy.shape)
    if nodes <= MOST_REFINED:
        weight = np.divide(1, apart**2, out=np.zeros_like(apart), where=apart > 0)
        for _ in range(200 if nodes < 200 else 40):
            push = weight * apart / (cdist(xy, xy) + 1e-12)
            moved = (weight - push) @ xy + push.sum(axis=1)[:, None] * xy
            xy = moved / (weight.sum(axis=1)[:, None] + 1e-12)
    return xy
