"""`save`: a scenario as a TOML file and CSV tables, from which `load` gives back an equal one."""

import csv
import json
from collections.abc import Sequence
from dataclasses import fields
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from evlab.core.errors import InputError
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.io.files import Location, as_path, warn
from evlab.io.scenario_files import settings
from evlab.io.scenario_files.manifest import SAVED_NOTE
from evlab.io.tables.cells import cell_of
from evlab.io.tables.columns import ARC_COLUMNS, ARCS, CHARGERS, DEMAND, NODES, VEHICLES, Schema
from evlab.io.tables.writing import csv_encoding, replacing

Columns = dict[str, list[str]]
# What version 1 did not have, as keys of the file, a law's name and columns.
_NEWER = {"queue", "patience", "detour", "profile", "candidates", "polynomial", "reference_energy"}
_NEWER_FIELDS = {"final", "mass", "value_of_time", "grid", "room", "site_cost", "plug_cost", "operator"}


def save(scenario: Scenario, path: Location) -> Path:
    """Write `study.toml`, with tables such as `study.arcs.csv` beside it, and return its path.

    The format is version 1 unless the scenario uses something newer.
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
        tables["demand"] = _columns(scenario.demand, DEMAND, ("origin", "destination", "flow"))
    for part, schema in (("chargers", CHARGERS), ("vehicles", VEHICLES), ("candidates", CHARGERS)):
        if items := getattr(scenario, part):
            tables[part] = _columns(_frame(items), schema, tuple(schema.kinds))
    names = {table: f"{path.stem}.{table}.csv" for table in tables}
    document = {
        **settings.entries(scenario),
        **{table: name for table, name in names.items() if table not in ("arcs", "nodes")},
        "network": {"file": names["arcs"], "nodes": names["nodes"], "geographic": network.geographic},
    }
    if estimate := "demand" in names and scenario.pairs.estimate:
        document["demand"] = {"file": names["demand"], "estimate": estimate}
    used = {*document, document["law"]["name"], *({"reference_energy"} & {*tables["arcs"]})}
    newer = (
        estimate
        or used & _NEWER
        or any(any(_newer_fields(i).values()) for i in (scenario.chargers, scenario.vehicles))
    )
    document = {"version": 2 if newer else 1} | document
    with replacing(*(path.with_name(name) for name in names.values()), path) as drafts:
        for draft, columns in zip(drafts, tables.values(), strict=False):
            with draft.open(
                "w", encoding=csv_encoding(chain(columns, *columns.values())), newline=""
            ) as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(columns)
                writer.writerows(zip(*columns.values(), strict=True))
        drafts[-1].write_bytes(f"{tomli_w.dumps(document)}\n{SAVED_NOTE}".encode())
    return path


def _newer_fields(items: Sequence[Any]) -> dict[str, bool]:
    """Each field that version 1 did not have, and whether any of these chargers or vehicles sets it."""
    own = fields(items[0]) if items else ()
    newer = [f for f in own if f.name in _NEWER_FIELDS or f.name == "power" and f.default is None]
    found = {f.name: any(getattr(item, f.name) != f.default for item in items) for f in newer}
    return found | {"range": any(isinstance(getattr(item, "initial", None), tuple) for item in items)}


def _frame(items: Sequence[Any]) -> pd.DataFrame:
    """Chargers or vehicles as a table, with each curve and range in a cell, and no idle newer column."""
    newer = _newer_fields(items)
    wanted = [each.name for each in fields(items[0]) if newer.get(each.name, True)]
    columns = {name: [getattr(item, name) for item in items] for name in wanted}
    columns["curve"] = [
        " ".join(f"{f!r}:{kw!r}" for f, kw in curve or ()) or None for curve in columns["curve"]
    ]
    if "initial" in columns:
        columns["initial"] = [
            " to ".join(map(repr, v)) if isinstance(v, tuple) else v for v in columns["initial"]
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
