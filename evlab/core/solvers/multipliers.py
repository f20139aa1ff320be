"""The prices of a user's terms, by the augmented Lagrangian (Larsson and Patriksson, 1995).

Updating prices between whole solves goes round in circles where costs are linear. So a term is one more
resource of the levelling, and its limit is a slope: its multiplier is `max(0, λ + ρ × (total − most))`,
with an estimate λ and a stiffness ρ. Once the plans are level, the multiplier becomes the next estimate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from evlab.core.errors import listing
from evlab.core.kernels.costs import RESOURCE, TERM, Prices, reprice
from evlab.core.kernels.plans import Plans, costs_of
from evlab.core.model.tables import Flags, Floats
from evlab.core.model.term import Terms
from evlab.core.solvers.levelling import Levelling
from evlab.core.solvers.trips import Trips

HOLDS = 1e-10  # a total this near its limit, relatively, is at it
STIFFENING = 3  # the factor on a stiffness when an update fails to halve the miss
MOST_STIFFENING = 1e9
MOST_UPDATES = 40  # in one round
FEWEST_UPDATES = 3  # before the known plans are given up as too few, so that the prices draw out better ones


def weights_of(terms: Terms, trips: Trips, plans: Plans) -> Any:
    """A sparse matrix of what one vehicle an hour on each plan adds to each term's total."""
    from scipy.sparse import csr_array  # slow to import

    count = len(plans.trip)
    on_arcs, on_energy = terms.sparse
    kwh = plans.stops["departure"] - plans.stops["arrival"]
    driven = csr_array((np.ones(len(plans.arcs)), plans.arcs, plans.first_arc), (count, on_arcs.shape[0]))
    bought = csr_array((kwh, plans.stops["charger"], plans.first_stop), (count, on_energy.shape[0]))
    weights = driven @ on_arcs + bought @ on_energy
    kind = np.where(plans.unserved, -1, trips.vehicle[plans.trip])
    weights.data *= terms.counts[weights.indices, np.repeat(kind, np.diff(weights.indptr))]
    return weights


class Multipliers:
    """The terms' totals and multipliers in one run.

    Attributes:
        proof: If the known plans cannot keep the limits, charges on the terms that show it.
    """

    def __init__(self, terms: Terms, estimate: Floats) -> None:
        self.terms = terms
        self.limited = np.isfinite(terms.most)
        self.most = np.where(self.limited, terms.most, 0)
        self.estimate = estimate * self.limited
        self.total = np.zeros(len(terms))
        self.stiffness = self.softest = np.zeros(len(terms))
        self.accuracy = HOLDS * abs(self.most)
        self.proof: Floats | None = None

    @property
    def values(self) -> Floats:
        """The multipliers at the present totals."""
        return np.maximum(self.estimate + self.stiffness * (self.total - self.most), 0)

    @property
    def miss(self) -> Floats:
        """How far each total is beyond its limit. It is negative if short of one that has a multiplier."""
        over = self.limited * (self.total - self.most)
        over = np.where(self.values > 0, over, np.maximum(over, 0))
        return np.where(abs(over) > self.accuracy, over, 0)

    def describe(self, chosen: Flags) -> str:
        """Some limits as messages name them."""
        rows = np.flatnonzero(chosen)
        return listing([f"{self.terms.names[at]!r} at or under {self.most[at]:.9g}" for at in rows], 6)

    def scale_to(self, weights: Any, flow: Floats, paid: float) -> None:
        """Set each stiffness so that doubling the total would add about a mean trip's cost to its users'."""
        heaviest = abs(self.terms.weights).max(axis=1)
        squares = flow @ weights**2 + flow.mean() * np.where(heaviest > 0, heaviest, 1) ** 2
        self.stiffness = self.softest = self.limited * (paid / flow.sum() or 1) / squares
        self.accuracy = HOLDS * np.maximum(abs(self.most), 1e-2 * np.sqrt(squares * flow.mean()))

    def among(self, prices: Prices, arcs: int) -> Prices:
        """A copy of the prices, with a resource for each term straight after the arcs."""
        terms = np.zeros(len(self.terms), RESOURCE)
        terms["kind"] = TERM
        terms["time"] = self.terms.price
        terms["b"] = self.terms.slope
        state: dict[str, Any] = {
            name: np.insert(getattr(prices, name), arcs, self.total)
            for name in ("load", "cost", "slope", "anchor", "trust")
        }
        wider = prices._replace(resources=np.insert(prices.resources, arcs, terms), **state)
        self._write(wider, arcs)
        return wider

    def level(self, plans: Levelling, tolerance: float, in_time: Callable[[], bool], *, last: bool) -> None:
        """Level and update in turn, until the misses are worth under `tolerance`, or at `last` are none."""
        first = plans.arcs - len(self.terms)
        self.total = plans.prices.load[first : plans.arcs]
        if self.proof is None:  # a stiff limit makes the levelling crawl, so each round starts softer
            self.stiffness = np.sqrt(self.stiffness * self.softest)
        self._write(plans.prices, first)
        before = np.full(len(self.terms), np.inf)
        for update in range(MOST_UPDATES):
            plans.sweep()
            level = plans.run(tolerance, in_time)
            miss = self.miss
            self.proof = self._against(plans) if update >= FEWEST_UPDATES or not level else None
            if abs(miss) @ self.values <= (0 if last else tolerance) or self.proof is not None or not level:
                break
            self.estimate = self.values
            kept = miss / before  # the part of each miss that the last update left
            factor = np.select([kept > 0.5, kept < 0], [STIFFENING, 1 / STIFFENING], 1)
            self.stiffness = np.clip(self.stiffness * factor, self.softest, self.softest * MOST_STIFFENING)
            self._write(plans.prices, first)
            before = np.where(miss, miss, np.inf)
        self._lower(plans, plans.prices.cost[first : plans.arcs])

    def _lower(self, plans: Levelling, prices: Floats) -> None:
        """Where a range of prices holds a limit, as for a closed road, go down to the least of them."""
        hub = plans.hubs()
        cost = costs_of(plans.plans, plans.prices.cost, plans.arcs) + plans.weights @ prices
        excess = np.maximum(cost - cost[hub], 0)
        changes = (plans.weights - plans.weights[hub]).T.tocsr()
        for term in np.flatnonzero((self.values > 0) & (self.miss == 0)):
            change = changes[[term]].toarray()[0].round(9)
            if not change[plans.flow > 0].any():  # otherwise some trip is torn between plans at this price
                fall = (excess[change > 0] / change[change > 0]).min(initial=self.values[term])
                excess = np.maximum(excess - fall * change, 0)
                self.estimate[term] -= fall

    def _against(self, plans: Levelling) -> Floats | None:
        """Charges on the terms that show, by Farkas's lemma, that these plans cannot keep the limits."""
        for charges in (np.maximum(self.values - self.estimate, 0), self.values):
            paid = plans.weights @ charges
            least = np.full(plans.plans.trip.max(initial=0) + 1, np.inf)
            np.minimum.at(least, plans.plans.trip, paid)
            if plans.flow @ (paid - least[plans.plans.trip]) < charges @ (
                self.total - self.most - self.accuracy
            ):
                return charges
        return None

    def _write(self, prices: Prices, first: int) -> None:
        resources = prices.resources[first : first + len(self.terms)]
        resources["power"] = self.stiffness
        resources["knee"] = self.most - self.estimate / np.where(self.limited, self.stiffness, 1)
        reprice(prices, first, first + len(self.terms))
