"""How many cars each row of a list serves at once, and at what power."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import choice, count, number
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.tables import Floats
from evlab.io.files import note
from evlab.io.tables.cells import MISSING, readings, text_of
from evlab.io.tables.columns import SLOTS
from evlab.io.tables.table import Table
from evlab.io.tables.units import UNITS, size, spelling

ASSUMED_KW = {"level1": 1.4, "level2": 7.0, "dc": 50.0}
MOST_AC_KW, MOST_PUBLIC_KW = 22.5, 2_000
_NUMBER = r"\d+(?:[.,]\d+)?"
_BETWEEN = r"\s*(?:[-/;|+&,]|and|or)\s*"
# One or more powers, and any count that follows them, as in `60 kW x2`.
_POWERS = re.compile(rf"({_NUMBER}(?:{_BETWEEN}{_NUMBER})*)\s*kw(?!h)(?:\s*[x×]\s*(\d+)(?![\d.]*\s*kw))?")
_TIMES = re.compile(r"(?<![\w.])(\d+)\s*[x×*](?!\s*\d+\s*[av]\b)")  # but 3x32 A is three phases
# The numbers in these patterns are Open Charge Map's codes.
_DC, _LEVEL_1 = r"(?i)dc|schnell|r[aá]pid|super|brcc|true|\bl?30?\b(?!.?ph)", r"(?i)^(l|level|niveau)?\s?1\b"
_CHADEMO, _CCS = r"(?i)chademo|jevs|^2\b", r"(?i)ccs|combo|^3[23]\b"
_DC_CABLE = f"{_CCS}|{_CHADEMO[4:]}|supercharger|nacs|gb_dc|mcs"
_THREE_PHASES, _TWO_PHASES = r"(?i)(3|three).?phase|\b20$", r"(?i)(2|two).?phase"
_COMMA_LIST, _DECIMAL_COMMA = re.compile(r"(?i)[\d)w] ?(, |，) ?\d|,\d+,\d"), re.compile(r"\d,(0|\d(?!\d))")
_COUNTED = re.compile(r"^(\d+) [^\W\d]{4}\D*$")
_NO_ID = r"(?i)^($|n/?a$|non.concern)"


def assumed_powers(given: Any) -> dict[str, float]:
    """kW for each level of plug whose power a list does not state. A number is that of DC plugs."""
    own = {} if given is None else given if isinstance(given, Mapping) else {"dc": given}
    for level in own:
        choice("A level of assumed_power", level, list(ASSUMED_KW))
    return ASSUMED_KW | {level: number("assumed_power", kw, positive=True) for level, kw in own.items()}


def plug_groups(table: Table, closed: Any, *, register: bool, levels: bool) -> pd.DataFrame:
    """Groups of like plugs: their `row`, `plugs`, `power`, `level` and any `guess`. NaN is unstated.

    Cables are counted first, and then cut down to the plugs of their unit, apart for each reason for which
    rows are `closed`. A unit with no plug has one group, of 0. `levels` is whether the list tells AC from DC.
    """
    slots = [str(n) for n in SLOTS if any(f"{name}{n}" in table for name in ("power", "plugs", "cable"))]
    slots = slots or ["1"] * register
    cables, limit = _cables(table, slots, register=register, levels=levels), counts_in(table, "plugs")
    if register:
        limit[limit == 0], cables["guess"] = np.nan, ""  # the powers in its cells are those of one plug
    if "station_rows" in table:
        ids = pd.Series(table.texts("station_rows"))
        limit[ids.notna() & ids.duplicated(keep=False) & np.isnan(limit)] = 1
    unit = np.arange(len(table))
    if shared := next((column for column in ("plugs_of", "plug_id") if column in table), None):
        place = ("node", "longitude", "latitude", "x", "y", "position")  # an id may serve just one station
        ids = pd.DataFrame({name: list(table.cells(name)) for name in (shared, *place)}).assign(closed=closed)
        unit = np.where(_has(ids[shared], _NO_ID), -1 - unit, ids.groupby(list(ids)).ngroup())
    if shared == "plug_id":
        limit[np.isnan(limit) & cables.groupby("row")["plugs"].any()] = 1
    cables = cables.assign(unit=unit[cables["row"]], limit=limit[cables["row"]])
    groups = cables.assign(plugs=cables["limit"])  # as in a plain row, with one power and a count
    if (several := cables["counted"] | bool(slots or shared)).any():
        groups.loc[several, "plugs"] = _in_use(table, cables[several])
    none = groups["plugs"] == 0
    groups = groups[~none | none.groupby(groups["unit"]).transform("all") & ~groups["unit"].duplicated()]
    if "unit_power" in table:
        part = table.numbers("unit_power")[groups["row"]] / groups.groupby("row")["plugs"].transform("sum")
        groups = _guess(groups, groups["power"].isna() & (part > 0), part, "a part of the unit's rating")
    if register:  # operators mix up watts and kW
        groups = _guess(groups, groups["power"] > MOST_PUBLIC_KW, groups["power"] / 1000, "watts as the unit")
        slight = (groups["power"] < 1) & (table.units.get("power1") == "W")
        groups = _guess(groups, slight, groups["power"] * 1000, "kW as the unit")
    return groups[["row", "plugs", "power", "level", "guess"]]


def _cables(table: Table, slots: list[str], *, register: bool, levels: bool) -> pd.DataFrame:
    """A group for each level of plug that a row counts, or else for each power that it lists."""
    counts = {level: np.nan_to_num(counts_in(table, f"{level}_plugs")) for level in ASSUMED_KW}
    by_level = any(f"{level}_plugs" in table for level in counts)
    if not by_level and not slots:
        return _slot(table, "", levels=levels)
    own = _powers(table, "power")[0]
    if by_level:
        if register:  # a row for one unit states its level, beside the counts of its whole station
            kind = _kinds(table)
            counts = {name: n * ((_level(kind) == name) | (kind == " ")) for name, n in counts.items()}
        powers = np.array([own, *(_powers(table, f"power{slot}")[0] for slot in slots)])
        cables = pd.concat(_levels(counts, powers))
        if not register:  # one power beside plugs of two levels is that of the level that it suits
            own = np.where(np.count_nonzero([*counts.values()], axis=0) > 1, np.nan, own)
    else:
        cables = pd.concat(_slot(table, slot, levels=levels) for slot in slots)
    top = _powers(table, "top_power")[0][cables["row"]]
    suits = (cables["level"] == "dc") | (top <= 2 * MOST_AC_KW) | (cables["plugs"] == 0)
    cables["power"] = np.where(cables["power"].isna() & suits, top, cables["power"])
    cables["power"] = np.where(own[cables["row"]] > 0, own[cables["row"]], cables["power"])
    return cables.sort_values("row", kind="stable", ignore_index=True)


def _levels(counts: dict[str, Floats], powers: Floats) -> Iterator[pd.DataFrame]:
    """The plugs of each level, with the greatest of the row's powers that suits it."""
    for level, suits in (("level1", False), ("level2", powers <= MOST_AC_KW), ("dc", powers > MOST_AC_KW)):
        power = np.fmax.reduce(np.where(suits & (powers > 0), powers, np.nan))
        cables = pd.DataFrame({"plugs": counts[level], "power": power}).reset_index(names="row")
        yield cables.assign(level=level, cable="", counted=True, guess="")


