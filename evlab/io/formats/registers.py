"""A register as a table of chargers, with an account of every plug that is left out."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError, choice, listing, number
from evlab.io.files import existing, warn
from evlab.io.formats import register_layouts as layouts
from evlab.io.formats.geojson import read_json
from evlab.io.formats.register_layouts import ASSUMED_KW, BadRow, Plugs, Register, Row, plug_count, quantity
from evlab.io.tables.cells import cell_of, text_of
from evlab.io.tables.columns import CHARGERS, CHOSEN, Schema, key
from evlab.io.tables.reading import Grid, delimited
from evlab.io.tables.table import Table
from evlab.io.tables.units import size

MOST_KW = 5_000
_BAD = "faulty"
_OVERFLOW = "overflow"
_LEVELS = {"level1": "Level 1 plug", "level2": "Level 2 plug", "dc": "DC fast plug"}


class LeftOut:
    """The rows and plugs of a file that do not become chargers, by reason."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[Any, str]] = defaultdict(dict)
        self._plugs: Counter[str] = Counter()

    def add(self, reason: str, place: Any, plugs: float, fault: str = "") -> None:
        """Count a row, or some of its plugs. Unlimited plugs are not counted."""
        self._rows[reason][place] = fault
        self._plugs[reason] += int(plugs) if plugs < float("inf") else 0

    def report(self, name: str, kept: int) -> None:
        """Give the counts, and list the faulty rows."""
        if not self._rows:
            return
        counts = [
            f"{reason}, {_some(self._plugs[reason], 'plug')} in {_some(len(rows), 'row')}"
            for reason, rows in self._rows.items()
        ]
        faults = [f"{place}, where {fault}" for place, fault in self._rows.get(_BAD, {}).items()]
        left = self._plugs.total()
        warn(
            f"{name}: {kept:,} of {_some(kept + left, 'plug')} are kept, and {left:,} left out: "
            f"{'; '.join(counts)}.{f' Faulty: {listing(faults, 20)}.' if faults else ''}"
        )


