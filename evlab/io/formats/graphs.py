"""NetworkX graphs and GraphML files, among them the street graphs that OSMnx makes."""

import re
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.io.files import existing, refuse_entities
from evlab.io.formats.osm_tags import mean_kmh
from evlab.io.formats.streets import usual_speeds, warn_of_usual_speeds
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.roads.tables import build_network
from evlab.io.tables.cells import id_of, value_of
from evlab.io.tables.columns import ARC_COLUMNS, ARCS, NODES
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
    if _is_street_graph(graph):
        arcs, nodes, options = _street_network(arcs, nodes, graph.graph["crs"], options, name)
    return build_network(
        Table.of_records(name, ARCS, arcs, [f"edge {u} → {v}" for u, v, _ in edges]),
        Table.of_records(name, NODES, nodes, [f"node {node}" for node in graph]),
        options,
    )


def _is_street_graph(graph: nx.Graph) -> bool:
    """Whether a graph has OSMnx's conventions: lengths in metres and travel times in seconds."""
    marks = {"osmid", "highway", "travel_time", "speed_kph"}
    edges = [data.keys() for *_, data in graph.edges(data=True)]
    return "crs" in graph.graph and any(marks & keys for keys in edges)


def _street_network(
    arcs: Records, nodes: Records, crs: Any, options: Options, name: str
) -> tuple[Records, Records, Options]:
    """OSMnx's edges and nodes under the headings of tables, with a speed for every edge."""
    rows = []
    for arc in arcs:
        row = {column: arc[column] for column in (*ARC_COLUMNS, *_CARRIED) if column in arc}
        if "time" not in arc and pd.notna(arc.get("travel_time")):
            row["time"] = f"{arc['travel_time']} s"
        if isinstance(row.get("toll"), str):  # OpenStreetMap's own tag says yes or no, not how much
            del row["toll"]
        rows.append(row | {"speed": mean_kmh(arc.get("speed_kph")) or mean_kmh(arc.get("maxspeed"))})
    speeds = np.array([row["speed"] for row in rows], float)
    usual = usual_speeds((arc.get("highway") for arc in arcs), speeds)
    lacking = [n for n, row in enumerate(rows) if not row["speed"] and pd.isna(row.get("time"))]
    for n in lacking:
        rows[n]["speed"] = options.speed or usual[n]
    if options.speed is None:
        warn_of_usual_speeds(name, len(lacking), len(rows), "edges")
    degrees = bool(re.search(r"(?i)\b4326$|^wgs ?84$|longlat", str(crs)))
    columns = {column: column for column in ("node", "x", "y", "elevation", "through")}
    if not degrees and all("lon" in node and "lat" in node for node in nodes):
        columns, degrees = columns | {"x": "lon", "y": "lat"}, True
    places = [{column: node[tag] for column, tag in columns.items() if tag in node} for node in nodes]
    geographic = degrees if options.geographic is None else options.geographic
    return rows, places, replace(options, length_unit=options.length_unit or "m", geographic=geographic)
