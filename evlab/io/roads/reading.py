"""`read_network`: the reader for every format of network."""

import sys
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError
from evlab.core.model import AnyLaw, Network
from evlab.io import plausibility
from evlab.io.formats import Format, Reader, gmns, layers, lines, osm, tntp
from evlab.io.options import NETWORK_OPTIONS, Options
from evlab.io.roads.directions import ROADS
from evlab.io.roads.streets import keep_roads
from evlab.io.roads.tables import build_network
from evlab.io.tables import workbook
from evlab.io.tables.reading import read_table


def read_network(source: Any, *, law: AnyLaw | None = None, **options: Any) -> Network:
    """A network from a file, a GMNS folder, a NetworkX or OSMnx graph, or a DataFrame.

    Files are CSV, .xlsx, TNTP, GraphML, OpenStreetMap (.pbf or .osm), GeoPackage, shapefile or GeoJSON.
    Every option is a keyword, and none is required.

    Args:
        source: A path, a graph or a DataFrame.
        options: Any of the keywords below but `law`.
        law: The congestion law, `BPR()` by default.
        nodes: A table of nodes, for a table of arcs or a TNTP file. A workbook's `nodes` sheet by default.
        time_unit, length_unit, speed_unit: The units of columns whose headings state none.
        speed: km/h on arcs that have a length but neither time nor speed.
        two_way: Whether a row is a road in both directions, where the table does not say.
        directions: What the codes in a column of directions mean: `{"H": 1, "B": 0, "T": -1}`.
        capacity_per: "lane" or "link": what a capacity is that of. A link's by default, but a lane's in GMNS.
        geographic: Whether x and y are longitude and latitude.
        hills: False to ignore elevations and grades.
        consumption, mass: kWh per km on the level, and kg, for vehicles on hills that have none of their own.
        sheet: The workbook's sheet of arcs.
        encoding: The code page of a CSV file that is not Unicode.
        decimal: "." or ",", for a table in which 1,234 could be either.
        columns: The heading of each column that evlab does not know by itself: `{"time": "Fahrzeit"}`.
        layer, crs: The layer of a GIS file, and its coordinate reference system if it states none.
        join: How many km apart the ends of a layer's lines may be, and still meet. Half a metre by default.
        ferries: False to leave ferries out, or the km/h of those that state no time.
        trucks: True to read OpenStreetMap's access and speed limits for trucks.
        least_class, capacities: The least class of OpenStreetMap's roads to keep, and whether they congest.

    Returns:
        The network, with arcs in the order of their rows.

    Raises:
        InputError: If the source is faulty or of a format that is not read, or an option does not apply.

    >>> import pandas as pd
    >>> roads = pd.DataFrame({"from": ["A"], "to": ["B"], "Fahrzeit (h)": [0.5], "oneway": ["no"]})
    >>> read_network(roads, columns={"time": "Fahrzeit"}).time.tolist()
    [30.0, 30.0]
    """
    network = NETWORKS.read(source, options=options)
    plausibility.check_network(network, source)
    return network if law is None else network.replace(law=law)


def _is_graph(source: Any) -> bool:
    return "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph)


def _from_graph(source: Any, options: Options) -> Network:
    from evlab.io.formats import graphs  # NetworkX is slow to import

    return (graphs.read_graphml if isinstance(source, Path) else graphs.read_graph)(source, options)


def _from_scenario(path: Path, options: Options) -> Network:
    raise InputError(f"{path} is a scenario: use evlab.load(path).network.")


def _from_tables(source: Any, options: Options) -> Network:
    arcs = read_table(source, ROADS, options)
    keep_roads(arcs, options)
    nodes = options.nodes
    in_workbook = isinstance(source, Path) and source.suffix.lower() in workbook.SUFFIXES
    if nodes is None and in_workbook and workbook.sheet_for("nodes", workbook.sheet_names(source)):
        nodes = source
    text = Options(encoding=options.encoding, decimal=options.decimal, columns=options.columns)
    return build_network(arcs, None if nodes is None else lines.read_nodes(nodes, text, arcs), options)


# Each function takes the source and the `Options`, and then its own options as keywords.
NETWORKS = Reader(
    [
        Format("a graph", _from_graph, _is_graph),
        Format("a GMNS folder", gmns.read_gmns, gmns.is_folder),
        Format("a GraphML file", _from_graph, (".graphml",)),
        Format("an OpenStreetMap file", osm.read_osm, osm.SUFFIXES),
        Format("a GIS layer", lines.read_lines, layers.is_layer),
        Format("a scenario file", _from_scenario, (".toml",)),
        Format("a TNTP file", tntp.read_network, tntp.is_tntp),
        Format("a table", _from_tables, lambda _: True),
    ],
    NETWORK_OPTIONS,
)