def _some(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def assumed_powers(given: Any) -> dict[str, float]:
    """kW for each level of plug whose power a register does not state. A number is that of DC plugs."""
    own = {} if given is None else given if isinstance(given, Mapping) else {"dc": given}
    for level in own:
        choice("A level of assumed_power", level, list(ASSUMED_KW))
    return ASSUMED_KW | {level: number("assumed_power", kw, positive=True) for level, kw in own.items()}


def code_page(path: Path) -> str | None:
    """The Bundesnetzagentur's older files show their code page in a heading."""
    with existing(path).open("rb") as file:
        if b"L\xe4ngengrad" not in file.read(2**14):
            return None
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", path.read_bytes()) else "cp1252"


def read_open_charge_map(path: Path, encoding: str | None, assumed: dict[str, float], left: LeftOut) -> Table:
    """The chargers in Open Charge Map's JSON: a list of sites, or one site."""
    document = read_json(path, encoding)
    sites = document if isinstance(document, list) else [document]
    if not any(isinstance(site, dict) and "addressinfo" in map(str.lower, site) for site in sites):
        raise InputError(
            f"{path} is JSON, but holds neither Open Charge Map's sites nor GeoJSON points. Save its "
            "chargers as CSV."
        )
    return _chargers(str(path), layouts.OPEN_CHARGE_MAP, layouts.ocm_rows(sites), {}, assumed, left)


def find_register(ways: list[Grid], own: Schema, assumed: dict[str, float], left: LeftOut) -> Table | None:
    """The chargers in a file, if it is laid out as a register.

    `own` finds the columns that a user added, such as `price`, and the headings given by `columns`.
    """
    for grid in ways:
        for top, headings in grid.top() if grid.delimiter != " " else ():
            if register := next((each for each in layouts.TABLES if _heads(headings, each, own)), None):
                added = _added(grid.name, headings, own)
                columns = _positions(headings, register.schema) | {c: i for c, (i, _) in added.items()}
                if grid.text is not None:
                    grid = delimited(grid.name, grid.text, grid.delimiter, mend_quotes=True)
                rows = _rows(grid, top, headings, columns)
                if "ccs" in columns and "id" in columns:
                    rows = _marking_units(list(rows))
                units = {column: unit for column, (_, unit) in added.items()}
                return _chargers(grid.name, register, rows, units, assumed, left)
    return None


def _heads(headings: list[str], register: Register, own: Schema) -> bool:
    chosen = own.chosen.keys() & {"longitude", "latitude"}
    named = register.schema.named(headings[:500]) | chosen
    return not register.schema.lacks(named) and "node" not in [*map(key, headings), *own.chosen]


def _positions(headings: list[str], schema: Schema) -> dict[str, int]:
    """Where each column is: under its surest heading."""
    found = [(match[1], index, match[0]) for index, h in enumerate(headings) if (match := schema.match(h))]
    return {column: index for _, index, column in sorted(found, reverse=True)}


def _added(name: str, headings: list[str], own: Schema) -> dict[str, tuple[int, str | None]]:
    """The position and unit of each column that has evlab's own name or was chosen."""
    added = {}
    for index, heading in enumerate(headings):
        column, rank, unit = own.match(heading) or ("", 1, None)
        if rank == CHOSEN or rank == 0 and column not in (*own.chosen, "x", "y", "longitude", "latitude"):
            added[column] = index, unit
    for column in own.chosen.keys() - added.keys():
        raise InputError(f"{name} has no heading {own.chosen[column]!r}, only {listing(headings, 100)}.")
    return added


def _rows(grid: Grid, top: int, headings: list[str], columns: dict[str, int]) -> Iterator[tuple[int, Row]]:
    for place, cells in grid.rows():
        if place > top and cells != headings:
            row = {column: _plain(cells[index]) for column, index in columns.items() if index < len(cells)}
            yield place, row | {_OVERFLOW: cells[-1]} if len(cells) > len(headings) else row


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _marking_units(rows: list[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
    """In the AFDC's list of charging units, a station has a row for each plug."""
    repeats = Counter(row.get("id") for _, row in rows)
    for place, row in rows:
        yield place, row | {"unit": "yes"} if row.get("id") and repeats[row["id"]] > 1 else row


def _chargers(
    name: str,
    register: Register,
    rows: Iterable[tuple[int, Row]],
    added: dict[str, str | None],
    assumed: dict[str, float],
    left: LeftOut,
) -> Table:
    """A row for each kind of plug of each station that is electric, public and open."""
    carried = [column for column in added if column not in ("longitude", "latitude", "power", "plugs")]
    carried = list(dict.fromkeys(["name", "operator", *carried]))
    closed = [(c, re.compile(start, re.I).match, why) for c, (start, why) in register.closed.items()]
    kw_a_unit = size("power", added.get("power"))
    records, places = [], []
    guesses: Counter[str] = Counter()
    for line, row in rows:
        place, plugs, fault = f"{register.row_word} {line}", [], ""
        try:
            plugs = _plugs(register, row, kw_a_unit)
            at = _position(row)
        except BadRow as error:
            fault = str(error)
        reason = next((why for column, fits, why in closed if fits(row.get(column, ""))), fault and _BAD)
        if reason:
            left.add(reason, place, sum(each.number for each in plugs) or _stated_count(row), fault)
            continue
        for each in plugs:
            guesses[each.guess] += each.number
            figures = (*at, each.kw or assumed[each.guess], each.number)
            records.append([*map(repr, figures), *(_cell(row, column) for column in carried)])
            places.append(place)
    _warn_of_guesses(name, guesses, assumed)
    headings = ["longitude", "latitude", "power (kW)", "plugs"]
    headings += [f"{column} ({added[column]})" if added.get(column) else column for column in carried]
    columns = [list(column) for column in zip(*records, strict=True)] or [[] for _ in headings]
    return Table(name, CHARGERS, headings, columns, places, decimal=".")


def _plugs(register: Register, row: Row, kw_a_unit: float) -> list[Plugs]:
    """A row's plugs. A number or a power that the user added takes the place of the register's."""
    if _OVERFLOW in row:
        raise BadRow(f"{row[_OVERFLOW][:30]!r} is beyond the last heading")
    plugs = register.plugs(row)
    if own := plug_count(row, "plugs"):
        plugs = [(plugs[-1] if plugs else Plugs(0, None, "level2"))._replace(number=own)]
    if kw := quantity(row, "power"):
        plugs = [Plugs(each.number, kw * kw_a_unit) for each in plugs]
    if not plugs:
        raise BadRow("no plug is listed")
    for each in plugs:
        if each.kw is not None and not 0 < each.kw <= MOST_KW:
            raise BadRow(f"power is {each.kw:g} kW")
    return plugs


def _position(row: Row) -> tuple[float, float]:
    longitude, latitude = quantity(row, "longitude"), quantity(row, "latitude")
    if longitude is None or latitude is None or longitude == latitude == 0:
        raise BadRow("the position is missing")
    if abs(longitude) > 180 or abs(latitude) > 90:
        raise BadRow(f"longitude {longitude:g} and latitude {latitude:g} are not on the globe")
    return longitude, latitude


def _stated_count(row: Row) -> int:
    """The plugs of a row whose powers cannot be read."""
    with suppress(BadRow):
        return sum(plug_count(row, column) for column in ("points", *ASSUMED_KW))
    return 0


def _cell(row: Row, column: str) -> str:
    cell = row.get(column, "")
    if CHARGERS.kinds[column] != "text":
        return re.sub(r"^(\d+),(\d+)$", r"\1.\2", cell)
    return cell and cell_of(" ".join(text_of(cell).split()))


def _warn_of_guesses(name: str, guesses: Counter[str], assumed: dict[str, float]) -> None:
    told = [
        f"{assumed[guess]:g} kW for {_some(count, _LEVELS[guess])}"
        if guess in assumed
        else f"{guess} for {_some(count, 'plug')}"
        for guess, count in guesses.items()
        if guess
    ]
    if told:
        mend = " To change that, give assumed_power={'dc': 150}, or 'level1' or 'level2'."
        mend *= not guesses.keys().isdisjoint(assumed)
        warn(f"{name} does not state every plug's power. Assumed: {'; '.join(told)}.{mend}")