def _slot(table: Table, slot: str, *, levels: bool) -> pd.DataFrame:
    """The cables that one column of power describes: one for each row, or those that its cell counts."""
    power, listed = _powers(table, f"power{slot}")
    cables = pd.DataFrame({"row": range(len(table)), "plugs": 1.0, "power": power})
    cables = cables.assign(level="dc", cable="", counted=False, guess="")
    if levels or "volts" in table:
        kind = _kinds(table)
        cables["power"] = np.where((power > 0) | (slot > "1"), power, _rating(table, kind))
        if slot:  # the first cable is there even with no power, if the row describes it
            like, cable = (
                counts_in(table, f"plugs{slot}"),
                pd.Series([*table.cells(f"cable{slot}")], dtype=str),
            )
            there = (cables["power"] > 0) | _has(kind + cable, r"\S") & (slot == "1")
            cable += "".join(f" {table.headings.get(name + slot, '')}" for name in ("plugs", "power"))
            cables = cables.assign(plugs=np.where(like > 0, like, there), cable=cable, counted=like > 0)
        cables["level"] = np.where(_has(cables["cable"], _DC_CABLE) | (not levels), "dc", _level(kind))
    unlike = [row for row, powers in listed.items() if len({kw for _, _, kw in powers}) > 1]
    cables.loc[unlike, "guess"] = "the greatest of the powers in a cell"
    counted = {row: powers for row, powers in listed.items() if any(number for number, _, _ in powers)}
    if counted:
        each = [(row, float(n or 1), words, kw) for row, cell in counted.items() for n, words, kw in cell]
        rows, plugs, words, kw = map(list, zip(*each, strict=True))
        apart = cables.loc[rows].assign(plugs=plugs, power=kw, counted=True, guess="")
        cables = pd.concat([cables.drop(index=[*counted]), apart.assign(cable=apart["cable"] + " " + words)])
    cables["power"] = cables["power"].where(cables["power"] > 0)
    return cables.sort_values("row", kind="stable", ignore_index=True)


