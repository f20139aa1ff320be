"""The tolerant table reader: finds the table in a CSV file or a sheet, as people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.errors import InputError, listing
from evlab.io import workbook
from evlab.io.cells import TOTALS, cell_of
from evlab.io.columns import Schema
from evlab.io.files import as_path, existing, read_text, warn
from evlab.io.options import Options
from evlab.io.table import Table, missing_column
from evlab.io.units import UNITS, spelling

Row = tuple[int, list[str]]
MOST_TITLE_ROWS = 100
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10_000_000, 20_000, 50_000_000
_LONGEST_CELL = 2**24  # a road's geometry can pass the csv module's own limit
_DELIMITERS = (",", ";", "\t", "|", " ")
_SHEET = ""


@dataclass(frozen=True)
class Grid:
    """One way to cut a file into cells: by a delimiter, or as one of its sheets."""

    name: str
    delimiter: str
    read: Callable[[], Iterable[Row]]

    def rows(self) -> Iterator[Row]:
        """The numbered rows that are neither empty nor a comment, without trailing empty cells."""
        for number, raw in self.read():
            row = [cell.strip() for cell in raw]
            while row and not row[-1]:
                row.pop()
            if len(row) > MOST_COLUMNS:
                raise InputError(f"{self.name}, row {number} has more than {MOST_COLUMNS:,} columns.")
            if row and not (len(row) == 1 and re.match(r"#(\s|#|$)|```", row[0])):
                yield number, row

    def top(self) -> Iterator[Row]:
        """The rows among which the headings may be."""
        with suppress(_Unparsable):  # another delimiter may yet make sense of the file
            yield from islice(self.rows(), MOST_TITLE_ROWS)


class _Unparsable(InputError):
    """A quotation mark that never closes."""


def grids(path: Path, schema: Schema, options: Options) -> list[Grid]:
    """The ways in which the file may hold a table of this kind."""
    with existing(path).open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".numbers", ".xlsb"):
        raise InputError(
            f"{path} is in a format that is not read. Save it as .xlsx with no password, or CSV."
        )
    if start != b"PK\x03\x04" and path.suffix.lower() not in workbook.SUFFIXES:
        options.refuse(["sheet"], str(path))
        text = unicodedata.normalize("NFC", read_text(path, options.encoding).replace("\ufeff", ""))
        refuse_size(str(path), text.count("\n"), max(map(text.count, _DELIMITERS[:-1])))
        return [_delimited(str(path), text, mark) for mark in _DELIMITERS if mark == "," or mark in text]
    names = workbook.sheet_names(path)
    if options.sheet is not None:
        names = [workbook.chosen_sheet(path, options.sheet, names)]
    elif named := workbook.sheet_for(schema.name, names):
        names = [named]
    elif others := [
        name for name in names if not any(workbook.sheet_for(t, [name]) for t in workbook.SHEETS)
    ]:
        names = others
    sheets = {name: workbook.sheet_rows(path, name) for name in names}
    return [Grid(f"{path}, sheet {name!r}", _SHEET, rows.copy) for name, rows in sheets.items()]


def refuse_size(name: str, rows: int, cells: int) -> None:
    """Refuse a table above the size limits."""
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(f"{name} is above the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells.")


def _delimited(name: str, text: str, delimiter: str) -> Grid:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))

    def read() -> Iterator[Row]:
        # An added last line comes back as its own row only if every quotation mark has closed.
        lines = io.StringIO(text + "\n\0")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        number = 1
        with suppress(csv.Error):
            for row in reader:
                if row == ["\0"]:
                    return
                if row and row[-1].endswith("\0"):
                    break
                yield number, row
                number = reader.line_num + 1
        raise _Unparsable(f"{name}, row {number} has a quotation mark that never closes, or a cell too long.")

    return Grid(name, delimiter, read)


def read_table(source: Any, schema: Schema, options: Options) -> Table:
    """The table in a CSV file, a workbook or a DataFrame."""
    if isinstance(source, Table):
        return source
    schema = schema.mapped(options.columns)
    if isinstance(source, pd.DataFrame):
        columns = [[cell_of(value) for value in column] for _, column in source.items()]
        places = [f"row {label}" for label in source.index]
        return Table(schema.name, schema, list(map(str, source.columns)), columns, places, decimal=".")
    ways = grids(as_path(source), schema, options)
    if (found := find_table(ways, schema, options)) is not None:
        return found
    raise no_table(ways, schema)


def find_table(ways: list[Grid], schema: Schema, options: Options) -> Table | None:
    """The table under the row of headings that names the most columns, if one names all that are needed."""
    found: list[tuple[tuple[int, int, list[str]], Grid]] = []
    for grid in ways:
        heads = [(schema.named(row[:500]), number, row) for number, row in grid.top()]
        whole = [(len(named), -number, row) for named, number, row in heads if not schema.lacks(named)]
        if whole and not (grid.delimiter == " " and (found or _has_delimiter(max(whole)[2]))):
            width = len(max(whole)[2])  # a title is narrower than the headings; a row of data comes later
            found.append((next(head for head in whole if len(head[2]) >= width), grid))
    if not found:
        return None
    if len(found) > 1 and ways[0].delimiter == _SHEET:
        sheets = listing([grid.name.rpartition(", sheet ")[2] for _, grid in found])
        raise InputError(
            f"{found[0][1].name} is one of several with {schema.name}: {sheets}. Give the sheet."
        )
    (_, above, headings), grid = max(found, key=lambda candidate: candidate[0][0])
    return _table(grid, -above, headings, schema, options)


def _has_delimiter(row: list[str]) -> bool:
    return any(re.search(r"[,;\t|]", cell) for cell in row)


def no_table(ways: list[Grid], schema: Schema) -> InputError:
    """Why no table was found, told by the row that comes nearest to being its headings."""
    rows = [(grid, *row) for grid in ways if grid.delimiter != " " for row in grid.top()]
    if not rows:
        for grid in ways:
            next(grid.rows(), None)  # raises if the first row is what cannot be read
        return InputError(
            f"{ways[0].name if ways else 'The workbook'} is empty, but must hold {schema.name}."
        )
    grid, number, row = max(rows, key=lambda found: (len(schema.named(found[2][:500])), len(found[2]) > 1))
    error = missing_column(f"{grid.name}, row {number}", schema, row[:500])
    return error or InputError(f"{grid.name}, row {number} cannot be read as the headings of {schema.name}.")


def _table(grid: Grid, top: int, headings: list[str], schema: Schema, options: Options) -> Table:
    width = len(headings)
    # Tuples, since the garbage collector would scan a million lists again and again.
    body = [(number, tuple(row)) for number, row in grid.rows() if number > top]
    refuse_size(grid.name, len(body), len(body) * width)
    if len(schema.named(headings)) > 1:  # tables that were pasted together repeat their headings
        body = [(number, row) for number, row in body if row != tuple(headings)]
    if body and _is_total(body[-1][1], headings, schema):
        warn(f"{grid.name}, row {body.pop()[0]} is taken for a row of totals, and is not read.")
    if body and _are_units(body[0][1], headings, schema):
        units = [unit.strip("()[]-") for unit in body.pop(0)[1]] + [""] * width
        headings = [f"{h} ({unit})" if unit else h for h, unit in zip(headings, units, strict=False)]
    if overflow := next(((number, row) for number, row in body if len(row) > width), None):
        fault = f"{grid.name}, row {overflow[0]} has {overflow[1][-1][:40]!r} beyond the last heading."
        if grid.delimiter != _SHEET:
            raise InputError(f"{fault} Add a heading, or quote the cell that holds a {grid.delimiter!r}.")
        warn(f"{fault} Such cells are not read.")
        body = [(number, row) for number, row in body if any(row[:width])]
    names, columns = [], []
    for index, heading in enumerate(headings):
        column = [row[index] if index < len(row) else "" for _, row in body]
        if heading or not (_counts_rows(column) or not any(column)):
            names.append(heading or f"column {index + 1}")
            columns.append(column)
    places = [number for number, _ in body]
    return Table(grid.name, schema, names, columns, places, delimiter=grid.delimiter, decimal=options.decimal)


def _counts_rows(column: list[str]) -> bool:
    """Whether a column is the index that pandas or R writes."""
    return any(all(cell == str(n) for n, cell in enumerate(column, start)) for start in (0, 1))


def _kinds(headings: list[str], schema: Schema) -> list[str]:
    return [schema.kinds[found[0]] if (found := schema.match(heading)) else "" for heading in headings]


def _is_total(row: Sequence[str], headings: list[str], schema: Schema) -> bool:
    """Whether a row starts with Total, and is not one from a node of that name to another."""
    ids = [cell for kind, cell in zip(_kinds(headings, schema), row, strict=False) if kind == "id" and cell]
    return next(filter(None, row)).lower().rstrip(":") in TOTALS and len(ids) < 2


def _are_units(row: Sequence[str], headings: list[str], schema: Schema) -> bool:
    """Whether a row holds only the units of the headings above it, or dashes."""
    units = (spelling(cell.strip("()[]-")) for cell in row)
    pairs = [(kind, unit) for kind, unit in zip(_kinds(headings, schema), units, strict=False) if unit]
    if any(kind == "id" or unit[0].isdigit() for kind, unit in pairs):
        return False
    return not pairs or any(unit in UNITS.get(kind, ()) for kind, unit in pairs)
