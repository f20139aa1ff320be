"""What no scheme can beat, from two relaxations that share the budget.

Coverage: sites that cost so much serve at most so many trips, even with no queues. Capacity: a served trip
needs some least energy and minutes at a plug, and a plug has sixty minutes an hour. Both let a planner pick
who is served and where, ignore waits and rules, and allow several candidates at a node.
"""

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.model.stations import kind_of
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import battery_of
from evlab.core.solvers.drivers import least_energies
from evlab.core.solvers.trips import trips_of
from evlab.core.solvers.workers import Workers
from evlab.planning.engine.aims import ROUNDING
from evlab.planning.engine.buildable import UNLIMITED, Buildable
from evlab.planning.engine.cover import Cover

STEPS = 2000  # in which the money for sites is tried
NEVER = 1e9  # stands for infinity, in sums


class Relaxation:
    """The bound for one future.

    Attributes:
        cover: One that holds whatever the traffic, if there is one.
        levels: By factor on the demand, its weight in the share served.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: Buildable,
        cover: Cover | None,
        levels: dict[float, float],
        deadline: Deadline,
    ) -> None:
        self.options = options
        self.cover = cover
        self.levels = levels
        with Workers(deadline.check).in_use():
            rate, kwh, minutes = _least_needs(scenario)
        # Two resources, each with what a plug supplies in an hour, the most that a station may supply, and
        # what the trips that need least use and serve.
        self.resources, every = [], np.ones(len(options.power))
        for supply, top, need in ((60 * every, np.inf * every, minutes), (options.power, options.grid, kwh)):
            order = np.argsort(need, kind="stable")
            used, served = (np.append(0, each[order].cumsum()) for each in (rate * need, rate / rate.sum()))
            free = np.count_nonzero(need == 0)
            self.resources.append((supply, top.clip(max=NEVER**2), used[free:], served[free:]))

    def most(self, budget: float) -> float:
        """The most that a budget could serve."""
        return float(self._by_split(budget)[1].max())

    def best_split(self, budget: float) -> float:
        """The sum for sites whose ceiling to find next: the middle one of those that set the bound."""
        sums, served = self._by_split(budget)
        near = sums[served >= served.max() - 0.002]
        return float(near[len(near) // 2])

    @property
    def _ceilings(self) -> dict[float, float]:
        return self.cover.ceilings if self.cover else {np.inf: 1.0}

    def _by_split(self, budget: float) -> tuple[Floats, Floats]:
        # Each interval of money for sites gets the sites of its upper end, and the plugs left at its lower.
        lower, upper = self._intervals(budget)
        served = np.min(
            [np.where(upper <= money * (1 + 1e-12), most, 1) for money, most in self._ceilings.items()],
            axis=0,
        )
        factors = np.array([*self.levels])[:, None]
        for supply, top, used, shares in self.resources:
            capacity = self._capacity(supply, top, upper, budget * (1 + 1e-12) - lower)
            served = np.minimum(served, np.interp(capacity / factors, used, shares))
        return upper, [*self.levels.values()] @ served

    def least(self, share: float, enough: float) -> float:
        """The least that could serve a share, given a sum that does."""
        low, high = 0.0, enough
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (low, middle) if self.most(middle) >= share - ROUNDING else (middle, high)
        return min(float(f"{low:.10g}"), enough)

    def _intervals(self, budget: float) -> tuple[Floats, Floats]:
        costs = self.options.opening[self.options.new & (self.options.opening <= budget * (1 + 1e-12))]
        top = min(budget, costs.sum())
        if (
            (costs % 1 == 0).all()
            and top < 2**53
            and top < STEPS * (grain := np.gcd.reduce(costs.astype(np.int64)))
        ):
            sums = np.arange(0.0, top * (1 + 1e-12) + 0.5, float(grain))  # every set costs a multiple of it
            return sums, sums
        edges = np.unique(
            [*np.linspace(0, top, STEPS), *(money for money in self._ceilings if 0 < money < top)]
        )
        return np.append(0, edges[:-1]), edges

    def _capacity(self, supply: Floats, top: Floats, for_sites: Floats, for_plugs: Floats) -> Floats:
        """The most of a resource that today's plugs, those that come with sites, and further ones supply."""
        options, new = self.options, self.options.new

        def with_sites(brought: Floats) -> Floats:  # a fractional knapsack
            cost = options.opening[new] + 1e-200
            order = np.argsort(cost / brought[new])
            spent, got = (np.append(0, each[order].cumsum()) for each in (cost, brought[new]))
            return np.interp(for_sites + 1e-100, spent, got)

        today, money = options.today * supply, for_plugs.clip(0)
        within_grid = np.maximum(today, top)[~new].sum() + with_sites(top)
        if (options.today == UNLIMITED).any() or not options.price.all():
            return within_grid
        whole = money // options.price.min() * supply.max()
        further = np.minimum(whole, money * (supply / options.price).max())
        return np.minimum(today.sum() + with_sites(supply * options.least) + further, within_grid)


def _least_needs(scenario: Scenario) -> Floats:
    """Three rows by electric trip: its rate, and the least kWh and minutes that it must take at plugs."""
    trips, parts = trips_of(scenario), []
    kinds = {kind_of(c): c for c in scenario.chargers + scenario.candidates}.values()
    setup = min(charger.setup for charger in kinds)
    for kind, car in enumerate(scenario.fleet):
        own = trips.only(trips.vehicle == kind)
        pace = min(step[2] for charger in kinds for step in charger.steps(car))
        used = least_energies(scenario.network, battery_of(scenario, car), own)
        kwh = (used + car.finish - car.start - 1e-6).clip(0, NEVER)
        stops = np.ceil(kwh / (car.battery - car.reserve))
        parts.append([own.rate, kwh, kwh * min(pace, NEVER) + setup * stops])
    return np.hstack(parts)
