"""A table of text cells that knows its columns, and where in which file each cell is."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, did_you_mean, listing
from evlab.core.model.tables import Floats
from evlab.io.files import blaming, note, warn
from evlab.io.tables import cells
from evlab.io.tables.columns import Schema, key, missing_column
from evlab.io.tables.fast_path import Parsed, taken
from evlab.io.tables.units import OWN_UNITS, UNITS, is_inverse, size, spelling

_TWO_WAYS = re.compile(r"^[-+]?[1-9]\d{0,2}\.\d{3}$", re.MULTILINE)
NO_SUCH_NODE = "the network has no such node"
_MORE_THAN_TEXT = re.compile(r"\n[-\d'\n]")  # the start of a number or a mark, or an empty cell
_WHOLE_FLOAT = re.compile(r"(?:0|[1-9][0-9]*)\.0")
_PAID_PER = {"price": "energy", "fee": "time", "value_of_time": "time"}
_RANGE = re.compile(r"[(\[]?(.*?[\d%a-zA-Z])\s*(?:(?<![eE])[-–—]|\.\.+|\bto\b|;|, )\s*(\d.*?)[)\]]?")
_LABEL = re.compile(r"(?i)(?:^|[\W_])id$|(?-i:[a-z]I[Dd])$|zone|taz|name")
_UNLIMITED = {"inf", "+inf", "infinity", "infinite", "unlimited", "∞"}


class Table:
    """Cells under headings. Every reader builds one, so all convert and complain alike.

    Args:
        name: The file, as messages name it.
        columns: The stripped cells under each heading.
        places: Each row's number as an editor shows it, or a label such as `edge A → B`.
        delimiter: What separated the cells, which hints at the decimal mark.
        decimal: The decimal mark, if it is known.

    Attributes:
        faults: In a list that its schema forgives, what is wrong at each of some `places`. Otherwise None.
    """

    saved = False  # evlab wrote it, so its units are not in doubt

    def __init__(
        self,
        name: str,
        schema: Schema,
        headings: Sequence[str],
        columns: Sequence[Sequence[str]],
        places: Sequence[int | str],
        *,
        delimiter: str = ",",
        decimal: str | None = None,
    ) -> None:
        self.name, self.schema, self.places = name, schema, places
        self._delimiter, self._decimal = delimiter, decimal
        self.faults: dict[Any, str] | None = {} if len(places) >= schema.forgives_from else None
        self.headings: dict[str, str] = {}
        self._as_given, self._read_in = (len(places), headings), dict[str, Any]()
        self.units: dict[str, str | None] = {}
        self._cells: dict[str, Sequence[str]] = {}
        self.others: dict[str, Sequence[str]] = {}
        matches = schema.matches(headings)
        for index, (heading, match) in enumerate(zip(headings, matches, strict=True)):
            rivals = (
                [(m[1], i) for i, m in enumerate(matches) if m and match and m[0] == match[0]]
                if match
                else []
            )
            if match and min(rivals)[1] == index:
                self._check_rivals(match[0], [(rank, headings[i]) for rank, i in sorted(rivals)])
                self.headings[match[0]], self.units[match[0]] = heading, match[2]
                self._cells[match[0]] = columns[index]
            elif heading in self.others and self.faults is None:
                raise InputError(f"{name} has the column {heading!r} twice. Rename or remove one.")
            elif not schema.ignores(heading):
                self.others[heading] = columns[index]
        if error := missing_column(name, schema, headings):
            raise error
        note(self)

    @classmethod
    def of_records(
        cls, name: str, schema: Schema, records: Sequence[dict[Any, Any]], places: Sequence[int | str]
    ) -> "Table":
        """A table of values that are already in memory."""
        fields = list(dict.fromkeys(field for record in records for field in record))
        columns = [[cells.cell_of(record.get(field)) for record in records] for field in fields]
        return cls(name, schema, [str(field) for field in fields], columns, places, decimal=".")

    def _check_rivals(self, column: str, ranked: list[tuple[int, str]]) -> None:
        (best, chosen), *others = ranked
        for rank, heading in others if self.schema.forgives_from else ():  # a register's rivals are known
            both = f"{self.name}: the columns {chosen!r} and {heading!r} both mean {column}."
            if rank == best:
                raise InputError(f"{both} Rename or remove one.")
            zone_of_node = "node" in key(chosen) and _LABEL.search(heading)
            unordered = (chosen, heading) in (("from", "u"), ("to", "v"))  # as in OSMnx's undirected layers
            if best > 0 and key(heading) not in ("id", "name") and not zone_of_node and not unordered:
                warn(f"{both} The first is used; to use the other, name it {column!r}.")

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def keep(self, wanted: Any) -> None:
        """Keep the rows that are flagged, or else those that are numbered, which may repeat."""
        rows = np.arange(len(self))[wanted]
        self.places = taken(self.places, rows)
        for group in (self._cells, self.others):
            group.update({name: taken(column, rows) for name, column in group.items()})

    def set_aside(self, column: str, heading: str | None = None) -> None:
        """Only carry a column along, since its cells show that its heading meant something else."""
        if column in self:
            self.others["'" + (heading or self.headings[column])] = self._cells.pop(column)

    def put(self, column: str, written: Sequence[str]) -> None:
        """Give a column these cells, whether or not the table had it."""
        self._cells[column] = written
        self.headings.setdefault(column, column)
        self.units.setdefault(column, None)

    def set_aside_words(self, columns: Iterable[str]) -> None:
        """In a forgiven list, set aside those of these columns that hold more words than numbers."""
        for column in columns if self.faults is not None else ():
            if column in self and column not in self.schema.chosen and not self.is_parsed(column):
                filled = [cell for cell in self.cells(column)[:1000] if cell.lower() not in cells.MISSING]
                if 2 * sum(bool(cells.readings(cell)[0]) or cell in _UNLIMITED for cell in filled) < len(
                    filled
                ):
                    self.others[self.headings.pop(column)] = self._cells.pop(column)

    def rewrite(self, column: str, meaning: Callable[[str], str]) -> None:
        """Put in each cell of a column, if the table has it, the plain text that it stands for."""
        if column in self:
            self._cells[column] = list(map(cache(meaning), self._cells[column]))

    def is_numeric(self, column: str) -> bool:
        """Whether the table has the column, and each cell of it is a number or empty."""
        if column not in self or isinstance(written := self.cells(column), Parsed):
            return column in self
        return all(cell.lower() in cells.MISSING or cells.readings(cell)[0] for cell in set(written))

    def is_parsed(self, column: str) -> bool:
        """Whether a column is known to hold plain numbers alone, so that its text need not be looked at."""
        return isinstance(self._cells.get(column), Parsed)

    def where(self, row: int, column: str | None = None) -> str:
        """A row or a cell, as messages name it."""
        cell = f", column {self.headings.get(column, column)!r}" if column else ""
        return f"{self.name}, {self.label(self.places[row])}{cell}"

    @staticmethod
    def label(place: int | str) -> str:
        """One of `places`, as messages name it."""
        return place if isinstance(place, str) else f"row {place}"

    def refuse(self, wrong: Any, column: str, need: str, hint: str = "") -> None:
        """Raise for the first row that is `wrong`, or record all in `faults`. `wrong` is flags or one row."""
        if fault := self._fault(wrong, column, need):
            raise InputError(fault + hint)

    def _fault(self, wrong: Any, column: str, need: str) -> str:
        rows = [wrong] if type(wrong) is int else np.flatnonzero(wrong).tolist()
        written = self.cells(column) if rows else ()
        shown = [repr(written[row][:60]) if written[row] else "empty" for row in rows]
        if self.faults is not None:
            for row, cell in zip(rows, shown, strict=True):
                self.faults.setdefault(self.places[row], f"{column.rstrip('12345678')} is {cell}")
        if self.faults is not None or not rows:
            return ""
        others = listing([str(self.places[row]) for row in rows[1:]], most=3)
        like = f" Other rows like it: {others}." if others else ""
        return f"{self.where(rows[0], column)} is {shown[0]}, but {need}.{like}"

    @contextmanager
    def excusing(self, row: int, column: str | None = None) -> Iterator[None]:
        """Name the row in any `InputError` raised inside, or record that in `faults`."""
        try:
            yield
        except InputError as error:
            if self.faults is None:
                raise InputError(f"{self.where(row, column)}: {error}") from None
            self.faults.setdefault(self.places[row], str(error).rstrip("."))

    def cells(self, column: str) -> Sequence[str]:
        """A column as it was written; empty cells if the table lacks it."""
        return self._cells[column] if column in self else [""] * len(self)

    def id_column(self, column: str, among: Collection[Any] | None = None, **rules: Any) -> Any:
        """`ids` for a DataFrame: much quicker, where they are all whole numbers or all plain text."""
        written = self.cells(column)
        if isinstance(written, Parsed) and written.values.dtype.kind == "i":
            known = None if among is None else [node for node in among if type(node) is int]
            if known is None or pd.Index(written.values).isin(known).all():
                return written.values
        elif among is None and not _MORE_THAN_TEXT.search("\n".join(["", *written, ""])):
            return written
        return self.ids(column, among, **rules)

    def ids(
        self,
        column: str,
        among: Collection[Any] | None = None,
        *,
        optional: bool = False,
        unknown: str = NO_SUCH_NODE,
    ) -> list[Any]:
        """A column of node ids, each of which must be `among` those given."""
        written = self.cells(column)
        distinct = set(written)
        if "" in distinct and not optional:
            self.refuse([not cell for cell in written], column, "must name a node")
        distinct.discard("")
        from_floats = all(_WHOLE_FLOAT.fullmatch(cell) for cell in distinct)  # as pandas writes 7: 7.0
        ids: dict[str, Any] = {cell: cells.id_of(cell[:-2] if from_floats else cell) for cell in distinct}
        if among is not None:
            known = set(among)
            by_text = {} if known.issuperset(ids.values()) else {_loosely(node): node for node in among}
            ids = {cell: node if node in known else by_text.get(_loosely(node)) for cell, node in ids.items()}
            if None in ids.values():
                wrong = [bool(cell) and ids[cell] is None for cell in written]
                self.refuse(wrong, column, unknown, did_you_mean(written[wrong.index(True)], among))
        return list(map(ids.get, written))

    def texts(self, column: str) -> list[str | None]:
        """A column of text, with None for an empty cell."""
        return [cells.text_of(cell) if cell else None for cell in self.cells(column)]

    def flags(self, column: str) -> list[bool | None]:
        """A column of yes and no, with None for an empty cell."""
        written = self.cells(column)
        words = {cell: cells.text_of(cell).lower() for cell in set(written)}
        if odd := {cell for cell, word in words.items() if word not in {*cells.FLAGS, *cells.MISSING}}:
            self.refuse([cell in odd for cell in written], column, "must be true or false")
        return list(map({cell: cells.FLAGS.get(word) for cell, word in words.items()}.get, written))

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
        without: Collection[int] = (),
    ) -> Floats:
        """A column in evlab's units. A percentage is a part of `whole`.

        An empty cell is NaN, as are those of the rows to do `without`.
        """
        if column not in self and not required:
            return np.full(len(self), np.nan)
        values, units = self._parsed(column, without)
        stated = self.units.get(column)
        self._read_in[column] = "the units of its cells" if units else stated or unit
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
        if faults := " ".join(
            filter(None, (self._fault(wrong, column, need) for need, wrong in rules.items()))
        ):
            raise InputError(faults)
        return values

    def spans(self, column: str, *, whole: Floats | None = None) -> list[Any]:
        """A column of numbers and of ranges such as `20-50%`, which become pairs. An empty cell is NaN.

        A range may also be in two columns, such as `initial_min` and `initial_max`.
        """
        halves: list[list[str]] = [[], []]
        for cell in self.cells(column):
            least, most = found.groups() if (found := _RANGE.fullmatch(cell[:100])) else (cell, cell)
            halves[0].append(least if cells.readings(least)[1] else least + cells.readings(most)[1])
            halves[1].append(most)
        ends = []
        for half, suffix in zip(halves, ("min", "max"), strict=True):
            part = copy(self)
            part._cells = self._cells | ({column: half} if column in self else {})
            own, other = part.numbers(column, whole=whole), f"{column}_{suffix}"
            apart = self.numbers(other, whole=whole)
            self.refuse(~np.isnan(own + apart), other, f"the row gives {column} too. Remove one")
            ends.append(np.where(np.isnan(own), apart, own))
        for end, suffix in zip(ends, ("min", "max"), strict=True):
            self.refuse(
                np.isnan(end) & ~np.isnan(np.fmax(*ends)), f"{column}_{suffix}", "a range has two ends"
            )
        return [(a, b) if a < b or a > b else a for a, b in zip(*(e.tolist() for e in ends), strict=True)]

    def _size(self, column: str, unit: str | float | None, whole: Any) -> Any:
        if whole is not None and unit in UNITS["share"]:
            return whole * size("share", unit)
        kind = self.schema.kinds[column]
        if column in _PAID_PER and "/" in (per := spelling(str(unit))):
            return 1 / size(_PAID_PER[column], per.partition("/")[2])
        return size(kind, unit) if kind in UNITS else 1.0

    def _parsed(self, column: str, without: Collection[int]) -> tuple[Floats, dict[int, str]]:
        """A column's numbers, and the unit of each cell that has its own."""
        written = self.cells(column)
        if without:
            written = ["" if row in without else cell for row, cell in enumerate(written)]
        if column.endswith(("longitude", "latitude")) and not isinstance(written, Parsed):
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
            if cell.lower() in _UNLIMITED:
                values[row] = np.inf
            elif cell.lower() not in cells.MISSING:
                found, unit = cells.readings(cell)
                allowed = unit[:1].isalpha() or unit == "%" if kind in UNITS else False
                currency = kind == "money" and re.fullmatch(r"[$€£¥]|[A-Z]{3}", unit)
                if not found or (unit and not allowed and not currency):
                    needed = any(column in need for need in self.schema.needs)
                    ignore = f" To ignore the column, give columns={{{column!r}: ''}}." * (not needed)
                    self.refuse(row, column, "must be a number", ignore)
                    continue
                values[row] = self._choose(found, row, column)
                if allowed:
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

    @property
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

    def understood(self) -> list[str]:
        """Lines for `evlab check`: the heading and unit of each column, and the headings that gave none."""
        (rows, given), used = self._as_given, {c: h for c, h in self.headings.items() if c in self}
        lines = [f"{rows:,} row{'s' * (rows != 1)} of {self.schema.name}"]
        for column, heading in used.items():
            unit, own = self._read_in.get(column), OWN_UNITS.get(self.schema.kinds.get(column, ""))
            unit = f", in {unit}" if unit else f", in {own} (assumed)" if own else ""
            lines.append(f"{column:<14} from {heading!r}{unit}")
        rest = [repr(heading) for heading in given if heading not in used.values()]
        return [*lines, f"other columns: {listing(rest, 30)}"] if rest else lines

    def warn_of_others(self, *, kept: bool, effect: str = "") -> None:
        """Point out columns that look misspelt and, unless they are `kept`, any that go unread.

        Ids and names of demand are passed over, unless leaving them out has some `effect`.
        """
        unread = []
        for heading in self.others:
            if (near := self.schema.nearest(heading)) and near not in self:
                warn(f"{self.name}: the column {heading!r} is not used. Did you mean {near!r}?")
            elif self.schema.name == "demand" and not effect and _LABEL.search(heading):
                continue
            elif not kept and key(heading) not in ("id", "note", "notes", "comment", "comments"):
                unread.append(repr(heading))
        if unread:
            warn(f"{self.name}: {self.schema.name} have no {listing(unread)}, so that is not read.{effect}")


def _loosely(node: Any) -> str:
    """An id as text, by which 7, "7" and 7.0 find one another if the network has just one of them."""
    return unicodedata.normalize("NFC", str(node)).removesuffix(".0")
