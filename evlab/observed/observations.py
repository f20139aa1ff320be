"""Observations set on a scenario, and what an assignment or a simulation gives for each of them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from evlab.core.errors import InputError, listing, warn
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.results import Flow
from evlab.core.solvers.trips import node_ids
from evlab.io.tables.table import Table
from evlab.observed.matching import Found, arcs_of, chargers_of
from evlab.observed.reading import DAYS, measured, open_observations
from evlab.simulation import Run

_WEEK = np.arange(168).reshape(7, 24)
DAILY_FROM = 8  # times the modelled values, at which observations look like a day's


class Observations:
    """The rows of a table of observations that have a place in a scenario.

    Attributes:
        rows: One for each value, with its `place`, `measure`, `observed` value and hours, and the number
            of its `site`, which rows of the same arcs share.
        unmatched: The `row`, `place` and `reason` of each that has no place or no value.
        arcs, chargers: For each of `rows`, the weight of every arc and charger in it.
        types: For each of `rows`, whether it counts each of the scenario's `vehicle_names`.
    """

    def __init__(self, source: Any, scenario: Scenario, options: dict[str, Any]) -> None:
        table, options = open_observations(source, options)
        rows = measured(table, options)
        rows["found"], types = _found(table, rows, scenario, options), _types(table, scenario)[rows["row"]]
        given = {"place": _labels(table), "vehicle": table.texts("vehicle"), "row": table.places}
        given["date"] = table.texts("date")
        rows = rows.assign(**{name: np.array(cells, object)[rows["row"]] for name, cells in given.items()})
        rows["row"] = rows["row"].map(lambda place: str(place).removeprefix("row "))
        kept = np.array([not isinstance(found, str) for found in rows["found"]], bool)
        self.unmatched = (
            rows.loc[~kept, ["row", "place"]].assign(reason=rows["found"][~kept]).drop_duplicates()
        )
        if not kept.any():
            why = f": {named(self.unmatched)}" if len(rows) else "."
            raise InputError(f"{table.name} has no observation that matches the scenario{why}")
        if len(self.unmatched):
            warn(f"{table.name}: {left_out(self.unmatched)}")
        self.scenario, self.name, self.types = scenario, table.name, types[kept]
        self.rows = rows = rows[kept].reset_index(drop=True)
        rows["site"] = pd.factorize(rows["found"].map(frozenset))[0]
        self.counted: Flags = (rows["measure"] == "count").to_numpy()
        self.arcs = _weights(rows["found"][self.counted], len(rows), len(scenario.network.time))
        self.chargers = _weights(rows["found"][~self.counted], len(rows), len(scenario.chargers))
        if not self.types[~self.counted].all():
            raise InputError(
                f"{table.name}: only traffic is counted by vehicle. Leave it empty for stations."
            )
        moments = ["site", "measure", "vehicle", "date", "day", "minute"]
        if (again := rows.duplicated(moments)).any():
            warn(
                f"{table.name}: each row is taken for all that passes its place, so add up any lanes, and "
                f"tell directions apart. These repeat an earlier place and time: {named(rows[again])}"
            )
        if not scenario.profile and rows["hour"].nunique() > 1:
            warn(f"{table.name} is by the hour, but the scenario has no profile, so its hours are all alike.")

    def modelled(self, result: Flow | Run) -> Floats:
        """What the result gives for each row. A counter sees the background traffic too."""
        values = np.zeros(len(self.rows))
        for measure, rows in self.rows.groupby("measure").indices.items():
            if measure != "count":
                values[rows] = self._at_stations(result, str(measure))[rows]
            elif isinstance(result, Flow):
                values[rows] = (self.passes(result) @ result._solution.flow + self.background)[rows]
            elif not self.types.all():
                raise InputError(
                    "Counts by vehicle need an assignment: a simulation counts all types together."
                )
            else:
                values[rows] = (self._in_their_hours(self.arcs @ result._arc_hours.T) + self.background)[rows]
        return values

    def check_period(self, modelled: pd.Series) -> None:
        """Warn if values of no stated period are so large that they may be a day's."""
        for measure, rows in self.rows[self.rows["assumed"]].groupby("measure"):
            if 0 < DAILY_FROM * (expected := modelled[rows.index].sum()) < rows["observed"].sum():
                warn(
                    f"{self.name}: the column {measure!r} is {rows['observed'].sum() / expected:,.0f} times "
                    "the model's, if it is by the hour. Give per='day' if it is daily, or else per='hour'."
                )

    @property
    def background(self) -> Floats:
        """The traffic in each row's count that is of no vehicle type, and no part of the demand."""
        return (self.arcs @ self.scenario.network.background) * self.types.all(axis=1)

    def passes(self, flow: Flow) -> csr_array:
        """How much one more vehicle an hour on each of a flow's plans adds to each row's count."""
        passes = (self.arcs @ arcs_by_plan(flow).T).tocoo()
        passes.data *= self.types[passes.row, self.scenario.fleet_types[flow._fleet_rows][passes.col]]
        return csr_array(diags_array(self._factors) @ passes)

    @cached_property
    def _factors(self) -> Floats:
        """The profile's factor in each row's hours. A row that states none is of the steady hour."""
        profile = np.array(self.scenario.profile or [1.0])
        stated = self.rows[["hour", "day"]].notna().any(axis=1) | self.rows["averaged"]
        return np.where(
            stated, self._in_their_hours(np.broadcast_to(profile, (len(stated), len(profile)))), 1
        )

    def _in_their_hours(self, cycles: Floats) -> Floats:
        """The mean over each row's hours, from a row of values for the hours of a day or a week."""
        means = np.empty(len(cycles))
        for (hour, day), rows in self.rows.groupby(["hour", "day"], dropna=False).indices.items():
            hours = _WEEK[DAYS.get(day, slice(None))][:, int(hour) if hour >= 0 else slice(None)].ravel()
            means[rows] = pd.DataFrame(cycles[rows][:, hours % cycles.shape[1]]).mean(axis=1)
        if np.isnan(means).any():
            raise InputError(f"The simulation did not reach the hours of {self.name}. Simulate more days.")
        return means

    def _at_stations(self, result: Flow | Run, measure: str) -> Floats:
        column, stations = "load" if measure == "occupancy" else measure, self.scenario.stations
        values = self.chargers @ result.stations[column].to_numpy()
        if isinstance(result, Flow):
            values = values * self._factors
        elif result.settings.days:
            hours = result.hours  # its power is from the grid, while energy is what batteries take
            hours["energy"] = hours["power"] * stations.efficiency[hours["charger"]]
            by_hour = hours[column].to_numpy().reshape(len(stations.plugs), -1)
            values = self._in_their_hours(self.chargers @ by_hour)
        return values / np.maximum(self.chargers @ stations.plugs, 1) if measure == "occupancy" else values

    def placed(self) -> pd.DataFrame:
        """The rows as a user sees them, with the ends of their first arc, or their station's node."""
        network, rows, first = (
            self.scenario.network,
            self.rows,
            self.rows["found"].map(lambda own: next(iter(own))).to_numpy(),
        )
        nodes = {"arc": pd.Series(first[self.counted], rows.index[self.counted], "Int64")}
        ends = {"source": network.tail, "target": network.head, "node": self.scenario.charger_nodes}
        for name, positions in ends.items():
            own = self.counted != (name == "node")
            nodes[name] = pd.Series(node_ids(network, positions[first[own]]), rows.index[own], object)
        shown = (
            rows[["row", "place"]]
            .assign(**nodes)
            .join(rows[["vehicle", "day", "hour", "measure", "observed"]])
        )
        return shown.dropna(axis=1, how="all").infer_objects()


