"""What changed between two results."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Scenario
from evlab.core.model.scenario import CONVENTIONAL
from evlab.core.results.base import Result, table
from evlab.core.results.provenance import recorded

NO_OPERATOR = "(none)"
WHEN = ("before", "after", "change")
# Amounts are 0 for a row that one side lacks. Means are unknown there.
STATION_AMOUNTS = ["plugs", "visits", "load", "energy", "revenue"]
VEHICLE_MEANS = ["mean_time", "driving_time", "charging_time", "waiting_time", "stops"]
# These describe a solve, and not the traffic.
NOT_COMPARED = {"gap", "electric_gap", "margin", "objective", "bound"}


@recorded
def compare(before: Result, after: Result) -> "Comparison":
    """What changed between two results: in all, and by station, vehicle type, operator and road.

    Args:
        before: The result of a verb, such as `assign` or `simulate`. Of two trips, only totals are compared.
        after: Another, for the same scenario or a changed one.

    Returns:
        Tables in which each figure that both results have is three columns, such as `wait_before`,
        `wait_after` and `wait_change`. `plot()` and `save("map.html")` map the changes.

    Raises:
        InputError: One of the two is not a result.

    >>> import evlab
    >>> scenario = evlab.examples.corridor()
    >>> winter = evlab.compare(evlab.assign(scenario), evlab.assign(scenario.scaled(consumption=1.1)))
    >>> bool(winter.stations["energy_change"].sum() > 0)
    True
    """
    for name, result in {"before": before, "after": after}.items():
        if not isinstance(result, Result) or isinstance(result, Comparison):
            mend = ' Solve it first: evlab.assign(scenario, "user").' if isinstance(result, Scenario) else ""
            raise InputError(f"{name} must be a result to compare, not a {type(result).__name__}.{mend}")
    return Comparison(before, after)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The result of `evlab.compare`. Rows are those of `after`, and then those that only `before` has."""

    before: Result
    after: Result
    note: str = ""

    _TABLES = ("stations", "totals", "vehicles", "operators", "arcs")
    _PLACED = ("stations", "arcs")

    @property
    def scenario(self) -> Scenario:  # type: ignore[override]
        """The scenario of `after`, on whose roads the changes are drawn."""
        return self.after.scenario

    @table
    def totals(self) -> pd.DataFrame:
        """One row for each headline `figure` of both results, with its `unit`."""
        before, after = self.before.summary(), self.after.summary()
        rows = [
            (name, before[name], value, value - before[name], self.after._UNITS.get(name, ""))
            for name, value in after.drop(list(NOT_COMPARED), errors="ignore").items()
            if all(
                isinstance(each, Real) and not isinstance(each, bool) for each in (value, before.get(name))
            )
        ]
        return pd.DataFrame(rows, columns=["figure", *WHEN, "unit"])

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each station, known by its node and name. `status` is "kept", "opened" or "closed"."""
        sides = _stations(self.before), _stations(self.after)
        labels = [name for name in ("operator", "x", "y", "region") if all(name in side for side in sides)]
        return _changes(*sides, ["node", "name"], STATION_AMOUNTS, ["wait", "peak_power"], labels)

    @table
    def vehicles(self) -> pd.DataFrame:
        """One row for each vehicle type, known by its name. Unserved trips drive as conventional cars."""
        sides = _vehicles(self.before), _vehicles(self.after)
        return _changes(*sides, ["vehicle"], ["flow", "unserved"], VEHICLE_MEANS).drop(columns="status")

    @table
    def operators(self) -> pd.DataFrame:
        """One row for each operator, with the sums over its stations and the mean wait of a visit."""
        sides = _operators(self.before), _operators(self.after)
        return _changes(*sides, ["operator"], ["stations", *STATION_AMOUNTS], ["wait"]).drop(columns="status")

    @table
    def arcs(self) -> pd.DataFrame:
        """One row for each arc, known by its two ends. Only assignments have figures for arcs."""
        before, after = (
            getattr(side, "arcs", side.scenario.network.arcs[["source", "target"]]) for side in self._sides
        )
        return _changes(before, after, ["source", "target"], ["flow", "electric_flow"], ["time"])

    def summary(self) -> pd.Series:
        """The change in each headline figure."""
        return self.totals.set_index("figure")["change"].rename_axis(None).rename(None)

    def _drawn(self) -> dict[str, Any]:
        arcs = self.arcs  # only two assignments have flows to compare
        return ({"flow_changes": arcs} if "flow_change" in arcs else {}) | {"station_changes": self.stations}

    @property
    def _sides(self) -> tuple[Result, Result]:
        return self.before, self.after

    def _title(self) -> str:
        before, after = (side.scenario.name for side in self._sides)
        return f"Changes from {before} to {after}" if before and after and before != after else "Changes"

    def _rows(self) -> list[tuple[str, str, str]]:
        return [
            (name.replace("_", " "), f"{before:,.3f} → {after:,.3f} ({change:+,.3f})", unit)
            for name, before, after, change, unit in self.totals.itertuples(index=False)
        ] or [("figures", "none in common", "")]


def _changes(
    before: pd.DataFrame,
    after: pd.DataFrame,
    keys: list[str],
    amounts: list[str],
    means: list[str],
    labels: Any = (),
) -> pd.DataFrame:
    """Two tables side by side. Rows with the same keys are paired in their order."""

    def keyed(side: pd.DataFrame) -> pd.DataFrame:
        ids = zip(*(side[key] for key in keys), side.groupby(keys, sort=False).cumcount(), strict=True)
        return side.set_axis(pd.Index(list(ids), tupleize_cols=False, dtype=object))

    before, after = keyed(before), keyed(after)
    named = [side[[*keys, *labels]] for side in (after, before[~before.index.isin(after.index)])]
    both = pd.concat([side for side in named if len(side)] or named[:1])
    was, stays = both.index.isin(before.index), both.index.isin(after.index)
    both["status"] = np.select([~was, ~stays], ["opened", "closed"], "kept")
    for name in (name for name in [*amounts, *means] if name in before and name in after):
        absent = 0.0 if name in amounts else np.nan
        old, new = (
            side[name].astype(float).reindex(both.index, fill_value=absent) for side in (before, after)
        )
        columns = old, new, (new - old).mask(new == old, 0.0)  # unlimited plugs that stay so are no change
        both = both.assign(**{f"{name}_{when}": column for when, column in zip(WHEN, columns, strict=True)})
    return both.reset_index(drop=True)


def _stations(result: Result) -> pd.DataFrame:
    chargers = result.scenario.chargers
    known = pd.DataFrame(
        {
            "node": pd.Series([charger.node for charger in chargers], dtype=object),
            "name": [charger.label for charger in chargers],
            "operator": [charger.operator or NO_OPERATOR for charger in chargers],
            "plugs": result.scenario.stations.plugs,
        }
    )
    known = result.scenario.network.located(known)
    own = getattr(result, "stations", known)
    return known.join(own.drop(columns=known.columns, errors="ignore")) if len(own) == len(known) else known


def _operators(result: Result) -> pd.DataFrame:
    stations = _stations(result).assign(stations=1)
    sums = stations.filter(["operator", "stations", *STATION_AMOUNTS]).groupby("operator", sort=False).sum()
    if "wait" in stations and "visits" in stations:
        waited = (stations["wait"] * stations["visits"]).groupby(stations["operator"]).sum()
        sums["wait"] = (waited / sums["visits"]).fillna(0.0)
    return sums.reset_index()


def _vehicles(result: Any) -> pd.DataFrame:
    """Figures by vehicle type, from an assignment's table of types or a simulation's of single vehicles."""
    types = pd.DataFrame(index=pd.Index(result.scenario.vehicle_names, name="vehicle"))
    own, lost = getattr(result, "vehicles", None), getattr(result, "unserved", None)
    if own is not None and "weight" in own:
        hours = result.settings.duration * result.settings.replications / 60
        own = own.assign(flow=own["weight"] / hours, mean_time=own["time"])
        lost = own[own["stranded"] | own["unserved"]]
        own = own.assign(vehicle=own["vehicle"].mask(own["unserved"], CONVENTIONAL))[~own["stranded"]]
    if own is not None:
        flow = own.groupby("vehicle")["flow"].sum()
        totals = own[VEHICLE_MEANS].mul(own["flow"], axis=0).groupby(own["vehicle"]).sum()
        types = types.join(totals.div(flow, axis=0)).assign(flow=flow.reindex(types.index, fill_value=0.0))
    if lost is not None:
        types["unserved"] = lost.groupby("vehicle")["flow"].sum().reindex(types.index, fill_value=0.0)
    return types.reset_index()
