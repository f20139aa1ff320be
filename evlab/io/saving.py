"""`save`: a scenario as a TOML file and CSV tables, from which `load` gives back an equal one."""

import csv
import json
from dataclasses import asdict
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from evlab.errors import InputError
from evlab.io.cells import cell_of
from evlab.io.columns import ARC_COLUMNS, ARCS, CHARGERS, DEMAND, NODES, VEHICLES, Schema
from evlab.io.files import Location, as_path, warn
from evlab.io.manifest import LAWS, SETTINGS, VERSION
from evlab.io.writing import replacing
from evlab.model import Scenario
from evlab.model.scenario import checked_scenario

Columns = dict[str, list[str]]


def save(scenario: Scenario, path: Location) -> Path:
    """Write `study.toml`, with tables such as `study.arcs.csv` beside it, and return its path.

    If anything fails, the files that were there before are left as they were.
    """
    network, path = checked_scenario(scenario).network, as_path(path)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a scenario is saved as a TOML file. Give a name that ends in .toml.")
    for node in network.ids:
        if not isinstance(node, str | Integral) and not (isinstance(node, float) and node.is_integer()):
            raise InputError(f"The node {node!r} cannot be saved: give nodes integers or text as their ids.")
    tables = {
        "arcs": _columns(network.arcs, ARCS, ARC_COLUMNS),
        "nodes": _columns(network.nodes, NODES, ("node", "x", "y", "through")),
    }
    if len(scenario.rates):
        tables["demand"] = _columns(scenario.demand, DEMAND, tuple(DEMAND.kinds))
    for items, schema in ((scenario.chargers, CHARGERS), (scenario.vehicles, VEHICLES)):
        if items:
            tables[schema.name] = _columns(_frame(items, schema), schema, tuple(schema.kinds))
    names = {table: f"{path.stem}.{table}.csv" for table in tables}
    law = next((name for name, kind in LAWS.items() if type(network.law) is kind), None)
    if law is None:
        raise InputError(f"The law {network.law!r} cannot be saved: a file holds only {' or '.join(LAWS)}.")
    document = {
        "version": VERSION,
        **{key: getattr(scenario, key) for key in SETTINGS},
        **{table: name for table, name in names.items() if table not in ("arcs", "nodes")},
        "network": {"file": names["arcs"], "nodes": names["nodes"], "geographic": network.geographic},
        "law": {"name": law, **asdict(network.law)},
    }
    with replacing(*(path.with_name(name) for name in names.values()), path) as drafts:
        for draft, columns in zip(drafts, tables.values(), strict=False):
            with draft.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(columns)
                writer.writerows(zip(*columns.values(), strict=True))
        drafts[-1].write_bytes(tomli_w.dumps(document).encode())
    return path


def _frame(items: tuple[Any, ...], schema: Schema) -> pd.DataFrame:
    """Chargers or vehicles as a table, with each curve in a cell."""
    columns = {
        name: [getattr(item, name) for item in items]
        for name in schema.kinds
        if hasattr(items[0], name) and name not in ("grid", "room", "site_cost", "plug_cost", "operator")
    }
    columns["curve"] = [
        " ".join(f"{f!r}:{kw!r}" for f, kw in curve or ()) or None for curve in columns["curve"]
    ]
    return pd.DataFrame(columns, dtype=object)


def _columns(frame: pd.DataFrame, schema: Schema, own: tuple[str, ...]) -> Columns:
    """The cells under each heading. Only the `own` columns may mean something to the reader."""
    columns = {}
    for name, column in frame.items():
        values = column.tolist()
        if name in own and schema.kinds[name] == "id":
            values = [node if isinstance(node, str) else int(node) for node in values]
        elif name in own and schema.kinds[name] not in ("text", "flag") and column.dtype.kind == "b":
            values = [int(flag) for flag in values]
        plain = (str, Real, np.bool_, type(None), type(pd.NA), type(pd.NaT))
        if not isinstance(name, str) or not all(issubclass(kind, plain) for kind in set(map(type, values))):
            warn(f"The column {name!r} of {schema.name} is saved as text, and will be read back as text.")
        columns[name if name in own else _heading(str(name), schema)] = [cell_of(value) for value in values]
    return columns


def _heading(name: str, schema: Schema) -> str:
    """The heading of a column that is only carried along, marked if the reader would take it for another."""
    cell = cell_of(name)
    if name.startswith(("'", '"')):
        return "'" + json.dumps(name)
    return f"'{name}" if cell == name and (schema.match(name) or schema.nearest(name)) else cell
