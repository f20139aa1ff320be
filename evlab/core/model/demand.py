"""A table of trips, checked against a network's nodes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from evlab.core.errors import listing, warn
from evlab.core.model.immutable import Immutable
from evlab.core.model.network import Network
from evlab.core.model.tables import Floats, Ints, as_frame, numbers, require_ids

COLUMNS = ["origin", "destination", "flow"]


class Demand(Immutable):
    """Vehicles an hour between pairs of nodes. Scenarios that differ in other things share one.

    `estimate` is what the table's `attrs` say of how it was made, if it is no count.
    """

    def __init__(self, given: Any, network: Network) -> None:
        self.estimate: str = given.attrs.get("estimate", "") if isinstance(given, pd.DataFrame) else ""
        if isinstance(given, Mapping) and all(isinstance(pair, tuple) for pair in given):
            given = [(*pair, flow) for pair, flow in given.items()]
        if isinstance(given, pd.DataFrame) and _is_matrix(given, network):
            given = _pairs_of(given)
        table = as_frame("demand", given, COLUMNS)
        if extra := [repr(name) for name in table if name not in COLUMNS]:
            added = " Rows that differ only in these are added up: keep those of one hour and one fleet."
            repeated = bool(table.duplicated(COLUMNS[:2]).any())
            warn(f"The demand's columns {listing(extra)} are not used.{added * repeated}")
        require_ids("demand", table, "origin", "destination")
        self.origins: Ints = network.positions(table["origin"], "demand")
        self.destinations: Ints = network.positions(table["destination"], "demand")

        def describe(row: int) -> str:
            return f"Demand {network.ids[self.origins[row]]!r} → {network.ids[self.destinations[row]]!r}"

        self.rates: Floats = numbers(table, "flow", describe)
        self.table = table[COLUMNS].assign(flow=self.rates)
        self.table.attrs = {"estimate": self.estimate} if self.estimate else {}
        self._seal()


def _is_matrix(table: pd.DataFrame, network: Network) -> bool:
    """Whether the rows are origins and the columns destinations.

    Three columns numbered 0, 1 and 2 are plain rows of origin, destination and flow.
    """
    labels = set(table.columns)
    if list(table.columns) == [0, 1, 2] or labels & {"origin", "destination", "flow"}:
        return False
    return bool(labels) and labels <= set(network.ids)


def _pairs_of(matrix: pd.DataFrame) -> pd.DataFrame:
    cells = matrix.rename_axis(index="origin", columns=None).melt(
        var_name="destination", value_name="flow", ignore_index=False
    )
    return cells[cells["flow"].notna() & (cells["flow"] != 0)].reset_index()
