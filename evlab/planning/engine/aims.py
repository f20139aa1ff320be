"""What is asked for, and how two schemes rank."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.tables import Floats, Ints
from evlab.planning.engine.buildable import Buildable
from evlab.rules import PlugCaps, Rule

ROUNDING = 1e-9  # of a share, and relatively of a cost
DELAY = 1e-6  # the share that a minute of mean delay weighs, so that it only breaks ties
IDLE_PLUG = 0.002 * DELAY  # a plug that saves the mean trip fewer minutes than this is not bought
IDLE_SITE = 1e-6 * DELAY  # the same for a site, where the delay is the aim


class Outcome(NamedTuple):
    """How a scheme fares. Vectors of plugs are by station, and hold for the worst future and load level."""

    plugs: Ints
    cost: float
    served: Floats  # by future
    delay: float  # the mean of the futures
    load: Floats  # busy plugs, by case and station
    ample: Ints  # the plugs that would leave hardly any queue, if drivers kept their plans
    needed: Ints  # likewise, those that would hold the wait
    lacking: Ints  # the plugs that must be added, to hold the wait or to end an endless queue
    overdrawn: Floats  # the part by which a station that the scheme changes passes its grid limit
    settled: bool  # whether an equilibrium was reached
    fits: bool  # false if drivers who have no limit to their patience would queue for ever


@dataclass(frozen=True)
class Aim:
    """The most served for a budget, or else the least cost for a share. Either may have to hold a wait.

    Where only sites are chosen, a budget seeks the least delay, and plugs and grid limits are taken as given.

    Attributes:
        sharing: Whether a station may get more plugs than its grid limit feeds at full power. An assignment
            does not see that this slows them, so only a wait or a rule can justify it.
        heeds_grid: Whether a scheme must keep within the grid limits.
    """

    options: Buildable
    wait: float | None = None
    budget: float | None = None
    share: Floats | float = 0.0
    rules: tuple[Rule, ...] = ()
    sharing: bool = False
    heeds_grid: bool = True
    _kept: dict[bytes, bool] = field(default_factory=dict, init=False)

    @cached_property
    def most(self) -> Ints:
        """By station, the plugs that it may have."""
        options = self.options
        fed = options.fed
        if self.sharing:
            fed = 2 * fed + 1 if self.wait else fed + MOST_PLUGS
        most = np.minimum(fed, 0 if options.sites_only else MOST_PLUGS)
        if any(isinstance(rule, PlugCaps) for rule in self.rules):
            most = np.minimum(most, options.caps)
        return np.maximum(most.astype(np.int64), options.least)

    @property
    def spendable(self) -> float:
        """The most that a scheme may cost."""
        return np.inf if self.budget is None else self.budget * (1 + 1e-12)

    def keeps_rules(self, plugs: Ints) -> bool:
        """Whether a scheme keeps every rule."""
        if self.rules and plugs.tobytes() not in self._kept:
            scheme = self.options.scheme(plugs)
            self._kept[plugs.tobytes()] = all(rule.met(scheme) for rule in self.rules)
        return not self.rules or self._kept[plugs.tobytes()]

    def short(self, outcome: Outcome) -> float:
        """The share that is missing in the worst future."""
        return max(float((self.share - outcome.served).max()) - ROUNDING, 0.0)

    def miss(self, outcome: Outcome) -> float:
        """How far a scheme is from doing what is asked: 0 if it does, and infinite if it is not allowed."""
        if outcome.cost > self.spendable or not self.keeps_rules(outcome.plugs):
            return np.inf
        miss = self.short(outcome) + (not outcome.settled)
        if not self.options.sites_only:
            miss += 0.01 * outcome.lacking.sum() + self.heeds_grid * outcome.overdrawn.sum()
        return float(miss)

    def merit(self, outcome: Outcome) -> float:
        """What a scheme is worth, as a share served. Delay and idle plugs only break ties."""
        if self.options.sites_only:
            served = 0 if self.options.scenario.limits_patience else outcome.served.mean()
            return served - DELAY * outcome.delay - IDLE_SITE * np.count_nonzero(outcome.plugs)
        served = (outcome.served - self.share).min() if self.budget is None else outcome.served.mean()
        if self.sharing:  # what such plugs seem to gain is not real
            served -= (outcome.plugs > np.maximum(self.options.fed, self.options.least)) @ outcome.plugs
        return served - DELAY * outcome.delay - IDLE_PLUG * (outcome.plugs - self.options.today).sum()

    def rank(self, outcome: Outcome) -> tuple[float, ...]:
        """A key by which the best scheme comes first."""
        miss = self.miss(outcome)
        miss = miss and round(miss, 5) + ROUNDING  # so that money is not spent on coming a hair closer
        cost = float(f"{outcome.cost:.12g}") if self.budget is None else 0.0
        return miss, cost, -self.merit(outcome)
