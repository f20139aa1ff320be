"""Excel workbooks, as rows of text."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time, timedelta
from functools import cache
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError
from evlab.io.files import existing, refuse_bomb, refuse_entities
from evlab.io.tables.cells import readings
from evlab.io.tables.columns import key
from evlab.io.tables.units import UNITS, spelling

SUFFIXES = (".xlsx", ".xlsm")
MOST_CELLS = 20_000_000
MOST_ROWS = 1_048_576
SHEETS = {
    "arcs": ("arcs", "links", "edges", "roads", "network"),
    "nodes": ("nodes", "towns", "cities", "junctions", "intersections"),
    "demand": ("demand", "trips", "od", "odmatrix"),
    "chargers": ("chargers", "stations", "chargingstations"),
    "vehicles": ("vehicles", "fleet", "cars"),
    "candidates": ("candidates", "candidatesites"),
    "profile": ("profile", "hourlyprofile"),
    "counts": ("counts", "trafficcounts"),
    "settings": ("settings", "options"),
}


@contextmanager
def _opened(path: Path, *, formulas: bool = False) -> Iterator[Any]:
    from openpyxl import load_workbook

    existing(path)
    try:
        with zipfile.ZipFile(path) as archive:
            refuse_bomb(path, sum(part.file_size for part in archive.infolist()))
            for part in archive.infolist():
                with archive.open(part) as stream:
                    refuse_entities(path, stream)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and other features not read here
            yield load_workbook(file, read_only=True, data_only=not formulas, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl in many ways
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx, with no password."
        ) from None


def sheet_names(path: Path) -> list[str]:
    """The names of the sheets that hold cells."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_for(table: str, names: list[str]) -> str | None:
    """The sheet whose name says that it holds this kind of table."""
    by_key = {key(name).removesuffix("s"): name for name in reversed(names)}
    return next(
        filter(None, (by_key.get(word.removesuffix("s")) for word in SHEETS.get(table, [table]))), None
    )


def sheet_rows(path: Path, sheet: str) -> list[tuple[int, list[str]]]:
    """Each row that holds something, with its number. A formula gives the value that was saved with it."""
    rows: dict[int, list[str]] = {}
    formulas = set()
    for number, row in _cells(path, sheet, formulas=True):
        rows[number] = [_text(cell) for cell in row]
        formulas |= {(number, index) for index, cell in enumerate(row) if cell.data_type == "f"}
    for number, row in _cells(path, sheet, formulas=False) if formulas else ():
        for index, cell in enumerate(row):
            if (number, index) in formulas:
                if cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{path}, sheet {sheet!r}, row {number}, column {cell.column_letter} is a formula "
                        "with no saved value. Open the workbook in a spreadsheet and save it again."
                    )
                rows[number][index] = _text(cell)
    _fill_merged(path, sheet, rows)
    return list(rows.items())


def _fill_merged(path: Path, sheet: str, rows: dict[int, list[str]]) -> None:
    """Give a merged cell's value to each row that it covers, and a number to each column too."""
    from openpyxl.utils import range_boundaries

    with _opened(path) as book, book[sheet]._get_source() as xml:  # read-only sheets do not list them
        ranges = re.findall(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=.([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)", xml.read())
    filled = {number for number, row in rows.items() if any(row)}
    count, width = 0, max(map(len, rows.values()), default=0)
    for left, top, right, bottom in (range_boundaries(found.decode()) for found in ranges):
        if not (value := "".join(rows.get(top, ())[left - 1 : left])):
            continue
        right = min(right, width) if _is_number(value) else left
        if (count := count + (bottom - top + 1) * width) > MOST_CELLS:
            raise InputError(f"{path}, sheet {sheet!r} has too many merged cells. Unmerge them.")
        # A row that holds nothing else is the lower half of a tall row, and no row of its own.
        for row in (rows[number] for number in range(top, bottom + 1) if number in filled):
            row += [""] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)


def _is_number(cell: str) -> bool:
    found, unit = readings(cell)
    return bool(found) and (not unit or _is_unit(unit))


def _is_unit(text: str) -> bool:
    return any(spelling(text) in known for known in UNITS.values())


def _cells(path: Path, sheet: str, *, formulas: bool) -> Iterator[tuple[int, Any]]:
    with _opened(path, formulas=formulas) as book:
        book[sheet].reset_dimensions()  # the declared size may be wrong, or huge
        # One far-flung cell costs a whole row of empty ones, so the limit is also tied to the file's size.
        count, most = 0, min(MOST_CELLS, 10**6 + 10 * path.stat().st_size)
        for number, row in enumerate(book[sheet].iter_rows(), start=1):
            count += len(row)
            if number > MOST_ROWS or count > most:
                raise InputError(f"{path}, sheet {sheet!r} spans too many cells. Save the table as CSV.")
            if row:
                yield number, row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, timedelta):
        return _digits(value.total_seconds() / 60) + " min"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", str(value))
    shown = cell.number_format or ""
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        return f"{value * 100:.15g}%"
    if shown != "General" and (unit := _unit_shown(shown)):
        return f"{_digits(value)} {unit}"
    return _digits(value).zfill(len(shown) if value % 1 == 0 and re.fullmatch("0+", shown) else 0)  # 7 as 007


@cache
def _unit_shown(number_format: str) -> str | None:
    """The unit in a format such as `0.0" km"` or `0\\ \\k\\m`."""
    literals = re.findall(r'"([^"]*)"|\\(.)', number_format.partition(";")[0])
    text = "".join(quoted + escaped for quoted, escaped in literals).strip()
    return text if _is_unit(text) else None


def _digits(value: float) -> str:
    if value % 1 == 0 and abs(value) < 2**53:
        return str(int(value))
    # A fourth decimal keeps the number 1.234 from being read as a thousand and more.
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
