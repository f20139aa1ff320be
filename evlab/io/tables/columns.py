"""The columns of each kind of table, and the headings that people give them."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError, did_you_mean, listing
from evlab.io.tables.units import UNITS, spelling

_BRACKETED = re.compile(r"([^(\[]+)[(\[]([^)\]]*)[)\]]\W*")
_UNIT_HEADINGS = {"minutes", "seconds", "hours", "km", "miles", "meters", "metres", "kw", "kwh", "mph", "kph"}
_PERIODS = {
    "daily|per.day|aadt": "veh/day",
    "weekly|per.week": "veh/week",
    "annual|yearly|per.year": "veh/year",
}
_LONGEST_HEADING, _SHAPEFILE_HEADING = 80, 10
CHOSEN, LAST_RESORT = -1, 1000  # ranks of headings
SLOTS = range(1, 15)  # the kinds of cable that one row of chargers may describe
_IN_A_SLOT = {"power": "power", "plugs": "number", "cable": "text"}
Match = tuple[str, int, str | None]


def key(heading: str) -> str:
    """A heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).lower())


class Schema:
    """A kind of table.

    Args:
        needs: For each thing that the table must have, the columns that can give it.
        columns: Each column's kind (a key of `UNITS`, or id, text, flag, money or number), then its
            other headings, the surest first. Those after a bar serve only to meet a need that no other
            heading meets.
    """

    def __init__(self, name: str, needs: Sequence[str], /, **columns: str) -> None:
        self.name, self.columns = name, columns
        self.needs = [need.split() for need in needs]
        self.kinds = {column: words.split()[0] for column, words in columns.items()}
        self.chosen: dict[str, str] = {}
        self.ignored: set[str] = set()  # the keys of columns and headings that the user set aside
        self.forgives_from = math.inf  # rows
        self._headings: dict[str, tuple[str, int]] = {}
        for column, words in columns.items():
            sure, _, others = words.partition("|")
            ranked = [*enumerate([column, *sure.split()[1:]]), *enumerate(others.split(), LAST_RESORT)]
            self._headings |= {key(heading): (column, rank) for rank, heading in reversed(ranked)}
        self._last_words = ("time", "length", "capacity", "toll") if name == "arcs" else ()
        self._cut: dict[str, set[str]] = {}  # the columns that a shapefile's short heading may stand for
        for column, words in columns.items():
            for heading in [column, *words.partition("|")[0].split()[1:]]:
                if len(heading) > _SHAPEFILE_HEADING:
                    self._cut.setdefault(heading[:_SHAPEFILE_HEADING], set()).add(column)

    def mapped(self, columns: Mapping[str, str] | None) -> "Schema":
        """The schema with the user's own heading for some columns. Arcs and nodes share one mapping."""
        if not columns:
            return self
        kin = [self, ARCS, NODES] if self.name in ("arcs", "nodes") else [self]
        known = {column for each in kin for column in each.kinds}
        schema = copy(self)
        schema.chosen, schema.ignored = {}, {key(name) for name, heading in columns.items() if not heading}
        for column, heading in ((column, heading) for column, heading in columns.items() if heading):
            if column not in known and heading in known:  # the other way round, as pandas renames
                column, heading = heading, column
            elif column not in known:  # it may be another name of a column, as longitude is of a node's x
                column = next(
                    (found[0] for each in kin if (found := each._headings.get(key(column)))), column
                )
            if column not in known:
                hint = did_you_mean(column, known) or f" Use {', '.join(self.kinds)}."
                raise InputError(f"columns: {self.name} have no column {column!r}.{hint}")
            if column in self.kinds:
                schema.chosen[column] = heading
        if "position" in self.kinds and schema.chosen.get("longitude", 0) == schema.chosen.get("latitude"):
            schema.chosen["position"], _ = map(schema.chosen.pop, ("longitude", "latitude"))
        return schema

    def forgiving(self, rows: int) -> "Schema":
        """The schema of a table that, from so many rows on, records its faults instead of being refused."""
        schema = copy(self)
        schema.forgives_from = rows
        return schema

    def match(self, heading: str) -> Match | None:
        """The column that a heading names, its rank among that column's headings, and its unit."""
        return None if self.ignores(heading) else self._match(heading)

    def ignores(self, heading: str) -> bool:
        """Whether the user set aside this heading, or the column that it names."""
        if not self.ignored:
            return False
        found = self._match(heading) or ("", 0, None)
        return found[1] != CHOSEN and not self.ignored.isdisjoint([key(heading), key(found[0]) or None])

    def _match(self, heading: str) -> Match | None:
        heading = unicodedata.normalize("NFKC", heading)
        bracketed = _BRACKETED.fullmatch(heading) if len(heading) <= 10 * _LONGEST_HEADING else None
        for column, chosen in self.chosen.items():
            if key(chosen) in (key(heading), bracketed and key(bracketed[1])):
                units = [bracketed[2]] if bracketed else [unit for _, unit in _cuts(heading)]
                units += [span for word, span in _PERIODS.items() if re.search(word, heading.lower())]
                return column, CHOSEN, next((unit for unit in units if self._is_unit(column, unit)), None)
        if heading.startswith("'") or len(heading) > _LONGEST_HEADING:
            return None
        if bracketed and key(bracketed[1]) in self._headings:
            return *self._headings[key(bracketed[1])], bracketed[2].strip() or None
        for start, unit in _cuts(heading):
            if (stem := self._headings.get(key(start))) and self._is_unit(stem[0], unit):
                return *stem, unit
        if key(heading) in self._headings:
            return *self._headings[key(heading)], None
        if len(cut := self._cut.get(heading.lower(), ())) == 1:
            return min(cut), 98, None
        if self.name == "demand" and self._is_unit("flow", heading):  # such as trips per day
            return "flow", 99, heading
        # The hours of a charger are those in which it is open.
        if (unit := key(heading)) in _UNIT_HEADINGS and (self.name, unit) != ("chargers", "hours"):
            return next(((name, 99, unit) for name in self.kinds if self._is_unit(name, unit)), None)
        return None

    def matches(self, headings: Sequence[str]) -> list[Match | None]:
        """What each heading of a row names, given the others."""
        found = [self.match(heading) for heading in headings]
        unmet = {c for need in self.lacks(m[0] for m in found if m and m[1] < LAST_RESORT) for c in need}
        found = [m if m and (m[1] < LAST_RESORT or m[0] in unmet) else None for m in found]
        # The headings of the two ends are listed in pairs: start goes with end, even if there is a u.
        ranks = [{m[1] for m in found if m and m[0] == end} for end in ("source", "target")]
        if (both := ranks[0] & ranks[1]) and not self.chosen.keys() & {"source", "target"}:
            found = [None if m and m[0] in ("source", "target") and m[1] < min(both) else m for m in found]
        return found

    def _is_unit(self, column: str, unit: str) -> bool:
        return spelling(unit) in UNITS.get(self.kinds[column], ())

    def named(self, headings: Iterable[str]) -> set[str]:
        """The columns that a row of headings names."""
        return {found[0] for heading in headings if (found := self.match(heading.strip()))}

    def lacks(self, columns: Iterable[str]) -> list[list[str]]:
        """The needs that these columns leave unmet."""
        present = set(columns)
        return [need for need in self.needs if present.isdisjoint(need)]

    def nearest(self, heading: str) -> str | None:
        """The column of which an unknown heading may be a misspelling, or a longer name."""
        if heading.startswith("'"):
            return None
        if cut := self._cut.get(heading.lower()):
            return max(cut)
        words = re.findall(r"[^\W_]+", heading.lower()) or [""]
        if close := get_close_matches(words[0], self.kinds, n=1, cutoff=0.8):
            return close[0]
        if self._last_words and (way := re.search("oneway|twoway", key(heading))):
            return "oneway" if way[0] == "oneway" else "two_way"
        last = re.findall(r"[^\W_]+", heading.lower().partition("(")[0]) or [""]
        return last[-1] if last[-1] in self._last_words else None


