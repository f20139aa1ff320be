"""The known plans of column generation, and their flows.

They are kept by batch, so that threads share all the work on them. Only the *contested* plans, those of
trips that have several, are gathered for levelling.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from evlab.core.kernels.plans import Offsets, Plans, chosen, costs_of, joined, loads_of, tally
from evlab.core.model.tables import Floats
from evlab.core.model.term import Terms
from evlab.core.solvers.multipliers import weights_of
from evlab.core.solvers.pricing import Pricer, Rates


class Excess(NamedTuple):
    """What trips pay beyond their best plans, and what they pay in all, in vehicle minutes an hour."""

    over: float
    total: float

    @property
    def gap(self) -> float:
        """The relative duality gap."""
        return max(self.over, 0.0) / self.total if self.total else 0.0


class Survey(NamedTuple):
    """The excess of all trips, of the electric ones, and of those that need a label search."""

    everyone: Excess
    electric: Excess
    searched: float


class Share(NamedTuple):
    """One batch's plans, sorted by trip."""

    plans: Plans
    flow: Floats
    rows: Offsets  # of the contested ones
    contested: Plans
    settled_load: Floats  # of the others
    weights: Any  # what each plan adds to each term, or None


class Pool:
    """Plans that carry all or none of each trip's demand. `plans` and `flow` are the contested ones."""

    def __init__(self, pricer: Pricer, plans: Plans, flow: Floats, terms: Terms) -> None:
        self.terms = terms
        self.limited = np.isfinite(terms.most).any()
        self.pricer, self.arcs, self.chargers = pricer, len(pricer.graph.arc), len(pricer.scenario.chargers)
        self.best, self.paid = np.empty((2, len(pricer.trips)))
        self.empty = np.bincount(plans.trip, minlength=len(pricer.trips)) == 0  # trips with no plan yet

        def share(number: int) -> Share:
            spans = [(rows.start, rows.stop) for rows, _ in pricer.batches[number].trips.values()]
            ends = np.searchsorted(plans.trip, np.array(spans, np.int32))
            rows = np.concatenate([np.arange(start, end) for start, end in ends])
            return self._share(chosen(plans, rows), flow[rows])

        self._gather(pricer.each(share))

    def load(self) -> Floats:
        """The load of every resource."""
        return self.settled_load + loads_of(self.plans, self.flow, self.arcs, self.chargers)

    def totals(self) -> Floats:
        """The total of every term."""
        self._scatter()
        return np.sum([share.flow @ share.weights for share in self.shares], axis=0)

    def improve(self, cost: Floats, term_prices: Floats, rates: Rates, margin: float) -> Survey:
        """Add each trip's best plan, with no flow unless it is the trip's first.

        Unused plans are dropped. But one that only a search could find again is kept while it costs at most
        `1 + margin` times the best, since it may well come back.
        """
        self._scatter()
        self.best[:], self.paid[:] = np.inf, 0
        improve = partial(self._improved, cost=cost, term_prices=term_prices, rates=rates, margin=margin)
        self._gather(self.pricer.each(improve, *self.pricer.kernels))
        rate, cars = self.pricer.trips.rate, self.pricer.drivers.first_car
        over = self.paid - rate * np.where(self.empty, 0, self.best)
        self.empty &= np.isinf(self.best)
        return Survey(
            Excess(float(over.sum()), float(self.paid.sum())),
            Excess(float(over[:cars].sum()), float(self.paid[:cars].sum())),
            float(over[:cars] @ self.pricer.searched[:cars]),
        )

    def carrying(self) -> tuple[Plans, Floats]:
        """The plans that carry flow, sorted by trip, and their flows."""
        self._scatter()
        plans = joined([share.plans for share in self.shares])
        flow = np.concatenate([share.flow for share in self.shares])
        rows = np.flatnonzero(flow > 0)
        rows = rows[np.argsort(plans.trip[rows], kind="stable")]
        return chosen(plans, rows), flow[rows]

    def _improved(self, number: int, cost: Floats, term_prices: Floats, rates: Rates, margin: float) -> Share:
        pricer, (plans, flow, *_, weights) = self.pricer, self.shares[number]
        costs = costs_of(plans, cost, self.arcs)
        if self.terms:
            costs += weights @ term_prices
        tally(plans.trip, flow, costs, self.best, self.paid)
        new = joined(pricer.improve(pricer.batches[number], rates, self.best))
        keep = flow > 0
        trip = plans.trip[idle := np.flatnonzero(~keep)]
        keep[idle] = pricer.searched[trip] & (costs[idle] <= self.best[trip] * (1 + margin))
        if self.limited:  # the price of a limit swings back and forth if the plans that hold it are dropped
            keep[idle] |= np.isin(trip, plans.trip[np.diff(weights.indptr) > 0])
        if keep.all() and not len(new.trip):
            return self.shares[number]
        rows = np.append(np.flatnonzero(keep), len(flow) + np.arange(len(new.trip)))
        rows = rows[np.argsort(np.append(plans.trip, new.trip)[rows], kind="stable")]
        first_flow = pricer.trips.rate[new.trip] * self.empty[new.trip]
        return self._share(chosen(plans, rows, new), np.append(flow, first_flow)[rows])

    def _share(self, plans: Plans, flow: Floats) -> Share:
        contested = np.zeros(len(flow), bool)
        contested[1:] = plans.trip[1:] == plans.trip[:-1]
        contested[:-1] |= contested[1:]
        rows, settled = np.flatnonzero(contested), np.where(contested, 0, flow)
        load = loads_of(plans, settled, self.arcs, self.chargers)
        weights = weights_of(self.terms, self.pricer.trips, plans) if self.terms else None
        return Share(plans, flow, rows, chosen(plans, rows), load, weights)

    def _gather(self, shares: list[Share]) -> None:
        self.shares, self.plans = shares, joined([share.contested for share in shares])
        self.flow = np.concatenate([share.flow[share.rows] for share in shares])
        self.settled_load = sum((share.settled_load for share in shares[1:]), shares[0].settled_load)
        if self.terms:
            from scipy.sparse import vstack  # slow to import

            self.weights = vstack([share.weights[share.rows] for share in shares])

    def _scatter(self) -> None:
        """Hand the levelled flows back to their batches."""
        ends = np.cumsum([len(share.rows) for share in self.shares])
        for share, flow in zip(self.shares, np.split(self.flow, ends[:-1]), strict=True):
            share.flow[share.rows] = flow
