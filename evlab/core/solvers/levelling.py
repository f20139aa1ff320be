"""Levelling the costs of the known plans: the restricted problem of column generation."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from evlab.core.kernels.costs import Prices
from evlab.core.kernels.plans import Plans
from evlab.core.kernels.swaps import Swaps, differences, level, pair_up
from evlab.core.model.tables import Floats, Ints

MOST_ENTRIES = 2e7  # swap entries visited between two looks at the clock
MOST_SWEEPS = 400  # before shifting counts as crawling
MOST_TURNS = 10


class Levelling:
    """Some plans, ready to have their flows levelled in place.

    Args:
        prices: Those of every resource. Any terms come straight after the arcs, and count among `arcs`.
        salt: A random number for each resource.
        weights: A sparse matrix of what each plan adds to each term, if there are terms.
    """

    def __init__(
        self, plans: Plans, flow: Floats, prices: Prices, arcs: int, salt: Any, weights: Any = None
    ) -> None:
        self.plans = plans
        self.flow = flow
        self.prices = prices
        self.arcs = arcs
        self.weights = weights
        if weights is not None:
            # Two swaps may be merged only if they change the terms alike, so those go into the plans' hashes.
            terms = slice(arcs - weights.shape[1], arcs)
            marks = prices.cost[terms] + 1e-3 * (1 + salt[terms] / 2.0**64)
            plans = plans._replace(fixed=plans.fixed + weights @ marks)
        first_member, next_member, sides = pair_up(plans, flow, prices, salt, arcs)
        self.swaps = Swaps._make([*self._differences(sides[first_member]), first_member, next_member, sides])
        self.room = np.empty(len(first_member), np.int64)

    def run(self, tolerance: float, in_time: Callable[[], bool]) -> bool:
        """Go on until the excess cost is within `tolerance` or stops falling, and say if it is within."""
        budget = min(MOST_ENTRIES, float(MOST_SWEEPS * (self.swaps.first_entry[-1] + len(self.prices.load))))
        excesses: list[float] = []
        for _ in range(MOST_TURNS):
            excesses.append(level(self.swaps, self.flow, self.prices, tolerance, budget, self.room))
            stuck = len(excesses) > 2 and min(excesses[-2:]) > 0.9 * min(excesses[:-2])
            if excesses[-1] <= tolerance or stuck or not in_time():
                break
            self._solve_at_once(tolerance / 10, in_time)
        return excesses[-1] <= tolerance and in_time()

    def sweep(self) -> None:
        """Shift flow a few times, however small the excess is."""
        level(self.swaps, self.flow, self.prices, 0.0, 1.0, self.room)

    def hubs(self) -> Ints:
        """For each plan, its *hub*: the plan of the same trip with the most flow."""
        order = np.lexsort((-self.flow, self.plans.trip))
        leads = np.diff(self.plans.trip[order], prepend=-1) > 0
        hub = np.empty(len(order), np.int64)
        hub[order] = order[leads][leads.cumsum() - 1]
        return hub

    def _solve_at_once(self, tolerance: float, in_time: Callable[[], bool]) -> None:
        # SciPy is slow to import, and most runs do without it.
        from scipy.sparse import csr_array

        from evlab.core.solvers import interior

        hub = self.hubs()
        first, _, resource, amount = self._differences(np.column_stack([hub, np.arange(len(hub))]))
        effects = csr_array((amount, resource, first), (len(hub), len(self.prices.load)))
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            interior.solve(effects, hub, self.flow, self.prices, tolerance, in_time)

    def _differences(self, pairs: Ints) -> tuple[Any, ...]:
        """What moving a unit of flow within each pair of plans adds to the resources, terms included."""
        found = differences(self.plans, pairs.astype(np.int32), self.prices, self.arcs)
        if self.weights is None:
            return found
        first, triple, resource, amount = found
        change = self.weights[pairs[:, 1]] - self.weights[pairs[:, 0]]
        places = np.repeat(triple, np.diff(change.indptr))
        resource = np.insert(resource[: first[-1]], places, self.arcs - change.shape[1] + change.indices)
        amount = np.insert(amount[: first[-1]], places, change.data)
        return first + change.indptr, triple + change.indptr[1:], resource, amount
