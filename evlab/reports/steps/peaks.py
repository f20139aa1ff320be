"""A study's simulation, cut to a size that takes seconds, and the peaks that it finds."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

import evlab
from evlab.core.errors import InputError, count, warn
from evlab.core.results import Flow
from evlab.simulation.result import Run
from evlab.viz.hours import hour_name

NO_WAIT = 0.005  # a mean wait of fewer minutes than this counts as none
VEHICLES = 3_000_000  # a simulation is cut to about this many vehicles in all
CROWD = 15_000  # at this many stops an hour, a vehicle takes twice as long to simulate
PASSING = 100, 2000  # of the vehicles that never stop, between so many an hour are simulated
LEAST_HOURS, WARMUP_HOURS, MOST_DAYS = 2, 4, 364


class Peaks:
    """Where and when a flow's waits and power are highest.

    Attributes:
        run: The simulation, or None if it is left out or nobody stops.
        stations: Its stations, the worst first. With a profile, each has its `worst_hour` and `worst_wait`.
        hours: With a profile, each `hour` over all stations: `visits`, their mean `wait`, and `power`.
        limited: Whether a site has a grid limit or a waiting room, which only a simulation honours.
        worst: The stations with a queue, the longest `wait` first: in their worst hour if there is a profile,
            or else as simulated if sites are limited, or else as assigned.
    """

    def __init__(self, flow: Flow, replications: int, seed: int, days: float | None) -> None:
        self.run = run = _simulated(flow, replications, count("seed", seed, at_least=0), days)
        self.stations = _stations(run) if run else pd.DataFrame()
        self.hours = _hours(run) if run and flow.scenario.profile else pd.DataFrame()
        self.limited = any(site.grid or site.room is not None for site in flow.scenario.chargers)
        waits = self.stations if run and self.limited else flow.stations
        waits = self.stations.assign(wait=self.stations["worst_wait"]) if len(self.hours) else waits
        self.worst = waits[waits["wait"] > NO_WAIT].sort_values("wait", ascending=False)

    @property
    def mw(self) -> float:
        """The sum of the stations' own peaks, as `evlab.size` gives it."""
        return float(self.stations["peak_power"].sum()) / 1000


def _simulated(flow: Flow, replications: int, seed: int, days: float | None) -> Run | None:
    """Single vehicles on the flow's plans, or None if none would stop."""
    if not count("replications", replications, at_least=0) or not flow.stations["visits"].any():
        return None
    length = _length(flow, replications) if days is None else {"days": days, "replications": replications}
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            run = evlab.simulate(flow.scenario, flow, seed=seed, progress=False, **length)
    except InputError as error:
        if days is not None:
            raise
        warn(f"The simulation was left out. {error}")
        return None
    for doubt in doubts:
        if flow.dropped_demand and "were stranded" in str(doubt.message) and not run.turned_away_share:
            continue  # those trips have no road, and are in a table
        text = re.sub(r"Try warmup=.*", "The parameter days makes the run longer.", str(doubt.message))
        warn(f"In the simulation: {text.replace(': see run.stranded', '')}")
    return run


def _length(flow: Flow, replications: int) -> dict[str, Any]:
    """Options for a run of whole cycles of the profile, with fewer replications if even one cycle is long."""
    profile, stops = flow.scenario.profile, flow.stations["visits"].sum()
    passing = min(max(stops, PASSING[0]), PASSING[1], flow.demand)
    hours = VEHICLES / (1 + stops / CROWD) / (np.mean(profile or 1) * (stops + passing))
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
