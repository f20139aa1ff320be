"""From coordinates to the nearest node or road from which a car can reach the others, and return."""

import re
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.core.model.geometry import great_circle_km
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.io.files import note, warn
from evlab.io.formats.layers import in_degrees
from evlab.io.placing.cutting import cut_arcs
from evlab.io.placing.lines import Lines, components, on_sphere
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table
from evlab.io.tables.text import NO_SUCH_NODE

FAR_KM = 0.5
ONE_POINT_KM = 0.005  # along a road, within which rows share a node
# The headings of arcs that hold a class of road, and the classes beside which nothing can stand.
_CLASS = re.compile(r"highway|route|(f|road)?class|(link|facility)?type|linktypename")
_NO_ROAD = re.compile(r"ferry|shuttle_train|centroid|zone.?conn|^connector$", re.IGNORECASE)


def main_nodes(network: Network, *, zones: bool = False) -> Flags:
    """The nodes of the main network: its largest strongly connected component.

    Where roads mostly run one way, as in a corridor, there is no such component to speak of, and the largest
    weakly connected one serves. `zones` adds the nodes that none may cross, if they are joined to it.
    """
    count, tail, head = len(network.ids), network.tail, network.head
    inner = network.through[tail] & network.through[head]
    if not inner.any():
        inner[:] = True
    parts = (components(count, tail[inner], head[inner], kind) for kind in ("strong", "weak"))
    strong, weak = (part == np.bincount(part).argmax() for part in parts)
    main = strong if strong.sum() > 1 and 3 * strong.sum() >= weak.sum() else weak
    if zones:
        main |= np.isin(np.arange(count), np.intersect1d(tail[main[head]], head[main[tail]]))
    return main


def nearest_nodes(network: Network, x: Any, y: Any) -> list[Any]:
    """The nearest node to each point, among those of the main network.

    The main network is the largest set of nodes that can all reach one another, so a point never lands on a
    cut-off car park or on a motorway that leaves the map.

    Args:
        network: Roads whose nodes have coordinates.
        x, y: The points, in the network's coordinates: longitudes and latitudes, if it is geographic.

    Returns:
        A node id for each point.

    Raises:
        InputError: The nodes have no coordinates, or x and y are not numbers in pairs.

    >>> import evlab
    >>> roads = evlab.Network([(1, 2, 5), (2, 1, 5), (2, 3, 5)], {"node": [1, 2, 3], "x": [0, 5, 9], "y": 0})
    >>> nearest_nodes(roads, [1, 9], [0, 0])
    [1, 2]
    """
    try:
        x, y = np.array([np.atleast_1d(x), np.atleast_1d(y)], dtype=float)
    except (TypeError, ValueError):
        raise InputError("x and y must be numbers, as many of one as of the other.") from None
    if not np.isfinite(x + y).all():
        raise InputError(f"Point {np.isfinite(x + y).argmin()} must have finite coordinates.")
    return [network.ids[position] for position in snap(network, x, y)[0]]


def snap(network: Network, x: Floats, y: Floats, *, zones: bool = False) -> tuple[Ints, Floats]:
    """The position of each point's node, and how far off it is: in km, or in the units of a plane."""
    from scipy.spatial import KDTree

    usable = np.flatnonzero(np.isfinite(network.x + network.y) & main_nodes(network, zones=zones))
    if not usable.size:
        raise InputError("The nodes of the main network have no coordinates. Give them x and y.")
    space = on_sphere if network.geographic else lambda x, y: np.column_stack([x, y])
    moved, found = KDTree(space(network.x[usable], network.y[usable])).query(space(x, y))
    nearest = usable[found]
    if network.geographic:
        moved = great_circle_km(x, y, network.x[nearest], network.y[nearest])
    return nearest, moved


