"""What can be built and what it costs, and how two plans rank.

A *plan* is an array of plugs, for the scenario's chargers and then its candidates. A closed site has 0.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from evlab.core.errors import InputError
from evlab.core.model import Scenario
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.tables import Floats, Ints

Sites = frozenset[int]  # the rows of the candidates that a plan opens
UNLIMITED = 10 * MOST_PLUGS
ROUNDING = 1e-9  # of a share, and relatively of a cost
DELAY = 1e-6  # the share that a minute of mean delay weighs, so that it only breaks ties
IDLE_PLUG = 0.002 * DELAY  # a plug that saves the mean trip fewer minutes than this is not bought


class Buildable:
    """The stations of a scenario, built or not, as arrays.

    Attributes:
        old: How many are built already.
        least: The plugs that each has, or opens with.
        opening: What each costs with those.
        price: What each further plug costs.
        power: The most kW that one of its plugs gives any vehicle.
        grid: The most kW that its grid limit puts into batteries, in the future where that is least.
        fed: How many plugs that feeds at full power.
        today: The plan that builds nothing.
    """

    def __init__(self, scenario: Scenario, *others: Scenario) -> None:
        self.scenario, self.old = scenario, len(scenario.chargers)
        self.stations = stations = scenario.chargers + scenario.candidates
        self.new = np.arange(len(stations)) >= self.old
        self.node = scenario.network.positions([each.node for each in stations], "stations")
        stated = np.array([each.plugs or 0 for each in stations], np.int64)
        self.least: Ints = np.where(stated, stated, np.where(self.new, 1, UNLIMITED))
        self.price: Floats = np.array([each.plug_cost for each in stations], float)
        self.opening: Floats = self.new * (self.price * (stated == 0) + [each.site_cost for each in stations])
        self.power: Floats = np.max([_powers(each) for each in (scenario, *others)], axis=0)
        self.grid: Floats = np.min([_grids(each) for each in (scenario, *others)], axis=0)
        self.fed: Floats = self.grid / self.power
        self.today: Ints = self.least * ~self.new

    def extra(self, plugs: Ints) -> Ints:
        """The plugs that are bought one by one."""
        return np.maximum(plugs - self.least % UNLIMITED, 0) * (plugs < UNLIMITED)

    def added(self, plugs: Ints) -> Ints:
        """The plugs that are new, those that come with a site included."""
        return (plugs - self.today % UNLIMITED) * (plugs < UNLIMITED)

    def costs(self, plugs: Ints) -> Floats:
        """What a plan spends at each station."""
        return self.opening * (plugs > 0) + self.price * self.extra(plugs)

    def cost(self, plugs: Ints) -> float:
        """What a plan costs."""
        return float(self.costs(plugs).sum())

    def sites(self, plugs: Ints) -> Sites:
        """The candidates that a plan opens."""
        return frozenset(np.flatnonzero(self.new & (plugs > 0)).tolist())

    def built(self, scenario: Scenario, plugs: Ints) -> Scenario:
        """A scenario that has these stations, with a plan built. Candidates stay at the other nodes."""
        stations, taken = scenario.chargers + scenario.candidates, self.node[self.new & (plugs > 0)]
        chargers = [
            stations[at].replace(plugs=None if plugs[at] == UNLIMITED else int(plugs[at]))
            for at in np.flatnonzero(plugs)
        ]
        left = np.flatnonzero(self.new & ~np.isin(self.node, taken))
        return scenario.replace(chargers=chargers, candidates=[stations[at] for at in left])

    def plan_of(self, built: Scenario) -> Ints:
        """The plan whose stations a scenario has."""
        stations, plugs = self.stations, 0 * self.today
        bare = [each.replace(plugs=None) for each in stations]
        for row, charger in enumerate(built.chargers):
            count, like = charger.plugs or UNLIMITED, charger.replace(plugs=None)
            rows = [row] if row < self.old else range(self.old, len(stations))
            rows = [at for at in rows if bare[at] == like and not plugs[at]]
            if not rows:
                raise InputError(
                    f"The station {charger.label!r} is not among the scenario's, or its candidates."
                )
            plugs[max(rows, key=lambda at: self.least[at] * (self.least[at] <= count))] = count
        return plugs


def _grids(scenario: Scenario) -> list[float]:
    return [each.efficiency * (each.grid or np.inf) for each in scenario.chargers + scenario.candidates]


def _powers(scenario: Scenario) -> Floats:
    """By station, the most kW that any vehicle takes."""
    stations = scenario.chargers + scenario.candidates
    kinds = {(each.most_power, each.curve): each for each in stations}
    pace = {
        kind: min(s[2] for car in scenario.vehicles for s in each.steps(car)) for kind, each in kinds.items()
    }
    return np.array([60 / pace[each.most_power, each.curve] for each in stations]).clip(1e-9)


class JudgedPlan(NamedTuple):
    """How a plan fares. Over several futures, `delay` is the mean, and what follows it the worst."""

    plugs: Ints
    cost: float
    served: Floats  # by future
    delay: float
    wanted: Ints  # by station: the plugs that would hold the wait, or leave hardly any, at today's loads
    lacking: Ints  # by station: the plugs that it must gain
    fault: float  # above 0 if a grid limit is overdrawn, or no equilibrium was reached
    fits: bool  # false if drivers who have no limit to their patience would queue for ever

    @property
    def merit(self) -> float:
        """The mean share served, with ties broken by delay."""
        return float(self.served.mean()) - DELAY * self.delay


@dataclass
class Aim:
    """What is asked for: a budget or a share, and perhaps a wait."""

    options: Buildable
    wait: float | None
    budget: float | None = None
    share: Floats | float = 0.0
    most: Ints = field(init=False)  # by station: the plugs that it may have

    def __post_init__(self) -> None:
        # An assignment knows nothing of plugs that share a grid limit. A wait does, and may allow more.
        fed = self.options.fed + 1e-9 if self.wait is None else 2 * self.options.fed + 1
        self.most = np.maximum(np.minimum(fed, MOST_PLUGS).astype(np.int64), self.options.least)

    @property
    def spendable(self) -> float:
        """The most that a plan may cost."""
        return np.inf if self.budget is None else self.budget * (1 + 1e-12)

    @property
    def by_peak(self) -> bool:
        """Whether the worst hour's wait sets the plugs.

        Drivers choose for the steady hour, so a plug that a peak needs seldom moves them. Each station's own
        queue then settles its plugs, and there is less to search.
        """
        return bool(self.budget is None and self.wait and self.options.scenario.profile)

    def short(self, outcome: JudgedPlan) -> float:
        """The share that is missing in the worst future."""
        return max(float((self.share - outcome.served).max()) - ROUNDING, 0.0)

    def miss(self, outcome: JudgedPlan) -> float:
        """How far a plan is from meeting what is asked. It is 0 if it does."""
        miss = self.short(outcome) + 0.01 * float(outcome.lacking.sum()) + outcome.fault
        return np.inf if outcome.cost > self.spendable else miss

    def rank(self, outcome: JudgedPlan) -> tuple[float, ...]:
        """A key by which the best plan comes first."""
        miss, bought = self.miss(outcome), int((outcome.plugs - self.options.today).sum())
        miss = miss and round(miss, 5) + ROUNDING  # so that money is not spent on coming a hair closer
        worth = outcome.merit - IDLE_PLUG * bought
        return (miss, float(f"{outcome.cost:.12g}"), -worth) if self.budget is None else (miss, -worth)
