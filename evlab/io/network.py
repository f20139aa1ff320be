"""`read_network`: one door to every format of network."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from evlab.errors import InputError
from evlab.io import gmns, graphs, osm, tntp, workbook
from evlab.io.columns import ARCS, NODES
from evlab.io.files import as_path
from evlab.io.options import NETWORK_OPTIONS, Options
from evlab.io.reading import read_table
from evlab.io.roads import build_network
from evlab.model import AnyLaw, Network


def read_network(source: Any, *, law: AnyLaw | None = None, **options: Any) -> Network:
    """A network from a file, a GMNS folder, a NetworkX or OSMnx graph, or a DataFrame.

    Files are CSV, .xlsx, .graphml, .tntp or .osm. Every option is a keyword, and none is required.

    Args:
        law: The congestion law, `BPR()` by default.
        nodes: A table of nodes, for a table of arcs or a TNTP file. A workbook's `nodes` sheet by default.
        time_unit, length_unit, speed_unit: The units of columns whose headings state none.
        speed: km/h on arcs that have a length but neither time nor speed.
        two_way: Whether a row is a road in both directions, where the table does not say.
        geographic: Whether x and y are longitude and latitude.
        hills: False to ignore elevations, which otherwise give each arc an energy.
        consumption, mass: kWh per km on the level, and kg, of the car that hills are reckoned for.
        sheet: The workbook's sheet of arcs.
        encoding: The code page of a CSV file that is not Unicode.
        decimal: "." or ",", for a table in which 1,234 could be either.
    """
    return network_of(source, Options.of(options), law)


def network_of(source: Any, options: Options, law: AnyLaw | None, zones: Collection[Any] = ()) -> Network:
    """`read_network`, keeping these `zones` of a TNTP file even if no arc reaches them."""
    network = _read(source, options, zones)
    return network if law is None else network.replace(law=law)


def _read(source: Any, options: Options, zones: Collection[Any]) -> Network:
    if isinstance(source, nx.Graph):
        return graphs.read_graph(source, options)
    if isinstance(source, pd.DataFrame):
        return _from_tables(source, options)
    path = as_path(source)
    name = path.name.lower()
    if path.is_dir():
        return gmns.read_gmns(path, options)
    if name.endswith(".graphml"):
        return graphs.read_graphml(path, options)
    if name.endswith(osm.SUFFIXES):
        return graphs.read_graph(osm.read_osm(path), options, str(path))
    if name.endswith(".pbf"):
        raise InputError(f"{path}: PBF is not read. Convert it to .osm XML, for example with osmium.")
    if name.endswith(".toml"):
        raise InputError(f"{path} is a scenario: use evlab.load(path).network.")
    if tntp.is_tntp(path):
        options.refuse(
            {*NETWORK_OPTIONS} - {"nodes", "time_unit", "length_unit", "geographic"}, "a TNTP file"
        )
        network = tntp.read_net(
            path,
            nodes=options.nodes,
            time_unit=options.time_unit,
            length_unit=options.length_unit,
            zones=zones,
        )
        return network if options.geographic is None else network.replace(geographic=options.geographic)
    return _from_tables(path, options)


def _from_tables(source: Path | pd.DataFrame, options: Options) -> Network:
    arcs = read_table(source, ARCS, options)
    nodes = options.nodes
    in_workbook = isinstance(source, Path) and source.suffix.lower() in workbook.SUFFIXES
    if nodes is None and in_workbook and workbook.sheet_for("nodes", workbook.sheet_names(source)):
        nodes = source
    text = Options(encoding=options.encoding, decimal=options.decimal)
    return build_network(arcs, None if nodes is None else read_table(nodes, NODES, text), options)
