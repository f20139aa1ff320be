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
from evlab.io.replacing import replacing
from evlab.io.scenario_files import settings
from evlab.io.scenario_files.manifest import SAVED_NOTE
from evlab.io.tables.cells import cell_of
from evlab.io.tables.columns import ARC_COLUMNS, ARCS, CHARGERS, DEMAND, NODES, VEHICLES, Schema
from evlab.io.tables.writing import csv_encoding

Columns = dict[str, list[str]]
_ADDED = {  # what each version of the format added: keys of the file, a law's name, fields and columns
    2: "queue patience detour profile candidates polynomial reference_energy "
    "final mass value_of_time grid room site_cost plug_cost operator",
    3: "charge_to charging_speed top_speed breaks break_every efficiency vehicle",
    4: "rules required most_plugs",
}
_SINCE = {name: version for version, names in _ADDED.items() for name in names.split()}


def save(scenario: Scenario, path: Location) -> Path:
    """Write a scenario as a TOML file and CSV tables, in the oldest version of the format that holds it.

    After a failure, Ctrl-C or SIGTERM, the files are all the old ones or all the new ones.

    Args:
        scenario: The scenario to write.
        path: A name such as `study.toml`. Tables such as `study.arcs.csv` go beside it.

    Returns:
        The path, from which `evlab.load` gives an equal scenario.

    Raises:
        InputError: If a file cannot be written, a node's id is neither an integer nor text, or the law or a
            rule is code of your own.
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
        tables["demand"] = _columns(scenario.demand, DEMAND, ("origin", "destination", "flow", "vehicle"))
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
    document = {"version": _version(scenario, document, tables)} | document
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


def _frame(items: Sequence[Any]) -> pd.DataFrame:
    """Chargers or vehicles as a table, without the columns of later versions that none of them sets."""
    columns: dict[str, Any] = {}
    for field in fields(items[0]):
        values = [getattr(item, field.name) for item in items]
        later = field.name in _SINCE or field.name == "power"
        if later and all(value == field.default for value in values):
            continue
        if field.name == "breaks":
            columns |= {
                f"break_{part}": [getattr(v, part, None) for v in values] for part in ("every", "minutes")
            }
        else:
            columns[field.name] = [_in_one_cell(v) if isinstance(v, tuple) else v for v in values]
    return pd.DataFrame(columns, dtype=object)


def _in_one_cell(values: tuple[Any, ...]) -> str:
    """A range of charges, or the pairs of a curve or a consumption."""
    if isinstance(values[0], tuple):
        return " ".join(f"{first!r}:{second!r}" for first, second in values)
    return " to ".join(map(repr, values))


def _version(scenario: Scenario, document: dict[str, Any], tables: dict[str, Columns]) -> int:
    """The oldest version of the format that holds the scenario, so that older releases can open it."""
    used = {*document, document["law"]["name"], *{"reference_energy"} & {*tables["arcs"]}}
    used.update(*(tables.get(part, ()) for part in ("demand", "chargers", "vehicles", "candidates")))
    cars = scenario.vehicles
    return max(
        *(_SINCE.get(name, 1) for name in used),
        1 + bool(scenario.pairs.estimate or any(car.power or isinstance(car.initial, tuple) for car in cars)),
        3 * any(isinstance(car.consumption, tuple) for car in cars),
    )


def _columns(frame: pd.DataFrame, schema: Schema, own: tuple[str, ...]) -> Columns:
    """The cells under each heading. Only the `own` columns may mean something to the reader."""
    columns = {}
    for name, column in frame.items():
        values = column.tolist()
        if name in own and schema.kinds.get(name) == "id":
            values = [node if isinstance(node, str) else int(node) for node in values]
        elif name in own and schema.kinds.get(name) not in ("text", "flag") and column.dtype.kind == "b":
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
    # Unmarked, a column road is taken for an earlier release's record of cuts.
    mistakable = name == "road" or schema.match(name) or schema.nearest(name)
    return f"'{name}" if cell == name and mistakable else cell
