"""The tolerant table reader: finds the table in a CSV file or a sheet, as people save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, listing
from evlab.io.files import as_path, read_text, refuse_foreign, warn
from evlab.io.options import Options
from evlab.io.tables import workbook
from evlab.io.tables.cells import TOTALS, readings
from evlab.io.tables.columns import Schema, missing_column, one_named
from evlab.io.tables.fast_path import Parsed, parsed_columns, taken
from evlab.io.tables.table import Table
from evlab.io.tables.units import UNITS, spelling

Row = tuple[int, list[str]]
Body = tuple[Sequence[int], list[Sequence[str]]]
MOST_TITLE_ROWS = 100
FEWEST_QUICK_ROWS = 200
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10_000_000, 20_000, 50_000_000
_LONGEST_CELL = 2**28  # a road's geometry can pass the csv module's own limit
_DELIMITERS = (",", ";", "\t", "|", " ")
_SHEET = ""
_LINE = re.compile(r".*\n")


@dataclass(frozen=True)
class Grid:
    """One way to cut a file into cells: by a delimiter, or as one of its sheets."""

    name: str
    delimiter: str
    read: Callable[[], Iterable[Row]]
    decimal: str | None = None
    text: str | None = None

    def rows(self) -> Iterator[Row]:
        """The numbered rows that are neither empty nor a comment, without trailing empty cells."""
        for number, raw in self.read():
            row = [cell.strip() for cell in raw]
            while row and not row[-1]:
                row.pop()
            if len(row) > MOST_COLUMNS:
                raise _Unparsable(f"{self.name}, row {number} has more than {MOST_COLUMNS:,} columns.")
            if row and not (len(row) == 1 and re.match(r"#(\s|#|$)|```", row[0])):
                yield number, row

    def top(self) -> Iterator[Row]:
        """The rows among which the headings may be."""
        with suppress(_Unparsable):  # another delimiter may yet make sense of the file
            yield from islice(self.rows(), MOST_TITLE_ROWS)


class _Unparsable(InputError):
    """A quotation mark that never closes, or a row without end."""


def grids(path: Path, schema: Schema, options: Options, *, lossy: bool = False) -> list[Grid]:
    """The ways in which the file may hold a table of this kind. For `lossy`, see `read_text`."""
    refuse_foreign(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start != b"PK\x03\x04" and path.suffix.lower() not in workbook.SUFFIXES:
        options.refuse(["sheet"], str(path))
        text = read_text(path, options.encoding, lossy=lossy).replace("\ufeff", "")
        text = unicodedata.normalize("NFC", text)
        marks = [mark for mark in _DELIMITERS if mark == "," or mark in text]
        refuse_size(str(path), text.count("\n"), max(text.count(mark) for mark in marks if mark != " "))
        return [delimited(str(path), text, mark, mend_quotes=schema.forgives_from < np.inf) for mark in marks]
    names = workbook.sheet_names(path)
    if options.sheet is not None:
        names = [one_named(path, "sheet", options.sheet, names)]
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


def delimited(name: str, text: str, delimiter: str, *, mend_quotes: bool = False) -> Grid:
    """Text as CSV. A stray quotation mark would swallow the rows after it, so it is refused or dropped."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)

    def read() -> Iterator[Row]:
        start, number = 0, 1
        while start < len(text):
            line = _LINE.match(text, start)[0]  # type: ignore[index]
            row, end = next(parse([line]), []), start + len(line)
            if row and row[-1].endswith("\n"):  # the line ends inside a quoted cell
                if whole := _quoted_row(text, start, parse):
                    row, end = whole
                elif mend_quotes:
                    row = next(parse(["".join(line.rsplit('"', 1))]))
                else:
                    raise _Unparsable(f"{name}, row {number} has a quotation mark that never closes.")
            yield number, row
            start, number = end, number + text.count("\n", start, end)

    text += "\n" * (not text.endswith("\n"))
    return Grid(name, delimiter, read, text=text)