def _cuts(heading: str) -> list[tuple[str, str]]:
    """Each way to cut a heading into a name and a unit."""
    gaps = re.finditer(r"[\s_,/-]+|(?<=[a-z])(?=[A-Z%])", heading)
    return [(heading[: gap.start()], heading[gap.end() :]) for gap in gaps]


_HEADINGS = tomllib.loads(Path(__file__).with_name("headings.toml").read_text("utf-8"))
WHERE: dict[str, str] = _HEADINGS["where"]  # `placing.nearest.coordinates` reads these columns
# The columns that a Network gives a meaning. The others of ARCS only serve to work these out.
ARC_COLUMNS = ("source", "target", "time", "length", "capacity", "energy", "toll", "b", "power", "background")
ARC_NEEDS = ["source", "target", "time length"]
ARCS = Schema("arcs", ARC_NEEDS, **_HEADINGS["arcs"])
# Version 1 of scenario files only carried the later columns, and headings that are cut short or drawn out.
ARCS_1 = Schema("arcs", ARC_NEEDS, **dict(takewhile(lambda item: item[0] != "oneway", ARCS.columns.items())))
ARCS_1._cut, ARCS_1._last_words = {}, ()
NODES = Schema("nodes", ["node"], **_HEADINGS["nodes"], position=WHERE["position"])
DEMAND = Schema("demand", ["origin", "destination", "flow"], **_HEADINGS["demand"])
CHARGERS = Schema(
    "chargers",
    ["node longitude x position", "power power1 level1_plugs level2_plugs dc_plugs volts level"],
    **_HEADINGS["chargers"],
    **WHERE,
    **{f"{name}{slot}": kind for name, kind in _IN_A_SLOT.items() for slot in SLOTS},
)
VEHICLES = Schema("vehicles", ["battery"], **_HEADINGS["vehicles"])
PROFILE = Schema("profile", ["factor count"], **_HEADINGS["profile"])
SETTINGS = Schema("settings", ["setting", "value"], **_HEADINGS["settings"])


