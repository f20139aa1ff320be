"""Opening a table of observations in any of its layouts, as a table with a value in each row."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, choice
from evlab.core.model.tables import Ints
from evlab.io.demand.times import span_of
from evlab.io.files import as_path, note
from evlab.io.formats import layers
from evlab.io.options import TEXT_OPTIONS, Options, check_flags, check_keys
from evlab.io.scenario_files.loading import counts_of
from evlab.io.tables.cells import cell_of
from evlab.io.tables.columns import ARCS, CHOSEN, WHERE, Match, Schema, key
from evlab.io.tables.fast_path import Coded, Parsed
from evlab.io.tables.reading import grids, read_table, table_in
from evlab.io.tables.table import Table
from evlab.observed.words import MEASURES, without_period

_OPTIONS = "per two_way directions far crs layer place timezone day_first year log measure"
_PLACES = "arc longitude x position station node"
_COLUMNS = {
    "source": ARCS.columns["source"],
    "target": ARCS.columns["target"],
    "arc": "text arc_id link link_id edge edge_id segment_id | road id",
    **WHERE,
    "shape": "text",  # of a line in a layer, which stands at its middle
    "direction": "text dir direction_of_travel travel_direction cardinal_direction_name",
    "bearing": "number heading azimuth",
    "two_way": "flag both_ways both_directions bidirectional",
    "station": "text station_name name counter site label site_name station_id site_id count_point_id "
    "| location charger cp_id charge_point_id",
    "node": "text node_id",
    "vehicle": "text vehicle_type vehicle_class",
    "population": "number",
    "count": "flow counts traffic_count all_motor_vehicles weekday_traffic | observed volume traffic flow "
    "vehicles vph total value total_volume total_flow traffic_volume vol",
    "visits": "flow sessions charging_sessions",
    "energy": "energy kwh energy_delivered total_kwh kwh_delivered energy_consumed consumed",
    "occupancy": "share utilisation utilization",
    "load": "number busy_plugs",
    "per": "text period",
    "date": "text timestamp datetime date_time start_date start_date_time start_timestamp count_date "
    "report_date session_start connection_time arrival datum dato fecha",
    "hour": "text hour_of_day time_of_day hr time start_time hour_ending time_period_ending "
    "stunde heure hora",
    "end_date": "text end_date_time end_timestamp session_end disconnect_time departure",
    "end_hour": "text end_time",
    "day": "text weekday day_of_week",
    "month": "text",
    "year": "text yr aadf_year jahr",
}
_SLOT = re.compile(
    r"(.*?)((?<![\d:])\d+(?:[:.h]\d\d)*(?: ?[ap]m| min)?(?: ?[-–] ?[\d:.]+(?: ?[ap]m)?)?)", re.I
)


class _PeriodSchema(Schema):
    """A kind of table whose measures may have a period in their headings."""

    def match(self, heading: str) -> Match | None:
        found = super().match(heading)
        plain = without_period(heading)
        if plain == heading or self.ignores(heading) or found and found[0] not in MEASURES:
            return found
        if found and found[1] == CHOSEN:
            return self.mapped({found[0]: plain})._match(plain)
        found = super().match(plain)
        return found if found and found[0] in MEASURES and found[1] != CHOSEN else None

    def nearest(self, heading: str) -> str | None:
        # Published tables have many other columns, and estimation_method is no misspelling of station.
        near = super().nearest(heading)
        return near if near and heading.lower().startswith(near[0]) else None


_ANY = _PeriodSchema("counts", [], **_COLUMNS)


def open_observations(source: Any, options: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The table in a file, a layer or a frame, or the one that a scenario file names; and its options."""
    if isinstance(source, dict | list | pd.Series):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame) and (source := as_path(source)).suffix.lower() == ".toml":
        if (named := counts_of(source)) is None:
            raise InputError(f'{source} names no counts. Add counts = "counts.csv" above any [section].')
        return open_observations(named.source, named.options | options)
    check_keys(options, (*TEXT_OPTIONS, *_OPTIONS.split()), "option")
    check_flags(two_way=options.get("two_way"), log=options.get("log"))
    choice("measure", options.get("measure") or "count", [*MEASURES])
    for name, example in (("place", {"station": "Hub"}), ("directions", {"1": "N", "2": "S"})):
        if not isinstance(options.get(name) or {}, dict):
            raise InputError(f"{name} must be like {example}, not {options[name]!r}.")
    text = Options(**{name: options.get(name) for name in TEXT_OPTIONS})
    if layers.is_layer(source):
        text.refuse(["sheet", "decimal"], "a GIS layer")
        layer = layers.read_points(source, _ANY, options.get("layer"), options.get("crs"), text.encoding)
        return _table([[*layer.attributes]], lambda schema, _: layer.table(schema), text, options), options
    layers.refuse_layer(options.get("layer"))
    if isinstance(source, pd.DataFrame):
        if isinstance(source.index, pd.DatetimeIndex):
            source = source.reset_index(names="date", allow_duplicates=True)
        return _table([[*map(str, source)]], partial(read_table, source), text, options), options
    ways = grids(source, _ANY, text)
    tops = [row[:500] for way in ways for _, row in islice(way.top(), 30)]
    return _table(tops, partial(table_in, ways), text, options), options


