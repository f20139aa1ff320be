"""Where and when waits and power are highest: by the queue estimate, and by a simulation of a few seconds."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import evlab
from evlab.core.errors import InputError, TimeLimit, collected_warnings, count, warn
from evlab.core.results import Flow
from evlab.reports.wording import counted, joined, labels, percent
from evlab.simulation.estimate import QueueEstimate, reference_flow
from evlab.simulation.result import Run
from evlab.viz.hours import hour_name
from evlab.viz.theme import BLUE, new_figure, styled

NO_WAIT = 0.005  # a mean wait of fewer minutes than this counts as none
VEHICLES = 3_000_000  # a simulation is cut to about this many vehicles in all
DIVERTING_VEHICLES = 250_000  # or to this many, if they search for other stations on the way
CROWD = 15_000  # at this many stops an hour, a vehicle takes twice as long to simulate
PASSING = 100, 2000  # of the vehicles that never stop, between so many an hour are simulated
LEAST_HOURS, WARMUP_HOURS, MOST_DAYS = 2, 4, 364


class Peaks:
    """A flow's waits, power and service through the day or the week.

    Args:
        flow: A user optimum.
        replications: The most independent runs of the simulation. With 0 it is left out.
        seed: The same seed gives the same simulation.
        days: The length of each run. With None, the simulation is cut to what takes a few seconds.
        divert: Whether drivers divert or give up in a peak. Otherwise they keep to the flow's plans.
        time_limit: Seconds for drivers who divert, if `days` is None. After that, the simulation starts
            again with drivers who keep to their plans, and `out_of_time` is true.

    Attributes:
        run: The simulation, or None if it is left out or nobody stops.
        stations: Its stations, the worst first. With a profile, each has its `worst_hour` and `worst_wait`.
        hours: With a profile, each `hour` over all stations: `visits`, their mean `wait`, and `power`.
        limited: Whether a site has a grid limit or a waiting room, which an assignment does not honour.
        diverting: Whether drivers did divert. In a steady hour with no such limits they have no cause to.
        worst: The stations with a queue, the longest `wait` first: in their worst hour if there is a profile,
            or else as simulated if sites are limited, or else as assigned.
    """

    def __init__(
        self,
        flow: Flow,
        replications: int,
        seed: int,
        days: float | None,
        *,
        divert: bool = False,
        time_limit: float | None = None,
    ) -> None:
        self.flow = flow
        scenario = flow.scenario
        self.limited = any(site.grid or site.room is not None for site in scenario.chargers)
        self.diverting = divert and bool(scenario.profile or self.limited)
        self.out_of_time = False
        vehicles = DIVERTING_VEHICLES if self.diverting else VEHICLES
        simulate = partial(_simulated, flow, replications, count("seed", seed, at_least=0), days, vehicles)
        try:
            run = simulate("divert", None if days else time_limit) if self.diverting else simulate(flow)
        except TimeLimit:
            self.out_of_time = True
            self.diverting = False
            run = simulate(flow)
        self.run = run
        self.stations = _stations(run) if run else pd.DataFrame()
        self.hours = _hours(run) if run and scenario.profile else pd.DataFrame()
        waits = self.stations if run and self.limited else flow.stations
        self.worst = _queues(
            self.stations.assign(wait=self.stations["worst_wait"]) if len(self.hours) else waits
        )

    @property
    def mw(self) -> float:
        """The sum of the stations' own peaks."""
        return float(self.stations["peak_power"].sum()) / 1000

    @property
    def service(self) -> pd.DataFrame:
        """The simulation's table `service`, with each `hour` by its name, and the worst served first."""
        assert self.run, "There is no simulation."
        hours = self.run.service.dropna(subset="served").sort_values("served", kind="stable")
        return hours.assign(hour=[hour_name(hour, self.flow.scenario.profile) for hour in hours["hour"]])

    @cached_property
    def estimated(self) -> pd.DataFrame:
        """A table like `worst`, by the estimate that `build` uses, in which nobody leaves a queue."""
        flow, profile = self.flow, self.flow.scenario.profile
        if not flow.stations["visits"].any():
            return _queues(flow.stations)
        hours = QueueEstimate(reference_flow(flow.scenario) if profile else flow).table()
        worst = hours.loc[hours.groupby("charger")["wait"].idxmax()].set_index("charger")
        when = [hour_name(hour, profile) if profile else "" for hour in worst["hour"]]
        return _queues(flow.stations.assign(wait=worst["wait"], worst_hour=when))

    @property
    def longest(self) -> pd.DataFrame:
        """The waits to report: `estimated`, unless drivers would not stay for those, and then `worst`."""
        scenario, most = self.flow.scenario, np.inf
        if scenario.limits_patience:
            most = (scenario.patience or 0) + (scenario.detour or 0) * self.flow.driving_time
        leaving = (
            self.run
            and self.diverting
            and (self.run.turned_away_share or (self.estimated["wait"] >= most).any())
        )
        return self.worst if leaving else self.estimated

    def on_waits(self, most: int = 3) -> list[str]:
        """Sentences that name the `most` longest waits, and say whether they were simulated."""
        if self.longest.empty:
            return ["No station has a queue."] if self.flow.stations["visits"].any() else []
        first = self._named(self.longest.head(most))
        said = [f"The longest mean {'waits are' if len(first) > 1 else 'wait is'} at {joined(first)}."]
        if self.longest is self.worst and len(self.estimated):
            said.append("That is with drivers who divert or give up.")
            said.append(f"If all stayed, the longest would be at {self._named(self.estimated.head(1))[0]}.")
        return said

    def on_service(self) -> list[str]:
        """Sentences on the trips that the simulation served, in all and in the worst hour."""
        if not (self.run and self.diverting):
            return []
        said = [
            f"With drivers who divert or give up, {percent(self.run.served)} of electric trips are served."
        ]
        for worst in self.service.head(1).itertuples() if self.flow.scenario.profile else ():
            if (served := percent(worst.served)) != percent(self.run.served):
                said.append(f"Of those that set off in the hour from {worst.hour}, only {served} are.")
        if self.run.turned_away_share:
            said.append(
                f"A full waiting room turns away {percent(self.run.turned_away_share)} of electric trips."
            )
        return said

    def plot_service(self) -> Figure:
        """Draw the simulation's electric trips by their hour of departure, above the share that is served."""
        assert self.run, "There is no simulation."
        hours, profile = self.run.service, self.flow.scenario.profile
        with styled():
            trips, served = new_figure(7.5, 3.8).subplots(2, sharex=True)
            trips.bar(hours["hour"], hours["trips"], 1, align="edge", color=BLUE, alpha=0.5)
            shares = 100 * hours[["served", "served_charging"]]
            served.plot(hours["hour"] + 0.5, shares, label=["of all", "of those that need a charge"])
            served.figure.legend(loc="outside lower center", ncols=2)
            ticks = range(0, len(profile or ()), 24 if len(profile or ()) > 24 else 3)
            served.set_xticks(ticks, [hour_name(hour, profile).removesuffix(" 00:00") for hour in ticks])
            trips.set(ylabel="Trips an hour")
            served.set(ylabel="Served (%)", xlabel="Hour of departure")
        return trips.figure

    def _named(self, stations: pd.DataFrame) -> list[str]:
        scenario = self.flow.scenario
        waits = [
            "a queue with no end" if wait == np.inf else counted(wait, "minute") for wait in stations["wait"]
        ]
        hours = (
            [f", from {hour}" for hour in stations["worst_hour"]] if scenario.profile else [""] * len(waits)
        )
        names = labels(scenario.network, stations)
        return [f"{name} ({wait}{hour})" for name, wait, hour in zip(names, waits, hours, strict=True)]