def one_named(path: Path, option: str, given: Any, names: Collection[str]) -> str:
    """The sheet, layer or matrix that the user named, however loosely it is spelt; or else the only one."""
    held = listing(list(map(repr, names)), 40) or "none"
    if given is None and len(names) > 1:
        raise InputError(
            f"{path} holds more than one {option}: {held}. Give the {option}, as in {option}={min(names)!r}."
        )
    found = [name for name in names if given is None or name == str(given)]
    found = found or [name for name in names if key(name) == key(str(given))]
    if len(found) != 1:
        raise InputError(f"{path} has no {option} {given!r}, but has {held}.{did_you_mean(given, names)}")
    return found[0]


def missing_column(name: str, schema: Schema, headings: Iterable[str]) -> InputError | None:
    """The error for a row of headings that lacks a column, if it does."""
    found = [heading for heading in headings if heading]
    matches = [match for match in map(schema.match, found) if match]
    has = listing([heading[:40] for heading in found], 60) or "none"
    for column, heading in schema.chosen.items():
        if not any(match[:2] == (column, CHOSEN) for match in matches):
            near = did_you_mean(heading, found[:200])
            return InputError(f"{name} has no heading {heading!r}, as columns says, but has {has}.{near}")
    for need in schema.lacks(match[0] for match in matches):
        close = get_close_matches(need[0], by_case := {h.lower(): h for h in found[:200]}, n=1)
        near = f" Is it {by_case[close[0]]!r}?" if close else ""
        return InputError(
            f"{name} needs a column {' or '.join(map(repr, need))}, but has {has}.{near} "
            f"Name its heading with the option columns, as in columns={{{need[0]!r}: 'its heading'}}."
        )
    return None
