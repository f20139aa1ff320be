"""Which rows of a table of roads may be driven at all."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evlab.core.errors import InputError
from evlab.core.model.tables import Flags
from evlab.io.files import note, warn
from evlab.io.formats import streets
from evlab.io.formats.osm_tags import Tags
from evlab.io.options import Options
from evlab.io.tables.cells import MISSING
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table

CARS = {"all", "auto", "automobile", "car", "cars", "sov", "hov", "hov2", "hov3", "drive", "vehicle", "motor"}
MODES = {"c": "car", "w": "walk", "b": "bike", "t": "transit"}  # AequilibraE's, unless a folder has its own


def keep_roads(
    table: Table,
    options: Options,
    *groups_and_modes: Any,
    tags: Sequence[Tags] | None = None,
    mapped: bool = False,
) -> Flags:
    """Leave out the rows that their tags or uses close, and flag the others. See `streets.apply_tags`."""
    streets.adopt_osmnx_units(table, options)
    kept = np.ones(len(table), bool)
    if tags := tags or not table.saved and streets.tags_of(table) or None:
        kept, who = (
            streets.apply_tags(table, tags, options, mapped=mapped),
            "trucks" if options.trucks else "cars",
        )
        if not kept.any():
            raise InputError(f"{table.name} holds only paths, tracks and the like, and no roads for {who}.")
        if not kept.all():
            warn(f"{table.name}: paths and other ways closed to {who} ({(~kept).sum():,}) are left out.")
    else:
        options.refuse(["trucks", "least_class", "capacities"], "roads without OpenStreetMap's tags")
    if options.ferries is False:
        note(f"{table.name}: ferry routes ({(afloat := streets.ferries(table)).sum():,}) are left out.")
        kept &= ~afloat
    if not (kept := kept & _allowed(table, *groups_and_modes)).all():
        table.keep(kept)
    return kept


def _allowed(
    links: Table, groups: Mapping[str, Collection[str]] | None = None, modes: Mapping[str, str] = MODES
) -> Flags:
    """The links whose `allowed_uses` include cars. A use may be a group, or letters of modes."""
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
    return kept


def uses(cell: str) -> set[str]:
    """The uses that a cell lists, whole and word by word."""
    return {key(use) for use in (*re.split(r"[,;|]", cell), *re.findall(r"[^\W_]+", cell))} - {""}
