"""The one form of observations, and what an assignment or a simulation gives for each of them.

An observation has a place, a direction, a measure and a period. The first three make its *series*, which is
a weighted sum of a result's *totals*: the flow on each arc, and then each charger's visits, energy and load.
The period makes its *window*, which is a weighted mean of the hours of the week.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from evlab.core.errors import InputError, listing, warn
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.results import Flow
from evlab.core.solvers.trips import node_ids
from evlab.io.tables.table import Table
from evlab.observed import values
from evlab.observed.periods import DAY, find_ranges
from evlab.observed.places import Found, labels_of, stations_of
from evlab.observed.reading import distinct, firsts, open_observations, part
from evlab.observed.roads import roads_of
from evlab.observed.words import DAYS, MEASURES, period_named
from evlab.simulation import Run

_PLACE = "source target arc longitude latitude x y position direction bearing two_way station node vehicle"
_AT_CHARGERS = ("visits", "energy", "load")
_TOTAL_OF = {"visits": 0, "energy": 1, "load": 2, "occupancy": 2}
_DAYS_OF = [*([day] for day in range(7)), range(5), (5, 6), range(7)]  # those of each of DAYS, and of none
DAILY_FROM = 8  # times the modelled values, at which observations look like a day's
MOST_NAMED = 8  # rows in one message


class Observations:
    """The rows of a table of observations that were understood, set on a scenario.

    Attributes:
        series: For each, its `place`, `direction`, `measure` and `vehicle`, where it was found, and the
            number of its `site`, which those of the same arcs or chargers share.
        rows: For each value, its `row` in the table, its `series`, its period, and what was `observed`.
        unmatched: The `row`, `place` and `reason` of each value that was left out.
        weights: For each series, the weight of each total.
        types: For each series, whether it counts each of the scenario's `vehicle_names`.
    """

    series: pd.DataFrame

    def __init__(self, source: Any, scenario: Scenario, options: dict[str, Any]) -> None:
        table, options = open_observations(source, options)
        if not len(table):
            raise InputError(f"{table.name} has no observation.")
        self.scenario = scenario
        self.name = table.name
        self._labels = table.places
        find_ranges(table)
        first, place = distinct(table, _PLACE.split())
        rows, log = values.values_of(table, place, options)
        rows["series"], keys = pd.factorize(place[rows["row"]] * len(MEASURES) + rows.pop("measure"))
        self._place(part(table, first[keys // len(MEASURES)]), keys % len(MEASURES), options)
        rows = self._usable(rows, options)
        if log:  # the plugs of one station may go by several names
            alike = self.series.reset_index().groupby("site")["index"].transform("first").to_numpy()
            rows = values.added_up(
                rows.assign(series=alike[rows["series"]]), self.name, self.series["place"], options.get("per")
            )
        rows["series"], kept = pd.factorize(rows["series"])
        self.rows = rows.reset_index(drop=True)
        self.series = self.series.iloc[kept].reset_index(drop=True)
        self.weights: csr_array = self.weights[kept]
        self.types: Flags = self.types[kept]
        self.counted: Flags = (self.series["measure"] == "count").to_numpy()
        if log and options.get("measure") == "occupancy" and "occupancy" not in table:
            self.rows["observed"] /= self.series["plugs"].to_numpy()[self.rows["series"]]
        self._tell_doubts()

    def _place(self, table: Table, measure: Any, options: dict[str, Any]) -> None:
        """Set `series`, `weights` and `types`, from a table with a row for each series."""
        scenario, network = self.scenario, self.scenario.network
        counted, others = np.flatnonzero(measure == 0), np.flatnonzero(measure)
        found: dict[int, Found] = {}
        if counted.size:
            found |= zip(counted, roads_of(part(table, counted), network, options), strict=True)
        if others.size:
            found |= zip(others, stations_of(part(table, others), scenario, options), strict=True)
        series = pd.DataFrame([found[row] for row in range(len(table))]).assign(
            place=labels_of(table),
            vehicle=table.texts("vehicle"),
            measure=np.array([*MEASURES])[measure],
            population=table.numbers("population"),
        )
        self.types = _types(table, scenario)
        if not self.types[others].all():
            raise InputError(
                f"{table.name}: only traffic is counted by vehicle. Leave it empty for stations."
            )
        entries, located = [], []
        for row, (name, weights) in enumerate(zip(series["measure"], series["weights"], strict=True)):
            start, share, where = 0, 1.0, {}
            if weights and name == "count":
                arc = next(iter(weights))
                where = {"arc": arc, "tail": network.tail[arc], "head": network.head[arc]}
            elif weights:
                charger = next(iter(weights))
                plugs = scenario.stations.plugs[[*weights]].sum()
                where = {"station": scenario.chargers[charger].label, "plugs": plugs}
                where["tail"] = where["head"] = scenario.charger_nodes[charger]
                start = len(network.tail) + len(scenario.chargers) * _TOTAL_OF[name]
                if name == "occupancy" and not (share := 1 / plugs):
                    series.loc[row, "doubt"] = "its plugs are unlimited, so it has no occupancy"
            located.append(where)
            entries += [(row, start + at, share * weight) for at, weight in weights.items()]
        series = series.join(pd.DataFrame(located, columns=["arc", "station", "plugs", "tail", "head"]))
        series["arc"] = series["arc"].astype("Int64")
        at, totals, weights = np.reshape(entries, (-1, 3)).T
        shape = len(series), len(network.tail) + len(_AT_CHARGERS) * len(scenario.chargers)
        self.weights = csr_array((weights, (at.astype(int), totals.astype(int))), shape)
        self.series = series.assign(
            site=pd.factorize(pd.Series(map(frozenset, self.weights.tolil().rows)))[0]
        )

    def _usable(self, rows: pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
        """The rows of the chosen years that have a place and a value. The others become `unmatched`."""
        series = self.series
        of = rows["series"].to_numpy()
        faults = values.faults_of(
            rows, ((series["measure"] == "count") & self.types.all(axis=1)).to_numpy()[of]
        )
        left = np.any([*faults.values(), (self.weights.sum(axis=1) == 0)[of]], axis=0)
        lost = series["doubt"].to_numpy(object)[of[left]]
        reasons = np.select([wrong[left] for wrong in faults.values()], [*faults], lost)
        self.unmatched = self.labelled(rows[left]).assign(reason=reasons).drop_duplicates()
        if left.all():
            raise InputError(
                f"{self.name} has no observation that matches the scenario: {named(self.unmatched)}"
            )
        if left.any():
            warn(f"{self.name}: {left_out(self.unmatched)}")
            rows = rows[~left]
        return values.of_chosen_years(rows, self._kinds[rows["series"]], self.name, options.get("year"))

    @property
    def _kinds(self) -> Any:
        """A number that the series of one site, measure and vehicle share."""
        return self.series.groupby(["site", "measure", "vehicle"], dropna=False).ngroup().to_numpy()

    def _tell_doubts(self) -> None:
        """Warn of each reading that was chosen from several, with its rows and its mend."""
        rows = self.rows
        guessed = rows[rows["guessed"]].drop_duplicates("series")
        period = "by its times, a value is {} worth. Give per, as in per='day' or per='15 min'"
        first = rows.iloc[firsts(rows["series"].to_numpy())]
        doubted = pd.concat(
            [
                self.labelled(first).assign(reason=self.series["doubt"].to_numpy()),
                self.labelled(guessed).assign(
                    reason=guessed["hours"].map(period_named).map(period.format).astype(object)
                ),
            ]
        )
        if (told := doubted["reason"] != "").any():
            places = named(doubted[told].drop_duplicates().reset_index())
            warn(f"{self.name}: these rows are used, but are in doubt: {places}")
        again = pd.Index(
            self._kinds[rows["series"]] * (rows["moment"].max() + 1) + rows["moment"]
        ).duplicated()
        if again.any():
            warn(
                f"{self.name}: each row is taken for all that passes its place, so add up any lanes or "
                "plugs, and tell directions apart. These repeat an earlier place and time: "
                f"{named(self.labelled(rows[again]))}"
            )
        if not self.scenario.profile and rows["minute"].max() - rows["minute"].min() >= 60:
            warn(f"{self.name} is by the hour, but the scenario has no profile, so its hours are all alike.")
        if self.scenario.profile and (rows["hours"].between(1, 24, "neither") & rows["minute"].isna()).any():
            warn(f"{self.name} has parts of a day with no `hour`, so those are set against the steady hour.")

    def check_period(self, modelled: pd.Series) -> None:
        """Warn if values of no stated period are so large that they may be a day's."""
        rows = self.rows[self.rows["assumed"]]
        for measure, own in rows.groupby(self.series["measure"].to_numpy()[rows["series"]]):
            if 0 < DAILY_FROM * (expected := modelled[own.index].sum()) < own["observed"].sum():
                warn(
                    f"{self.name}: the column {measure!r} is {own['observed'].sum() / expected:,.0f} times "
                    "the model's, if it is by the hour. Give per, as in per='day' or per='hour'."
                )

    def modelled(self, result: Flow | Run) -> Floats:
        """What the result gives for each row. A counter sees the background traffic too."""
        of = self.rows["series"].to_numpy()
        if isinstance(result, Flow):
            trips = (self.passes(result) @ result._solution.flow)[of] * self.factors
        else:
            trips = self._simulated(result)[of, self._windows[0]]
            if np.isnan(trips).any():
                raise InputError(
                    f"The simulation did not reach the hours of {self.name}. Simulate more days."
                )
        return trips + self.background(result.scenario.network.background)[of]

    def background(self, by_arc: Floats) -> Floats:
        """What a flow on each arc that is of no vehicle type adds to each series."""
        return (self.weights[:, : len(by_arc)] @ by_arc) * self.types.all(axis=1)

    def passes(self, flow: Flow) -> csr_array:
        """How much one more vehicle an hour on each of a flow's plans adds to each series."""
        plans = flow._solution.plans
        stops = plans.stops
        shape = len(plans.trip), len(self.scenario.chargers)
        amounts = np.ones(len(stops)), stops["departure"] - stops["arrival"], stops["minutes"] / 60
        at_chargers = [
            csr_array((own, stops["charger"], plans.first_stop), shape, copy=True) for own in amounts
        ]
        passes = (self.weights @ hstack([arcs_by_plan(flow), *at_chargers], "csr").T).tocoo()
        passes.data *= self.types[passes.row, self.scenario.fleet_types[flow._fleet_rows][passes.col]]
        return csr_array(passes)

    def _simulated(self, run: Run) -> Floats:
        """The mean of each series in each window."""
        if not self.types.all():
            raise InputError("Counts by vehicle need an assignment: a simulation counts all types together.")
        chargers = run.hours if run.settings.days else run.stations
        if run.settings.days:  # its power is from the grid, while energy is what batteries take
            chargers["energy"] = chargers["power"] * self.scenario.stations.efficiency[chargers["charger"]]
        arcs = len(self.scenario.network.tail)
        cycles = [run._arc_hours.T if self.counted.any() else np.zeros((arcs, 1))]
        if self.scenario.chargers:
            cycles += [
                chargers[name].to_numpy().reshape(len(self.scenario.chargers), -1) for name in _AT_CHARGERS
            ]
        used = np.unique(self.weights.indices)
        totals = np.vstack([cycle[:, np.arange(168) % cycle.shape[1]] for cycle in cycles])
        week = self.weights[:, used] @ totals[used]
        with np.errstate(invalid="ignore"):
            return (np.nan_to_num(week) @ self._windows[1].T) / (np.isfinite(week) @ self._windows[1].T)

    @cached_property
    def _windows(self) -> tuple[Any, Floats]:
        """Each row's window, and each window's weights on the hours of the week."""
        periods = self.rows[["day", "minute", "hours"]].fillna({"day": len(DAYS), "minute": -1}).to_numpy()
        window = pd.factorize(periods @ [1, 10, 1e7])[0]
        weights = []
        for day, minute, hours in periods[firsts(window)]:
            if minute == -1:  # with no time of day, it is some part of the whole day
                minute, hours = 0, max(hours, 24)
            ticks = DAY * np.array(_DAYS_OF[int(day)])[:, None] + minute + np.arange(0, 60 * hours, 5)
            weights.append(np.bincount((ticks.ravel() // 60 % 168).astype(int), minlength=168) / ticks.size)
        return window, np.array(weights)

    @cached_property
    def factors(self) -> Floats:
        """The profile's mean factor in each row's period. A row that states no time is of the steady hour."""
        window, weights = self._windows
        stated = self.rows["minute"].notna() | self.rows["day"].notna() | (self.rows["hours"] >= 24)
        means = (weights @ np.resize(self.scenario.profile or 1.0, 168)).round(14)
        return np.where(stated, means[window], 1)

    def mean(self, by_row: Any) -> Floats:
        """The mean over each series of a value for each row."""
        return np.bincount(self.rows["series"], by_row) / np.bincount(self.rows["series"])

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The `row` and `place` by which the user knows some rows."""
        labels = [str(self._labels[row]).removeprefix("row ") for row in rows["row"].tolist()]
        places = self.series["place"].to_numpy(object)[rows["series"]]
        return pd.DataFrame({"row": labels, "place": places}, rows.index, dtype=object)

    def understood(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Some rows as a user sees them, with their road or station, direction, period and value."""
        series = self.series.copy()
        for name, end, own in (("source", "tail", True), ("target", "head", True), ("node", "tail", False)):
            ends = series[end][self.counted == own].astype(int)
            series[name] = pd.Series(node_ids(self.scenario.network, ends.to_numpy()), ends.index, object)
        shown = ["arc", "source", "target", "node", "station", "distance", "direction", "vehicle", "measure"]
        series = series.filter(shown).take(rows["series"]).set_axis(rows.index)
        period = rows[["year", "date"]].assign(
            year=rows["year"].where(rows["date"].isna()).astype("Int64"),
            day=rows["day"].where(rows["hours"] < 168).map(dict(enumerate(DAYS))),
            hour=rows["minute"] // 60,
            minute=(rows["minute"] % 60).where((rows["minute"] % 60).any() & rows["minute"].notna()),
            hours=rows["hours"],
        )
        measure = series.pop("measure")
        table = pd.concat([self.labelled(rows), series, period, measure, rows["observed"]], axis=1)
        return table.dropna(axis=1, how="all").infer_objects()


def arcs_by_plan(flow: Flow) -> csr_array:
    """How often each plan drives each arc."""
    plans, arcs = flow._solution.plans, len(flow.scenario.network.time)
    # The copy matters: SciPy sorts the indices of a matrix in place.
    return csr_array(
        (np.ones(len(plans.arcs)), plans.arcs, plans.first_arc), (len(plans.trip), arcs), copy=True
    )


def named(rows: pd.DataFrame) -> str:
    """Some rows of the user's table, to end a sentence. Those that share a `reason` give it once."""
    parts: list[str] = []
    for reason, own in rows.groupby(rows.get("reason", pd.Series("", rows.index)), sort=False):
        if len(parts) == MOST_NAMED:
            parts.append("and others")
            break
        places = listing(("row " + own["row"] + " (" + own["place"] + ")").tolist(), MOST_NAMED)
        parts.append(f"{places}: {reason}" if reason else places)
    return "; ".join(parts).rstrip(".") + "."


def left_out(unmatched: pd.DataFrame) -> str:
    """A sentence that names the rows which could not be compared."""
    return f"Rows that match nothing are left out: {named(unmatched)}" if len(unmatched) else ""


def _types(table: Table, scenario: Scenario) -> Flags:
    names = np.array([name.casefold() for name in scenario.vehicle_names])
    groups = {"": names != "", "all": names != "", "electric": names != "conventional"}
    groups |= {name: names == name for name in names}
    cells = [(cell or "").casefold() for cell in table.texts("vehicle")]
    need = f"must be {', '.join(scenario.vehicle_names)}, electric or all"
    table.refuse([cell not in groups for cell in cells], "vehicle", need)
    return np.array([groups[cell] for cell in cells], bool).reshape(len(cells), len(names))
