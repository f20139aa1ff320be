"""Which way each row of a table of roads may be driven."""

import re

import numpy as np
import pandas as pd

from evlab.core.errors import listing
from evlab.core.model.geometry import line_points, line_text
from evlab.core.model.tables import Flags, Floats
from evlab.io.files import note, warn
from evlab.io.options import Options
from evlab.io.tables.cells import FLAGS, MISSING, readings, text_of
from evlab.io.tables.columns import ARC_NEEDS, ARCS, Match, Schema, key
from evlab.io.tables.table import Table

FORWARD, BOTH, BACKWARD = 1, 0, -1
ENDS = ("source", "target")
_WORDS = {
    FORWARD: "1 +1 ft ab forward oneway one-way one_way positive indirection samedirection sensdirect",
    BOTH: "0 b both twoway two-way two_way bidirectional tw bothdirections doublesens",
    BACKWARD: "-1 tf ba backward reverse negative inoppositedirection oppositedirection sensinverse",
}
_DIRECTIONS = {word: way for way, words in _WORDS.items() for word in words.split()}
_ONEWAY = _DIRECTIONS | {word: int(flag) for word, flag in FLAGS.items()}
_GEOFABRIK = {"f": FORWARD, "t": BACKWARD, "r": BACKWARD}  # beside b
_COMPASS = re.compile(r"([nsew]{1,2}b?|(north|south|east|west|in|out)\w*)")
# A heading for the way back has the second of a pair where that of the way there has the first.
_SIDES = (("ab", "ba"), ("ft", "tf"), ("forward", "backward"), ("fwd", "bwd"), ("", "ba"), ("", "reverse"))
_THERE = re.compile(r"(?i)^(ab|ft)[_ ]?|[_ ]?ab(?![a-z])")
_BACK = re.compile(r"(?i)^(ba|tf)[_ ]|[_ ]ba$|^BA(?-i:[A-Z][a-z])")


class Sided(Schema):
    """A schema of arcs in which `AB_time` or `time_ab` gives the time, unless a plainer heading does."""

    def match(self, heading: str) -> Match | None:
        if (found := super().match(heading)) or (bare := _THERE.sub("", heading, 1)) == heading:
            return found
        found = super().match(bare)
        return (found[0], found[1] + 50, found[2]) if found and found[1] >= 0 else None

    def nearest(self, heading: str) -> str | None:
        return None if ":" in heading else super().nearest(heading)  # a tag, such as oneway:bicycle


ROADS = Sided("arcs", ARC_NEEDS, **ARCS.columns)


def ways_of(table: Table, options: Options) -> tuple[Floats, Flags]:
    """Which way each row is driven, or NaN if nothing says; and whether it is taken twice.

    Where the way back has columns of its own, the table's two-way rows are doubled, and each gets the cells
    of its direction.
    """
    ways, twins = np.full(len(table), np.nan), {} if table.saved else _twins(table)
    if "oneway" not in table and "direction" not in table:
        options.refuse(["directions"], "roads with no column oneway or direction, which columns may name")
    for column in filter(table.__contains__, ("two_way", "directed", "oneway", "direction")):
        if column in ("two_way", "directed"):
            flags = np.array(table.flags(column), float)
            ways = np.where(np.isnan(ways), flags if column == "directed" else 1 - flags, ways)
        elif np.isnan(ways).any():
            stated = _stated(table, column, np.isnan(ways), options)
            if (stated < FORWARD).any():  # carried along, it would turn them again if they were written out
                table.set_aside(column)
                table.others.popitem()
            ways = np.where(np.isnan(ways), stated, ways)
    if twins and options.two_way is None:
        ways = np.where(np.isnan(ways), _implied(table, twins), ways)
    if options.two_way is not None:
        ways[np.isnan(ways)] = BOTH if options.two_way else FORWARD
    doubled = (ways == BOTH) & bool(twins)
    if twins:
        table.keep(rows := np.repeat(np.arange(len(table)), 1 + doubled))
        ways = np.where(np.diff(rows, prepend=-1) == 0, BACKWARD, np.where(doubled, FORWARD, ways)[rows])
        for column, heading in twins.items():
            cells = zip(table.cells(column), table.others.pop(heading), ways, strict=True)
            table.put(column, [back if way == BACKWARD and back else there for there, back, way in cells])
        note(f"{table.name}: {listing(list(map(repr, twins.values())))} give the way back of each road.")
    if (ways < FORWARD).any() and (unused := [repr(h) for h in table.others if _BACK.search(h)]):
        warn(
            f"{table.name}: {listing(unused)} are not used. Name a column's way there, as in "
            "columns={'time': 'AB_time'}, and its way back is read too."
        )
    return ways, doubled


