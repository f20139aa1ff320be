"""From the zones of a trip table to the nodes that stand for them."""

from typing import Any

import pandas as pd

from evlab.core.model import Network
from evlab.io.files import warn
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table


def zone_nodes(table: Table, columns: tuple[str, ...], network: Network) -> dict[str, list[Any]]:
    """Each zone's centroid, if the network gives every zone one, or else the node of the same id."""
    zones = {column: table.ids(column) for column in columns}
    named, centroids = set().union(*zones.values()), _centroids(network.nodes)
    if centroids and named <= centroids.keys():
        return {column: [centroids[zone] for zone in cells] for column, cells in zones.items()}
    if centroids and not named <= set(network.ids):
        need = "no one node stands for that zone. Give a node its zone_id and the node_type centroid"
        for column, cells in zones.items():
            table.refuse([zone not in centroids for zone in cells], column, need)
    if centroids:
        warn(f"{table.name}: not every zone has one node of its own, so zones are read as node ids.")
    return {column: table.ids(column, network.ids) for column in columns}


def _centroids(nodes: pd.DataFrame) -> dict[Any, Any]:
    """Each zone's one centroid, or else its only node, or else its node of the same id."""
    members: dict[Any, dict[Any, bool]] = {}
    for node in nodes.rename(columns=lambda name: key(str(name))).to_dict("records"):
        if pd.notna(zone := node.get("zoneid")):
            members.setdefault(zone, {})[node["node"]] = "centroid" in str(node.get("nodetype")).lower()
    centroids: dict[Any, Any] = {}
    for zone, inside in members.items():
        marked = [node for node, is_centroid in inside.items() if is_centroid]
        for choice in (marked, list(inside), [node for node in inside if node == zone]):
            if len(choice) == 1:
                centroids.setdefault(zone, choice[0])
    return centroids
