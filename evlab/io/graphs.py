"""NetworkX graphs and GraphML files."""

from numbers import Integral
from pathlib import Path
from typing import Any

import networkx as nx

from evlab.errors import InputError
from evlab.io.cells import id_of, value_of
from evlab.io.columns import ARCS, NODES
from evlab.io.files import existing, refuse_entities
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.osm import is_street_graph, street_network
from evlab.io.roads import build_network
from evlab.io.table import Table
from evlab.model import Network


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
    if is_street_graph(graph):
        arcs, nodes, options = street_network(arcs, nodes, graph.graph["crs"], options, name)
    return build_network(
        Table.of_records(name, ARCS, arcs, [f"edge {u} → {v}" for u, v, _ in edges]),
        Table.of_records(name, NODES, nodes, [f"node {node}" for node in graph]),
        options,
    )
