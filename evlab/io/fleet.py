"""Tables of chargers and of vehicles, with their curves."""

import re
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree

from evlab.errors import InputError, number
from evlab.io.cells import MISSING, text_of
from evlab.io.columns import CHARGERS, VEHICLES
from evlab.io.files import blaming, warn
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.reading import read_table
from evlab.io.table import Table
from evlab.model import Charger, Network, Vehicle
from evlab.model.geometry import great_circle_km
from evlab.model.tables import Floats

T = TypeVar("T")
FAR_KM = 0.5
_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_POINTED = _NUMBER.replace("[.,]", r"\.")
_STEP = re.compile(
    rf"({_NUMBER})\s*(%?)\s*[:=]\s*({_NUMBER}(?![\d.]*%?:))(?:\s*kw)?"
    rf"|[(\[]\s*({_POINTED})\s*(%?)\s*,\s*({_POINTED})\s*[)\]]"
)


def read_chargers(
    source: Any, network: Network | None = None, *, far: float = FAR_KM, **options: Any
) -> list[Charger]:
    """Chargers from a CSV file, a workbook or a DataFrame.

    Args:
        source: A table with `power`, and `node` or else `longitude` and `latitude` (or `x` and `y`).
        network: Where they stand. It is needed to move a charger from its coordinates to the nearest node.
        far: A move longer than this many km gives a warning.
        options: `sheet`, `encoding` and `decimal`, as for `read_network`.
    """
    table = read_table(source, CHARGERS, Options.of(options, TEXT_OPTIONS))
    table.warn_of_others(kept=False)
    plugs = table.numbers("plugs", positive=True, unlimited=True)
    columns = {
        "node": _nodes(table, network, number("far", far)),
        "power": table.numbers("power", required=True, positive=True),
        "plugs": plugs,
        **{name: table.numbers(name) for name in ("setup", "price", "fee")},
    }
    return _each(Charger, table, columns)


def read_vehicles(source: Any, **options: Any) -> list[Vehicle]:
    """Vehicle types from a CSV file, a workbook or a DataFrame.

    `initial` and `reserve` are kWh, or percentages of the battery where they say so. A `curve` is steps of
    fraction and kW, such as `0:150 0.5:90 80%:35`. The options are `sheet`, `encoding` and `decimal`.
    """
    table = read_table(source, VEHICLES, Options.of(options, TEXT_OPTIONS))
    table.warn_of_others(kept=False)
    battery = table.numbers("battery", required=True, positive=True)
    for name in ("initial", "reserve"):
        if "soc" in table.headings.get(name, "").lower() and not table.units[name]:
            bare = [cell[-1:].isdigit() for cell in table.cells(name)]
            table.refuse(
                bare, name, "may be kWh, % or a fraction. Add (kWh), (%) or (fraction) to the heading"
            )
    share = table.numbers("share")
    table.refuse(share > 1, "share", "must be a fraction of the demand, such as 0.4 or 40%")
    columns = {
        "battery": battery,
        "share": share,
        "consumption": table.numbers("consumption"),
        **{name: table.numbers(name, whole=battery) for name in ("initial", "reserve")},
    }
    return _each(Vehicle, table, columns)


def _each(kind: type[T], table: Table, columns: dict[str, Any]) -> list[T]:
    """One value for each row. An empty cell takes the default."""
    built = []
    for row, name in enumerate(table.cells("name")):
        given = {field: values[row] for field, values in columns.items()}
        given = {field: value for field, value in given.items() if field == "node" or not np.isnan(value)}
        given |= {"curve": _curve(table, row), "name": text_of(name) if name else None}
        with blaming(table.where(row)):
            built.append(kind(**given))
    return built


def _curve(table: Table, row: int) -> list[tuple[float, float]] | None:
    text = text_of(table.cells("curve")[row]).lower()
    if text in MISSING:
        return None
    if re.search(r"\d{400}", text) or _STEP.sub("", text).strip(" \n,;|()[]{}"):
        need = "must be steps of fraction and kW, such as 0:150 0.5:90 0.8:35"
        table.refuse(np.arange(len(table)) == row, "curve", need)
    steps = [found[:3] if found[0] else found[3:] for found in _STEP.findall(text)]
    starts = [float(start.replace(",", ".")) for start, _, _ in steps]
    all_percent = max(starts, default=0) > 1 and not any(percent for _, percent, _ in steps)
    return [
        (start / 100 if percent or all_percent else start, float(kw.replace(",", ".")))
        for start, (_, percent, kw) in zip(starts, steps, strict=True)
    ]


def _nodes(table: Table, network: Network | None, far: float) -> list[Any]:
    """Each charger's node: the one it names, or else the nearest to its coordinates."""
    axes = ("longitude", "latitude") if "longitude" in table else ("x", "y")
    nodes = table.ids("node", None if network is None else network.ids, optional=axes[0] in table)
    loose = np.array([node is None for node in nodes], dtype=bool)
    if not loose.any():
        return nodes
    first = table.where(int(loose.argmax()))
    if network is None:
        raise InputError(f"{first} gives coordinates: pass the network, so that the nearest node is found.")
    x, y = (table.numbers(axis, signed=True) for axis in axes)
    for axis, values, most in zip(axes, (x, y), (180, 90), strict=True):
        table.refuse(loose & np.isnan(values), axis, "must be a number, unless the row names a node")
        table.refuse(loose & (np.abs(values) > most) & network.geographic, axis, f"must be within ±{most}")
    usable = np.isfinite(network.x + network.y) & network.through
    usable &= np.isin(np.arange(len(usable)), np.union1d(network.tail, network.head))
    if not usable.any():
        usable = np.isfinite(network.x + network.y)
    if not usable.any() or (axes[0] == "longitude" and not network.geographic):
        raise InputError(
            f"{first} gives {' and '.join(axes)}, but the network's nodes have none. Name the node, "
            "or give the nodes x and y (with geographic set, if they are degrees)."
        )
    rows, candidates = np.flatnonzero(loose), np.flatnonzero(usable)
    space = _on_sphere if network.geographic else lambda x, y: np.column_stack([x, y])
    moved, found = KDTree(space(network.x[usable], network.y[usable])).query(space(x[rows], y[rows]))
    nearest = candidates[found]
    for row, position in zip(rows, nearest, strict=True):
        nodes[row] = network.ids[position]
    if network.geographic:
        moved, unit = great_circle_km(x[rows], y[rows], network.x[nearest], network.y[nearest]), "km"
    else:  # the plane has no known unit: far is half of a typical arc
        spans = np.hypot(*(axis[network.tail] - axis[network.head] for axis in (network.x, network.y)))
        far, unit = float(np.median(np.nan_to_num(spans))) / 2, "units"
    if (moved > far).any():
        worst = int(moved.argmax())
        warn(
            f"{table.where(rows[worst])} is {moved[worst]:,.1f} {unit} from the nearest node, "
            f"{nodes[rows[worst]]!r}, where it is placed. Chargers moved more than {far:g} {unit}: "
            f"{(moved > far).sum():,}. Check their coordinates, and that the two are not swapped."
        )
    return nodes


def _on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    lon, lat = np.radians(longitude), np.radians(latitude)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