def arcs_by_plan(flow: Flow) -> csr_array:
    """How often each plan drives each arc."""
    plans, arcs = flow._solution.plans, len(flow.scenario.network.time)
    # The copy matters: SciPy sorts the indices of a matrix in place.
    return csr_array(
        (np.ones(len(plans.arcs)), plans.arcs, plans.first_arc), (len(plans.trip), arcs), copy=True
    )


def named(rows: pd.DataFrame) -> str:
    """Some rows of the user's table, each with its reason if it has one, to end a sentence."""
    reasons = ": " + rows["reason"] if "reason" in rows else ""
    text = listing(("row " + rows["row"] + " (" + rows["place"] + reasons + ")").tolist(), 8)
    return f"{text}."


def left_out(unmatched: pd.DataFrame) -> str:
    """A sentence that names the rows which could not be compared."""
    return f"Rows that match nothing are left out: {named(unmatched)}" if len(unmatched) else ""


def _found(table: Table, rows: pd.DataFrame, scenario: Scenario, options: dict[str, Any]) -> pd.Series:
    """The arcs or chargers of each value, or why it cannot be compared."""
    counted = rows["measure"] == "count"
    arcs = arcs_of(table, scenario.network, options) if counted.any() else []
    chargers = [] if counted.all() else chargers_of(table, scenario, options)

    def found(row: int, measure: str, observed: float) -> Found:
        own = "it has no value" if np.isnan(observed) else (arcs if measure == "count" else chargers)[row]
        if (
            measure == "occupancy"
            and isinstance(own, dict)
            and np.isinf(scenario.stations.plugs[[*own]]).any()
        ):
            return "its plugs are unlimited, so it has no occupancy"
        return own

    return pd.Series(map(found, rows["row"], rows["measure"], rows["observed"]), dtype=object)


def _weights(found: pd.Series, *shape: int) -> csr_array:
    rows, columns, weights = np.reshape([(r, *c) for r, own in found.items() for c in own.items()], (-1, 3)).T
    return csr_array((weights, (rows.astype(int), columns.astype(int))), shape)


def _types(table: Table, scenario: Scenario) -> Flags:
    names = np.array([name.casefold() for name in scenario.vehicle_names])
    groups = {"": names != "", "all": names != "", "electric": names != "conventional"}
    groups |= {name: names == name for name in names}
    cells = [(cell or "").casefold() for cell in table.texts("vehicle")]
    need = f"must be {', '.join(scenario.vehicle_names)}, electric or all"
    table.refuse([cell not in groups for cell in cells], "vehicle", need)
    return np.array([groups[cell] for cell in cells], bool).reshape(len(cells), len(names))


def _labels(table: Table) -> list[str]:
    """Each row's place, in the table's own words."""
    axes = ("longitude", "latitude") if "longitude" in table else ("x", "y")
    columns = map(table.texts, ("station", "node", "arc", "source", "target", *axes))
    return [
        ", ".join(filter(None, [name or node, arc and f"arc {arc}", source and f"{source} → {target}"]))
        or f"at {x}, {y}" * bool(x)
        for name, node, arc, source, target, x, y in zip(*columns, strict=True)
    ]
