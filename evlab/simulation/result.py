"""A simulation's vehicles, stations and hours."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.model import Scenario
from evlab.core.model.tables import Floats
from evlab.core.results.base import Result, table
from evlab.core.solvers.trips import node_ids
from evlab.simulation.blueprint import RunSettings, by_clock
from evlab.simulation.caveats import Caveat
from evlab.simulation.journeys import journeys_of
from evlab.simulation.kernels.state import NONE, SERVICE
from evlab.simulation.statistics import margin, ratio_and_margin, wait_percentile
from evlab.simulation.tally import Tally

PARTS = {"driving_time": "driving", "charging_time": "charging", "waiting_time": "waiting"}
SHARES = ["stranded_share", "turned_away_share", "unserved_share", "served"]
DRIVERS = {"informed": "informed drivers", "divert": "drivers who divert or give up"}


@dataclass(frozen=True, repr=False, eq=False)
class Run(Result):
    """The result of `evlab.simulate`. Times are minutes a vehicle, over those that arrived.

    Attributes:
        caveats: What `simulate` warned of, by kind: each has a `finding` and a `remedy`.
    """

    scenario: Scenario
    settings: RunSettings
    _tally: Tally
    note: str = ""
    caveats: dict[str, Caveat] = field(default_factory=dict)

    _PLACED = ("stations",)

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        return {
            "mean_time": "min a vehicle",
            "margin": "min, either way (95%)",
            **dict.fromkeys(self._parts, "min a vehicle"),
            **dict.fromkeys(SHARES, "of electric trips"),
            "served_charging": "of the trips that need a charge",
            "electric_wait": "min a served electric trip",
        }

    @property
    def _TABLES(self) -> tuple[str, ...]:  # type: ignore[override]
        if self.settings.days:
            return (
                "hours",
                "stations",
                "power",
                "replications",
                *["service"] * (self.settings.policy == "divert"),
            )
        return "vehicles", "stations", "stranded", "replications"

    @property
    def _LARGE_TABLES(self) -> tuple[str, ...]:  # type: ignore[override]
        every = ("vehicles", "stranded", "hours", "hourly_margins", "power", "service", "arcs")
        return tuple(name for name in every if name not in self._TABLES)

    @property
    def mean_time(self) -> float:
        """Driving, charging, waiting and breaks together."""
        return float(self._means["time"].mean())

    @property
    def margin(self) -> float:
        """Half the width of `interval`."""
        return float(margin(self._means["time"]))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `mean_time`. It is NaN with one replication."""
        return self.mean_time - self.margin, self.mean_time + self.margin

    @property
    def driving_time(self) -> float:
        """Minutes on the road."""
        return float(self._means["driving_time"].mean())

    @property
    def charging_time(self) -> float:
        """Minutes at a plug."""
        return float(self._means["charging_time"].mean())

    @property
    def waiting_time(self) -> float:
        """Minutes in queues."""
        return float(self._means["waiting_time"].mean())

    @property
    def break_time(self) -> float:
        """Minutes in breaks by the roadside."""
        return float(self._means["break_time"].mean()) if "break_time" in self._parts else 0.0

    @property
    def served(self) -> float:
        """The share of electric trips that were driven electrically all the way. It is 1 if there are none.

        With `unserved_share` and `stranded_share`, it adds up to 1.
        """
        return self._served_of("electric")[0]

    @property
    def served_margin(self) -> float:
        """Half the width of the 95% confidence interval of `served`. It is NaN with one replication."""
        return self._served_of("electric")[1]

    @property
    def served_charging(self) -> float:
        """The share served, of the trips that need a charge. It is 1 if none does.

        As in an assignment, a trip needs a charge if it would not be served with no station at all. Where
        `initial` draws each vehicle's charge, those are the trips that stopped or were not served.
        """
        return self._served_of("needy")[0]

    @property
    def served_charging_margin(self) -> float:
        """Half the width of the 95% confidence interval of `served_charging`."""
        return self._served_of("needy")[1]

    @property
    def electric_wait(self) -> float:
        """Minutes in queues, for an electric trip that was served."""
        return self._ratio("served_waiting", "served")

    @property
    def stranded_share(self) -> float:
        """The part of electric trips that did not arrive; or of all trips, if none is electric."""
        if self._tally.totals["electric"].any():
            return self._ratio("stranded_electric", "electric")
        return 1 - self._ratio("arrived", "vehicles")

    @property
    def turned_away_share(self) -> float:
        """The part of electric trips that a full waiting room turned away at least once."""
        return self._ratio("refused", "electric")

    @property
    def unserved_share(self) -> float:
        """The part of electric trips that went by conventional car, to keep within their allowance."""
        return self._ratio("unserved", "electric")

    @table
    def vehicles(self) -> pd.DataFrame:
        """One row for each measured vehicle, which stands for `weight` real ones.

        A long run keeps no such records. Asking for them runs it again, with the same random numbers.
        """
        return self._journeys.drop(columns="reason")

    @table
    def stranded(self) -> pd.DataFrame:
        """The rows of `vehicles` that did not arrive, with the `node` where they stopped and the `reason`."""
        totals = self._tally.totals
        some = (totals["arrived"] < totals["vehicles"]).any()
        journeys = self._journeys if some else journeys_of(self._tally, [], self._parts)
        frame = journeys[journeys["stranded"]].drop(columns=["stranded", "time"])
        frame.insert(frame.shape[1] - 1, "node", [path[-1] for path in frame["path"]])
        return frame

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each charger, with columns as in an assignment, and the spread of its waits."""
        scenario, settings, sums = self.scenario, self.settings, self._tally.hours
        hours = settings.duration * settings.replications / 60

        def hourly(name: str) -> Floats:
            return sums[name].sum(axis=(0, 2)) / hours

        metered = by_clock(scenario, settings)
        load = hourly("busy" if metered else "minutes") / 60
        wait, wait_margin = ratio_and_margin(sums["wait"].sum(axis=2), sums["visits"].sum(axis=2))
        frame = pd.DataFrame(
            {
                "node": node_ids(scenario.network, scenario.charger_nodes),
                "name": [charger.label for charger in scenario.chargers],
                "plugs": scenario.stations.plugs,
                "visits": hourly("visits"),
                "load": load,
                "utilisation": load / scenario.stations.plugs,
                "wait": np.nan_to_num(wait),
                "wait_margin": wait_margin,
                "wait_p95": wait_percentile(self._tally.waits.sum(axis=1), sums["longest"].max(axis=(0, 2))),
                "energy": hourly("metered") / 60 if metered else hourly("kwh"),
                "turned_away": hourly("refused"),
                "peak_power": sums["peak"].max(axis=(0, 2)) / scenario.stations.efficiency,
            }
        )
        return scenario.network.located(frame)

    @table
    def service(self) -> pd.DataFrame:
        """For each `hour` of departure, its electric `trips` and the shares of them that were `served`.

        Those that `diverted` were served on another plan than their first. Those that `gave_up` would have
        been served with no queues. `served_charging` is the share served of the trips that need a charge.
        Trips whose fate is known beforehand count at their mean rate, so that their sample adds no noise.
        """
        policy, streams = self._tally.policy, self._tally.policy.streams
        rate = policy.rate * streams["electric"]
        share = rate / (rate.sum() or 1)
        stopping = share[~policy.passing].sum()
        hopeless = share[policy.passing & (streams["unserved"] | (streams["plan"] == NONE))].sum()
        counts = pd.DataFrame({name: self._tally.service[name].sum(axis=0) for name in SERVICE.names or ()})
        shares = stopping * counts.div(counts["trips"], axis=0) if stopping else counts
        lost = hopeless + shares["trips"] - shares["served"]
        frame = shares.assign(
            trips=rate.sum() * np.resize(self.scenario.profile or 1, len(shares)),
            served=1 - lost,
            served_charging=1 - lost / (hopeless + shares["needy"]).replace(0, 1),
        )
        return frame.drop(columns="needy")[np.isfinite(self._minutes_by_hour)].reset_index(names="hour")

    @table
    def arcs(self) -> pd.DataFrame:
        """One row for each arc, with its `flow` in vehicles an hour. It needs a second run."""
        hours = np.nan_to_num(self._minutes_by_hour) / self.settings.duration
        return self.scenario.network.arcs[["source", "target"]].assign(
            flow=hours @ np.nan_to_num(self._arc_hours)
        )

    @table
    def hours(self) -> pd.DataFrame:
        """One row for each charger and hour of the profile, averaged over days and replications.

        A visit counts in the hour of its arrival. `load` is the mean of busy plugs, `power` the mean kW from
        the grid, and `peak_power` the most at any instant. An hour that the run did not reach is NaN.
        """
        sums, minutes = self._tally.hours, self._minutes_by_hour
        return self._by_hour(
            visits=60 * sums["visits"].mean(axis=0) / minutes,
            load=sums["busy"].mean(axis=0) / minutes,
            wait=np.nan_to_num(ratio_and_margin(sums["wait"], sums["visits"])[0]),
            wait_p95=np.nan_to_num(wait_percentile(self._tally.waits, sums["longest"].max(axis=0))),
            power=sums["metered"].mean(axis=0) / minutes / self._efficiency,
            peak_power=sums["peak"].max(axis=0) / self._efficiency,
        )

    @table
    def hourly_margins(self) -> pd.DataFrame:
        """For each row of `hours`, half the width of the 95% interval of its `load`, `wait` and `power`."""
        sums = self._tally.hours
        minutes = np.broadcast_to(self._minutes_by_hour, sums.shape)
        return self._by_hour(
            load=ratio_and_margin(sums["busy"], minutes)[1],
            wait=ratio_and_margin(sums["wait"], sums["visits"])[1],
            power=ratio_and_margin(sums["metered"], minutes)[1] / self._efficiency,
        )

    @table
    def power(self) -> pd.DataFrame:
        """Mean kW as a row for each `hour` and a column for each charger: the loads of a power-flow study."""
        names, seen = [], Counter(["hour"])
        for name in self.stations["name"]:
            seen[name] += 1
            names.append(name + (f" ({seen[name]})" if seen[name] > 1 else ""))
        kw = self.hours["power"].to_numpy().reshape(self._tally.hours.shape[1:])
        frame = pd.DataFrame(kw.T, columns=names)[np.isfinite(self._minutes_by_hour)]
        return frame.rename_axis("hour").reset_index()

    @table
    def replications(self) -> pd.DataFrame:
        """Each replication's mean times."""
        return self._means.rename(columns={"time": "mean_time"}).reset_index()

    @property
    def _FIGURE(self) -> str:  # type: ignore[override]
        return "plot_hours" if self.settings.days and self.scenario.chargers else "plot_run"

    def _drawn(self) -> dict[str, Any]:
        drawn, settings = {"hours": self.hours, "stations": self.stations}, self.settings
        # A run of whole days keeps no single vehicles, and would have to run again to say where they start.
        if not settings.days and self.stranded_share + self.unserved_share:
            vehicles = self.vehicles
            lost = vehicles[vehicles["stranded"] | vehicles["unserved"]]
            drawn["unserved"] = lost.assign(
                flow=60 * lost["weight"] / (settings.duration * settings.replications),
                reason=np.where(lost["stranded"], "stranded", "went by conventional car"),
            )
        return drawn

    def _ratio(self, part: str, whole: str) -> float:
        totals = self._tally.totals
        return float(totals[part].sum() / totals[whole].sum()) if totals[whole].any() else 0.0

    def _served_of(self, whole: str) -> tuple[float, float]:
        """The share served and its margin, among electric trips that include all those not served."""
        totals = self._tally.totals
        lost, half_width = ratio_and_margin(totals["unserved"] + totals["stranded_electric"], totals[whole])
        return (1 - float(lost), float(half_width)) if totals[whole].any() else (1.0, 0.0)

    @property
    def _parts(self) -> dict[str, str]:
        """The parts of a trip's time, each with its field in the kernels."""
        return PARTS | (
            {"break_time": "resting"} if any(car.breaks for car in self.scenario.vehicles) else {}
        )

    @property
    def _lost(self) -> tuple[Floats, Floats]:
        """By charger and hour, the minutes that a visit loses to queues and grid limits, and their margin."""
        return ratio_and_margin(self._tally.hours["lost"], self._tally.hours["visits"])

    @cached_property
    def _arc_hours(self) -> Floats:
        """Vehicles an hour, by hour of the cycle and arc."""
        passed = self._tally.again(counting=True).passed / self.settings.replications
        return 60 * passed / self._minutes_by_hour[:, None]

    @cached_property
    def _means(self) -> pd.DataFrame:
        totals = self._tally.totals
        rows = np.flatnonzero(totals["arrived"])
        parts = {name: totals[own][rows] / totals["arrived"][rows] for name, own in self._parts.items()}
        return pd.DataFrame({"time": sum(parts.values()), **parts}, pd.Index(rows, name="replication"))

    @property
    def _efficiency(self) -> Floats:
        return self.scenario.stations.efficiency[:, None]

    @property
    def _minutes_by_hour(self) -> Floats:
        """How long a replication measures each hour of the cycle; NaN if not at all."""
        hours = self._tally.hours.shape[2]
        cycles, rest = divmod(self.settings.duration, 60 * hours)
        minutes = 60 * cycles + np.clip(rest - 60 * np.arange(hours), 0, 60)
        return np.where(minutes > 0, minutes, np.nan)

    def _by_hour(self, **columns: Floats) -> pd.DataFrame:
        charger, hour = np.indices(self._tally.hours.shape[1:]).reshape(2, -1)
        node = node_ids(self.scenario.network, self.scenario.charger_nodes[charger])
        reached = np.isfinite(self._minutes_by_hour)
        values = {name: np.where(reached, column, np.nan).ravel() for name, column in columns.items()}
        return pd.DataFrame({"charger": charger, "node": node, "hour": hour, **values})

    @cached_property
    def _journeys(self) -> pd.DataFrame:
        return journeys_of(self._tally, self._tally.records(), self._parts)

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = [(name.removesuffix(" share"), value, unit) for name, value, unit in super()._rows()]
        if self._tally.totals["electric"].any():
            return rows
        return [*rows[:-6], ("stranded", rows[-6][1], "of trips")]

    def _title(self) -> str:
        settings = self.settings
        length = f"{settings.duration:,.0f} minutes"
        if settings.days:
            length = f"{settings.days:,g} day{'s' * (settings.days != 1)}"
        policy = DRIVERS.get(settings.policy, settings.policy.replace("_", " "))
        return f"Simulation of {policy}: {settings.replications} × {length}"
