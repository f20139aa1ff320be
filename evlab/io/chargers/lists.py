"""Opening a list of chargers as a table, whatever its format, and telling which register it is."""

import tomllib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.errors import InputError
from evlab.io.files import as_path, existing, note, warn
from evlab.io.formats import layers
from evlab.io.formats.geojson import JSON_ENDINGS, read_json
from evlab.io.options import Options
from evlab.io.tables.columns import CHARGERS, SLOTS, Schema, key
from evlab.io.tables.reading import Grid, grids, read_table, refuse_size, table_in
from evlab.io.tables.table import Table

LONG_LIST = 10  # rows, from which a faulty one is left out and not refused
FEWEST_MARKS = 3  # headings of a register's own that a table must have, to be taken for it


@dataclass
class Register:
    """A register's layout, whose fields are explained in `registers.toml`."""

    name: str
    columns: dict[str, str]
    needs: list[str]
    closed: dict[str, dict[str, str]] = field(default_factory=dict)
    nested: Sequence[str] = ()
    watts: bool = False

    @cached_property
    def schema(self) -> Schema:
        """Its columns. One that a user adds needs evlab's own name, since another may mean something else."""
        own = {c.format(n): words.replace("{}", str(n)) for c, words in self.columns.items() for n in SLOTS}
        columns = {column: f"{kind} {own.get(column, '')}" for column, kind in CHARGERS.kinds.items()}
        for column in ("longitude", "latitude", "position"):
            columns[column] += " " + CHARGERS.columns[column].partition(" ")[2]
        return Schema("chargers", ["longitude position", *self.needs], **columns).forgiving(0)

    @cached_property
    def _marks(self) -> set[str]:
        words = " ".join([*self.columns.values(), *(name for rule in self.closed.values() for name in rule)])
        return {key(word.replace("{}", str(n))) for word in words.split() for n in SLOTS}

    def fits(self, keys: set[str], row: list[str], options: Options) -> bool:
        """Whether a row, whose cells have these keys, is its headings. A list of nodes is the user's own."""
        if len(keys & self._marks) < FEWEST_MARKS or "node" in keys or (options.columns or {}).get("node"):
            return False
        schema = self.schema.mapped(options.columns)
        return not schema.lacks(schema.named(row))


_LAYOUTS = tomllib.loads(Path(__file__).with_name("registers.toml").read_text("utf-8"))
REGISTERS = [Register(**layout) for layout in _LAYOUTS["register"]]
_NESTED = {name for register in REGISTERS for name in register.nested}
_PLAIN = CHARGERS.forgiving(LONG_LIST)
_NO_POWER = Schema("chargers", [" ".join(CHARGERS.needs[0])], **CHARGERS.columns).forgiving(LONG_LIST)
Opened = tuple[Table, Register | None]


def open_list(source: Any, options: Options, layer: str | None, crs: Any) -> Opened:
    """The table in a source, and the register that it is laid out as, if any."""
    source = source if isinstance(source, pd.DataFrame | Table) else as_path(source)
    by_paths = any(str(heading).startswith("properties.") for heading in (options.columns or {}).values())
    if layers.is_layer(source) and not by_paths:
        options.refuse(["sheet", "decimal"], "a GIS layer")
        points = layers.read_points(source, CHARGERS.mapped(options.columns), layer, crs, options.encoding)
        return _recognised([list(points.attributes)], points.table, options)
    layers.refuse_layer(layer)
    if isinstance(source, Table):
        return source, None
    if isinstance(source, pd.DataFrame):
        headings = [str(name) for name in (*source.columns, *source.index.names)]
        return _recognised([headings], partial(read_table, source, options=Options()), options)
    if source.suffix.lower() in (*JSON_ENDINGS, ".geojson"):
        return _open_json(source, options)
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


def _register_of(tops: list[list[str]], options: Options) -> Register | None:
    """The first register that one of the top rows fits."""
    for row in tops:
        keys = {key(heading.partition("(")[0].partition("[")[0]) for heading in row}
        if found := [register for register in REGISTERS if register.fits(keys, row, options)]:
            return found[0]
    return None


