"""A table of text cells that knows its columns, and where in which file each cell is."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from string import digits
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, did_you_mean, listing
from evlab.io.files import note, warn
from evlab.io.tables import cells
from evlab.io.tables.columns import Schema, key, missing_column
from evlab.io.tables.fast_path import Parsed, taken

NO_SUCH_NODE = "the network has no such node"
_MORE_THAN_TEXT = re.compile(r"\n[-\d'\n]")  # the start of a number or a mark, or an empty cell
_WHOLE_FLOAT = re.compile(r"(?:0|[1-9][0-9]*)\.0")
_LABEL = re.compile(r"(?i)(?:^|[\W_])id$|(?-i:[a-z]I[Dd])$|zone|taz|name")


class TextTable:
    """Cells under headings. `Table` adds the reading of their numbers.

    Args:
        name: The file, as messages name it.
        columns: The stripped cells under each heading.
        places: Each row's number as an editor shows it, or a label such as `edge A → B`.
        delimiter: What separated the cells, which hints at the decimal mark.
        decimal: The decimal mark, if it is known.

    Attributes:
        faults: In a list that its schema forgives, what is wrong at each of some `places`. Otherwise None.
        mends: For each column with such a fault, a sentence on what its cells must be.
        given: How many rows there were at first, and all the headings.
        read_in: The unit in which each column's numbers were read.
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
        self.mends: dict[str, str] = {}
        self.given, self.read_in = (len(places), headings), dict[str, Any]()
        self.units: dict[str, str | None] = {}
        self._cells: dict[str, Sequence[str]] = {}
        self.others: dict[str, Sequence[str]] = {}
        matches = schema.matches(headings)
        for index, (heading, match) in enumerate(zip(headings, matches, strict=True)):
            rivals = match and [(m[1], i) for i, m in enumerate(matches) if m and m[0] == match[0]]
            if match and rivals and min(rivals)[1] == index:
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

    def set_aside(self, column: str, heading: str | None = None, *, marked: bool = True) -> None:
        """Only carry a column along, since its cells show that its heading meant something else."""
        if column in self:
            self.others["'" * marked + (heading or self.headings[column])] = self._cells.pop(column)

    def put(self, column: str, written: Sequence[str]) -> None:
        """Give a column these cells, whether or not the table had it."""
        self._cells[column] = written
        self.headings.setdefault(column, column)
        self.units.setdefault(column, None)

    def rewrite(self, column: str, meaning: Callable[[str], str]) -> None:
        """Put in each cell of a column, if the table has it, the plain text that it stands for."""
        if column in self:
            self._cells[column] = list(map(cache(meaning), self._cells[column]))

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
        if fault := self._fault(wrong, column, need, hint):
            raise InputError(fault)

    def _fault(self, wrong: Any, column: str, need: str, hint: str = "") -> str:
        rows = [wrong] if type(wrong) is int else np.flatnonzero(wrong).tolist()
        written = self.cells(column) if rows else ()
        shown = [repr(written[row][:60]) if written[row] else "empty" for row in rows]
        if self.faults is not None:
            for row, cell in zip(rows, shown, strict=True):
                self.faults.setdefault(self.places[row], f"{column.rstrip(digits)} is {cell}")
                self.mends.setdefault(column, f" {self.headings.get(column, column)!r} {need}.{hint}")
        if self.faults is not None or not rows:
            return ""
        others = listing([str(self.places[row]) for row in rows[1:]], most=3)
        like = f" Other rows like it: {others}." if others else ""
        return f"{self.where(rows[0], column)} is {shown[0]}, but {need}.{like}{hint}"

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
        unknown: str | None = NO_SUCH_NODE,
    ) -> list[Any]:
        """A column of node ids. One that is not `among` those given is refused as `unknown`, or else None."""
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
            if unknown and None in ids.values():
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