def usable_arcs(network: Network) -> Flags:
    """Where something may stand: on roads of the main network, but on no ferry or zone connector."""
    arcs, main = network.arcs, main_nodes(network)
    usable = main[network.tail] & main[network.head]
    road = (
        network.through[network.tail] & network.through[network.head] & (network.time > 0) & ~network.ferries
    )
    for heading, column in arcs.items():
        if key(str(heading)) in ("ferry", "connector", "centroidconnector"):
            road &= ~column.isin([True, "yes"]).to_numpy()
        elif _CLASS.fullmatch(key(str(heading))):
            road &= ~column.isin([kind for kind in column.unique() if _NO_ROAD.search(str(kind))]).to_numpy()
    return usable & road if (usable & road).any() else usable


def nearest_arcs(network: Network, x: Any, y: Any, usable: Flags | None = None) -> tuple[Any, Floats, Floats]:
    """For each point: the row of its nearest arc, how far along that it is from 0 to 1, and how far off.

    The distance is in km, or in the units of a plane. The arcs are the `usable_arcs`, or else those given.
    Of a two-way road, either arc may be returned: `Lines.of(network).opposite` has the other.
    """
    known = np.isfinite(network.x + network.y)
    usable = (usable_arcs(network) if usable is None else usable) & known[network.tail] & known[network.head]
    if not usable.any():
        raise InputError("No road of the main network has coordinates at both ends. Give nodes x and y.")
    return Lines.of(network).nearest(np.column_stack([x, y]).astype(float), usable)


def coordinates(
    table: Table, network: Network | None, column: str = "node", crs: Any = None
) -> tuple[list[Any], Any, Floats, Floats]:
    """The node that each row names, or None; the rows that name none; and their x and y.

    The coordinates of a `column` other than node are named after it, as in `origin_longitude`. `crs` is
    that of x and y, if it is not the network's.
    """
    stem = "" if column == "node" else f"{column}_"
    forms = [
        [stem + axis for axis in form] for form in (("longitude", "latitude"), ("x", "y"), ["position"] * 2)
    ]
    axes = max(forms, key=lambda form: (form[0] in table.schema.chosen, form[0] in table))
    nodes = [None] * len(table)
    if column in table or axes[0] not in table:
        nodes = _named(table, network, column, optional=axes[0] in table)
    loose = np.array([node is None for node in nodes], dtype=bool) & (axes[0] in table)
    if not loose.any():
        return nodes, np.flatnonzero(loose), np.zeros(0), np.zeros(0)
    first, degrees = table.where(int(loose.argmax())), axes == forms[0]
    if network is None:
        raise InputError(f"{first} gives coordinates: pass the network, so that the nearest node is found.")
    if not np.isfinite(network.x + network.y).any() or ((degrees or crs) and not network.geographic):
        raise InputError(
            f"{first} gives {' and '.join(dict.fromkeys(axes))}, but the network's nodes have none. Name the "
            "node, or give the nodes x and y (with geographic set, if they are degrees)."
        )
    if axes[1] not in table:
        raise InputError(
            f"{table.name} needs a column {axes[1]!r}: give columns={{{axes[1]!r}: 'its heading'}}."
        )
    if axes == forms[2]:
        x, y = _pairs(table, axes[0], None if crs else network)
    else:
        x, y = (table.numbers(axis, signed=True) for axis in axes)
    if crs is not None and not degrees:
        known = np.isfinite(x + y)
        x[known], y[known] = in_degrees(table.name, np.column_stack([x, y])[known], crs)[0].T
    mend = "" if degrees else ". If x and y are projected, give their crs"
    for axis, values, most in zip(axes, (x, y), (180, 90), strict=True):
        table.refuse(loose & np.isnan(values), axis, "must give the place, unless the row names a node")
        table.refuse(
            loose & (np.abs(values) > most) & network.geographic, axis, f"must be within ±{most}{mend}"
        )
    if table.faults is not None:  # long lists write 0, 0 for a place that is not known
        table.refuse(loose & (x == 0) & (y == 0) & network.geographic, axes[0], "must not be 0, 0")
        loose &= ~pd.Series(table.places).isin(list(table.faults)).to_numpy()
    return nodes, np.flatnonzero(loose), x[loose], y[loose]