def _kinds(table: Table) -> pd.Series:
    """What each row says of its level and its current, with a space between."""
    said = zip(table.texts("level"), table.texts("current"), strict=True)
    return pd.Series([f"{level or ''} {current or ''}" for level, current in said], dtype=str)


def _level(kind: pd.Series) -> Any:
    return np.select([_has(kind, _DC), _has(kind, _LEVEL_1)], ["dc", "level1"], "level2")


def _rating(table: Table, kind: pd.Series) -> Floats:
    """The kW that each row's volts and amperes give, over all its phases."""
    volts, stated = table.numbers("volts"), table.numbers("phases")
    phases = np.select([stated > 0, _has(kind, _THREE_PHASES), _has(kind, _TWO_PHASES)], [stated, 3, 2], 1)
    # Some lists state the voltage between two phases, and not that from one of them to neutral.
    between = [_has(kind, "(?i)split") & (volts > 200), (phases > 1) & (volts > 300)]
    return (volts / np.select(between, [2, 3**0.5], 1) * table.numbers("amps") * phases).round() / 1000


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
    complete = in_unit(cables["counted"], "any") & any(f"plugs{slot}" in table for slot in SLOTS)
    return kept.mask(~cables["unit"].duplicated() & (limit > total) & ~complete, kept + limit - total)


def _has(cells: pd.Series, pattern: str) -> Any:
    return cells.isin([cell for cell in cells.unique() if re.search(pattern, cell)]).to_numpy()


def _guess(groups: pd.DataFrame, which: Any, power: Any, guess: str) -> pd.DataFrame:
    return groups.assign(power=groups["power"].mask(which, power), guess=groups["guess"].mask(which, guess))


def counts_in(table: Table, column: str) -> Floats:
    """A column of whole numbers, in which "none" is 0 and "2 plugs" is 2."""
    if column in table and not table.is_parsed(column):
        words = {"none": "0", "no": "0", "yes": "", "unknown": ""}
        table.rewrite(column, lambda cell: words.get(cell.lower(), _COUNTED.sub(r"\1", cell)))
    values = table.numbers(column, unlimited=True)
    for row in np.flatnonzero(np.isfinite(values) & ((values != values.round()) | (values > MOST_PLUGS))):
        with table.excusing(int(row)):
            count(column, values[row].item(), at_least=0, at_most=MOST_PLUGS)
        values[row] = 0
    return values


def _powers(table: Table, column: str) -> tuple[Floats, dict[int, list[Any]]]:
    """The greatest kW in each cell; and what the cells list that hold more than a number, by row."""
    listed = {}
    if column in table and not table.is_parsed(column):
        scale, written = size("power", table.units[column]), "\n".join(table.cells(column))
        if _COMMA_LIST.search(written) and not _DECIMAL_COMMA.search(written):  # so 150,50 is a list too
            table.rewrite(column, lambda cell: re.sub(r"(?<=\d\d),(?=\d\d)", ", ", cell))
        texts = {cell: _listed(cell, scale) for cell in set(table.cells(column))}
        listed = {
            row: found for row, cell in enumerate(table.cells(column)) if (found := texts[cell]) is not None
        }
    others = (
        ["" if row in listed else cell for row, cell in enumerate(table.cells(column))] if listed else None
    )
    kw = table.numbers(column, written=others)
    kw[list(listed)] = [max((power for *_, power in each), default=np.nan) for each in listed.values()]
    return kw, listed


def _listed(cell: str, scale: float) -> list[tuple[str, str, float]] | None:
    """The count, words and kW of each power in text such as `2x CCS 150 kW, 1x 22 kW` or `150(2); 50`.

    A cell that is one number gives None, and one such as `AC` gives no power.
    """
    text, (found, unit) = unicodedata.normalize("NFKC", text_of(cell)).lower(), readings(cell)
    if text in MISSING or len(text) > 5_000 or found and (not unit or spelling(unit) in UNITS["power"]):
        return None
    bare = not re.search(r"[^\W\d]", re.sub(r"x|and|or", "", text))
    text = re.sub(r"(?<=\d)\s*(?:kw\s*)?\((\d+)\)", r" kw x\1,", text.replace("kva", "kw"))
    *parts, _ = _POWERS.split(text.strip("[]();") + "kw" * bare)
    powers = []
    for before, figures, after in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        words = re.split("[,;&+]", before)[-1]
        cables = after or "".join(_TIMES.findall(words)[-1:])
        for place, kw in enumerate(re.findall(_NUMBER, figures)):
            powers.append(
                (cables * (place == 0), words, float(kw.replace(",", ".")) * (scale if bare else 1))
            )
    return None if found and not powers else powers