def _queues(stations: pd.DataFrame) -> pd.DataFrame:
    return stations[stations["wait"] > NO_WAIT].sort_values("wait", ascending=False)


def _simulated(
    flow: Flow,
    replications: int,
    seed: int,
    days: float | None,
    vehicles: int,
    policy: str | Flow,
    limit: float | None = None,
) -> Run | None:
    """Simulate single vehicles, unless none would stop. Warnings are reworded for a report's reader."""
    if not count("replications", replications, at_least=0) or not flow.stations["visits"].any():
        return None
    length: dict[str, Any] = {"days": days, "replications": replications}
    if days is None:
        length = _length(flow, replications, vehicles)
    try:
        with collected_warnings():
            run = evlab.simulate(flow.scenario, policy, seed=seed, time_limit=limit, progress=False, **length)
    except InputError as error:
        if days is not None:
            raise
        warn(f"The simulation was left out. {error}")
        return None
    for kind, caveat in run.caveats.items():
        # Trips with no road are stranded, but the report has a table of them.
        if kind != "stranded" or run.turned_away_share or not flow.dropped_demand:
            warn(f"In the simulation: {caveat.finding}")
    return run


def _length(flow: Flow, replications: int, vehicles: int) -> dict[str, Any]:
    """Options for a run of whole cycles of the profile, with fewer replications if even one cycle is long."""
    profile, stops = flow.scenario.profile, flow.stations["visits"].sum()
    passing = min(max(stops, PASSING[0]), PASSING[1], flow.demand)
    hours = vehicles / (1 + stops / CROWD) / (np.mean(profile or 1) * (stops + passing))
    cycle, warmup = (len(profile), 24) if profile else (LEAST_HOURS, WARMUP_HOURS)
    replications = min(replications, max(2, int(hours / (cycle + warmup))))
    cycles = max(1, int(min(hours / replications - warmup, 24 * MOST_DAYS) / cycle))
    sample = passing / flow.demand if profile else None  # a steady run takes few of them by itself
    return {"replications": replications, "duration": 60 * cycle * cycles, "sample": sample}


def _stations(run: Run) -> pd.DataFrame:
    if not run.scenario.profile:
        return run.stations.sort_values("wait", ascending=False, kind="stable")
    hours = run.hours.assign(margin=run.hourly_margins["wait"]).dropna(subset="wait")
    worst = hours.loc[hours.groupby("charger")["wait"].idxmax()].set_index("charger")
    return run.stations.assign(
        worst_hour=[
            hour_name(at.hour, run.scenario.profile) if at.wait > 0 else "" for at in worst.itertuples()
        ],
        worst_wait=worst["wait"],
        worst_margin=worst["margin"],
    ).sort_values("worst_wait", ascending=False, kind="stable")


def _hours(run: Run) -> pd.DataFrame:
    hours = run.hours.dropna(subset="wait").assign(waiting=lambda hours: hours["wait"] * hours["visits"])
    sums = hours.groupby("hour")[["visits", "waiting", "power"]].sum()
    return sums[["visits", "power"]].assign(
        hour=[hour_name(hour, run.scenario.profile) for hour in sums.index],
        wait=(sums["waiting"] / sums["visits"]).fillna(0),
    )