def _named(table: Table, network: Network | None, column: str, *, optional: bool) -> list[Any]:
    """The nodes that a column gives by their ids, or by names that are unique."""
    if network is None:
        return table.ids(column, optional=optional)
    names = network.nodes.get("name", pd.Series()).dropna().drop_duplicates(keep=False)
    ids = {name: network.ids[row] for row, name in names.items()} | {node: node for node in network.ids}
    if not optional or table.faults is None:
        return list(map(ids.get, table.ids(column, ids, optional=optional)))
    # A long list would lose the row, although its coordinates say where it is.
    nodes, written = table.ids(column, ids, optional=True, unknown=None), table.cells(column)
    if strays := [row for row, node in enumerate(nodes) if node is None and written[row]]:
        warn(
            f"{table.where(strays[0], column)} is {written[strays[0]]!r}, but {NO_SUCH_NODE}. Such rows "
            f"({len(strays):,}) are placed by their coordinates."
        )
    return list(map(ids.get, nodes))


def _pairs(table: Table, column: str, network: Network | None) -> tuple[Floats, Floats]:
    """The x and y in a column of pairs. Latitude may come first, so the order nearer the roads is taken."""
    x, y, sure = table.pairs(column)
    sample = np.column_stack([x, y])[np.isfinite(x) & (sure == 0)][:2000]
    if network and network.geographic and len(sample):
        as_written, swapped = (
            np.quantile(snap(network, *way.T)[1], 0.05) for way in (sample, sample[:, ::-1])
        )
        note(
            f"{table.name}: in each pair, {'latitude' if swapped < as_written else 'longitude'} comes first."
        )
        if swapped < as_written:
            x, y = np.where(sure, [x, y], [y, x])
    return x, y


def place(
    table: Table,
    network: Any,
    column: str = "node",
    *,
    cut: bool = True,
    zones: bool = False,
    crs: Any = None,
    within: float = np.inf,
    together: float = ONE_POINT_KM,
) -> tuple[Network, list[Any], Floats]:
    """The network, each row's node, and how far the row was moved to it.

    A row that names no node goes on the nearest road, which is `cut` there, or else to the nearest node. New
    nodes take the rows' `name`, and none is made for a row further off than `within`. See also `cut_arcs`.
    """
    nodes, rows, x, y = coordinates(table, network, column, crs)
    moved, found = np.zeros(len(table)), list[Any]()
    if rows.size and cut:
        arcs, parts, moved[rows] = nearest_arcs(network, x, y)
        near, names = moved[rows] <= within, np.array(table.texts("name"), object)
        rows = rows[near]
        network, found = cut_arcs(network, arcs[near], parts[near], names=names[rows], together=together)
    elif rows.size:
        nearest, moved[rows] = snap(network, x, y, zones=zones)
        found = [network.ids[position] for position in nearest.tolist()]
    for row, node in zip(rows.tolist(), found, strict=True):
        nodes[row] = node
    return network, nodes, moved


def warn_if_far(
    table: Table, network: Network | None, nodes: list[Any], moved: Floats, far: float, mend: str = ""
) -> None:
    """Point out the rows that `place` moved further than `far` km."""
    if network is None or not moved.any():
        return
    unit = "km"
    if not network.geographic:  # the plane has no known unit: far is half of a typical arc
        spans = np.hypot(*(axis[network.tail] - axis[network.head] for axis in (network.x, network.y)))
        far, unit = float(np.median(np.nan_to_num(spans))) / 2, "units"
    if (moved > far).any():
        worst = int(moved.argmax())
        warn(
            f"{table.where(worst)} is {moved[worst]:,.1f} {unit} from the nearest node, {nodes[worst]!r}, of "
            f"the main network, where it is placed. Rows moved more than {far:g} {unit}: "
            f"{len({table.places[row] for row in np.flatnonzero(moved > far).tolist()}):,}. Check their "
            f"coordinates, and that the two are not swapped.{mend}"
        )
