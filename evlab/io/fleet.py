"""Chargers and vehicles, with their curves: from tables, registers, GIS layers and the catalogue."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, number
from evlab.core.model import Breaks, Charger, Network, Vehicle
from evlab.io import plausibility as sense
from evlab.io.files import as_path, blaming, warn
from evlab.io.formats import layers, registers
from evlab.io.formats.catalogue import read_catalogue
from evlab.io.options import TEXT_OPTIONS, Options, check_flags
from evlab.io.placing.nearest import FAR_KM, locate, warn_if_far
from evlab.io.tables.cells import MISSING, cell_of, text_of
from evlab.io.tables.columns import CHARGERS, VEHICLES
from evlab.io.tables.reading import Grid, find_table, grids, no_table, read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import is_inverse, size

T = TypeVar("T")
_SIZES = ("plugs", "grid", "room")
_WITHIN = " To leave out those that are far, give within (km)."
_JSON = (".json", ".jsonl", ".ndjson")
_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_POINTED = _NUMBER.replace("[.,]", r"\.")
_STEP = re.compile(
    rf"({_NUMBER})\s*(%?)\s*[:=]\s*({_NUMBER}(?![\d.]*%?:))(?:\s*kw)?"
    rf"|[(\[]\s*({_POINTED})\s*(%?)\s*,\s*({_POINTED})\s*[)\]]"
)


def read_chargers(
    source: Any,
    network: Network | None = None,
    *,
    far: float = FAR_KM,
    within: float | None = None,
    least_power: float | None = None,
    merge: bool | None = None,
    assumed_power: Any = None,
    layer: str | None = None,
    crs: Any = None,
    **options: Any,
) -> list[Charger]:
    """Chargers from a table, a GIS layer of points, or a public register as it was downloaded.

    The registers are the AFDC's, the Bundesnetzagentur's, the National Chargepoint Registry and Open Charge
    Map's JSON. Their stations that are not electric, public and open are left out, as are faulty rows. A
    warning counts the plugs that are left out, and another states any power that is assumed.

    Args:
        source: A register, or a table with `power`, and `node` or else `longitude` and `latitude`.
        network: Where they stand. Coordinates move to the nearest node of its main network.
        far: A move longer than this many km gives a warning, unless `within` is given.
        within: Leave out chargers further than this many km from the nearest node.
        least_power: Leave out plugs of fewer kW.
        merge: Whether like rows at one node become one station with one queue. Those of a register do.
        assumed_power: kW of the DC plugs whose power a register does not state, or a dict with any of
            "level1", "level2" and "dc".
        layer: The layer of a GIS file that has several.
        crs: The coordinate reference system of `x` and `y`, or of a layer that states none: "EPSG:27700".
        options: `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`.

    Returns:
        The chargers, in the order of their rows.

    Raises:
        InputError: The file is of no known layout, or a row of a table that is no register is faulty.

    >>> pillars = pd.DataFrame({"node": ["A", "A", "B"], "power": [150, 150, 50], "plugs": 2})
    >>> [(charger.node, charger.plugs) for charger in read_chargers(pillars, merge=True)]
    [('A', 4), ('B', 2)]
    """
    check_flags(merge=merge)
    left, assumed = registers.LeftOut(), registers.assumed_powers(assumed_power)
    table, is_register = _charger_table(source, Options.of(options, TEXT_OPTIONS), layer, crs, assumed, left)
    if assumed_power is not None and not is_register:
        raise InputError(f"{table.name} is no register, so the option assumed_power does not apply.")
    table.warn_of_others(kept=False)
    nodes, moved = locate(table, network, crs=crs)
    numbers = {
        "power": table.numbers("power", required=True, positive=True),
        **{name: table.numbers(name, positive=True, unlimited=True) for name in ("plugs", "grid")},
        "room": table.numbers("room", unlimited=True),
        **{
            name: table.numbers(name)
            for name in ("setup", "price", "fee", "site_cost", "plug_cost", "efficiency")
        },
    }
    rules = {}
    if least_power is not None:
        least_power = number("least_power", least_power)
        rules[f"below {least_power:g} kW"] = numbers["power"] < least_power
    if within is not None:
        if moved.any() and network is not None and not network.geographic:
            raise InputError("within is in km, so it needs a network in longitude and latitude.")
        within = number("within", within)
        rules[f"more than {within:g} km from the network"] = moved > within
    kept = np.ones(len(table), bool)
    for reason, out in rules.items():
        for row in np.flatnonzero(kept & out).tolist():
            left.add(reason, table.places[row], numbers["plugs"][row])
        kept &= ~out
    table.keep(kept)
    columns = {name: values[kept].tolist() for name, values in numbers.items()}
    columns["node"] = [node for node, keep in zip(nodes, kept, strict=True) if keep]
    chargers = _each(Charger, table, columns, ("name", "operator"))
    left.report(table.name, sum(charger.plugs or 0 for charger in chargers))
    if within is None:
        warn_if_far(table, network, columns["node"], moved[kept], number("far", far), _WITHIN)
    sense.check_chargers(chargers, table)
    return _pooled(chargers, table, True if merge is None and is_register else merge)


def _charger_table(
    source: Any,
    options: Options,
    layer: str | None,
    crs: Any,
    assumed: dict[str, float],
    left: registers.LeftOut,
) -> tuple[Table, bool]:
    """A row for each charger, and whether they come from a register."""
    schema = CHARGERS.mapped(options.columns)
    source = source if isinstance(source, pd.DataFrame | Table) else as_path(source)
    if isinstance(source, Path) and layers.is_layer(source):
        options.refuse(["sheet", "decimal"], "a GIS layer")
        points = layers.read_points(source, schema, layer, crs, options.encoding)
        found = registers.find_register([_grid(points.name, points.attributes)], schema, assumed, left)
        return (points.table(schema), False) if found is None else (found, True)
    layers.refuse_layer(layer)
    if isinstance(source, Table):
        return source, False
    if isinstance(source, pd.DataFrame):
        found = registers.find_register([_grid("chargers", source)], schema, assumed, left)
        return (read_table(source, CHARGERS, options), False) if found is None else (found, True)
    if source.suffix.lower() in _JSON:
        options.refuse(["sheet", "decimal", "columns"], "a JSON file")
        return registers.read_open_charge_map(source, options.encoding, assumed, left), True
    options = replace(options, encoding=options.encoding or registers.code_page(source))
    try:
        ways = grids(source, schema, options)
    except InputError as fault:  # a stray byte in a name must not cost a whole register
        found = registers.find_register(grids(source, schema, options, lossy=True), schema, assumed, left)
        if found is None:
            raise
        warn(f"{fault} For now, such letters are replaced.")
        return found, True
    if (found := registers.find_register(ways, schema, assumed, left)) is not None:
        return found, True
    if (found := find_table(ways, schema, options)) is None:
        raise no_table(ways, schema)
    return found, False


def _grid(name: str, frame: pd.DataFrame) -> Grid:
    """A frame's headings as row 0, and its rows from 1."""

    def read() -> Iterator[tuple[int, list[str]]]:
        for place, row in enumerate(chain([frame.columns], frame.itertuples(index=False))):
            yield place, [cell_of(value) for value in row]

    return Grid(name, ",", read)


