"""The cases in which a scheme is judged: each future, at each load level."""

from collections.abc import Hashable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from evlab.core.errors import collected_warnings
from evlab.core.model import Network, Scenario
from evlab.core.model.tables import Ints
from evlab.core.solvers.patience import with_patience
from evlab.planning.engine.buildable import Buildable
from evlab.planning.engine.tuning import Tuning
from evlab.planning.equilibria import Equilibria, Plain

Futures = Mapping[Hashable, Scenario]
Case = tuple[int, float | None]  # the number of a future, and a level's factor or None for the steady hour
OWN = "scenario"  # the label of the scenario itself, among its futures
STEADY: Case = (0, None)
GAPS = {5e5: 1e-8, 5e6: 1e-5, np.inf: 1e-3}  # by default, below so many origins times arcs


class Level(NamedTuple):
    """Some of a profile's hours, whose demand is taken as steady."""

    factor: float  # on the demand: the mean that its trips meet
    hours: float
    weight: float  # its part of the trips


def load_levels(scenario: Scenario, count: int) -> list[Level]:
    """Cut a profile's load duration curve into levels that hold equal parts of the trips, quietest first.

    An hour may be split between two levels. Levels that have the same factor are joined.
    """
    factors = np.sort([factor for factor in scenario.profile or [1.0] if factor])
    trips = np.append(0, factors.cumsum())
    cuts = np.linspace(0, trips[-1], count + 1)
    means = np.diff(np.interp(cuts, trips, np.append(0, (factors**2).cumsum()))) / np.diff(cuts)
    hours = np.diff(np.interp(cuts, trips, np.arange(len(trips))))
    distinct, level = np.unique([float(f"{mean:.10g}") for mean in means], return_inverse=True)
    rows = np.column_stack([distinct, np.bincount(level, hours), np.bincount(level) / count])
    return [Level(*row) for row in rows.tolist()]


class Problem:
    """The futures, with nothing built. The first is the scenario itself.

    Attributes:
        over: "hour" or "profile".
        gap: That of each assignment.
        weights: By case that counts, its weight in its future's means.
        roads: The scenario's origins times its arcs.
        size: What `Tuning` divides its allowances by, for all cases together.
    """

    def __init__(
        self, futures: Futures, over: str, gap: float | None, tuning: Tuning, *, sites_only: bool = False
    ) -> None:
        self.futures = futures
        self.scenarios = [*futures.values()]
        self.over = over
        self.tuning = tuning
        self.options = Buildable(*self.scenarios, sites_only=sites_only)
        self.levels = [load_levels(each, tuning.levels) for each in self.scenarios]
        self.weights = {
            case: weight for future in range(len(futures)) for case, weight in self.cases(future).items()
        }
        scenario = self.scenarios[0]
        self.roads = roads = len(np.unique(scenario.origins)) * len(scenario.network.tail)
        self.usual_gap = next(gap for below, gap in GAPS.items() if roads < below)
        self.gap = gap or self.usual_gap
        self.size = (roads * len(scenario.fleet) + tuning.overhead) * len(self.weights)
        self._bare: dict[Case, tuple[Scenario, Scenario]] = {}

    def by_level(self, future: int) -> dict[Case, float]:
        """The weight of each load level of a future. One with no profile has only its steady hour."""
        if not self.scenarios[future].profile:
            return {(future, None): 1.0}
        return {(future, level.factor): level.weight for level in self.levels[future]}

    def cases(self, future: int) -> dict[Case, float]:
        """The weight of each case of a future that counts."""
        return self.by_level(future) if self.over == "profile" else {(future, None): 1.0}

    def bare(self, case: Case) -> tuple[Scenario, Scenario]:
        """One case with nothing built, and the same with an ample patience if it has none."""
        if case not in self._bare:
            future, factor = case
            scenario = self.scenarios[future]
            if factor:
                scenario = scenario.scaled(demand=factor).replace(profile=None)
            self._bare[case] = scenario, with_patience(scenario, ample=True)
        return self._bare[case]

    def plain(self, plugs: Ints, case: Case, equilibria: Equilibria, *, finish: bool = False) -> Plain:
        """Assign a scheme in one case."""
        scenario, forgiving = self.bare(case)
        return equilibria.plain(self.options.built(scenario, plugs), forgiving, finish=finish)

    def in_order(self) -> tuple["Problem", Ints]:
        """The problem with the rows of every table sorted, and the row here of each of its stations.

        The search works on that, so that its ties do not fall by the order of the user's rows.
        """
        stations = self.options.stations
        old = self.options.old
        order = np.array(sorted(range(len(stations)), key=lambda at: (at >= old, repr(stations[at]))))
        roads = cache(_sorted_network)

        def in_order(scenario: Scenario) -> Scenario:
            own = [(scenario.chargers + scenario.candidates)[at] for at in order]
            named = sorted(zip(scenario.vehicles, scenario.vehicle_names, strict=False), key=repr)
            demand = scenario.demand
            return scenario.replace(
                network=roads(scenario.network),
                demand=demand.sort_values("flow"),  # rows of one pair are then added up in the same order
                vehicles=[vehicle.replace(name=name) for vehicle, name in named],
                chargers=own[:old],
                candidates=own[old:],
            )

        with collected_warnings():  # they were given when the scenarios were made
            futures = {name: in_order(each) for name, each in self.futures.items()}
        small = self.size < 2 * self.tuning.overhead * len(self.weights)
        gap = self.gap if small else max(self.gap, self.usual_gap, self.tuning.gap)
        problem = Problem(futures, self.over, gap, self.tuning, sites_only=self.options.sites_only)
        problem.options.earlier = self.options.earlier[:, order]
        return problem, order


def _sorted_network(network: Network) -> Network:
    nodes = np.argsort([repr(node) for node in network.ids])
    rank = np.argsort(nodes)
    parallel = network.toll, network.energy, network.capacity, network.length, network.time
    arcs = np.lexsort([*parallel, rank[network.head], rank[network.tail]])
    return network.replace(arcs=network.arcs.iloc[arcs], nodes=network.nodes.iloc[nodes], geographic=False)
