"""Where to draw each node: at its coordinates, or where its distances to the others put it."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from evlab.model import Network
from evlab.model.tables import Floats

MOST_REFINED = 1500  # nodes, beyond which all pairs are too many
LANDMARKS = 100


def has_coordinates(network: Network) -> bool:
    """Whether most nodes have a place of their own."""
    known = np.isfinite(network.x + network.y)
    return bool(known.mean() > 0.5 and np.ptp(network.x[known]) + np.ptp(network.y[known]) > 0)


@lru_cache(maxsize=8)
def places(network: Network) -> Floats:
    """x and y by node, on equal scales."""
    nodes = len(network.ids)
    if not has_coordinates(network):
        return _by_distance(network)
    xy = np.column_stack([network.x, network.y])
    if network.geographic:
        xy[:, 0] *= np.cos(np.radians(np.nanmean(network.y)))
    if (unknown := np.isnan(xy).any(axis=1)).any():  # these settle among their neighbours
        links = csr_array((np.ones(len(network.tail)), (network.tail, network.head)), (nodes, nodes))
        links, xy[unknown] = (links + links.T)[unknown], xy[~unknown].mean(axis=0)
        for _ in range(200):
            xy[unknown] = (xy[unknown] + links @ xy) / (1 + links.sum(axis=1))[:, None]
    return xy


def _by_distance(network: Network) -> Floats:
    """Multidimensional scaling of travel times from some landmarks, then stress majorisation."""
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
