"""What given flows cost their drivers, and how far they are from an optimum. Nothing is solved here."""

from functools import cached_property
from typing import Any

import numpy as np

from evlab.core.kernels.plans import costs_of
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats
from evlab.core.solvers.arrays import limits_of, prices_at
from evlab.core.solvers.pool import Excess
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.solution import Solution, load_of


class Appraisal:
    """Costs at a solution's flows. They are marginal costs if it is judged as a `system` optimum.

    Attributes:
        costs: By plan. Past a pole it is infinite.
    """

    def __init__(self, scenario: Scenario, solution: Solution, *, system: bool) -> None:
        self.scenario = scenario
        self.solution = solution
        self.prices = prices_at(scenario, load_of(scenario, solution.plans, solution.flow), system=system)
        limit = limits_of(scenario)
        self.prices.cost[np.flatnonzero(self.prices.load[: len(limit)] >= limit)] = np.inf
        for_terms = solution.weights @ np.nan_to_num(solution.term_prices)
        self.plans = solution.plans._replace(fixed=solution.plans.fixed + for_terms)
        self.costs = costs_of(self.plans, self.prices.cost, len(scenario.network.time))

    @cached_property
    def best(self) -> Floats:
        """Each trip's least cost, by exact search."""
        pricer = Pricer(self.scenario, self.solution.trips, shortcut=not self.solution.terms)
        found = pricer.price(self.plans, self.prices.cost, load=self.prices.load, tolls=self.solution.tolls)
        pricer.refuse_paying()
        return found.best

    def gap(self, counted: Any = True) -> float:
        """The relative duality gap of all trips, or of the plans that are flagged. It is 1 past a pole."""
        used = (self.solution.flow > 0) & counted
        paid = float(self.solution.flow[used] @ self.costs[used])
        least = float(self.solution.flow[used] @ self.best[self.plans.trip[used]])
        return Excess(paid - least, paid).gap if paid < np.inf else 1.0
