"""The sites that cover most trips with no queues: starts for the search, and ceilings for the bound."""

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.planning.engine.aims import ROUNDING
from evlab.planning.engine.buildable import Sites
from evlab.planning.engine.problem import Problem
from evlab.planning.siting.most_served import MostServed

GAPS = 1e-3, 0.05  # to which a cover is searched, on small and on large roads
ROADS_A_GAP = 4e7  # between those, the gap is the origins times the arcs over this


class Cover:
    """`site` on one future, with each candidate at the cost of opening it.

    Attributes:
        base, most: The shares that no candidate serves, and all of them.
        ceilings: For each sum that has been proved, the most that sites which cost no more can serve.
    """

    def __init__(self, scenario: Scenario, problem: Problem, deadline: Deadline) -> None:
        options = problem.options
        costs = zip(scenario.candidates, options.opening[options.old :], strict=True)
        sites = [site.replace(site_cost=cost) for site, cost in costs]
        self.service = MostServed(
            scenario.replace(candidates=sites), deadline, np.clip(problem.roads / ROADS_A_GAP, *GAPS)
        )
        self.old = options.old
        self.base = self.service.coverage.base
        self.most = self.service.coverage.most
        self.ceilings = {np.inf: self.most}

    def sites(
        self, deadline: Deadline, money: float | None, share: float = 0.0, *, proof: bool = False
    ) -> Sites:
        """The rows of the sites that serve most for the money, or else of the cheapest that serve a share."""
        if not self.service.scenario.candidates:
            return Sites()
        share = min(share, self.most) if money is None else 0.0
        self.service.deadline = deadline
        self.service.last = None
        best = self.service.search(money, share, proof=proof)[0]
        if proof and money is None:
            self.ceilings[best.bound * (1 - ROUNDING) - 1e-300] = share - 2 * ROUNDING
        elif proof and money is not None:
            self.ceilings[money] = max(best.bound, best.value)
        return Sites((self.old + np.flatnonzero(best.chosen)).tolist())
