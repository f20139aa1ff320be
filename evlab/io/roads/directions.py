"""Which way each row of a table of roads may be driven, and by whom."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from evlab.core.model.geometry import line_points, line_text
from evlab.core.model.tables import Flags, Floats
from evlab.io.files import warn
from evlab.io.options import Options
from evlab.io.tables.cells import FLAGS, MISSING, text_of
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table

FORWARD, BOTH, BACKWARD = 1, 0, -1
_WORDS = {
    FORWARD: "1 1.0 +1 ft ab forward oneway one-way one_way",
    BOTH: "0 0.0 b both twoway two-way two_way bidirectional",
    BACKWARD: "-1 -1.0 tf ba backward reverse",
}
_DIRECTIONS = {word: way for way, words in _WORDS.items() for word in words.split()}
_ONEWAY = _DIRECTIONS | {word: int(flag) for word, flag in FLAGS.items()}
_GEOFABRIK = {"f": FORWARD, "t": BACKWARD}  # beside b
_COMPASS = re.compile(r"([nsew]{1,2}b?|(north|south|east|west|in|out)\w*)")
CARS = {"all", "auto", "automobile", "car", "cars", "sov", "hov", "hov2", "hov3", "drive", "vehicle", "motor"}
MODES = {"c": "car", "w": "walk", "b": "bike", "t": "transit"}  # AequilibraE's, unless a folder has its own


def oriented(frame: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """The arcs in the directions that may be driven, each two-way road followed by its way back."""
    ways = np.full(len(table), np.nan)
    for column in ("two_way", "directed"):
        if column in table:
            flags = np.array(table.flags(column), float)
            ways = np.where(np.isnan(ways), flags if column == "directed" else 1 - flags, ways)
    for column in ("oneway", "direction"):
        if column in table and np.isnan(ways).any():
            stated = _stated(frame, table, column, np.isnan(ways), options)
            if (stated < FORWARD).any():  # carried along, it would turn them again if they were written out
                frame = frame.drop(columns=table.headings[column])
            ways = np.where(np.isnan(ways), stated, ways)
    ways[np.isnan(ways)] = BOTH if options.two_way else FORWARD
    if (ways == FORWARD).all():
        return frame
    if backwards := [repr(h) for h in frame if re.search(r"(?i)^ba[_ ]|[_ ]ba$|^BA(?-i:[A-Z][a-z])", str(h))]:
        warn(
            f"{table.name}: {', '.join(backwards)} are not used, so each way back is like the way there. "
            "Give each direction a row of its own."
        )
    return pd.concat([frame[ways != BACKWARD], _turned(frame[ways != FORWARD])]).sort_index(kind="stable")


def _stated(frame: pd.DataFrame, table: Table, column: str, open_rows: Flags, options: Options) -> Floats:
    """The way of each row that is still open, by a column `oneway` or `direction`; NaN if it does not say."""
    words = pd.Series(table.cells(column), dtype=object)
    plain = {cell: text_of(cell).lower().replace(" ", "").replace("−", "-") for cell in set(words)}
    known = _DIRECTIONS if column == "direction" else _ONEWAY
    if "b" in plain.values() or "fclass" in frame:
        known = known | _GEOFABRIK
    ways = np.where(open_rows, words.map({c: known.get(word, np.nan) for c, word in plain.items()}), np.nan)
    odd = [c for c, word in plain.items() if word not in known and word not in MISSING]
    if odd and not all(_COMPASS.fullmatch(plain[cell]) for cell in odd):
        row = int(words.isin(odd).argmax())
        warn(
            f"{table.where(row, column)} is {words[row][:40]!r}, which is not a direction, so "
            f"{'such cells are' if column == 'oneway' else 'the column is'} not used. "
            "Write 1 for one way, 0 for both ways and -1 for the way back."
        )
    if odd and column == "direction":
        return np.full(len(table), np.nan)
    blank = open_rows & np.isnan(ways) & ~words.isin(odd).to_numpy()
    if column == "oneway" and options.two_way is None and blank.any() and not np.isnan(ways).all():
        warn(f"{table.name}: roads with no 'oneway' ({blank.sum():,}) are taken as two-way. Or give two_way.")
        ways[blank] = BOTH
    # OSMnx, and evlab itself, list both directions of a road that they call two-way.
    if (both := ways == BOTH).any():
        pairs = [
            pd.MultiIndex.from_frame(frame[ends]) for ends in (["source", "target"], ["target", "source"])
        ]
        listed = pairs[1].isin(pairs[0])
        if listed[both].mean() > 0.5:
            ways[both & listed] = FORWARD
    return ways


def _turned(arcs: pd.DataFrame) -> pd.DataFrame:
    back = arcs.rename(columns={"source": "target", "target": "source"})
    slopes = [name for name in ("grade", "rise") if name in back and back[name].dtype.kind in "if"]
    back = back.assign(**{name: 0 - back[name] for name in slopes})
    return back.assign(geometry=back["geometry"].map(_reversed_line)) if "geometry" in back else back


def _reversed_line(cell: object) -> object:
    return line_text(reversed(points)) if (points := line_points(cell)) else cell


def keep_roads(
    links: Table, groups: Mapping[str, Collection[str]] | None = None, modes: Mapping[str, str] = MODES
) -> Flags:
    """Leave out the links whose `allowed_uses` exclude cars, and return which stay.

    A use may be a group, or letters of modes.
    """
    if "allowed_uses" not in links:
        return np.ones(len(links), bool)
    cars = set(CARS)
    for _ in groups or ():  # a group may hold groups
        cars |= {group for group, members in (groups or {}).items() if cars.intersection(members)}

    def for_cars(cell: str) -> bool:
        letters = [use for use in uses(cell) if len({*use}) == len(use) and {*use} <= modes.keys()]
        named = uses(cell) | {key(modes[letter]) for use in letters for letter in use}
        return cell.lower() in MISSING - {"none"} or not cars.isdisjoint(named)

    cells = links.cells("allowed_uses")
    is_open = {cell: for_cars(cell) for cell in set(cells)}
    kept = np.array([is_open[cell] for cell in cells], bool)
    if kept.all():
        return kept
    row = int(kept.argmin())
    first = f"{links.where(row, 'allowed_uses')} is {cells[row][:60]!r}."
    if not kept.any():
        warn(f"{first} No link names cars, so the column is not used. Write auto where cars may drive.")
        return ~kept
    warn(f"{first} Links that cars may not use ({(~kept).sum():,}) are left out.")
    links.keep(kept)
    return kept


def uses(cell: str) -> set[str]:
    """The uses that a cell lists, whole and word by word."""
    return {key(use) for use in (*re.split(r"[,;|]", cell), *re.findall(r"[^\W_]+", cell))} - {""}
