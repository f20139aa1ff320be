"""What the notebook `study` of release 2bc989d imports, so that users' copies of it still run.

New notebooks use `evlab.reports.steps` and `evlab.reports.wording`, to which this module forwards. Only the
advice is kept as it was, because that notebook's sentences say that it comes from `site` and `size`.
"""

import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import pandas as pd

import evlab
from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, TimeLimit, collected_warnings, number
from evlab.core.model import Charger
from evlab.core.results import Flow
from evlab.planning import usual_candidates
from evlab.reports import steps, wording
from evlab.reports.steps.checks import TRIP_WORTH as TRIP_WORTH
from evlab.reports.steps.checks import solved_again

WORTH_A_SITE = 0.01  # new stations come before plugs only if they serve this much more of the trips
SITE_COUNTS = (1, 2, 4, 8)  # tried in turn, since a long trip may need several new stations at once
OUT_OF_TIME = "Time ran out: the command evlab size has no limit."


class Resolver(NamedTuple):
    """A user optimum, with the gap and the time limit of the checks that follow it."""

    flow: Flow
    gap: float
    seconds: float

    def central(self) -> tuple[Flow, float] | None:
        return steps.central_control(self.flow, self.gap, self.seconds)

    def growth(self, shares: Sequence[float] | None) -> tuple[pd.DataFrame, int]:
        return steps.growth(self.flow, shares, self.gap, self.seconds)


class NewSites(NamedTuple):
    """The fewest new stations, of `SITE_COUNTS`, that serve more trips."""

    candidates: tuple[Charger, ...]
    chosen: tuple[Charger, ...] = ()
    flow: Flow | None = None  # with them built, unless time ran out
    served: float = 0.0  # the share that is then served on empty roads
    proved: bool = False  # that no set as large serves more there


class Advice:
    """New `sites`, the plugs that meet the wait (`sized`) and single `plugs`. `steps` puts them in order."""

    def __init__(self, resolver: Resolver, peaks: steps.Peaks, wait: float) -> None:
        flow, lost, wait = resolver.flow, steps.causes(resolver.flow), number("wait", wait, positive=True)
        self.crowded = bool((peaks.worst["wait"] > wait).any()) or "queues" in lost
        self.unlimited = steps.unlimited(flow)
        self.plugs, self.queues = steps.one_more_plug(flow, 4 * resolver.seconds)
        self.sized, self.failure = None, ""
        with collected_warnings():
            self.sites = _new_sites(resolver) if "out of range" in lost or "too slow" in lost else None
            try:
                self.sized = _enough_plugs(resolver, wait, peaks) if self.crowded or self.unlimited else None
            except (TimeLimit, Infeasible) as error:
                self.failure = OUT_OF_TIME if isinstance(error, TimeLimit) else str(error)

        by_sites = self.sites.flow.served - flow.served if self.sites and self.sites.flow else 0
        by_plugs = self.sized.served - flow.served if self.sized else 0
        gains = {
            "sites": by_sites > 1e-9 or (self.sites and self.sites.chosen and not self.sites.flow),
            "sized": self.sized and self.sized.added,
            "plug": (self.plugs["worth"] >= 1).any(),
        }
        plugs_first = self.crowded and by_sites < max(by_plugs, WORTH_A_SITE)
        self.steps = [step for step in (("sized", "sites", "plug") if plugs_first else gains) if gains[step]]


def _enough_plugs(resolver: Resolver, wait: float, peaks: steps.Peaks) -> "evlab.Sizing":
    run, limit = peaks.run, steps.seconds(4 * resolver.seconds)
    scenario = resolver.flow.scenario if run else resolver.flow.scenario.replace(profile=None)
    options: dict[str, Any] = {"days": run.settings.days, "seed": run.settings.seed} if run else {}
    return evlab.size(scenario, wait, gap=resolver.gap, time_limit=limit, progress=False, **options)


def _new_sites(resolver: Resolver) -> NewSites:
    """Choose among the scenario's candidates, whatever they cost, or else among stations like its own."""
    flow, gap, limit = resolver.flow, resolver.gap, steps.seconds(resolver.seconds)
    candidates = flow.scenario.candidates or usual_candidates(flow.scenario, flow).candidates
    counted = flow.scenario.replace(candidates=[site.replace(site_cost=1) for site in candidates])
    deadline = Deadline(seconds=limit)
    for count in SITE_COUNTS if candidates else ():
        try:
            found = evlab.site(counted, budget=count, time_limit=limit and deadline.left, progress=False)
        except TimeLimit:
            return NewSites(candidates)
        proved = found.status == "optimal"
        if found.chargers:
            after = solved_again(found.scenario, "user", flow, gap, Deadline(seconds=limit))
            after = after if after and after.converged else None
            return NewSites(candidates, found.chargers, after, found.served, proved)
        if not proved or found.served >= found.most_served:
            return NewSites(candidates, proved=proved)
    return NewSites(candidates, proved=True)


solves = SimpleNamespace(**{name: getattr(steps, name) for name in steps.__all__}, Resolver=Resolver)
_FORWARDED = {"advice": sys.modules[__name__], "peaks": steps, "wording": wording}
sys.modules.update({f"{__name__}.{name}": module for name, module in _FORWARDED.items()})
