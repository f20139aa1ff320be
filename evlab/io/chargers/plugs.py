"""How many cars each row of a list serves at once, and at what power."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import choice, count, number
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.tables import Floats
from evlab.io.chargers.registers import SLOTS, Register
from evlab.io.files import note
from evlab.io.tables.cells import MISSING, readings, text_of
from evlab.io.tables.table import Table
from evlab.io.tables.units import UNITS, size, spelling

ASSUMED_KW = {"level1": 1.4, "level2": 7.0, "dc": 50.0}
MOST_AC_KW, MOST_PUBLIC_KW = 22.5, 2_000
_NUMBER = r"\d+(?:[.,]\d+)?"
_BETWEEN = r"\s*(?:[-/;|+&,]|and|or)\s*"
_POWERS = re.compile(
    rf"(?:\s*(?<![\w.])(\d+)\s*[x×*])?([^,;&+]{{0,60}}?)({_NUMBER}(?:{_BETWEEN}{_NUMBER})*)\s*kw(?!h)"
)
# The numbers in these patterns are Open Charge Map's codes.
_DC = r"(?i)dc|schnell|true|\b30?\b"
_CHADEMO, _CCS = r"(?i)chademo|jevs|^2\b", r"(?i)ccs|combo|^3[23]\b"
_NO_ID = r"(?i)^($|n/?a$|non.concern)"


def assumed_powers(given: Any) -> dict[str, float]:
    """kW for each level of plug whose power a list does not state. A number is that of DC plugs."""
    own = {} if given is None else given if isinstance(given, Mapping) else {"dc": given}
    for level in own:
        choice("A level of assumed_power", level, list(ASSUMED_KW))
    return ASSUMED_KW | {level: number("assumed_power", kw, positive=True) for level, kw in own.items()}


def plug_groups(table: Table, register: Register | None, closed: Any) -> pd.DataFrame:
    """Groups of like plugs: their `row`, `plugs`, `power`, `level` and any `guess`. NaN is unstated.

    Cables are counted first, and then cut down to the plugs of their unit, apart for each reason for which
    rows are `closed`. A unit with no plug has one group, of 0.
    """
    cables, limit = _cables(table, register), _counts(table, "plugs")
    if register:
        limit[limit == 0] = np.nan
    if "station_rows" in table:
        ids = pd.Series(table.texts("station_rows"))
        limit[ids.notna() & ids.duplicated(keep=False)] = 1
    unit = np.arange(len(table))
    if shared := next((column for column in ("plugs_of", "plug_id") if column in table), None):
        place = ("node", "longitude", "latitude", "x", "y", "position")  # an id may serve just one station
        ids = pd.DataFrame({name: list(table.cells(name)) for name in (shared, *place)}).assign(closed=closed)
        unit = np.where(_has(ids[shared], _NO_ID), -1 - unit, ids.groupby(list(ids)).ngroup())
    if shared == "plug_id":
        limit[np.isnan(limit) & cables.groupby("row")["plugs"].any()] = 1
    cables = cables.assign(unit=unit[cables["row"]], limit=limit[cables["row"]])
    groups = cables.assign(plugs=cables["limit"])  # as in a plain row, with one power and a count
    if (several := cables["counted"] | bool(register or shared)).any():
        groups.loc[several, "plugs"] = _in_use(table, cables[several])
    none = groups["plugs"] == 0
    groups = groups[~none | none.groupby(groups["unit"]).transform("all") & ~groups["unit"].duplicated()]
    if register:
        part = table.numbers("rating")[groups["row"]] / groups.groupby("row")["plugs"].transform("sum")
        groups = _guess(groups, groups["power"].isna() & (part > 0), part, "a part of the unit's rating")
        groups = _guess(groups, groups["power"] > MOST_PUBLIC_KW, groups["power"] / 1000, "watts as the unit")
    return groups[["row", "plugs", "power", "level", "guess"]]


def _cables(table: Table, register: Register | None) -> pd.DataFrame:
    """A group for each level of plug that a row counts, or else for each power that it lists."""
    own, listed = _powers(table, "power")
    slots = [own]
    if register:
        slots = [
            _powers(table, f"power{n}", register.unit)[0] for n in SLOTS if n == 1 or f"power{n}" in table
        ]
    by_level = any(f"{level}_plugs" in table for level in ASSUMED_KW)
    groups = list(_levels(table, np.array(slots)) if by_level else _slots(table, slots, register))
    cables = pd.concat(pd.DataFrame({"row": range(len(table)), "guess": "", **group}) for group in groups)
    cables["power"] = np.where(own[cables["row"]] > 0, own[cables["row"]], cables["power"])
    apart = []
    for row, powers in listed.items():
        if not by_level and any(number for number, _, _ in powers):
            apart += [(row, "", float(number or 1), kw, "dc", words, True) for number, words, kw in powers]
    unlike = [row for row, powers in listed.items() if len({kw for _, _, kw in powers}) > 1]
    cables.loc[cables["row"].isin(unlike), "guess"] = "the greatest of the powers in a cell"
    if apart:
        written_out = pd.DataFrame(apart, columns=cables.columns)
        cables = pd.concat([cables[~cables["row"].isin(written_out["row"])], written_out])
    cables["power"] = cables["power"].where(cables["power"] > 0)
    return cables.sort_values("row", kind="stable", ignore_index=True)


def _levels(table: Table, powers: Floats) -> Iterator[dict[str, Any]]:
    """The plugs of each level, with the greatest of the row's powers that suits it."""
    for level, suits in (("level1", False), ("level2", powers <= MOST_AC_KW), ("dc", powers > MOST_AC_KW)):
        plugs = np.nan_to_num(_counts(table, f"{level}_plugs"))
        power = np.fmax.reduce(np.where(suits, powers, np.nan))
        yield {"plugs": plugs, "power": power, "level": level, "cable": "", "counted": True}


