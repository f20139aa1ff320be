"""What to do first: a plug, enough plugs or new stations, each tried with drivers choosing afresh."""

from statistics import median_high
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import evlab
from evlab.core.errors import Infeasible, TimeLimit, number
from evlab.core.model import Charger
from evlab.core.results import Flow
from evlab.reports.study.peaks import NO_WAIT, Peaks
from evlab.reports.study.solves import Resolver, causes, quietly
from evlab.simulation.result import Run

TRIP_WORTH = 60  # minutes that one more trip served counts for, in ranking single plugs
WORTH_A_SITE = 0.01  # the share of trips that new stations must gain to come before crowded ones
SITE_COUNTS = (1, 2, 4, 8)  # tried in turn, since a long trip may need several new stations at once
MOST_CANDIDATES = 500
OUT_OF_TIME = "Time ran out: the command evlab size has no limit."
ADVICE_TIME = 4  # checks' worth, for sizing and for single plugs: half an answer to either is of little use


class Sites(NamedTuple):
    """The fewest new stations, of `SITE_COUNTS`, that serve more trips."""

    candidates: tuple[Charger, ...]
    chosen: tuple[Charger, ...] = ()
    flow: Flow | None = None  # with them built, unless time ran out
    served: float = 0.0  # the share that is then served on empty roads
    proved: bool = False  # that no set as large serves more there


class Advice:
    """The steps that were tried, each only where it might help.

    Attributes:
        crowded: Whether some wait passes the target, or some drivers give up because of queues.
        unlimited: How many stations in use have unlimited plugs.
        queues: How many stations have a queue.
        plugs: For those that there was time for, the row of `Flow.plug_values`, in order of `worth`.
        sized: The result of `evlab.size`, if any. `failure` says why a search gave none.
        sites: The search for new stations, if some trips are out of range or too slow.
        steps: Those of "sites", "sized" and "plug" that gain something, in the order in which to take them.
    """

    def __init__(self, resolver: Resolver, peaks: Peaks, wait: float) -> None:
        flow, lost = resolver.flow, causes(resolver.flow)
        queues = flow.stations[flow.stations["wait"] > NO_WAIT]
        self.crowded = (
            bool((peaks.worst["wait"] > number("wait", wait, positive=True)).any()) or "queues" in lost
        )
        self.unlimited = len(flow.stations.query("plugs == inf and visits > 0"))
        self.queues, self.plugs = len(queues), _one_more_plug(resolver, queues)
        self.sized, self.failure = None, ""
        if self.crowded or self.unlimited:
            try:
                self.sized = _enough_plugs(resolver, wait, peaks.run)
            except (TimeLimit, Infeasible) as error:
                self.failure = OUT_OF_TIME if isinstance(error, TimeLimit) else str(error)
        self.sites = _new_sites(resolver) if "out of range" in lost or "too slow" in lost else None

        by_sites = self.sites.flow.served - flow.served if self.sites and self.sites.flow else 0
        by_plugs = self.sized.served - flow.served if self.sized else 0
        gains = {
            "sites": by_sites > 1e-9 or (self.sites and self.sites.chosen and not self.sites.flow),
            "sized": self.sized and self.sized.added,
            "plug": (self.plugs["worth"] >= 1).any(),
        }
        plugs_first = self.crowded and by_sites < max(by_plugs, WORTH_A_SITE)
        self.steps = [step for step in (("sized", "sites", "plug") if plugs_first else gains) if gains[step]]


def _one_more_plug(resolver: Resolver, queues: pd.DataFrame) -> pd.DataFrame:
    limit = resolver.limit and ADVICE_TIME * resolver.limit
    with quietly():
        gains = resolver.flow.plug_values(time_limit=limit, progress=False)
    gains = gains[["minutes_saved", "served_gain"]].dropna()
    # Where drivers give up, a plug fills again at the same wait: it saves no minutes, but serves more trips.
    gains["worth"] = gains["minutes_saved"] + TRIP_WORTH * gains["served_gain"]
    return queues.join(gains, how="inner").sort_values("worth", ascending=False)


def _enough_plugs(resolver: Resolver, wait: float, run: Run | None) -> "evlab.Sizing":
    scenario = resolver.flow.scenario if run else resolver.flow.scenario.replace(profile=None)
    options: dict[str, Any] = {"days": run.settings.days, "seed": run.settings.seed} if run else {}
    limit = resolver.limit and ADVICE_TIME * resolver.limit
    with quietly():
        return evlab.size(scenario, wait, gap=resolver.gap, time_limit=limit, progress=False, **options)


def _new_sites(resolver: Resolver) -> Sites:
    """Choose among the scenario's candidates, whatever they cost, or else among stations like its own."""
    scenario, deadline = resolver.flow.scenario, resolver.deadline()
    candidates = scenario.candidates or _usual_candidates(resolver.flow)
    counted = scenario.replace(candidates=[site.replace(site_cost=1) for site in candidates])
    for count in SITE_COUNTS if candidates else ():
        try:
            with quietly():
                found = evlab.site(
                    counted, budget=count, time_limit=resolver.limit and deadline.left, progress=False
                )
        except TimeLimit:
            return Sites(candidates)
        proved = found.status == "optimal"
        if found.chargers:
            return Sites(candidates, found.chargers, resolver.solve(found.scenario), found.served, proved)
        if not proved or found.served >= found.most_served:
            return Sites(candidates, proved=proved)
    return Sites(candidates, proved=True)


def _usual_candidates(flow: Flow) -> tuple[Charger, ...]:
    """Stations of the median kind at every node or, if those are many, at some that have traffic."""
    scenario, network = flow.scenario, flow.scenario.network
    nodes = np.flatnonzero(network.through)
    if len(nodes) > MOST_CANDIDATES:
        traffic = np.bincount(network.tail, flow.arcs["flow"], len(network.ids))[nodes]
        nodes = nodes[np.argsort(-traffic, kind="stable")][: np.count_nonzero(traffic)]
        nodes = nodes[:: len(nodes) // MOST_CANDIDATES + 1]
    like = ("setup", "plugs", "price", "fee") if scenario.chargers else ()
    usual: dict[str, Any] = {name: median_high(getattr(scenario.stations, name).tolist()) for name in like}
    return evlab.with_candidates(scenario, nodes=[network.ids[at] for at in nodes], **usual).candidates
