"""Demand, as a row for each pair or as a matrix."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, number
from evlab.core.model import Network
from evlab.io import plausibility
from evlab.io.demand import places
from evlab.io.demand.trips import by_vehicle, demand_frame, hours_in, known_nodes, of_vehicle, period_of
from evlab.io.demand.zones import between_zones
from evlab.io.files import as_path, warn
from evlab.io.formats import Format, Reader, gmns, layers, omx, tntp
from evlab.io.options import DEMAND_OPTIONS, TEXT_OPTIONS, Options
from evlab.io.tables.cells import MISSING, TOTALS, cell_of, id_of, readings, text_of
from evlab.io.tables.columns import DEMAND
from evlab.io.tables.reading import Grid, find_table, grids, no_table, read_table
from evlab.io.tables.table import Table


def read_demand(source: Any, network: Network | None = None, **options: Any) -> pd.DataFrame:
    """A table of `origin`, `destination` and `flow`, in vehicles per hour.

    Args:
        source: A CSV file, workbook or DataFrame, with a row for each pair of nodes or of points, or a
            matrix with origins down the side; a TNTP trips file; an OMX file; a GMNS folder; or a table or
            layer of places, for `gravity_demand`. Or one of these for each type of vehicle, in a dict.
        network: If given, each node is looked up in it, so that an unknown one is refused by its row.
            Coordinates need it.
        options: `period`, over which the trips are counted, such as "day" or "3 h"; `vehicle`, the type of
            the rows that name none; `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`;
            `matrix` and `mapping` for OMX; `far`, `within` and `crs` for coordinates; `trips`, `decay` and
            `layer` for places; `zones`, a table or layer that says where the zones are between which the
            trips go; and `estimate`, a sentence for reports which says that flows are not counts.

    Returns:
        A row for each pair, with its `vehicle` if any is named. A matrix gives only the cells above 0.

    Raises:
        InputError: If a row is faulty or names no node, or an option does not apply.

    >>> read_demand(pd.DataFrame([[0, 5], [2, 0]], ["A", "B"], ["A", "B"])).values.tolist()
    [['A', 'B', 5.0], ['B', 'A', 2.0]]
    """
    if isinstance(source, Mapping):
        return by_vehicle(source, lambda each: read_demand(each, network, **options))
    return placed_demand(source, network, options, on_roads=False)[1]


def placed_demand(
    source: Any, network: Any, options: Mapping[str, Any], *, on_roads: bool = True
) -> tuple[Network, pd.DataFrame]:
    """The network and `read_demand`. Places and zones give nodes their names, and cut roads if `on_roads`."""
    options = {name: value for name, value in options.items() if value is not None}
    if "zones" in options:
        network, demand = between_zones(partial(_as_written, source), network, on_roads, **options)
    elif callable(demand := DEMANDS.read(source, network, options=options)):
        network, demand = demand(on_roads=on_roads)
    hourly = "period" in options or "estimate" in demand.attrs
    if not (hourly or isinstance(source, Table) or tntp.is_tntp(source)):
        plausibility.check_demand(demand, network, source)
    if options.get("estimate") is not None:
        demand.attrs["estimate"] = str(options["estimate"])
    return network, of_vehicle(demand, options.get("vehicle"))


def _as_written(source: Any, options: Mapping[str, Any]) -> pd.DataFrame:
    """Trips whose ends are looked up in no network."""
    demand = DEMANDS.read(source, None, options=options)
    if callable(demand) or gmns.is_folder(source):
        raise InputError("The option zones is for a table or matrix of trips between zones. Remove it.")
    return demand


def _from_gmns(folder: Path, network: Network | None, options: Options) -> pd.DataFrame:
    network = network or gmns.read_gmns(folder, replace(options, columns=None))
    return gmns.read_gmns_demand(folder, network, options)


def _from_tntp(path: Path, network: Network | None, options: Options) -> pd.DataFrame:
    options.refuse(TEXT_OPTIONS, "a TNTP file")
    return demand_frame(tntp.trips_table(path), network, options, zoned=True)


def _from_table(
    source: Any,
    network: Network | None,
    options: Options,
    *,
    far: float | None = None,
    within: float | None = None,
    crs: Any = None,
    layer: str | None = None,
    trips: float | None = None,
    decay: float | None = None,
    estimate: str | None = None,
) -> Any:
    """The demand of a table or a layer. For places it is a function, which is yet to place them."""
    nodes = known_nodes(network)
    in_file = not isinstance(source, pd.DataFrame | Table) and not layers.is_layer(source)
    ways = grids(as_path(source), DEMAND, options) if in_file else []
    points = places.find_located(source, ways, options, nodes, layer, crs)
    reach = places.Placement(far, within, crs)
    if points is not None and "population" in points:
        if trips is not None and options.period is not None:
            trips = number("trips", trips) / hours_in(options.period)
        options.refuse(["period"] * (trips is None), "places, unless trips is given")
        return partial(places.gravity, points, network, reach, trips, 2.0 if decay is None else decay)
    if trips is not None or decay is not None:
        option = "decay" if trips is None else "trips"
        raise InputError(f"The option {option} does not apply to this table of trips. Remove it.")
    if points is not None:
        return places.trips_between_points(points, network, reach, options)
    return demand_frame(_pairs(source, ways, nodes, options), network, options)


def _pairs(source: Any, ways: list[Grid], nodes: tuple[Any, ...], options: Options) -> Table:
    """A table with a row for each pair of nodes, from a source that has such rows or holds a matrix."""
    if isinstance(source, Table):
        return source
    schema = DEMAND.mapped(options.columns)
    if isinstance(source, pd.DataFrame):
        labels = {*map(str, source.index)} & {*map(str, source.columns)}
        headings = [str(name) for name in (*source.columns, *source.index.names) if str(name) not in labels]
        if schema.named(headings) >= {"destination", "flow"}:
            return read_table(source, DEMAND, options)
        return _matrix([_grid_of(source)], nodes, options)
    table = find_table(ways, schema, options)
    # In a matrix of zones A to D with a Total, the headings D and Total only look like those of rows.
    if table is None or (
        table.headings["destination"] in table.cells("origin") and table.others.keys() & table.cells("origin")
    ):
        return _matrix(ways, nodes, options)
    grid = next(way for way in ways if way.name == table.name)
    headed = (line for line, row in grid.top() if all(h in "".join(row) for h in table.headings.values()))
    return _titled(table, grid, next(headed, 0), options)


def _grid_of(matrix: pd.DataFrame) -> Grid:
    """A DataFrame as its CSV file would be. Its origins are its index, unless that only numbers the rows."""
    if list(matrix.columns) == [0, 1, 2] and list(matrix.index) == [0, 1, 2]:
        raise InputError(
            "demand has three rows and columns with no labels, so it may be a matrix or three pairs. Name "
            "the columns origin, destination and flow, or pass matrix.stack().reset_index() with those names."
        )
    # pandas reads headings as text, even above origins that it reads as numbers.
    label = cell_of if pd.api.types.is_string_dtype(matrix.index) else str
    title, counted = (
        [str(matrix.index.name or "")],
        isinstance(matrix.index, pd.RangeIndex) and matrix.index.start == 0,
    )
    if not counted or set(matrix.index) <= set(matrix.columns):
        matrix = matrix.rename_axis(index="").reset_index() if matrix.index.nlevels == 1 else matrix
    rows = [title, ["" if name in ("", "Unnamed: 0") else label(name) for name in matrix.columns]]
    rows += [[cell_of(value) for value in row] for row in matrix.itertuples(index=False, name=None)]
    return Grid("demand", ",", lambda: enumerate(rows, -1), decimal=".")


# Each function takes the source, the network or None and the `Options`, and then its own options as keywords.
DEMANDS = Reader(
    [
        Format("a GMNS folder", _from_gmns, gmns.is_folder),
        Format("a TNTP file", _from_tntp, tntp.is_tntp),
        Format("an OMX file", omx.read_omx, omx.SUFFIXES),
        Format("a GIS layer", _from_table, layers.is_layer),
        Format("a table", partial(_from_table, layer=None), lambda _: True),
    ],
    (*TEXT_OPTIONS, *DEMAND_OPTIONS),
)


def _matrix(ways: list[Grid], nodes: tuple[Any, ...], options: Options) -> Table:
    """The cells of a matrix as a table of pairs. Empty cells and zeros are no demand."""
    found = [(grid, head) for grid in ways if grid.delimiter != " " and (head := _matrix_top(grid, nodes))]
    if not found:
        fault = no_table(ways, DEMAND.mapped(options.columns))
        raise InputError(f"{fault} Or lay it out as a matrix: origins down the side, destinations on top.")
    if len(found) > 1 and not ways[0].delimiter:
        raise InputError(f"{found[0][0].name} is one of several with a matrix. Give the sheet.")
    grid, (top, heading) = max(found, key=lambda way: len(way[1][1]))
    body = [(line, row) for line, row in grid.rows() if line > top]
    side = min(next(index for index, cell in enumerate(row) if cell) for _, row in body)
    labels = {*heading[side + 1 :], *(row[side] for _, row in body)}
    if totals := {label for label in labels if text_of(label).lower() in (*TOTALS, "all")} - set(nodes):
        warn(f"{grid.name}: {text_of(min(totals))!r} is taken for a sum, not a zone, and is not read.")
    _refuse_repeats([(top, zone) for zone in heading[side + 1 :]], grid.name, "destination")
    _refuse_repeats([(line, row[side]) for line, row in body], grid.name, "origin")
    entries = []
    for line, row in body:
        if len(row) > len(heading):
            raise InputError(f"{grid.name}, row {line} has {row[-1][:40]!r} beyond the last destination.")
        entries += [
            (row[side], zone, cell, f"row {line}, under {zone!r}")
            for zone, cell in zip(heading[side + 1 :], row[side + 1 :], strict=False)
            if cell not in ("", "0", "0.0") and zone not in totals and row[side] not in totals
        ]
    *columns, places = zip(*entries, strict=True) if entries else [()] * 4
    table = Table(
        grid.name,
        DEMAND,
        ["origin", "destination", "flow"],
        columns,
        places,
        delimiter=grid.delimiter,
        decimal=grid.decimal or options.decimal,
    )
    table.keep(np.nan_to_num(table.numbers("flow")) > 0)
    return _titled(table, grid, top, options, *heading[: side + 1])


def _titled(table: Table, grid: Grid, top: int, options: Options, *corner: str) -> Table:
    """The table with the period that its title states, above the row `top`, as the unit of its flows."""
    title = " ".join([*(cell for line, row in grid.top() if line < top for cell in row), *corner]).strip()
    if not (options.period or table.units["flow"]) and (period := period_of(table.name, title, options)):
        table.units["flow"] = f"veh/{period}"
    return table


def _matrix_top(grid: Grid, nodes: tuple[Any, ...]) -> tuple[int, list[str]] | None:
    """The row of destinations, if the grid is a matrix and not a table of pairs with faulty headings."""
    rows = list(grid.top())
    known = set(nodes)
    for index, (line, heading) in enumerate(rows[:-1]):
        below = [row for _, row in rows[index + 1 :]]
        side = min(next(place for place, cell in enumerate(row) if cell) for row in below)
        corner, zones = "".join(heading[: side + 1]), [zone for zone in heading[side + 1 :] if zone]
        labels = {row[side] for row in below}
        cells = [cell for cell in below[0][side + 1 :] if cell.lower() not in MISSING]
        if (
            not zones
            or len(heading) < len(below[0])
            or DEMAND.named(z for z in zones if z not in labels) - {"flow"}
        ):
            continue
        titled = not corner or corner not in labels and id_of(corner) not in known and not corner.isdecimal()
        # Under a row that is as wide, this may be a row of pairs, whose destination is an origin too.
        wide = index and len(rows[index - 1][1]) >= len(heading)
        chance = max(1, min(len(labels), len(zones)) // 2) if wide else 0
        square = len(labels & set(zones)) > chance or all(id_of(zone) in known for zone in zones)
        marked = not corner or re.search(r"[/\\]", corner)
        if titled and (square or marked and all(readings(cell)[0] for cell in cells)):
            return line, heading
    return None


def _refuse_repeats(labels: list[tuple[int, str]], name: str, role: str) -> None:
    seen = set()
    for line, label in labels:
        if label and label in seen:
            raise InputError(f"{name}, row {line} repeats the {role} {label!r}. Merge the two.")
        seen.add(label)
