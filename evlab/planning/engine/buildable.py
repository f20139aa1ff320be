"""What can be built, and what it costs.

A *scheme* is an array of plugs, for the scenario's chargers and then its candidates. A closed site has 0.
"""

import numpy as np

from evlab.core.errors import InputError
from evlab.core.model import Scenario
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.stations import kind_of
from evlab.core.model.tables import Floats, Ints
from evlab.rules import PlugCaps, Required, Rule, Scheme

Sites = frozenset[int]  # the rows of the candidates that a scheme opens
UNLIMITED = 10 * MOST_PLUGS


class Buildable:
    """The stations of a scenario, built or not, as arrays.

    Args:
        futures: The scenario, and then any others with the same stations.
        sites_only: Whether each station keeps the plugs that it states, and a node may get several.

    Attributes:
        old: How many are built already.
        least: The plugs that each has, or opens with.
        opening: What each costs with those.
        price: What each further plug costs.
        power: The most kW that one of its plugs gives any vehicle.
        grid: The most kW that its grid limit puts into batteries, in the future where that is least.
        fed: How many plugs that feeds at that power.
        rated: The kW that each plug is made for.
        place: Candidates that have the same number here exclude each other.
        today: The scheme that builds nothing.
        earlier: Three rows: the sites, plugs and money of earlier stages, which count toward a quota.
    """

    def __init__(self, *futures: Scenario, sites_only: bool = False) -> None:
        self.scenario = scenario = futures[0]
        self.stations = stations = scenario.chargers + scenario.candidates
        self.sites_only = sites_only
        self.old = len(scenario.chargers)
        self.new = np.arange(len(stations)) >= self.old
        self.node = scenario.network.positions([each.node for each in stations], "stations")
        self.required = self.new & [each.required for each in stations]
        stated = np.array([each.plugs or 0 for each in stations], np.int64)
        chosen = self.new & (stated == 0) & (not sites_only)
        self.least: Ints = np.where(stated, stated, np.where(chosen, 1, UNLIMITED))
        self.caps: Ints = np.array([each.most_plugs or UNLIMITED for each in stations])
        self.price: Floats = np.array([each.plug_cost for each in stations], float)
        self.opening: Floats = self.new * (self.price * chosen + [each.site_cost for each in stations])
        self.power: Floats = np.max([_powers(each) for each in futures], axis=0)
        self.grid: Floats = np.min([_grids(each) for each in futures], axis=0)
        self.fed: Floats = self.grid / self.power + 1e-9
        self.rated: Floats = np.array([each.power for each in stations])
        self.today: Ints = self.least * ~self.new
        self.earlier: Floats = np.zeros((3, len(stations)))
        # Where several candidates at a node are required, all of those are built.
        alone = (
            sites_only | ~self.new | (self.required & (np.bincount(self.node, self.required)[self.node] > 1))
        )
        self.place: Ints = np.where(alone, -1 - np.arange(len(stations)), self.node)

    def extra(self, plugs: Ints) -> Ints:
        """The plugs that are bought one by one."""
        return np.maximum(plugs - self.least % UNLIMITED, 0) * (plugs < UNLIMITED)

    def added(self, plugs: Ints) -> Ints:
        """The plugs that are new, those that come with a site included."""
        return (plugs - self.today % UNLIMITED) * (plugs < UNLIMITED)

    def costs(self, plugs: Ints) -> Floats:
        """What a scheme spends at each station."""
        return self.opening * (plugs > 0) + self.price * self.extra(plugs)

    def cost(self, plugs: Ints) -> float:
        """What a scheme costs."""
        return float(self.costs(plugs).sum())

    def sites(self, plugs: Ints) -> Sites:
        """The candidates that a scheme opens."""
        return frozenset(np.flatnonzero(self.new & (plugs > 0)).tolist())

    def counted(self, plugs: Ints) -> Floats:
        """Three rows: the sites, plugs and money that a scheme and the earlier stages add."""
        return self.earlier + [self.new & (plugs > 0), self.added(plugs), self.costs(plugs)]

    def scheme(self, plugs: Ints) -> Scheme:
        """A scheme as rules see it."""
        kw = np.minimum(plugs * self.rated, self.grid)
        return Scheme(self.scenario.network, self.stations, self.node, plugs, kw, *self.counted(plugs))

    @property
    def rules(self) -> tuple[Rule, ...]:
        """Those that the stations state, and then the scenario's."""
        stated = {Required(): self.required.any(), PlugCaps(): (self.caps < UNLIMITED).any()}
        return (*filter(stated.get, stated), *self.scenario.rules)

    def built(self, scenario: Scenario, plugs: Ints) -> Scenario:
        """A scenario that has these stations, with a scheme built. Candidates stay at the other nodes."""
        stations = scenario.chargers + scenario.candidates
        chargers = []
        for at in np.flatnonzero(plugs):
            count = None if plugs[at] == UNLIMITED else int(plugs[at])
            # A scheme that is made without the rules may pass a cap, which a charger would refuse.
            cap = stations[at].most_plugs if (count or 0) <= self.caps[at] else None
            chargers.append(stations[at].replace(plugs=count, most_plugs=cap))
        left = np.flatnonzero(self.new & ~np.isin(self.place, self.place[plugs > 0]))
        return scenario.replace(chargers=chargers, candidates=[stations[at] for at in left])

    def scheme_of(self, built: Scenario) -> Ints:
        """The scheme whose stations a scenario has."""
        plugs = 0 * self.today
        bare = [each.replace(plugs=None) for each in self.stations]
        for row, charger in enumerate(built.chargers):
            count = charger.plugs or UNLIMITED
            like = charger.replace(plugs=None)
            rows = [row] if row < self.old else range(self.old, len(bare))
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
    """By station, the most kW that any vehicle takes. A habit of slow charging is a mean, and no limit."""
    stations = scenario.chargers + scenario.candidates
    cars = [car.replace(charging_speed=max(car.charging_speed, 1)) for car in scenario.vehicles]
    kinds = {kind_of(each): each for each in stations}
    pace = {kind: min(step[2] for car in cars for step in each.steps(car)) for kind, each in kinds.items()}
    return np.array([60 / pace[kind_of(each)] for each in stations]).clip(1e-9)
