"""A table of trips as demand, whichever format it came from."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from evlab.io.tables.table import Table


def demand_frame(table: Table, among: Collection[Any] | None) -> pd.DataFrame:
    """A table of trips as demand."""
    return trips_between(table, {end: table.id_column(end, among) for end in ("origin", "destination")})


def trips_between(table: Table, ends: dict[str, Any]) -> pd.DataFrame:
    """A table's flows between these origins and destinations, warning of any columns that go unread."""
    frame = pd.DataFrame(ends)
    added = " Rows that differ only in that are added up: keep those of one hour and one fleet."
    table.warn_of_others(kept=False, effect=added if table.others and frame.duplicated().any() else "")
    return frame.assign(flow=table.numbers("flow", required=True))
