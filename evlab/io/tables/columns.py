"""The columns of each kind of table, and the headings that people give them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from difflib import get_close_matches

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

    def before(self, newer: Iterable[str]) -> "Schema":
        """The schema as it was before it knew these columns, and headings that are cut short or drawn out."""
        kept = {column: words for column, words in self.columns.items() if column not in newer}
        schema = Schema(self.name, [" ".join(need) for need in self.needs], **kept)
        schema._cut, schema._last_words = {}, ()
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


# The columns by which a row of any table may say where it is. `placing.nearest.coordinates` reads them.
WHERE = {
    "longitude": "number lon lng long longtitude longitud longitudine längengrad",
    "latitude": "number lat lattitude latitud latitudine breitengrad",
    "x": "number x_coord easting",
    "y": "number y_coord northing",
    "position": "text geometry geom the_geom wkt coordinates geo_point_2d geo_point geolocation lat_lon "
    "lat_lng lat_long lon_lat new_georeferenced_column georeference geometry.coordinates",
}
# The columns that a Network gives a meaning. The others of ARCS only serve to work these out.
ARC_COLUMNS = ("source", "target", "time", "length", "capacity", "energy", "toll", "b", "power", "background")
ARCS = Schema(
    "arcs",
    ["source", "target", "time length"],
    source="id from from_node from_node_id from_id source_node source_id init_node tail tail_node a_node "
    "start_node u start origin | tail_id start_id from_town from_city from_place node_a node1 i",
    target="id to to_node to_node_id to_id target_node target_id term_node head head_node b_node "
    "end_node v end destination | head_id end_id to_town to_city to_place node_b node2 j",
    time="time free_flow_time free_flow_travel_time fftt fft ftime vdf_fftt t0 travel_time duration "
    "drive_time driving_time journey_time trip_time",
    length="length distance dist len | edge_length link_length road_length arc_length",
    speed="speed free_speed free_flow_speed speed_limit maxspeed",
    capacity="flow cap",
    energy="energy",
    toll="money",
    b="number alpha bpr_b bpr_alpha vdf_alpha",
    power="number beta bpr_power bpr_beta vdf_beta",
    background="flow background_flow background_traffic preload",
    two_way="flag bidirectional both_ways",
    directed="flag",
    oneway="text is_oneway",
    direction="text dir travel_direction",
    allowed_uses="text allowed_use modes",
    lanes="number num_lanes number_of_lanes",
    lane_capacity="flow capacity_per_lane cap_per_lane capacity_vphpl",
    grade="share gradient",
    rise="height",
    vdf_fftt1="time",
    vdf_cap1="flow vdf_cap",
    vdf_alpha1="number",
    vdf_beta1="number",
    vdf_toll1="money vdf_toll",
)
# Version 1 of scenario files carried the later columns along, and gave them no meaning.
ARCS_1 = ARCS.before(list(ARCS.columns)[list(ARCS.columns).index("oneway") :])
NODES = Schema(
    "nodes",
    ["node"],
    name="text",  # for `columns` alone: the heading name gives the id, unless another does
    node="id node_id id osmid name | nodes town city place location junction intersection",
    region="text",
    x="number x_coord longitude lon lng long easting longtitude longitud longitudine längengrad",
    y="number y_coord latitude lat northing lattitude latitud latitudine breitengrad",
    position="text",  # for `columns` alone
    through="flag thru",
    elevation="height z z_coord altitude elev ele",
)
DEMAND = Schema(
    "demand",
    ["origin", "destination", "flow"],
    origin="id o_node_id origin_node o_zone_id origin_zone origin_id orig_taz from from_node from_node_id "
    "from_zone source orig o",
    destination="id d_node_id destination_node d_zone_id destination_zone destination_id dest_taz to to_node "
    "to_node_id to_zone target dest d",
    flow="flow demand trips volume rate vehicles total count | aadt daily_trips annual_trips yearly_trips",
    vehicle="text vehicle_type vehicle_class veh_type",
)
CHARGERS = Schema(
    "chargers",
    ["node longitude x position", "power power1 level1_plugs level2_plugs dc_plugs volts level"],
    node="id node_id at | town city place location junction site",
    **WHERE,
    power="power max_power charging_power | max rated rated_power power_per_plug output charger_power "
    "power_output charger_rating leistung ladeleistung puissance potencia potenza vermogen",
    setup="time setup_time overhead",
    plugs="number connectors ports stalls num_plugs number_of_plugs charge_points charging_points bays "
    "points number_of_points number_of_connectors no_of_connectors anzahl_ladepunkte",
    level1_plugs="number ev_level1_evse_num",
    level2_plugs="number ac_plugs ev_level2_evse_num",
    dc_plugs="number ev_dc_fast_count ev_dc_fast_num",
    plug_id="text evse_id",  # rows that share it are the cables of one plug
    plugs_of="text",  # rows that share it repeat one count of plugs
    station_rows="text",  # rows that share it are one plug each, whatever counts they repeat
    **{f"power{slot}": "power" for slot in SLOTS},
    **{f"plugs{slot}": "number" for slot in SLOTS},
    **{f"cable{slot}": "text" for slot in SLOTS},
    unit_power="power",  # of all the row's plugs together
    top_power="power",  # of the row's strongest plug, for cables that state none
    volts="number",
    amps="number",
    phases="number",
    level="text",  # this and `current` tell DC from AC
    current="text",
    price="money price_per_kwh",
    fee="money fee_per_minute fee_per_min",
    curve="text charging_curve",
    name="text station station_name label",
    grid="power grid_limit grid_power grid_connection",
    room="number waiting_places waiting_room waiting_spaces",
    site_cost="money opening_cost fixed_cost",
    plug_cost="money cost_per_plug",
    operator="text operated_by",
    efficiency="share",
    required="flag must_build",
    most_plugs="number max_plugs maximum_plugs",
)
PROFILE = Schema(
    "profile",
    ["factor count"],
    factor="number factors multiplier profile demand_factor hourly_factor",
    count="number counts volume traffic flow trips vehicles demand departures share percent weight | value "
    "total total_volume traffic_volume vehicle_count all_motor_vehicles",
    n_counts="number samples",
    hour="text hour_of_day hour_of_week time time_of_day hr start start_time hour_ending time_period_ending "
    "stunde uhrzeit heure hora",
    day="text weekday day_of_week",
    date="text timestamp datetime count_date report_date datum fecha",
)
SETTINGS = Schema("settings", ["setting", "value"], setting="text key name option parameter", value="text")
VEHICLES = Schema(
    "vehicles",
    ["battery"],
    battery="energy battery_capacity battery_size usable_battery_size capacity | usable_battery pack",
    initial="energy initial_charge initial_soc start start_charge starting_charge",
    initial_min="energy min_initial initial_least",
    initial_max="energy max_initial initial_most",
    reserve="energy reserve_charge min_charge min_soc",
    consumption="consumption energy_consumption efficiency energy_use",
    share="share fleet_share",
    curve="text charging_curve",
    name="text vehicle model type label",
    final="energy final_charge final_soc end_charge arrival_charge",
    power="power max_power charging_power max_charging_power max_charge_rate charge_rate max_kw dc_power "
    "max_dc_power",
    mass="mass weight curb_weight kerb_weight",
    value_of_time="money vot",
    charge_to="share",
    charging_speed="share",
    top_speed="speed",
    breaks="text",  # both of the next two in one cell, as a DataFrame of vehicles has them
    break_every="time breaks_every",
    break_minutes="time breaks_minutes break_length",
    as_driven="flag",
)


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