def _twins(table: Table) -> dict[str, str]:
    """The heading that gives the way back of each column that has one, such as `BA_time` for `AB_time`."""
    others, twins = {key(heading): heading for heading in table.others}, {}
    for column in filter(table.__contains__, table.headings):
        own = key(table.headings[column])
        for there, back in _SIDES:
            for mark in re.finditer(there, own):
                start, end = own[: mark.start()], own[mark.end() :]
                if start + back + end in others and (there or f"{start}ab{end}" not in others):
                    twins[column] = others[start + back + end]
    return {c: heading for c, heading in twins.items() if table.schema.kinds[c] not in ("id", "text", "flag")}


def _implied(table: Table, twins: dict[str, str]) -> Floats:
    """With no column of directions, a way is closed if it has no figure above 0 where the other way has."""
    ways = np.zeros(len(table))
    for column in twins.keys() & {"time", "speed", "capacity", "lanes", "lane_capacity", "length"}:
        for way, cells in ((FORWARD, table.cells(column)), (BACKWARD, table.others[twins[column]])):
            is_open = {cell: max(readings(cell)[0].values(), default=0) > 0 for cell in set(cells)}
            ways += way * np.array([is_open[cell] for cell in cells])
    return np.sign(ways)


def oriented(frame: pd.DataFrame, ways: Floats) -> pd.DataFrame:
    """The arcs in the directions that may be driven, each two-way road followed by its way back."""
    if not (ways < FORWARD).any():
        return frame
    return pd.concat([frame[ways != BACKWARD], _turned(frame[ways < FORWARD])]).sort_index(kind="stable")


def _stated(table: Table, column: str, open_rows: Flags, options: Options) -> Floats:
    """The way of each row that is still open, by a column `oneway` or `direction`; NaN if it does not say."""
    words = pd.Series(list(table.cells(column)), dtype=object)
    plain = {cell: _plain(text_of(cell)) for cell in set(words)}
    known = _DIRECTIONS if column == "direction" else _ONEWAY
    if "b" in plain.values() or "fclass" in table.others:
        known = known | _GEOFABRIK
    known = known | {_plain(str(code)): way for code, way in (options.directions or {}).items()}
    ways = np.where(open_rows, words.map({c: known.get(word, np.nan) for c, word in plain.items()}), np.nan)
    odd = [c for c, word in plain.items() if word not in known and word not in MISSING]
    # Beside an unknown code such as 2 or N, even a 1 or a B may mean something else.
    coded = column == "direction" and any(len(cell) < 4 or _COMPASS.fullmatch(plain[cell]) for cell in odd)
    if not all(_COMPASS.fullmatch(plain[cell]) for cell in odd):
        row = int(words.isin(odd).argmax())
        warn(
            f"{table.where(row, column)} is {words[row][:40]!r}, which is not a direction, so "
            f"{'the column is' if coded else 'such cells are'} not used. Say what each code means, as in "
            f"directions={{{plain[words[row]][:40]!r}: 1}}: 1 is one way, 0 both ways and -1 the way back."
        )
    if coded:
        return np.full(len(table), np.nan)
    blank = open_rows & np.isnan(ways) & ~words.isin(odd).to_numpy()
    if column == "oneway" and options.two_way is None and blank.any() and not np.isnan(ways).all():
        warn(f"{table.name}: roads with no 'oneway' ({blank.sum():,}) are taken as two-way. Or give two_way.")
        ways[blank] = BOTH
    # OSMnx, and evlab itself, list both directions of a road that they call two-way.
    if (both := ways == BOTH).any():
        ends = [table.id_column(end) for end in ENDS]
        listed = pd.MultiIndex.from_arrays(ends[::-1]).isin(pd.MultiIndex.from_arrays(ends)[both])
        if listed[both].mean() > 0.5:
            ways[both & listed] = FORWARD
    return ways


def _plain(word: str) -> str:
    return word.lower().replace(" ", "").replace("−", "-").removesuffix(".0")


def _turned(arcs: pd.DataFrame) -> pd.DataFrame:
    """The arcs the other way round, with their climbs and shapes."""
    back = arcs.rename(columns={"source": "target", "target": "source"})
    for name in back.select_dtypes("number").columns.intersection(["grade", "rise"]):
        back[name] = 0 - back[name]
    if "geometry" in back:
        back["geometry"] = [
            line_text(p[::-1]) if (p := line_points(cell)) else cell for cell in back["geometry"]
        ]
    return back
