"""NetworkX graphs and GraphML files, among them the street graphs that OSMnx makes."""

import re
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.io.files import existing, refuse_entities
from evlab.io.formats.osm_tags import mean_kmh, tagged_kmh
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.roads.directions import ROADS
from evlab.io.roads.streets import keep_roads
from evlab.io.roads.tables import build_network
from evlab.io.tables.cells import cell_of, id_of, value_of
from evlab.io.tables.columns import ARC_COLUMNS, NODES
from evlab.io.tables.table import Table

Records = list[dict[str, Any]]
_CARRIED = ("osmid", "name", "highway", "lanes")


def read_graphml(path: Path, options: Options) -> Network:
    """The network in a GraphML file, whether OSMnx or another program wrote it."""
    with existing(path).open("rb") as file:
        refuse_entities(path, file)
        file.seek(0)
        try:
            graph = nx.read_graphml(file, node_type=_node_id, edge_key_type=str, force_multigraph=True)
        except (SyntaxError, nx.NetworkXError, ValueError, LookupError, TypeError, RecursionError) as error:
            raise InputError(f"{path} cannot be read as GraphML: {error}.") from None
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for *_, data in items:
            for name, value in (graph.graph.get(f"{kind}_default", {}) | data).items():
                data[name] = value_of(value.strip()) if isinstance(value, str) else value
    return read_graph(graph, options, str(path))


def _node_id(text: str | None) -> int | str:
    if not text:
        raise ValueError("a node or an end of an edge has no id")
    return id_of(text)


def read_graph(graph: nx.Graph, options: Options, name: str = "graph") -> Network:
    """The network of a graph. An undirected edge becomes two arcs."""
    options.refuse([*TEXT_OPTIONS, "nodes"], "a graph")
    if not graph.number_of_edges():
        raise InputError(f"{name} has no edges.")
    for node in graph:
        if not isinstance(node, str | Integral):
            raise InputError(
                f"{name}: the node {node!r} is not an integer or text. Use Network.from_networkx."
            )
    edges = list(graph.to_directed(as_view=True).edges(data=True))
    arcs: list[dict[str, Any]] = [{**data, "source": u, "target": v} for u, v, data in edges]
    nodes = [{**data, "node": node} for node, data in graph.nodes(data=True)]
    tags = []
    # OSMnx's graphs have lengths in metres and travel times in seconds.
    if "crs" in graph.graph and any(
        arc.keys() & {"osmid", "highway", "travel_time", "speed_kph"} for arc in arcs
    ):
        tags = [{k: cell_of(v) for k, v in arc.items() if isinstance(v, str | list | Real)} for arc in arcs]
        arcs = list(map(_street, arcs))
        nodes, options = _street_nodes(nodes, graph.graph["crs"], options)
    table = Table.of_records(name, ROADS, arcs, [f"edge {u} → {v}" for u, v, _ in edges])
    keep_roads(table, options, tags=tags)
    return build_network(table, Table.of_records(name, NODES, nodes, [f"node {n}" for n in graph]), options)


def _street(edge: dict[str, Any]) -> dict[str, Any]:
    """One of OSMnx's edges, under the headings of a table of arcs."""
    row = {column: edge[column] for column in (*ARC_COLUMNS, *_CARRIED) if column in edge}
    if "time" not in edge and pd.notna(edge.get("travel_time")):
        row["time"] = f"{edge['travel_time']} s"
    if isinstance(row.get("toll"), str):  # OpenStreetMap's own tag says yes or no, not how much
        del row["toll"]
    return row | {"speed": mean_kmh(edge.get("speed_kph")) or tagged_kmh(str(edge.get("maxspeed", "")))}


def _street_nodes(nodes: Records, crs: Any, options: Options) -> tuple[Records, Options]:
    """OSMnx's nodes, in degrees if they have them, and the options that its conventions imply."""
    degrees = bool(re.search(r"(?i)\b4326$|^wgs ?84$|longlat", str(crs)))
    columns = {column: column for column in ("node", "x", "y", "elevation", "through", "name", "region")}
    if not degrees and all("lon" in node and "lat" in node for node in nodes):
        columns, degrees = columns | {"x": "lon", "y": "lat"}, True
    places = [{column: node[tag] for column, tag in columns.items() if tag in node} for node in nodes]
    geographic = degrees if options.geographic is None else options.geographic
    return places, replace(options, length_unit=options.length_unit or "m", geographic=geographic)
