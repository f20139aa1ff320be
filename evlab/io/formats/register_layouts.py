"""The public registers of chargers: each one's headings, the rows that it closes, and how it counts plugs."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from evlab.io.tables.cells import MISSING
from evlab.io.tables.columns import Schema

Row = dict[str, str]
NOT_ELECTRIC, NOT_PUBLIC, NOT_OPEN = "not electric", "not public", "not open"
ASSUMED_KW = {"level1": 1.4, "level2": 7.0, "dc": 50.0}
_SLOTS = range(1, 9)


class BadRow(Exception):
    """A fault that costs a register one row."""


class Plugs(NamedTuple):
    """Like plugs of one row. If their power is not stated, `guess` is a key of `ASSUMED_KW` or its source."""

    number: int
    kw: float | None
    guess: str = ""


@dataclass(frozen=True)
class Register:
    """A register's layout.

    Args:
        schema: Its headings. A table that meets the needs is taken for this register.
        plugs: The plugs of a row.
        closed: For each column, a pattern for the start of a cell that leaves its row out, and why.
    """

    schema: Schema
    plugs: Callable[[Row], list[Plugs]]
    closed: dict[str, tuple[str, str]] = field(default_factory=dict)
    row_word: str = "row"


def quantity(row: Row, column: str) -> float | None:
    """A cell's number, with either decimal mark; the largest, if it lists several."""
    if (cell := row.get(column, "")).lower() in MISSING:
        return None
    try:
        parts = re.sub(r"\s|kw|°|'", "", cell.lower()).replace(",", ".").split(";")
        if math.isfinite(value := max(float(part.rstrip(".")) for part in parts if part)):
            return value
    except ValueError:
        pass
    raise BadRow(f"{column.rstrip('12345678')} is {cell[:30]!r}")


def plug_count(row: Row, column: str) -> int:
    """A cell's whole number, 0 if it is empty."""
    number = quantity(row, column) or 0
    if number % 1 or not 0 <= number <= 10_000:
        raise BadRow(f"its count of plugs is {row[column][:30]!r}")
    return int(number)


def _stated(row: Row, *columns: str) -> list[float]:
    return [kw for column in columns if row.get(column) and (kw := quantity(row, column))]


def _of_level(number: int, stated: list[float], level: str) -> Plugs:
    return Plugs(number, max(stated)) if stated else Plugs(number, None, level)


def _afdc_plugs(row: Row) -> list[Plugs]:
    counts = {level: plug_count(row, level) for level in ASSUMED_KW}
    slow, nacs, fast = _stated(row, "j1772"), _stated(row, "j3400"), _stated(row, "ccs", "chademo", "j3271")
    is_fast = counts["dc"] and max(nacs, default=0) > 22 or not counts["level2"]  # J3400 carries AC or DC
    stated = {"level1": [], "level2": slow + nacs * (not is_fast), "dc": fast + nacs * bool(is_fast)}
    if "unit" in row:  # one of a station's rows: a single plug, whatever the station's counts
        level = next((level for level in ("dc", "level2") if stated[level] and counts[level]), None)
        counts = {level or next((each for each in ("level2", "dc") if counts[each]), "level1"): 1}
    return [_of_level(number, stated[level], level) for level, number in counts.items() if number]


def _slot_plugs(row: Row) -> list[Plugs]:
    """A column of power for each plug, and perhaps their number and the rating of the whole unit."""
    powers = _stated(row, *(f"power{slot}" for slot in _SLOTS))
    number = plug_count(row, "points") or len(powers)
    plugs = [Plugs(1, kw) for kw in powers[:number]]
    if (rest := number - len(plugs)) and powers:
        plugs.append(Plugs(rest, powers[0], "the power of the unit's first plug"))
    elif rest and (rating := quantity(row, "rating")):
        plugs.append(Plugs(rest, rating / rest, "an equal part of the unit's rating"))
    elif rest:
        plugs.append(Plugs(rest, None, "dc" if row.get("kind", "").startswith("Schnell") else "level2"))
    return plugs


def _ocm_plugs(row: Row) -> list[Plugs]:
    level = {"1": "level1", "3": "dc"}.get(row["level"], "dc" if row["current"] == "30" else "level2")
    number = plug_count(row, "points")
    return [_of_level(number, _stated(row, "kw"), level)] if number else []


def _slots(*headings: str) -> dict[str, str]:
    return {f"power{slot}": " ".join(["power", *headings]).format(slot) for slot in _SLOTS}