def _table(tops: list[list[str]], read: Any, text: Options, options: dict[str, Any]) -> Table:
    """The table that `read` gives, under the schema that its headings, one of the rows `tops`, call for."""
    columns = dict(text.columns or {})
    given = _ANY.mapped(columns)
    headings = max(tops, key=lambda row: len(given.named(row) - {"count"}), default=[])
    slots = _slots(headings, given)
    present = {found[0] for found in given.matches([h for h in headings if h not in slots]) if found}
    values = [*MEASURES]
    if present & {*values} == {"occupancy"} and re.search(r"(?i)\b(flow|volume)\b", " ".join(headings)):
        values = ["count"]  # a loop in the road gives its occupancy too
    elif present & {*values}:
        slots = {}
    if slots:
        measure = min(given.chosen.keys() & values, default=options.get("measure") or "count")
        columns[measure] = next(iter(slots))
    place = options.get("place") or {}
    check_keys(place, _COLUMNS, "column for place")
    needs = [] if place else [f"source {_PLACES}", f"target {_PLACES}"]
    if not options.get("log"):  # a log needs no value, since each row is a visit
        needs.append(" ".join(values))
    schema = _PeriodSchema("counts", needs, **_COLUMNS).mapped(columns)
    table: Table = read(schema, replace(text, columns=None))
    if slots:
        _lengthen(table, measure, slots)
    for column, value in place.items():
        table.put(column, [cell_of(value)] * len(table))
    return table


def _slots(headings: list[str], schema: Schema) -> dict[str, str]:
    """The time of day of each heading, if a day's hours or quarters have a column each."""
    runs: dict[str, dict[str, str]] = {}
    for found in filter(None, map(_SLOT.fullmatch, headings)):
        runs.setdefault(found[1], {})[found[0]] = found[2]
    days = []
    for run in runs.values():
        if len(run) in (24, 48, 96) and all(map(str.isdecimal, run.values())):  # numbered from 0 or from 1
            ordered = sorted(run, key=lambda heading: int(run[heading]))
            days.append({heading: f"{1440 * n // len(run)} min" for n, heading in enumerate(ordered)})
        elif sum(span_of(time)[0] <= 1440 and bool(re.search("(?i)[:m]", time)) for time in run.values()) > 2:
            days.append(run)
    chosen = {key(heading) for column, heading in schema.chosen.items() if column in MEASURES}
    days = [day for day in days if not chosen or chosen & {*map(key, day)}]
    if len(days) > 1:
        first, second = (next(iter(day)) for day in days[:2])
        raise InputError(
            f"The columns from {first!r} and those from {second!r} each hold a day's hours. Choose one "
            f"set, as in columns={{'count': {first!r}}}."
        )
    return days[0] if days else {}


def _lengthen(table: Table, measure: str, slots: dict[str, str]) -> None:
    """Give each of the columns of times its own rows."""
    columns = [[*cells] for cells in (table.cells(measure), *map(table.others.pop, [*slots][1:]))]
    note(f"{table.name}: each of the {len(slots)} columns from {table.headings[measure]!r} is a time of day.")
    table.keep(np.repeat(np.arange(len(table)), len(slots)))
    table.headings |= {"hour": "hour", measure: measure}
    table.put("hour", [*slots.values()] * len(columns[0]))
    table.put(measure, np.array(columns, object).T.ravel().tolist())


def distinct(table: Table, columns: Sequence[str]) -> tuple[Ints, Ints]:
    """The first row with each combination of some columns' cells, and the number of each row's combination.

    A long series repeats a few places and times, so each of those is understood only once.
    """
    codes = np.zeros(len(table), np.int64)
    for cells in map(table.cells, filter(table.__contains__, columns)):
        if isinstance(cells, Coded):
            own = cells.codes
        else:
            own = pd.factorize(cells.values if isinstance(cells, Parsed) else np.array(cells, object))[0]
        # A first column with no empty cell is numbered as it should be.
        codes = pd.factorize(codes * (len(table) + 1) + own)[0] if codes.any() or own.min() < 0 else own
    return firsts(codes), codes


def firsts(codes: Ints) -> Ints:
    """Where each code first stands, among codes that count up from 0 as they appear."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def part(table: Table, rows: Any) -> Table:
    """A copy of a table with some of its rows."""
    table = copy(table)
    vars(table).update({name: dict(own) for name, own in vars(table).items() if isinstance(own, dict)})
    table.keep(rows)
    for column in table.headings:
        # The text of whole numbers is known, so the file need not be read again for it.
        if isinstance(cells := table.cells(column), Parsed) and cells.values.dtype.kind == "i":
            table.put(column, Parsed(cells.values, cells.values.astype(str).tolist))
    return table
