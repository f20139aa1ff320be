"""Opening a list of chargers as a table, whatever its format, and telling which register it is."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.errors import InputError
from evlab.io.chargers.registers import FEWEST_MARKS, NESTED_ROWS, REGISTERS, Register
from evlab.io.files import as_path, existing, warn
from evlab.io.formats import layers
from evlab.io.formats.geojson import JSON_ENDINGS, read_json
from evlab.io.options import Options
from evlab.io.tables.columns import CHARGERS, Schema, key
from evlab.io.tables.reading import Grid, grids, read_table, refuse_size, table_in
from evlab.io.tables.table import Table

LONG_LIST = 10  # rows, from which a faulty one is left out and not refused
_PLAIN = CHARGERS.forgiving(LONG_LIST)
_NO_POWER = Schema("chargers", [" ".join(CHARGERS.needs[0])], **CHARGERS.columns).forgiving(LONG_LIST)
Opened = tuple[Table, Register | None]


def open_list(source: Any, options: Options, layer: str | None, crs: Any) -> Opened:
    """The table in a source, and the register that it is laid out as, if any."""
    source = source if isinstance(source, pd.DataFrame | Table) else as_path(source)
    if isinstance(source, Path) and layers.is_layer(source):
        options.refuse(["sheet", "decimal"], "a GIS layer")
        points = layers.read_points(source, CHARGERS.mapped(options.columns), layer, crs, options.encoding)
        return _recognised([list(points.attributes)], points.table, options)
    layers.refuse_layer(layer)
    if isinstance(source, Table):
        return source, None
    if isinstance(source, pd.DataFrame):
        headings = [str(name) for name in (*source.columns, *source.index.names)]
        return _recognised([headings], partial(read_table, source, options=Options()), options)
    if source.suffix.lower() in JSON_ENDINGS:
        options.refuse(["sheet", "decimal"], "a JSON file")
        headings, *body = _json_table(source, options.encoding)
        found = _recognised(
            [headings], lambda s: Table(str(source), s, headings, *body, decimal="."), options
        )
        found[0].others.pop("entry", None)
        return found
    with existing(source).open("rb") as file:
        if b"L\xe4ngengrad" in file.read(2**14):  # the Bundesnetzagentur's heading shows its code page
            options = replace(options, encoding=options.encoding or "cp1252")

    def opened(ways: list[Grid]) -> Opened:
        tops = [row[:500] for grid in ways for _, row in grid.top()]
        return _recognised(tops, partial(table_in, ways, options=options), options)

    try:
        ways = grids(source, _PLAIN, options)
    except InputError as fault:  # a stray byte in a name must not cost a whole list
        try:
            table, register = opened(grids(source, _PLAIN, options, lossy=True))
        except InputError:
            raise fault from None
        if table.faults is None:
            raise
        warn(f"{fault} For now, such letters are replaced.")
        return table, register
    return opened(ways)


def _recognised(tops: list[list[str]], build: Callable[[Schema], Table], options: Options) -> Opened:
    """The table under the first layout that one of the top rows fits."""
    chosen = {column for column, heading in (options.columns or {}).items() if heading}
    for row in tops:
        keys = {key(heading.partition("(")[0].partition("[")[0]) for heading in row}
        for register in REGISTERS:
            if len(keys & register.marks) >= FEWEST_MARKS and "node" not in keys | chosen:
                schema = register.schema.mapped(options.columns)
                if not schema.lacks(schema.named(row)):
                    return build(schema), register
    plain = _PLAIN.mapped(options.columns)
    has_power = any(not plain.lacks(plain.named(row)) for row in tops)
    return build(plain if has_power else _NO_POWER.mapped(options.columns)), None


def _json_table(path: Path, encoding: str | None) -> tuple[list[str], list[list[str]], list[str]]:
    """The headings, columns and row labels of the longest list of records in a JSON file."""
    document = read_json(path, encoding)
    rows = [
        row
        for entry, record in enumerate(_records(document), 1)
        for row in _rows(record, "", f"entry {entry}")
    ]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    refuse_size(str(path), len(rows), len(rows) * len(headings))
    columns = [[row.get(heading, "") for row in rows] for heading in headings]
    return [heading or "entry" for heading in headings], columns, [row[""].partition(":")[0] for row in rows]


def _records(value: Any, depth: int = 0) -> list[Any]:
    """The records inside any wrapping, such as OCPI's `data`. A file may also be one record."""
    if isinstance(value, list):
        return [record for record in value if isinstance(record, dict)]
    if not isinstance(value, dict) or depth > 3:
        return []
    if any(name.lower() in NESTED_ROWS for name in value):
        return [value]
    return (
        max((_records(inner, depth + 1) for inner in value.values()), key=len, default=[]) or [value][depth:]
    )


def _rows(record: Any, path: str, label: str) -> Iterator[dict[str, str]]:
    """A record's cells by their paths, once for each of its `NESTED_ROWS`. Its own path holds its label."""
    cells, nested, fields = {path: label}, [], [(path, record)]
    for name, value in fields:  # the list grows as inner fields are met
        if name != path and name.rpartition(".")[2].lower() in NESTED_ROWS and isinstance(value, list | dict):
            numbered = isinstance(value, dict) and all(map(str.isdecimal, value))
            items = value if isinstance(value, list) else value.values() if numbered else [value]
            nested += [(item, name) for item in items]
        elif isinstance(value, dict):
            fields += [(f"{name}.{field}".lstrip("."), inner) for field, inner in value.items()]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            fields.append((name, value[0]))
        elif value is not None and value is not False:
            cells[name] = str(value).strip()
    for number, (item, name) in enumerate(nested):
        yield from (cells | inner for inner in _rows(item, name, f"{label}:{number}"))
    if not nested:
        yield cells
