"""Vehicle types, from a table or the catalogue; and the charging curves that chargers have too."""

import re
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Breaks, Vehicle
from evlab.core.model.curves import Curve, checked_curve
from evlab.io import plausibility
from evlab.io.files import as_path, blaming, warn
from evlab.io.formats.catalogue import read_catalogue
from evlab.io.formats.geojson import JSON_ENDINGS
from evlab.io.options import TEXT_OPTIONS, Options, check_flags
from evlab.io.tables.cells import MISSING, readings, text_of
from evlab.io.tables.columns import VEHICLES
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import is_inverse, size

_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_POINTED = _NUMBER.replace("[.,]", r"\.")
_RANGE = re.compile(r"[(\[]?(.*?[\d%a-zA-Z])\s*(?:(?<![eE])[-–—]|\.\.+|\bto\b|;|, )\s*(\d.*?)[)\]]?")
_BREAKS = re.compile(rf"(?:\D*every\W+|[(\[])?({_POINTED})(?:\W+minutes\W+|\s*[:,/]\s*)({_POINTED})[)\]}}]?")
_STEP = re.compile(
    rf"({_NUMBER})\s*(%?)\s*[:=]\s*({_NUMBER}(?![\d.]*%?:))(?:\s*kw)?"
    rf"|[(\[]\s*({_POINTED})\s*(%?)\s*,\s*({_POINTED})\s*[)\]]"
)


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
    if not isinstance(source, pd.DataFrame | Table) and as_path(source).suffix.lower() in JSON_ENDINGS:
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
    columns: dict[str, Any] = {
        "battery": battery,
        "share": share,
        "consumption": _consumptions(table),
        "breaks": _breaks(table),
        **{name: table.numbers(name) for name in ("charge_to", "charging_speed", "top_speed")},
        "initial": _initial_charges(table, battery),
        **{name: table.numbers(name, whole=battery) for name in ("reserve", "final")},
        **{name: table.numbers(name, positive=True) for name in ("power", "mass", "value_of_time")},
    }
    columns |= {"name": table.texts("name"), "curve": curves(table)}
    vehicles = []
    for row in range(len(table)):
        with blaming(table.where(row)):  # NaN stands for an empty cell, which takes the default
            vehicles.append(Vehicle(**{name: v[row] for name, v in columns.items() if v[row] == v[row]}))
    plausibility.check_vehicles(vehicles, table)
    habits = [as_driven if flag is None else flag for flag in table.flags("as_driven")]
    return [car.as_driven() if has else car for car, has in zip(vehicles, habits, strict=True)]


def _initial_charges(table: Table, battery: Any) -> list[Any]:
    """Each row's kWh, or a pair for a range: `20-50%` in one cell, or `initial_min` and `initial_max`."""
    written, ends = table.cells("initial"), []
    halves = [found.groups() if (found := _RANGE.fullmatch(cell[:100])) else (cell, cell) for cell in written]
    least = [first if readings(first)[1] else first + readings(last)[1] for first, last in halves]
    for column, half in (("initial_min", least), ("initial_max", [last for _, last in halves])):
        own, apart = (
            table.numbers("initial", whole=battery, written=half),
            table.numbers(column, whole=battery),
        )
        table.refuse(~np.isnan(own + apart), column, "the row gives initial too. Remove one")
        ends.append(np.fmax(own, apart))
    for column, end in zip(("initial_min", "initial_max"), ends, strict=True):
        table.refuse(np.isnan(end) & ~np.isnan(np.fmax(*ends)), column, "a range has two ends")
    return [(a, b) if a < b or a > b else a for a, b in np.transpose(ends).tolist()]


def _consumptions(table: Table) -> list[Any]:
    """Each row's kWh per km, or its pairs of km/h and kWh per km."""
    unit, by_speed = table.units.get("consumption"), {}
    for row, cell in enumerate(table.cells("consumption")):
        if _STEP.search(cell):
            pairs = _pairs(table, row, "consumption", "pairs of km/h and kWh/km, such as 90:0.16 120:0.22")
            power = -1 if is_inverse(unit) else 1
            by_speed[row] = [(kmh, size("consumption", unit) * (use and use**power)) for kmh, _, use in pairs]
    others = ["" if row in by_speed else cell for row, cell in enumerate(table.cells("consumption"))]
    return [by_speed.get(row, use) for row, use in enumerate(table.numbers("consumption", written=others))]


def _breaks(table: Table) -> list[Breaks | None]:
    every, minutes = (table.numbers(name, positive=True) for name in ("break_every", "break_minutes"))
    for row, cell in enumerate(table.cells("breaks")):
        if cell.lower() in MISSING:
            continue
        here, both = np.arange(len(table)) == row, _BREAKS.fullmatch(cell)
        pair = [*map(float, both.groups())] if both else [0, 0]
        table.refuse(here & (not all(pair)), "breaks", "must be minutes of driving and rest, such as 270:45")
        table.refuse(here & (every + minutes > 0), "breaks", "the row has break_every too. Keep only one")
        every[row], minutes[row] = pair
    for name, own, other in (("break_every", every, minutes), ("break_minutes", minutes, every)):
        table.refuse(np.isnan(own) & (other > 0), name, "breaks need both break_every and break_minutes")
    return [Breaks(*pair) if pair[0] > 0 else None for pair in zip(every, minutes, strict=True)]


def curves(table: Table) -> list[Curve | None]:
    """Each row's charging curve."""
    found: list[Curve | None] = [None] * len(table)
    for row in (row for row, cell in enumerate(table.cells("curve")) if cell):
        steps = _pairs(table, row, "curve", "steps of fraction and kW, such as 0:150 0.5:90 0.8:35")
        all_percent = any(start > 1 for start, _, _ in steps) and not any(percent for _, percent, _ in steps)
        curve = [(start / 100 if percent or all_percent else start, kw) for start, percent, kw in steps]
        with table.excusing(row):
            found[row] = checked_curve("curve", curve or None)
    return found


def _pairs(table: Table, row: int, column: str, form: str) -> list[tuple[float, bool, float]]:
    """The pairs of numbers in a cell, and between them whether the first is a percentage."""
    text = text_of(table.cells(column)[row]).lower()
    if text in MISSING:
        return []
    if re.search(r"\d{400}", text) or _STEP.sub("", text).strip(" \n,;|()[]{}"):
        table.refuse(row, column, f"must be {form}")
        return []
    pairs = [found[:3] if found[0] else found[3:] for found in _STEP.findall(text)]
    return [
        (float(a.replace(",", ".")), bool(percent), float(b.replace(",", "."))) for a, percent, b in pairs
    ]