def _pooled(chargers: list[Charger], table: Table, merge: bool | None) -> list[Charger]:
    """Rows are alike if they differ only in their name and size. Unless told, only warn of them."""
    alike: dict[Any, list[int]] = {}
    for row, charger in enumerate(chargers):
        sizes = {size: getattr(charger, size) is None for size in _SIZES}
        alike.setdefault(tuple((vars(charger) | sizes | {"name": None}).values()), []).append(row)
    if merge:
        return [_together([chargers[row] for row in rows]) for rows in alike.values()]
    apart = [rows for rows in alike.values() if len(rows) > 1 and chargers[rows[0]].plugs]
    if apart and merge is None and not table.saved:
        warn(
            f"{table.where(apart[0][0])} is one of {len(apart[0]):,} like rows at the node "
            f"{chargers[apart[0][0]].node!r}, which do not share a queue, so waits are longer than at one "
            f"station. Sets of like rows: {len(apart):,}. Give merge=True to pool each, or merge=False."
        )
    return chargers


def _together(like: list[Charger]) -> Charger:
    if len(like) == 1:
        return like[0]
    sizes = {
        size: sum(getattr(each, size) for each in like)
        for size in _SIZES
        if getattr(like[0], size) is not None
    }
    return like[0].replace(**sizes)


