"""A network from a GIS layer of lines: nodes at their ends, and lengths from their shapes."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.core.model.geometry import EARTH_RADIUS_KM, great_circle_km
from evlab.core.model.tables import Floats
from evlab.io.files import as_path, warn
from evlab.io.formats.layers import Layer, is_layer, layer_names, read_layer, read_points
from evlab.io.formats.streets import is_osmnx
from evlab.io.options import Options
from evlab.io.placing.nearest import main_nodes, on_sphere
from evlab.io.roads.directions import keep_roads
from evlab.io.roads.tables import build_network
from evlab.io.tables.columns import ARCS, NODES, Schema, key
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import size

JOIN_KM = 0.0005  # line ends this near are one node
_ADDITIVE = ("time", "length", "energy", "toll", "rise")
_PATHS = r"footway|path|cycleway|steps|pedestrian|bridleway|track(_grade\d)?"


def read_lines(path: Path, options: Options, *, layer: str | None = None, crs: Any = None) -> Network:
    """The network of a layer of roads, whose attributes are read like the columns of a table of arcs.

    Args:
        layer: Its name, if the file holds several of lines.
        crs: Its coordinate reference system, such as "EPSG:27700", if the file states none or a wrong one.
    """
    options.refuse(["sheet", "decimal"], "a GIS layer")
    schema = ARCS.mapped(options.columns)
    roads = _for_cars(_with_shapes(read_layer(path, "arcs", layer, crs, options.encoding)))
    headings = _headings(roads, schema)
    numbered = "source" in headings and "target" in headings
    if not numbered:
        options.refuse(["nodes"], "lines that have no ids of nodes")
        roads = _noded(roads, headings)
    if "length" in headings:
        options = _with_length_unit(roads, schema, options, headings["length"])
    elif roads.geographic or options.length_unit is not None:
        roads.attributes["length"] = _lengths(roads) * (
            1 if roads.geographic else size("length", options.length_unit)
        )
        options = replace(options, length_unit=None)
    elif "time" not in headings:
        raise InputError(f"{roads.name} has no time, length or CRS. Give the crs, or length_unit='m'.")
    import shapely

    points, line = shapely.get_coordinates(roads.shapes, return_index=True)  # any gap in a line is bridged
    roads.attributes["geometry"] = shapely.to_wkt(
        shapely.linestrings(points, indices=line), rounding_precision=7
    )
    arcs = roads.table(schema)
    nodes = _given_nodes(path, crs, options, arcs) if numbered else None
    options = options if options.geographic is not None else replace(options, geographic=roads.geographic)
    roads = replace(roads, shapes=roads.shapes[keep_roads(arcs)])
    network = build_network(arcs, nodes or _end_nodes(roads, arcs), options)
    if not numbered:
        _warn_if_broken(network, roads, options)
    return _oriented(network)


def _oriented(network: Network) -> Network:
    """The network with each arc's shape running from its source to its target."""
    import shapely

    arcs = network.arcs
    shapes = shapely.from_wkt(arcs["geometry"].to_numpy(object))
    starts = shapely.get_point(shapes, 0)
    tails, heads = (shapely.points(network.x[end], network.y[end]) for end in (network.tail, network.head))
    backward = shapely.distance(starts, heads) < shapely.distance(starts, tails)
    arcs.loc[backward, "geometry"] = shapely.to_wkt(shapely.reverse(shapes[backward]), rounding_precision=7)
    return network.replace(arcs=arcs) if backward.any() else network


def _with_shapes(roads: Layer) -> Layer:
    """The features that have a line, with the parts of each joined where they meet."""
    import shapely

    lines = (shapely.get_dimensions(roads.shapes) == 1) & ~shapely.is_empty(roads.shapes)
    if not lines.any():
        raise InputError(f"{roads.name} holds no lines, so it is no layer of roads.")
    if not lines.all():
        first = roads.attributes.index[lines.argmin()]
        warn(f"{roads.name}: features that are not lines ({(~lines).sum():,}) are left out, such as {first}.")
    attributes, shapes = (
        roads.attributes[lines].drop(columns="geometry", errors="ignore"),
        roads.shapes[lines],
    )
    parted = (shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING) & (shapely.length(shapes) > 0)
    shapes[parted] = shapely.line_merge(shapes[parted], directed=True)
    return replace(roads, attributes=attributes, shapes=shapes)


