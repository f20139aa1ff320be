"""Demand between zones, each of which a table or a layer joins to the roads."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from evlab.core.errors import InputError, listing
from evlab.core.model import Network
from evlab.io.demand.places import PLACES, Placement, added_up
from evlab.io.files import warn
from evlab.io.formats.layers import read_located
from evlab.io.options import Options
from evlab.io.tables.columns import Schema

ZONES = Schema(
    "zones",
    ["zone", "node longitude x position"],
    zone="id zone_id zone_no zone_number zone_code taz taz_id | id code geoid no number",
    **PLACES.columns | {"node": "id node_id centroid centroid_node"},
)
ENDS = ("origin", "destination")


def between_zones(
    read: Callable[[Mapping[str, Any]], pd.DataFrame],
    network: Network | None,
    on_roads: bool,
    zones: Any,
    layer: str | None = None,
    crs: Any = None,
    far: float | None = None,
    within: float | None = None,
    **options: Any,
) -> tuple[Network, pd.DataFrame]:
    """The network with a node for each zone, and the demand between those nodes.

    `read` takes the options that are not for the zones, and gives the trips with their ends as written.
    """
    if network is None:
        raise InputError("The option zones needs the network, so that each zone is joined to its roads.")
    columns = dict(options.get("columns") or {})
    own = {name: columns.pop(name) for name in ZONES.kinds if name in columns}
    table = read_located(zones, ZONES, Options(columns=own, decimal=options.get("decimal")), layer, crs)
    ids = pd.Series(table.ids("zone"), dtype=object).astype(str)
    table.refuse(ids.duplicated(), "zone", "must differ in each row. Merge the parts of a zone into one")
    network, nodes = Placement(far, within, crs).places(table, network, on_roads)
    names = pd.Series(table.texts("name")).dropna().drop_duplicates(keep=False)
    row_of = {name: row for labels in (names, ids) for row, name in labels.items()}  # an id beats a name

    demand = read(options | {"columns": columns or None})
    rows = demand[[*ENDS]].astype(str).apply(lambda zone: zone.map(row_of))
    for end in ENDS:
        if unknown := demand[end][rows[end].isna()].drop_duplicates().map(repr).tolist():
            raise InputError(
                f"The demand has trips of zones that {table.name} lacks: {listing(unknown, 5)}. Its zones "
                f"are read from {table.headings['zone']!r}. For others, give columns={{'zone': ...}}."
            )
        demand[end] = rows[end].map(nodes.astype(object))
    outside = demand[[*ENDS]].isna().any(axis="columns")
    if lost := demand["flow"][outside].sum():
        warn(f"{table.name}: the zones that are left out have {lost:,.6g} trips an hour.")
    merged = demand[(demand["origin"] == demand["destination"]) & (rows["origin"] != rows["destination"])]
    if len(merged):
        warn(
            f"{table.name}: some zones share a node, such as {merged['origin'].iloc[0]!r}, so the "
            f"{merged['flow'].sum():,.6g} vehicles an hour between them use no road."
        )
    return network, added_up(demand[~outside].infer_objects())