def read_vehicles(
    source: Any, *, names: Any = None, as_driven: bool = False, **options: Any
) -> list[Vehicle]:
    """Vehicle types from a table, or by name from the open-ev-data catalogue.

    In a table, `initial`, `reserve` and `final` are kWh, or percentages of the battery where they say so,
    and `initial` may be a range such as `40-80%`. A `curve` is steps of fraction and kW: `0:150 80%:35`.
    A `consumption` may be pairs of km/h and its value there: `90:0.16 120:0.22`. Breaks take two columns,
    `break_every` and `break_minutes`.

    Args:
        source: A CSV file, a workbook, a DataFrame, or the catalogue's `ev-data.json`.
        names: The models to take from the catalogue, which then share the demand equally, or a share for
            each model. By default, every battery car.
        as_driven: Give each type the habits of `Vehicle.as_driven`. A column of this name says so row by row.
        options: `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`.

    Returns:
        The vehicle types, in the order of their rows or names.

    Raises:
        InputError: A row is faulty, or a name fits no model or several.

    >>> read_vehicles(pd.DataFrame({"battery": [60], "initial": ["50-100%"]}))[0].initial
    (30.0, 60.0)
    """
    chosen = Options.of(options, TEXT_OPTIONS)
    check_flags(as_driven=as_driven)
    if not isinstance(source, pd.DataFrame | Table) and as_path(source).suffix.lower() in _JSON:
        chosen.refuse(["sheet", "decimal", "columns"], "a JSON file")
        listed = read_catalogue(as_path(source), names, chosen.encoding)
        return [vehicle.as_driven() if as_driven else vehicle for vehicle in listed]
    if names is not None:
        raise InputError("The option names applies only to the catalogue's JSON file. Remove it.")
    table = read_table(source, VEHICLES, chosen)
    table.warn_of_others(kept=False)
    battery = table.numbers("battery", required=True, positive=True)
    for name in ("initial", "reserve", "final"):
        if "soc" in table.headings.get(name, "").lower() and not table.units[name]:
            bare = [cell[-1:].isdigit() for cell in table.cells(name)]
            table.refuse(
                bare, name, "may be kWh, % or a fraction. Add (kWh), (%) or (fraction) to the heading"
            )
    share = table.numbers("share")
    table.refuse(share > 1, "share", "must be a fraction of the demand, such as 0.4 or 40%")
    if not table.saved and (table.numbers("charging_speed") > 5).any():
        warn(f"{table.name}: charging_speed is a factor such as 0.77, so it is not read. Name a kW 'power'.")
        table.set_aside("charging_speed")
    columns = {
        "battery": battery,
        "share": share,
        "consumption": _consumptions(table),
        "breaks": _breaks(table),
        **{name: table.numbers(name) for name in ("charge_to", "charging_speed", "top_speed")},
        "initial": table.spans("initial", whole=battery),
        **{name: table.numbers(name, whole=battery) for name in ("reserve", "final")},
        **{name: table.numbers(name, positive=True) for name in ("power", "mass", "value_of_time")},
    }
    vehicles = _each(Vehicle, table, columns, ("name",))
    sense.check_vehicles(vehicles, table)
    habits = [as_driven if flag is None else flag for flag in table.flags("as_driven")]
    return [car.as_driven() if has else car for car, has in zip(vehicles, habits, strict=True)]


def _consumptions(table: Table) -> list[Any]:
    """Each row's kWh per km, or its pairs of km/h and kWh per km."""
    unit, by_speed = table.units.get("consumption"), {}
    for row, cell in enumerate(table.cells("consumption")):
        if _STEP.search(cell):
            pairs = _pairs(table, row, "consumption", "pairs of km/h and kWh/km, such as 90:0.16 120:0.22")
            power = -1 if is_inverse(unit) else 1
            by_speed[row] = [(kmh, size("consumption", unit) * (use and use**power)) for kmh, _, use in pairs]
    if by_speed:
        table.rewrite("consumption", lambda cell: "" if _STEP.search(cell) else cell)
    return [by_speed.get(row, use) for row, use in enumerate(table.numbers("consumption"))]


def _breaks(table: Table) -> list[Breaks | None]:
    every, minutes = (table.numbers(name, positive=True) for name in ("break_every", "break_minutes"))
    for name, own, other in (("break_every", every, minutes), ("break_minutes", minutes, every)):
        table.refuse(np.isnan(own) & (other > 0), name, "breaks need both break_every and break_minutes")
    return [Breaks(*pair) if pair[0] > 0 else None for pair in zip(every, minutes, strict=True)]


def _each(kind: type[T], table: Table, columns: dict[str, Any], texts: tuple[str, ...]) -> list[T]:
    """One value for each row. An empty cell takes the default."""
    columns = columns | {
        name: [text_of(cell) if cell else None for cell in table.cells(name)] for name in texts
    }
    built = []
    for row in range(len(table)):
        given = {
            field: values[row] for field, values in columns.items() if values[row] == values[row]
        }  # not NaN
        curve = _curve(table, row)
        with blaming(table.where(row)):
            built.append(kind(**given | {"curve": curve}))
    return built


def _curve(table: Table, row: int) -> list[tuple[float, float]] | None:
    steps = _pairs(table, row, "curve", "steps of fraction and kW, such as 0:150 0.5:90 0.8:35")
    all_percent = any(start > 1 for start, _, _ in steps) and not any(percent for _, percent, _ in steps)
    return [(start / 100 if percent or all_percent else start, kw) for start, percent, kw in steps] or None


def _pairs(table: Table, row: int, column: str, form: str) -> list[tuple[float, bool, float]]:
    """The pairs of numbers in a cell, and between them whether the first is a percentage."""
    text = text_of(table.cells(column)[row]).lower()
    if text in MISSING:
        return []
    if re.search(r"\d{400}", text) or _STEP.sub("", text).strip(" \n,;|()[]{}"):
        table.refuse(np.arange(len(table)) == row, column, f"must be {form}")
    pairs = [found[:3] if found[0] else found[3:] for found in _STEP.findall(text)]
    return [
        (float(a.replace(",", ".")), bool(percent), float(b.replace(",", "."))) for a, percent, b in pairs
    ]
