"""The columns of each kind of table, and the headings that people give them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from evlab.io.units import UNITS, spelling

_BRACKETED = re.compile(r"([^(\[]+)[(\[]([^)\]]*)[)\]]\W*")
_UNIT_HEADINGS = {"minutes", "seconds", "hours", "km", "miles", "meters", "metres", "kw", "kwh", "mph", "kph"}
_LONGEST_HEADING = 80


def key(heading: str) -> str:
    """A heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).lower())


class Schema:
    """A kind of table.

    Args:
        needs: For each thing that the table must have, the columns that can give it.
        columns: Each column's kind (a key of `UNITS`, or id, text, flag, money or number), then its
            other headings, the surest first.
    """

    def __init__(self, name: str, needs: Sequence[str], /, **columns: str) -> None:
        self.name, self.columns = name, columns
        self.needs = [need.split() for need in needs]
        self.kinds = {column: words.split()[0] for column, words in columns.items()}
        self._headings = {
            key(heading): (column, rank)
            for column, words in columns.items()
            for rank, heading in enumerate([column, *words.split()[1:]])
        }

    def match(self, heading: str) -> tuple[str, int, str | None] | None:
        """The column that a heading names, its rank among that column's headings, and its unit."""
        if heading.startswith("'") or len(heading) > _LONGEST_HEADING:
            return None
        if (bracketed := _BRACKETED.fullmatch(heading)) and key(bracketed[1]) in self._headings:
            return *self._headings[key(bracketed[1])], bracketed[2].strip() or None
        for gap in re.finditer(r"[\s_,/-]+|(?<=[a-z])(?=[A-Z%])", heading):
            stem, unit = self._headings.get(key(heading[: gap.start()])), heading[gap.end() :]
            if stem and self._is_unit(stem[0], unit):
                return *stem, unit
        if key(heading) in self._headings:
            return *self._headings[key(heading)], None
        if (unit := key(heading)) in _UNIT_HEADINGS:
            return next(((name, 99, unit) for name in self.kinds if self._is_unit(name, unit)), None)
        return None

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
        words = re.findall(r"[^\W_]+", heading.lower())[:1]
        begun = [word for word in words if self.kinds.get(word) in UNITS]
        return next(iter(get_close_matches("".join(words), self.kinds, n=1, cutoff=0.8) + begun), None)


# The columns that a Network gives a meaning. The others of ARCS only serve to work these out.
ARC_COLUMNS = ("source", "target", "time", "length", "capacity", "energy", "toll", "b", "power", "background")
ARCS = Schema(
    "arcs",
    ["source", "target", "time length"],
    source="id from from_node from_node_id from_id source_node source_id init_node tail tail_node a_node "
    "start_node u start origin",
    target="id to to_node to_node_id to_id target_node target_id term_node head head_node b_node "
    "end_node v end destination",
    time="time free_flow_time free_flow_travel_time fftt fft ftime vdf_fftt t0 travel_time duration",
    length="length distance dist len",
    speed="speed free_speed free_flow_speed speed_limit maxspeed",
    capacity="flow cap",
    energy="energy",
    toll="money",
    b="number alpha bpr_b bpr_alpha vdf_alpha",
    power="number beta bpr_power bpr_beta vdf_beta",
    background="flow background_flow background_traffic preload",
    two_way="flag bidirectional both_ways",
    directed="flag",
)
NODES = Schema(
    "nodes",
    ["node"],
    node="id node_id id osmid name",
    x="number x_coord longitude lon lng long easting",
    y="number y_coord latitude lat northing",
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
    flow="flow demand trips volume rate vehicles total count",
)
CHARGERS = Schema(
    "chargers",
    ["node longitude x", "power"],
    node="id node_id at",
    longitude="number lon lng long",
    latitude="number lat",
    x="number x_coord",
    y="number y_coord",
    power="power max_power charging_power",
    setup="time setup_time overhead",
    plugs="number connectors ports stalls num_plugs number_of_plugs",
    price="money price_per_kwh",
    fee="money fee_per_minute fee_per_min",
    curve="text charging_curve",
    name="text station station_name label",
)
VEHICLES = Schema(
    "vehicles",
    ["battery"],
    battery="energy battery_capacity battery_size usable_battery_size capacity",
    initial="energy initial_charge initial_soc start",
    reserve="energy reserve_charge min_charge min_soc",
    consumption="consumption energy_consumption",
    share="share fleet_share",
    curve="text charging_curve",
    name="text vehicle model type label",
)
