"""A simulation's vehicles and stations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from evlab.model import Scenario
from evlab.results.base import Result, table
from evlab.solvers.trips import node_ids, trips_of

PARTS = ["driving_time", "charging_time", "waiting_time"]


class Settings(NamedTuple):
    """The arguments of `evlab.simulate`, with its defaults worked out."""

    policy: str
    seed: int
    replications: int
    duration: float
    warmup: float
    window: float
    sample: float
    initial: tuple[float, float] | None
    charge_times: str


def margin(means: Any) -> Any:
    """Half the width of the 95% Student interval, from the means of replications."""
    return stdtrit(means.count() - 1, 0.975) * means.sem()


@dataclass(frozen=True, repr=False, eq=False)
class Run(Result):
    """The result of `evlab.simulate`. Times are minutes a vehicle, over those that arrived."""

    scenario: Scenario
    settings: Settings
    _journeys: list[list[Any]]  # by replication
    note: str = ""

    _TABLES = ("vehicles", "stations", "stranded", "replications")
    _UNITS = {
        "mean_time": "min a vehicle",
        "margin": "min, either way (95%)",
        **dict.fromkeys(PARTS, "min a vehicle"),
        "stranded_share": "",
    }

    @property
    def mean_time(self) -> float:
        """Driving, charging and waiting together."""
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
    def stranded_share(self) -> float:
        """The part of all vehicles that did not arrive."""
        vehicles = self.vehicles
        return float(np.average(vehicles["stranded"], weights=vehicles["weight"]))

    @table
    def vehicles(self) -> pd.DataFrame:
        """One row for each measured vehicle, which stands for `weight` real ones."""
        network, trips = self.scenario.network, trips_of(self.scenario)
        journeys = [journey for replication in self._journeys for journey in replication]
        heads = [network.ids[node] for node in network.head]
        fields = ["departure", "initial", *PARTS, "weight"]
        frame = trips.table(self.scenario, [journey.trip for journey in journeys]).assign(
            **{name: np.array([getattr(journey, name) for journey in journeys]) for name in fields},
            stops=[len(journey.visits) for journey in journeys],
            path=[(network.ids[trips.origin[j.trip]], *map(heads.__getitem__, j.arcs)) for j in journeys],
            stranded=[bool(journey.stranded) for journey in journeys],
        )
        frame.insert(0, "replication", np.repeat(range(len(self._journeys)), list(map(len, self._journeys))))
        frame.insert(6, "time", frame[PARTS].sum(axis=1).mask(frame["stranded"].astype(bool)))
        return frame

    @table
    def stranded(self) -> pd.DataFrame:
        """The rows of `vehicles` that did not arrive, with the `node` where they stopped and the `reason`."""
        frame = self.vehicles.query("stranded").drop(columns=["stranded", "time"])
        reasons = [
            journey.stranded for replication in self._journeys for journey in replication if journey.stranded
        ]
        return frame.assign(node=[path[-1] for path in frame["path"]], reason=reasons)

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each charger, with columns as in an assignment, and the spread of its waits."""
        scenario = self.scenario
        rows = [
            (k, *visit) for k, journeys in enumerate(self._journeys) for j in journeys for visit in j.visits
        ]
        visits = pd.DataFrame(
            np.reshape(rows, (-1, 5)), columns=["replication", "charger", "kwh", "wait", "minutes"]
        )
        visits = visits.astype({"charger": int})
        by_charger, every = visits.groupby("charger"), pd.RangeIndex(len(scenario.chargers))
        hours = self.settings.duration * self.settings.replications / 60
        hourly = (
            by_charger[["kwh", "minutes"]].sum().assign(visits=by_charger.size()).reindex(every, fill_value=0)
            / hours
        )
        waits = visits.groupby(["charger", "replication"])["wait"].mean().groupby("charger")
        return pd.DataFrame(
            {
                "node": node_ids(scenario.network, scenario.charger_nodes),
                "name": [charger.label for charger in scenario.chargers],
                "plugs": scenario.stations.plugs,
                "visits": hourly["visits"],
                "load": hourly["minutes"] / 60,
                "utilisation": hourly["minutes"] / 60 / scenario.stations.plugs,
                "wait": waits.mean().reindex(every, fill_value=0.0),
                "wait_margin": margin(waits).reindex(every),
                "wait_p95": by_charger["wait"].quantile(0.95).reindex(every),
                "energy": hourly["kwh"],
            }
        )

    @table
    def replications(self) -> pd.DataFrame:
        """Each replication's mean times."""
        return self._means.rename(columns={"time": "mean_time"}).reset_index()

    @cached_property
    def _means(self) -> pd.DataFrame:
        arrived = self.vehicles.query("not stranded").set_index("replication")
        totals = arrived[["time", *PARTS]].mul(arrived["weight"], axis=0).groupby("replication").sum()
        return totals.div(arrived["weight"].groupby("replication").sum(), axis=0)

    def _title(self) -> str:
        policy, replications = self.settings.policy.replace("_", " "), self.settings.replications
        return f"Simulation of {policy}: {replications} × {self.settings.duration:,.0f} minutes"
