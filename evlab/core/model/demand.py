"""A table of trips, checked against a network's nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import listing, warn
from evlab.core.model.immutable import Immutable
from evlab.core.model.network import Network
from evlab.core.model.tables import Floats, Ints, as_frame, numbers, require_ids

COLUMNS = ["origin", "destination", "flow"]


class Demand(Immutable):
    """Vehicles an hour between pairs of nodes. Scenarios that differ in other things share one.

    Attributes:
        estimate: What the table's `attrs` say of how it was made, if it is no count.
        named: The vehicle types that its rows name.
        type_of: For each row, the place of its vehicle in `named`, or -1 if it names none.
    """

    def __init__(self, given: Any, network: Network) -> None:
        self.estimate: str = given.attrs.get("estimate", "") if isinstance(given, pd.DataFrame) else ""
        table = _as_rows(given, network)
        if extra := [repr(name) for name in table if name not in (*COLUMNS, "vehicle")]:
            added = " Rows that differ only in these are added up: keep those of one hour and one fleet."
            repeated = bool(table.filter([*COLUMNS[:2], "vehicle"]).duplicated().any())
            warn(f"The demand's columns {listing(extra)} are not used.{added * repeated}")
        require_ids("demand", table, "origin", "destination")
        self.origins: Ints = network.positions(table["origin"], "demand")
        self.destinations: Ints = network.positions(table["destination"], "demand")

        def describe(row: int) -> str:
            return f"Demand {network.ids[self.origins[row]]!r} → {network.ids[self.destinations[row]]!r}"

        self.rates: Floats = numbers(table, "flow", describe)
        self.table = table[COLUMNS].assign(flow=self.rates)
        for end, rows in (("origin", self.origins), ("destination", self.destinations)):
            if len(table) and not set(table[end].unique().tolist()) <= set(network.ids):  # some are names
                self.table[end] = network.nodes["node"].array.take(rows)
        self.type_of, self.named = np.full(len(table), -1), list[str]()
        if "vehicle" in table:
            names = table["vehicle"].astype(object).map(lambda name: str(name).strip() or None, "ignore")
            self.type_of, distinct = pd.factorize(names)
            if len(distinct):
                self.table["vehicle"], self.named = names, distinct.tolist()
        self.table.attrs = {"estimate": self.estimate} if self.estimate else {}
        self._seal()


def _as_rows(given: Any, network: Network) -> pd.DataFrame:
    """Any of the forms that a scenario takes, as a table with a row for each pair."""
    if isinstance(given, Mapping) and all(isinstance(pair, tuple) for pair in given):
        given = [(*pair, flow) for pair, flow in given.items()]
    elif isinstance(given, Mapping) and all(isinstance(part, pd.DataFrame) for part in given.values()):
        given = pd.concat(_as_rows(part, network).assign(vehicle=name) for name, part in given.items())
    elif isinstance(given, pd.DataFrame) and _is_matrix(given, network):
        given = _pairs_of(given)
    return as_frame("demand", given, COLUMNS, "vehicle")


def _is_matrix(table: pd.DataFrame, network: Network) -> bool:
    """Whether the rows are origins and the columns destinations.

    Three columns numbered 0, 1 and 2 are plain rows of origin, destination and flow.
    """
    labels = set(table.columns)
    if list(table.columns) == [0, 1, 2] or labels & {"origin", "destination", "flow"}:
        return False
    return bool(labels) and labels <= {*network.ids, *network.nodes.get("name", ())}


def _pairs_of(matrix: pd.DataFrame) -> pd.DataFrame:
    cells = matrix.rename_axis(index="origin", columns=None).melt(
        var_name="destination", value_name="flow", ignore_index=False
    )
    return cells[cells["flow"].notna() & (cells["flow"] != 0)].reset_index()