def _slots(table: Table, powers: list[Floats], register: Register | None) -> Iterator[dict[str, Any]]:
    """A cable for each column of power. The first is there even with no power, if the row describes it."""
    if not register:
        yield {"plugs": 1.0, "power": powers[0], "level": "dc", "cable": "", "counted": False}
        return
    kind = pd.Series(map(" ".join, zip(*map(table.cells, ("level", "current")), strict=True)), dtype=str)
    level = np.select([_has(kind, _DC), _has(kind, r"^1\b")], ["dc", "level1"], "level2")
    # Three phases give three times the power of one, but some lists state the voltage between two of them.
    volts, like = table.numbers("volts"), _counts(table, "cables")
    watts = (
        volts * table.numbers("amps") * np.where(_has(kind, "3_PHASE"), np.where(volts > 300, 3**0.5, 3), 1)
    )
    for slot, power in enumerate([np.where(powers[0] > 0, powers[0], watts.round() / 1000), *powers[1:]], 1):
        cable = pd.Series(list(table.cells(f"cable{slot}")), dtype=str)
        plugs = np.where(like > 0, like, (power > 0) | _has(kind + cable, r"\S") & (slot == 1))
        yield {"plugs": plugs, "power": power, "level": level, "cable": cable, "counted": like > 0}


def _in_use(table: Table, cables: pd.DataFrame) -> pd.Series:
    """How many of each group can be in use at once: the strongest, up to the `limit` of their `unit`."""
    cables = cables.assign(absent=cables["plugs"] == 0, chademo=_has(cables["cable"], _CHADEMO))
    cables = cables.sort_values(["absent", "chademo", "power"], ascending=[True, True, False])

    def in_unit(values: pd.Series, how: str = "sum") -> pd.Series:
        return values.groupby(cables["unit"]).transform(how)

    number, total = cables["plugs"], in_unit(cables["plugs"])
    # Unless a count says otherwise, a CHAdeMO cable shares its plug with a CCS one.
    twins = np.minimum(in_unit(number * cables["chademo"]), in_unit(number * _has(cables["cable"], _CCS)))
    limit = in_unit(cables["limit"], "max").fillna(total - twins)
    kept = (limit - in_unit(number, "cumsum") + number).clip(0, number)
    if spare := (number - kept).sum():
        note(f"{table.name}: cables that share a plug with another ({spare:,.0f}) are not counted.")
    # Plugs that a unit counts but does not describe are like its first.
    complete = in_unit(cables["counted"], "any") & ("cables" in table)
    return kept.mask(~cables["unit"].duplicated() & (limit > total) & ~complete, kept + limit - total)


def _has(cells: pd.Series, pattern: str) -> Any:
    return cells.isin([cell for cell in cells.unique() if re.search(pattern, cell)]).to_numpy()


def _guess(groups: pd.DataFrame, which: Any, power: Any, guess: str) -> pd.DataFrame:
    return groups.assign(power=groups["power"].mask(which, power), guess=groups["guess"].mask(which, guess))


def _counts(table: Table, column: str) -> Floats:
    """A column of whole numbers, in which "none" is 0."""
    if column in table and not table.is_parsed(column):
        table.rewrite(column, lambda cell: "0" if cell.lower() == "none" else cell)
    values = table.numbers(column, unlimited=True)
    for row in np.flatnonzero(np.isfinite(values) & ((values != values.round()) | (values > MOST_PLUGS))):
        with table.excusing(row):
            count(column, values[row].item(), at_least=0, at_most=MOST_PLUGS)
        values[row] = 0
    return values


def _powers(table: Table, column: str, unit: str | None = None) -> tuple[Floats, dict[int, list[Any]]]:
    """The greatest kW in each cell; and what the cells list that hold more than a number, by row."""
    listed = {}
    if column in table and not table.is_parsed(column):
        scale = size("power", table.units[column] or unit)
        texts = {
            cell: found for cell in set(table.cells(column)) if (found := _listed(cell, scale)) is not None
        }
        listed = {row: texts[cell] for row, cell in enumerate(table.cells(column)) if cell in texts}
    kw = table.numbers(column, unit=None if table.units.get(column) else unit, without=listed)
    kw[list(listed)] = [max((power for *_, power in each), default=np.nan) for each in listed.values()]
    return kw, listed


def _listed(cell: str, scale: float) -> list[tuple[str, str, float]] | None:
    """The count, words and kW of each power in text such as `2x CCS 150 kW, 1x 22 kW` or `150; 50`.

    A cell that is one number gives None, and one such as `AC` gives no power.
    """
    text, (found, unit) = text_of(cell).lower(), readings(cell)
    if text in MISSING or len(text) > 5_000 or found and (not unit or spelling(unit) in UNITS["power"]):
        return None
    bare = re.fullmatch(rf"[\[(\s]*(?:\d+\s*[x×*]\s*)?{_NUMBER}(?:{_BETWEEN}{_NUMBER})*[\]);\s]*", text)
    powers = [
        (cables * (place == 0), words, float(kw.replace(",", ".")) * (scale if bare else 1))
        for cables, words, figures in _POWERS.findall(text.strip("[]();") + "kw" if bare else text)
        for place, kw in enumerate(re.findall(_NUMBER, figures))
    ]
    return None if found and not powers else powers