def _recognised(tops: list[list[str]], build: Callable[[Schema], Table], options: Options) -> Opened:
    """The table under its register's layout, or else under the usual headings."""
    if register := _register_of(tops, options):
        table = build(register.schema.mapped(options.columns))
        note(f"{table.name}: laid out as {register.name}.")
        if register.watts and "power1" in table:
            table.units["power1"] = "W"
        return table, register
    plain = _PLAIN.mapped(options.columns)
    has_power = any(not plain.lacks(plain.named(row)) for row in tops)
    return build(plain if has_power else _NO_POWER.mapped(options.columns)), None


def _open_json(path: Path, options: Options) -> Opened:
    """The longest list of records in a JSON file, with a row for each item of the lists inside them."""
    options.refuse(["sheet", "decimal"], "a JSON file")
    if not (records := _records(read_json(path, options.encoding))):
        raise InputError(f"{path} holds no records, but must hold chargers.")

    def flat(nested: Collection[str]) -> tuple[list[str], list[dict[str, str]]]:
        rows = [row for n, each in enumerate(records, 1) for row in _rows(each, "", f"entry {n}", nested)]
        return list(dict.fromkeys(heading for row in rows for heading in row)), rows

    def build(schema: Schema) -> Table:
        refuse_size(str(path), len(rows), len(rows) * len(headings))
        columns = [[row.get(heading, "") for row in rows] for heading in headings]
        table = Table(str(path), schema, names, columns, [row[""] for row in rows], decimal=".")
        for column in table.headings:  # false stands for none
            table.rewrite(column, lambda cell: "" if cell == "False" else cell)
        return table

    headings, rows = flat(_NESTED)
    names = [heading or "entry" for heading in headings]
    if _register_of([names], options):
        return _recognised([names], build, options)
    # In any other file, the lists that count are those on the way to the headings that the user chose.
    paths = (str(heading).lower().split(".")[:-1] for heading in (options.columns or {}).values())
    every, rows = flat({name for names in paths for name in names})
    lists = [h for h in every if any(other.startswith(f"{h}.") for other in every if h)]
    names = headings = [heading for heading in every if heading and heading not in lists]
    table = _recognised([names], build, options)[0]
    if lists and "plug_id" not in table and "plugs_of" not in table:
        # A count is that of the item that states it. With none, each item of the outer list is one plug.
        counted = table.headings.get("plugs")
        owner = max((h for h in lists if counted.startswith(f"{h}.")), default="") if counted else lists[0]
        table.put("plugs_of" if counted else "plug_id", [row.get(owner, "") for row in rows])
    return table, None


def _records(value: Any, depth: int = 0) -> list[Any]:
    """The records inside any wrapping, such as OCPI's `data`. They may be keyed by ids, or be just one."""
    if isinstance(value, list):
        return [record for record in value if isinstance(record, dict)]
    if not isinstance(value, dict) or depth > 3:
        return []
    if any(name.lower() in _NESTED for name in value):
        return [value]
    inner = max((_records(each, depth + 1) for each in value.values()), key=len, default=[])
    if len(keyed := _records([*value.values()])) == len(value) > 1 and set.intersection(*map(set, keyed)):
        return keyed
    return inner or [value][depth:]


def _rows(record: Any, path: str, label: str, nested: Collection[str]) -> Iterator[dict[str, str]]:
    """A record's cells by their paths, once for each item of its `nested` lists. Its own path has a label."""
    cells, items, fields = {path: label}, [], [(path, record)]
    for name, value in fields:  # the list grows as inner fields are met
        listed = isinstance(value, list) or isinstance(value, dict) and all(map(str.isdecimal, value))
        if listed and name != path and name.rpartition(".")[2].lower() in nested:
            items += [(item, name) for item in (value.values() if isinstance(value, dict) else value)]
        elif isinstance(value, dict):
            fields += [(f"{name}.{field}".lstrip("."), inner) for field, inner in value.items()]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            fields.append((name, value[0]))
        elif value is not None:
            cells[name] = str(value).strip()
    for number, (item, name) in enumerate(items):
        yield from (cells | inner for inner in _rows(item, name, f"{label}:{number}", nested))
    if not items:
        yield cells