def _quoted_row(text: str, start: int, parse: Any) -> tuple[list[str], int] | None:
    """A row of several lines and where it ends, if each quoted cell closes where the cell does."""
    lines = _LINE.finditer(text, start)
    with suppress(csv.Error):
        row = next(parse((line[0] for line in lines), strict=True))
        return row, after.start() if (after := next(lines, None)) else len(text)
    return None


def read_table(source: Any, schema: Schema, options: Options) -> Table:
    """The table in a CSV file, a workbook or a DataFrame."""
    if isinstance(source, Table):
        return source
    schema = schema.mapped(options.columns)
    if isinstance(source, pd.DataFrame):
        if any(source.index.names) and schema.lacks(schema.named(map(str, source.columns))):
            source = source.reset_index(allow_duplicates=True)
        return Table.of_frame(schema.name, schema, source, [f"row {label}" for label in source.index])
    return table_in(grids(as_path(source), schema, options), schema, options)


def table_in(ways: list[Grid], schema: Schema, options: Options) -> Table:
    """What `find_table` finds, or else the reason why there is no table."""
    if (found := find_table(ways, schema, options)) is not None:
        return found
    raise no_table(ways, schema)


def find_table(ways: list[Grid], schema: Schema, options: Options) -> Table | None:
    """The table under the row of headings that names the most columns, if one names all that are needed."""
    found: list[tuple[tuple[int, int, list[str]], Grid]] = []
    for grid in ways:
        heads = [(schema.named(row[:500]), number, row) for number, row in grid.top()]
        whole = [(len(named), -number, row) for named, number, row in heads if not schema.lacks(named)]
        whole = [head for head in whole if not missing_column("", schema, head[2][:500])] or whole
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

    def likeness(row: list[str]) -> tuple[bool, int, bool]:
        words = len(row) > 1 and not any(cell.replace(".", "").isdecimal() for cell in row)
        return words, len(schema.named(row[:500])), len(row) > 1

    grid, number, row = max(rows, key=lambda found: likeness(found[2]))
    error = missing_column(f"{grid.name}, row {number}", schema, row[:500])
    return error or InputError(f"{grid.name}, row {number} cannot be read as the headings of {schema.name}.")


def _table(grid: Grid, top: int, headings: list[str], schema: Schema, options: Options) -> Table:
    beyond: dict[int, str] = {}
    places, columns = _regular_body(grid, top, headings) or _any_body(grid, top, headings, schema, beyond)
    if beyond and len(places) < schema.forgives_from:
        fault = f"{grid.name}, row {min(beyond)} has {beyond[min(beyond)][:40]!r} beyond the last heading."
        if grid.delimiter != _SHEET:
            raise InputError(f"{fault} Add a heading, or quote the cell that holds a {grid.delimiter!r}.")
        warn(f"{fault} Such cells are not read.")

    def without(row: int) -> Body:
        rows = np.delete(np.arange(len(places)), row)
        return taken(places, rows), [taken(column, rows) for column in columns]

    def words(row: int) -> list[str]:
        return [_glance(column, row) for column in columns]

    if places and _is_total(words(-1), headings, schema):
        warn(f"{grid.name}, row {places[-1]} is taken for a row of totals, and is not read.")
        places, columns = without(-1)
    if places:  # a heading that is merged over two rows shows in both
        units = ["" if cell == h else cell.strip("()[]-") for h, cell in zip(headings, words(0), strict=True)]
        if _are_units(units, headings, schema):
            places, columns = without(0)
            headings = [_with_unit(*pair, schema, grid.name) for pair in zip(headings, units, strict=True)]
    named = [
        (heading or f"column {index}", column)
        for index, (heading, column) in enumerate(zip(headings, columns, strict=True), start=1)
        if heading or not (_counts_rows(column) or not any(column))
    ]
    names, columns = [name for name, _ in named], [column for _, column in named]
    table = Table(
        grid.name, schema, names, columns, places, delimiter=grid.delimiter, decimal=options.decimal
    )
    if table.faults is not None:
        table.faults |= {place: f"{cell[:30]!r} is beyond the last heading" for place, cell in beyond.items()}
    return table


def _glance(column: Sequence[str], row: int) -> str:
    """A cell, or for a parsed number any text of it."""
    return str(column.values[row]).replace("nan", "") if isinstance(column, Parsed) else column[row]