AFDC = Register(
    Schema(
        "the AFDC's register",
        ["longitude", "latitude", "level1 level2 dc"],
        longitude="number",
        latitude="number",
        level1="number ev_level1_evse_num",
        level2="number ev_level2_evse_num",
        dc="number ev_dc_fast_count ev_dc_fast_num",
        **{plug: f"power ev_{plug}_power_output" for plug in ("j1772", "ccs", "chademo", "j3400", "j3271")},
        id="id",
        name="text station_name",
        operator="text ev_network",
        fuel="text fuel_type_code",
        access="text access_code groups_with_access_code",
        status="text status_code",
    ),
    _afdc_plugs,
    {"fuel": ("(?!elec).", NOT_ELECTRIC), "access": ("private", NOT_PUBLIC), "status": ("[pt]", NOT_OPEN)},
)
BUNDESNETZAGENTUR = Register(
    Schema(
        "the Bundesnetzagentur's register",
        ["longitude", "latitude", "points"],
        longitude="number längengrad laengengrad langengrad lÃ¤ngengrad",
        latitude="number breitengrad",
        points="number anzahl_ladepunkte anzahl_der_ladepunkte",
        **_slots("p{0}", "nennleistung_stecker{0}"),
        rating="power nennleistung_ladeeinrichtung anschlussleistung",
        kind="text art_der_ladeeinrichtung art_der_ladeeinrichung",
        name="text standortbezeichnung anzeigename ort postleitzahl_ort",
        operator="text betreiber",
        status="text",
    ),
    _slot_plugs,
    {"status": ("(?!in betrieb).", NOT_OPEN)},
)
CHARGEPOINT_REGISTRY = Register(
    Schema(
        "the National Chargepoint Registry",
        ["longitude", "latitude", "power1", "power2"],
        longitude="number",
        latitude="number",
        **_slots("connector{0}_rated_output_kw"),
        name="text",
        operator="text device_controller_name",
        status="text charge_device_status",
    ),
    _slot_plugs,
    {"status": ("(?!in service).", NOT_OPEN)},
)
OPEN_CHARGE_MAP = Register(
    Schema(
        "Open Charge Map",
        ["longitude", "latitude"],
        **dict.fromkeys(["longitude", "latitude", "name", "operator", "usage", "status"], "text"),
        **dict.fromkeys(["plug_status", "kw", "level", "current", "points"], "text"),
    ),
    _ocm_plugs,
    {
        "usage": ("[236]$", NOT_PUBLIC),
        "listing": (r"1\d{3}$", NOT_OPEN),  # delisted
        **dict.fromkeys(["status", "plug_status"], ("(100|150|200|210)$", NOT_OPEN)),
    },
    "entry",
)
TABLES = (AFDC, BUNDESNETZAGENTUR, CHARGEPOINT_REGISTRY)


def ocm_rows(sites: list[Any]) -> Iterator[tuple[int, Row]]:
    """A row for each connection of each of Open Charge Map's sites, whether compact or verbose."""
    for entry, site in enumerate(sites, start=1):
        address, operator = _get(site, "AddressInfo"), _text(_get(site, "OperatorID"))
        shared = {
            **{axis: _get(address, axis) for axis in ("longitude", "latitude")},
            "name": _get(address, "Title"),
            "operator": _get(_get(site, "OperatorInfo"), "Title") or operator and f"operator {operator}",
            "usage": _code(site, "UsageType"),
            "status": _code(site, "StatusType"),
            "listing": _get(site, "SubmissionStatusTypeID"),
        }
        listed = _get(site, "Connections")
        connections = listed if isinstance(listed, list) and listed else [None]
        points = _get(site, "NumberOfPoints") if len(connections) == 1 else None
        for each in connections:
            own = {
                "plug_status": _code(each, "StatusType"),
                "kw": _get(each, "PowerKW"),
                "level": _code(each, "Level"),
                "current": _code(each, "CurrentType"),
                "points": _get(each, "Quantity") or points or int(each is not None),
            }
            yield entry, {column: _text(value) for column, value in (shared | own).items()}


def _text(value: Any) -> str:
    text = "" if value is None or value is False else str(value).strip()
    return text.removesuffix(".0") if isinstance(value, float) else text


def _get(record: Any, name: str) -> Any:
    """A field, in whichever letter case the download has it."""
    if not isinstance(record, dict):
        return None
    if name in record:
        return record[name]
    return next((value for key, value in record.items() if key.lower() == name.lower()), None)


def _code(record: Any, name: str) -> Any:
    return _get(record, f"{name}ID") or _get(_get(record, name), "ID")