def _for_cars(roads: Layer) -> Layer:
    """Layers made from OpenStreetMap hold paths too."""
    paths = np.zeros(len(roads.attributes), bool)
    for heading, column in roads.attributes.items():
        if key(heading) in ("fclass", "highway"):
            paths |= column.astype(str).str.fullmatch(_PATHS, na=False).to_numpy(bool)
    if paths.all():
        raise InputError(f"{roads.name} holds only paths and tracks, and no roads for cars.")
    if paths.any():
        warn(f"{roads.name}: paths and tracks ({paths.sum():,}) are left out.")
    return replace(roads, attributes=roads.attributes[~paths].copy(), shapes=roads.shapes[~paths])


def _headings(roads: Layer, schema: Schema) -> dict[str, str]:
    """The attribute that gives each column."""
    names = list(roads.attributes.columns)
    found = [
        (match[1], match[0], name) for name, match in zip(names, schema.matches(names), strict=True) if match
    ]
    return {column: name for _, column, name in sorted(found, reverse=True)}


def _lengths(roads: Layer) -> Floats:
    """km along each line, or the units of a plane."""
    import shapely

    if not roads.geographic:
        return shapely.length(roads.shapes)
    parts, owner = shapely.get_parts(roads.shapes, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    steps = great_circle_km(*points[:-1].T, *points[1:].T) * (part[:-1] == part[1:])
    return np.bincount(owner[part[1:]], steps, len(roads.shapes)).astype(float)


def _noded(roads: Layer, headings: dict[str, str]) -> Layer:
    """The lines with numbered ends. A line is cut where another ends on one of its points, as at a T."""
    import shapely

    parts, owner = shapely.get_parts(roads.shapes, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    first = np.append(True, part[1:] != part[:-1])
    is_end = first | np.roll(first, -1)
    node = _junctions(points, is_end, roads.geographic)
    # A point at a cut is taken twice: it ends one piece and starts the next.
    copies = np.repeat(np.arange(len(points)), 1 + ((node > 0) & ~is_end))
    starts = first[copies] | np.append(False, copies[1:] == copies[:-1])
    shapes = shapely.linestrings(points[copies], indices=starts.cumsum() - 1)
    tails, heads = copies[starts], copies[np.roll(starts, -1)]
    feature = owner[part[tails]]
    # Pieces between two points of the same junction are no roads.
    kept = (node[tails] != node[heads]) | (heads - tails > 2) | (is_end[tails] & is_end[heads])
    pieces = replace(roads, attributes=roads.attributes.iloc[feature[kept]].copy(), shapes=shapes[kept])
    lengths = _lengths(pieces)
    whole = np.bincount(feature[kept], lengths)[feature[kept]]
    share = np.divide(lengths, whole, out=np.ones_like(whole), where=whole > 0)
    attributes = pieces.attributes
    for name in (headings[column] for column in _ADDITIVE if column in headings and (share < 1).any()):
        values = pd.to_numeric(attributes[name], errors="coerce")
        if (unread := values.isna() & attributes[name].notna() & (share < 1)).any():
            raise InputError(f"{roads.name}, feature {unread.idxmax()}: {name!r} must be a plain number.")
        attributes[name] = np.where(share < 1, values * share, attributes[name])
    lone = {headings[end]: f"'{headings[end]}" for end in ("source", "target") if end in headings}
    attributes = attributes.rename(columns=lone).assign(source=node[tails[kept]], target=node[heads[kept]])
    return replace(pieces, attributes=attributes)


def _junctions(points: Floats, is_end: Any, geographic: bool) -> Any:
    """For each point, the number from 1 of the junction that it is at, or 0."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    space = on_sphere(*points.T) * EARTH_RADIUS_KM if geographic else points
    reach = JOIN_KM if geographic else 1e-9 * max(np.ptp(points), 1e-9)
    tree = KDTree(np.unique(space[is_end], axis=0))
    pairs = tree.query_pairs(reach, output_type="ndarray")
    near = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(tree.n, tree.n))
    junction = np.append(connected_components(near, directed=False)[1], -1)
    at = junction[tree.query(space, distance_upper_bound=reach)[1]]
    return pd.factorize(np.where(at < 0, np.nan, at))[0] + 1


def _with_length_unit(roads: Layer, schema: Schema, options: Options, heading: str) -> Options:
    """A length of no stated unit takes the one that fits the shapes. An empty one is measured."""
    stated = pd.to_numeric(roads.attributes[heading], errors="coerce").to_numpy(float)
    if not roads.geographic:
        return options
    km, match = _lengths(roads), schema.match(heading)
    unit = (
        options.length_unit or (match and match[2]) or ("m" if is_osmnx(roads.attributes.columns) else None)
    )
    if not unit and (known := (stated > 0) & (km > 0)).any():
        ratio = np.median(km[known] / stated[known])
        if unit := next((u for u in ("m", "ft", "mi") if 0.9 < ratio / size("length", u) < 1.1), None):
            warn(f"{roads.name}: {heading!r} is read in {unit}, which fits the shapes. Or give length_unit.")
            options = replace(options, length_unit=unit)
    blank = roads.attributes[heading].isna()
    roads.attributes[heading] = np.where(blank, km / size("length", unit), roads.attributes[heading])
    return options


def _given_nodes(path: Path, crs: Any, options: Options, arcs: Table) -> Table | None:
    """The table of the option `nodes`, or else the file's own layer of that name."""
    source, layer = options.nodes, None
    if source is None:
        source, layer = path, next((name for name in layer_names(path) if key(name) == "nodes"), None)
        if layer is None:
            return None
    return read_nodes(source, Options(encoding=options.encoding, columns=options.columns), layer, crs)


def read_nodes(source: Any, options: Options, layer: str | None = None, crs: Any = None) -> Table:
    """A table of nodes, which may be a layer of points."""
    source = as_path(source) if isinstance(source, str) else source
    if not is_layer(source):
        return read_table(source, NODES, options)
    schema = NODES.mapped(options.columns)
    return read_points(source, schema, layer, crs, options.encoding).table(schema)


def _end_nodes(roads: Layer, arcs: Table) -> Table:
    """Each node at the end that its lines share, so that a line drawn backwards does no harm."""
    import shapely

    points, line = shapely.get_coordinates(roads.shapes, return_index=True)
    first = np.append(True, line[1:] != line[:-1])
    starts, ends = (map(tuple, points[which].tolist()) for which in (first, np.roll(first, -1)))
    rows = list(zip(arcs.cells("source"), arcs.cells("target"), starts, ends, strict=True))
    touching = Counter((node, point) for row in rows for node in row[:2] for point in row[2:])
    places: dict[str, tuple[float, ...]] = {}
    for u, v, start, end in rows:
        if touching[u, end] + touching[v, start] > touching[u, start] + touching[v, end]:
            start, end = end, start
        places.setdefault(u, start)
        places.setdefault(v, end)
    places.pop("", None)  # the table of arcs refuses it
    columns = [list(places), *([repr(point[axis]) for point in places.values()] for axis in (0, 1))]
    return Table(roads.name, NODES, ["node", "x", "y"], columns, [f"node {n}" for n in places], decimal=".")


def _warn_if_broken(network: Network, roads: Layer, options: Options) -> None:
    pairs = set(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    if options.two_way is None and len(pairs) > 1 and not any((b, a) in pairs for a, b in pairs if a != b):
        warn(
            f"{roads.name}: each line is one arc, in the direction it was drawn, and none has a way back. "
            "If they are roads in both directions, give two_way=True."
        )
    elif (main := main_nodes(network).mean()) < 0.8:
        warn(
            f"{roads.name}: only {main:.0%} of the nodes can reach one another. Lines join where one ends "
            "on a point of another: split them where they cross, and check their directions."
        )