def _regular_body(grid: Grid, top: int, headings: list[str]) -> Body | None:
    """What `_any_body` gives, many times sooner, if each line is one row and none is to be skipped."""
    if grid.text is None or grid.delimiter == " " or len(parts := grid.text.split("\n", top)) <= top:
        return None
    text = parts[top].rstrip("\n")
    rows = text.count("\n") + 1
    if rows < FEWEST_QUICK_ROWS or "\0" in text or parts[top - 1].count('"') % 2:
        return None
    refuse_size(grid.name, rows, rows * max(len(headings), text.count(grid.delimiter, 0, text.find("\n"))))
    columns = parsed_columns(text, grid.delimiter)
    if columns is None or (len(columns[0]), len(columns)) != (rows, len(headings)):
        return None
    if isinstance(first := columns[0], Parsed):
        doubtful = np.isnan(first.values).any() or readings(headings[0])[0]
    else:  # an empty row, a comment or the headings again
        starts = "\n".join(["", *first.texts[pd.unique(first.codes)], ""])
        doubtful = any(f"\n{start}" in starts for start in ("\n", "#", "```", headings[0] + "\n"))
    return None if doubtful else (range(top + 1, top + 1 + rows), columns)


def _any_body(grid: Grid, top: int, headings: list[str], schema: Schema, beyond: dict[int, str]) -> Body:
    """The number of each row below the headings, and each column's cells. `beyond` gains rows too long."""
    width = len(headings)
    repeated = headings if len(schema.named(headings)) > 1 else None  # in tables that were pasted together
    places, cells = [], []
    for number, row in grid.rows():
        if number <= top or row == repeated:
            continue
        if len(row) > width and not _is_total(row, headings, schema):
            beyond[number] = row[-1]
        if len(row) != width:
            row = row[:width] + [""] * (width - len(row))
        if any(row):
            places.append(number)
            cells += row
            if len(cells) > MOST_CELLS:
                break
    refuse_size(grid.name, len(places), len(cells))
    return places, [cells[index::width] for index in range(width)]


def _with_unit(heading: str, unit: str, schema: Schema, name: str) -> str:
    """A heading with the unit that the row below gives it, unless it has that unit already."""
    if not unit or not (found := schema.match(heading)) or not found[2]:
        return f"{heading} ({unit})" if unit else heading
    sizes = UNITS.get(schema.kinds[found[0]], {})
    if sizes.get(spelling(found[2])) != sizes.get(spelling(unit)):
        raise InputError(
            f"{name}: the heading {heading!r} has {unit!r} below it. Remove one of the two units."
        )
    return heading


def _counts_rows(column: Sequence[str]) -> bool:
    """Whether a column is the index that pandas or R writes."""
    if isinstance(column, Parsed) and column.values.dtype.kind == "i":
        return any((column.values == np.arange(len(column)) + start).all() for start in (0, 1))
    return any(all(cell == str(n) for n, cell in enumerate(column, start)) for start in (0, 1))


def _kinds(headings: list[str], schema: Schema) -> list[str]:
    return [schema.kinds[found[0]] if (found := schema.match(heading)) else "" for heading in headings]


def _is_total(row: Sequence[str], headings: list[str], schema: Schema) -> bool:
    """Whether a row starts with Total, and is not one from a node of that name to another."""
    ids = [cell for kind, cell in zip(_kinds(headings, schema), row, strict=False) if kind == "id" and cell]
    return next(filter(None, row)).lower().rstrip(":") in TOTALS and len(ids) < 2


def _are_units(row: Sequence[str], headings: list[str], schema: Schema) -> bool:
    """Whether a row holds only the units of the headings above it, or dashes."""
    pairs = [pair for pair in zip(_kinds(headings, schema), map(spelling, row), strict=True) if pair[1]]
    if any(kind == "id" or unit[0].isdigit() or readings(unit)[0] for kind, unit in pairs):
        return False
    return not pairs or any(unit in UNITS.get(kind, ()) or kind == "money" for kind, unit in pairs)
