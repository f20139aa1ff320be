"""The parts of a scenario: which reader each has, and which of them an option is meant for."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.core.errors import InputError
from evlab.io.chargers.reading import FIELDS, placed_chargers
from evlab.io.demand.local import local_demand
from evlab.io.demand.places import PLACES
from evlab.io.demand.profile import read_profile
from evlab.io.demand.reading import DEMANDS, read_demand
from evlab.io.fleet import read_vehicles
from evlab.io.formats import Reader, gmns, keywords, tntp
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.roads.reading import NETWORKS, read_network
from evlab.io.tables import workbook
from evlab.io.tables.columns import ARCS, CHARGERS, DEMAND, NODES, PROFILE, VEHICLES, Schema, key
from evlab.io.tables.reading import grids
from evlab.io.tables.table import Table

_TABLE_ENDINGS = ("", ".csv", ".tsv", ".txt", *workbook.SUFFIXES)


@dataclass(frozen=True)
class Kind:
    """A kind of part: its columns, its reader, that reader's formats if it has several, and more options."""

    schema: Schema
    read: Callable[..., Any]
    reader: Reader | None = None
    more: tuple[str, ...] = ()

    def options(self, source: Any = None) -> tuple[str, ...]:
        """The options for this source, or for any."""
        if self.reader is None:
            return (*TEXT_OPTIONS, *keywords(self.read), *self.more)
        if source is None:
            return (*self.reader.options, *self.more)
        return (*self.reader.common, *keywords(self.reader.format_of(source).read), *self.more)


KINDS = {
    "network": Kind(ARCS, read_network, NETWORKS),
    "demand": Kind(DEMAND, read_demand, DEMANDS, ("cut", "zones")),
    "chargers": Kind(CHARGERS, placed_chargers, more=FIELDS),
    "vehicles": Kind(VEHICLES, read_vehicles),
    "candidates": Kind(CHARGERS, placed_chargers, more=FIELDS),
    "profile": Kind(PROFILE, read_profile),
    "local_demand": Kind(PLACES, local_demand),
}
OPTIONS = tuple(dict.fromkeys(name for kind in KINDS.values() for name in kind.options()))


def kind_of(name: str) -> Kind:
    """The kind of a part such as `demand`, or `demand 2` for a second file."""
    return KINDS[name.partition(" ")[0]]


@dataclass
class Part:
    """A file, a table or a ready value, and the options to read it with."""

    source: Any
    options: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.source.name if isinstance(self.source, Table) else str(self.source)[:200]

    @property
    def ready(self) -> bool:
        """Whether it is a value that `Scenario` takes as it is."""
        return isinstance(self.source, list | tuple)


def share_out(parts: Mapping[str, Part], options: Mapping[str, Any]) -> None:
    """Give each option to every part that takes it, but `sheet` and `vehicle` to the first kind alone."""
    Options(**{name: options.get(name) for name in TEXT_OPTIONS})
    parts = {name: part for name, part in parts.items() if not part.ready}
    for option, value in options.items():
        takers = [name for name, part in parts.items() if option in kind_of(name).options(part.source)]
        if not takers:
            homes = " or ".join(name for name, kind in KINDS.items() if option in kind.options())
            raise InputError(f"The option {option} is for {homes}, but no file here takes it. Remove it.")
        if option == "columns":
            for pair in value.items():
                for name in _with_heading(parts, pair):
                    parts[name].options["columns"] = {
                        **parts[name].options.get("columns", {}),
                        **dict([pair]),
                    }
            continue
        if option in TEXT_OPTIONS:
            takers = [name for name in takers if _is_table(parts[name].source)] or takers
        if option == "within":  # it leaves out places only if there are no chargers to leave out
            takers = [name for name in takers if kind_of(name).schema is CHARGERS] or takers
        if option == "vehicle":
            takers = [name for name in takers if kind_of(name) is kind_of(takers[0])]
        for name in takers[:1] if option == "sheet" else takers:
            parts[name].options[option] = value


def _is_table(source: Any) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in _TABLE_ENDINGS and not tntp.is_tntp(source)


def _with_heading(parts: Mapping[str, Part], pair: tuple[str, str]) -> list[str]:
    """The parts that one entry of `columns` is meant for. Arcs, chargers and vehicles all have a power."""
    for column, heading in (pair, pair[::-1]):
        also = {"network": NODES.kinds, "demand": ["zone"]}  # the columns of their nodes and zones
        names = [name for name in parts if column in (*kind_of(name).schema.kinds, *also.get(name, ()))]
        if names:
            return [name for name in names if _has_heading(name, parts[name], column, heading)] or names[-1:]
    return list(parts)[:1]


def _has_heading(name: str, part: Part, column: str, heading: str) -> bool:
    schema, source = kind_of(name).schema, part.source
    if column not in schema.kinds:
        schema, source = NODES, part.options.get("nodes", source)
    if gmns.is_folder(source):
        source = gmns.files(source).get({"arcs": "link", "nodes": "node"}.get(schema.name, schema.name))
    cells = list(map(str, source)) if isinstance(source, pd.DataFrame) else []
    if _is_table(source):
        text = Options(sheet=part.options.get("sheet"), encoding=part.options.get("encoding"))
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # its reader will say so
            cells = [cell for grid in grids(source, schema, text) for _, row in grid.top() for cell in row]
    return not heading or any(key(heading) in (key(cell), key(cell.partition("(")[0])) for cell in cells)
