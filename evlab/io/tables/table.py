"""The table that every reader builds: its cells as numbers in evlab's units, under either decimal mark."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model.tables import Floats
from evlab.io.files import blaming, warn
from evlab.io.tables import cells
from evlab.io.tables.columns import Schema
from evlab.io.tables.fast_path import Parsed, cells_of
from evlab.io.tables.text import TextTable
from evlab.io.tables.units import UNITS, is_inverse, size, spelling

_TWO_WAYS = re.compile(r"^[-+]?[1-9]\d{0,2}\.\d{3}$", re.MULTILINE)
_ANGULAR = re.compile("(?i)lat|lon|lng|längengrad|breitengrad")
_DEGREE_SIGN = re.compile("[°º˚]")
_PAID_PER = {"price": "energy", "fee": "time", "value_of_time": "time"}
_UNIT, _MONEY = r"(?s)[^\W\d_].*|%|", r"([$€£¥₹]|[A-Z]{3})?\s*(/\s*\w+|per \w+)?"  # what may follow a number


class Table(TextTable):
    """Cells under headings. Every reader builds one, so all convert and complain alike."""

    @classmethod
    def of_records(
        cls, name: str, schema: Schema, records: Sequence[dict[Any, Any]], places: Sequence[int | str]
    ) -> "Table":
        """A table of values that are in memory, with a dict for each row."""
        return cls.of_frame(name, schema, pd.DataFrame(records, dtype=object), places)

    @classmethod
    def of_frame(cls, name: str, schema: Schema, frame: pd.DataFrame, places: Sequence[int | str]) -> "Table":
        """A table of values that are in memory. Where a number or a flag is due, text is read as in CSV."""
        columns = [cells_of(column) for _, column in frame.items()]
        table = cls(name, schema, list(map(str, frame.columns)), columns, places)
        for column, kind in schema.kinds.items():
            if kind not in ("id", "text") and not table.is_parsed(column):
                table.rewrite(column, lambda cell: cells.text_of(cell).strip())
        # True numbers are written with a point, so only text can have a decimal comma.
        table._mark = "," if "," in table._marks else "."
        table._point_in_doubt = False
        return table

    def is_numeric(self, column: str) -> bool:
        """Whether the table has the column, and each cell of it is a number or empty."""
        if column not in self or isinstance(written := self.cells(column), Parsed):
            return column in self
        return all(cell.lower() in cells.MISSING or cells.readings(cell)[0] for cell in set(written))

    def numbers(
        self,
        column: str,
        *,
        unit: str | float | None = None,
        required: bool = False,
        signed: bool = False,
        positive: bool = False,
        unlimited: bool = False,
        whole: Floats | None = None,
        written: Sequence[str] | None = None,
    ) -> Floats:
        """A column in evlab's units, with NaN for an empty cell. A percentage is a part of `whole`.

        `written` stands in for the column's cells, where its reader has taken some of them apart.
        """
        if column not in self and not required:
            return np.full(len(self), np.nan)
        values, units = self._parsed(column, written or self.cells(column))
        stated = self.units.get(column)
        self.read_in[column] = "the units of its cells" if units else stated or unit
        with blaming(f"{self.name}, column {self.headings.get(column, column)!r}"):
            scale = np.full(len(self), self._size(column, stated or unit, whole), float)
            if stated and unit is not None and not np.allclose(scale, self._size(column, unit, whole)):
                raise InputError(f"the heading says {stated}, but the unit given is {unit}. Remove one.")
        inverse = np.full(len(self), is_inverse(stated) and self.schema.kinds[column] == "consumption")
        for row, own in units.items():
            inverse[row] = is_inverse(own)
            with self.excusing(row, column):
                scale[row] = self._size(column, own, None if whole is None else whole[row])
        with np.errstate(divide="ignore"):
            values[inverse] = 1 / values[inverse]
        values *= scale
        no_limit = ". Leave it empty for no limit" if unlimited else ""
        rules = {
            "must be finite. Correct it, or remove the row": np.isinf(values) & (not unlimited),
            "must be a number": np.isnan(values) & required,
            f"must be above 0{no_limit}": (values <= 0) & positive,
            "must be 0 or more": (values < 0) & (not signed and not positive),
        }
        faults = [self._fault(wrong, column, need) for need, wrong in rules.items()]
        if any(faults):
            raise InputError(" ".join(filter(None, faults)))
        return values

    def _size(self, column: str, unit: str | float | None, whole: Any) -> Any:
        if whole is not None and unit in UNITS["share"]:
            return whole * size("share", unit)
        kind = self.schema.kinds[column]
        if column in _PAID_PER and "/" in (per := spelling(str(unit))):
            return 1 / size(_PAID_PER[column], per.partition("/")[2])
        return size(kind, unit) if kind in UNITS else 1.0

    def xy(self) -> Floats:
        """The columns x and y, as two rows."""
        return np.array([self.numbers(axis, signed=True) for axis in "xy"])

    def pairs(self, column: str) -> Floats:
        """Three rows: the two coordinates in each cell, and 1 where they are surely x and then y."""
        return np.reshape(
            [cells.point(cell) or (np.nan, np.nan, 0) for cell in self.cells(column)], (-1, 3)
        ).T

    def in_degrees(self, column: str) -> bool:
        """Whether a column holds longitudes or latitudes, by its name, its heading or its cells."""
        if column.rpartition("_")[2] not in ("x", "y"):
            return column.endswith(("longitude", "latitude"))
        written = "" if self.is_parsed(column) else "\n".join(self.cells(column))
        return bool(_ANGULAR.match(self.headings.get(column, "")) or _DEGREE_SIGN.search(written))

    def _parsed(self, column: str, written: Sequence[str]) -> tuple[Floats, dict[int, str]]:
        """A column's numbers, and the unit of each cell that has its own."""
        if not isinstance(written, Parsed) and self.in_degrees(column):
            angles = [np.nan if cell.lower() in cells.MISSING else cells.degrees(cell) for cell in written]
            self.refuse([angle is None for angle in angles], column, "must be degrees, such as 8.5 or 8°30'E")
            return np.array(angles, float), {}
        if not self._delimiter and not self._mark:  # in a sheet, only text looks like this: see `workbook`
            pointed = [row for row, cell in enumerate(written) if "." in cell]
            if pointed and all(_TWO_WAYS.fullmatch(written[row]) for row in pointed):
                warn(
                    f"{self.where(pointed[0], column)} is the text {written[pointed[0]]!r}, whose point is "
                    "taken as decimal. If it marks thousands, give decimal=','."
                )
        if not (self._point_in_doubt and self._mark != "." and _TWO_WAYS.search("\n".join(written))):
            if isinstance(written, Parsed):
                return written.values.astype(float), {}
            with suppress(ValueError):
                return np.array([float(cell or "nan") for cell in written]), {}
        values, units = np.full(len(self), np.nan), {}
        kind = self.schema.kinds[column]
        for row, cell in enumerate(written):
            if cell.lower() in cells.UNLIMITED:
                values[row] = np.inf
            elif cell.lower() not in cells.MISSING:
                found, unit = cells.readings(cell)
                form = _MONEY if kind == "money" else _UNIT if kind in UNITS else ""
                if not found or not re.fullmatch(form, unit):
                    needed = any(column in need for need in self.schema.needs)
                    ignore = f" To ignore the column, give columns={{{column!r}: ''}}." * (not needed)
                    self.refuse(row, column, "must be a number", ignore)
                    continue
                values[row] = self._choose(found, row, column)
                if unit:
                    units[row] = unit
        return values, units

    def _choose(self, found: dict[str, float], row: int, column: str) -> float:
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if self._mark:
            return found[self._mark]
        cell = self.cells(column)[row]
        if "." in cell and not self._point_in_doubt:
            return found["."]
        doubt = f"{self.where(row, column)} is {cell!r}, which may mean {found['.']:g} or {found[',']:g}."
        if "," in cell and self._delimiter == ";" and not self._marks:
            warn(f"{doubt} Between semicolons, the comma is taken as decimal. If not, give decimal='.'.")
            self._mark = ","
            return found[","]
        mend = "Write it without a thousands mark, or give decimal='.' or decimal=','"
        if self.faults is None:
            raise InputError(f"{doubt} {mend}.")
        self.faults.setdefault(self.places[row], f"{column} is {cell!r}, which has two readings. {mend}")
        return np.nan

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        numeric = [self._cells[c] for c in self._cells if self.schema.kinds[c] not in ("id", "text", "flag")]
        texts = (column for column in numeric if not isinstance(column, Parsed))
        if not any("," in "".join(column) for column in texts) and self._delimiter != ";":
            return set()
        found = (cells.readings(cell)[0] for column in numeric for cell in set(column))
        return {mark for options in found if len(options) == 1 for mark in options}

    @cached_property
    def _mark(self) -> str | None:
        return self._decimal or (next(iter(self._marks)) if len(self._marks) == 1 else None)

    @cached_property
    def _point_in_doubt(self) -> bool:
        return self._delimiter == ";" or self._decimal == "," or "," in self._marks

    def extras(self, *known: str, as_headed: Iterable[str] = ()) -> dict[str, Any]:
        """The columns that evlab only carries along, and some known ones as they were written."""
        carried = {column: self._cells[column] for column in known if column in self}
        carried |= {self.headings[column]: self._cells[column] for column in as_headed if column in self}
        for heading, column in self.others.items():
            name = cells.text_of(heading) if heading.startswith("'\"") else heading.removeprefix("'")
            carried[name] = column
        return {name: self._values(column) for name, column in carried.items()}

    def _values(self, column: Sequence[str]) -> Any:
        if isinstance(column, Parsed) and not np.isnan(column.values).all():
            return pd.Series(column.values)
        meanings = {cell: cells.value_of(cell) for cell in set(column)}
        if self._delimiter != ",":
            commas = [cell for cell in meanings if re.fullmatch(r"-?\d+,\d+", cell)]
            meanings |= {cell: float(cell.replace(",", ".")) for cell in commas if self._mark != "."}
        types = {type(value) for value in meanings.values()}
        inexact = int in types and any(type(v) is int and abs(v) > 2**53 for v in meanings.values())
        return pd.Series([meanings[cell] for cell in column], dtype=object if inexact else None)
