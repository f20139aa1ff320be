"""A quick model of the user optimum, on which the search tries many plans for each that it assigns.

It holds the roads at today's times, takes a sample of the trips that need a charge, and lets them choose
among the plans that pricing has found so far. No figure of a result comes from it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from evlab.core.kernels.plans import Plans, costs_of, joined, room_for
from evlab.core.model import FirstCome, Scenario
from evlab.core.model.queue import erlang_wait
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.arrays import every_resource, fixed_costs
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.trips import trips_of
from evlab.planning.building.kernels import KnownPlans, balance
from evlab.planning.building.problem import UNLIMITED

MOST_TRIPS = 4000
BLUR = 0.1, 1.0  # minutes: with all trips, and with a sample, each of which stands for many like it
BUSY = 1 - np.geomspace(1, 1e-4, 90)  # the utilisations at which a queue is tabulated


class Model:
    """One future's trips that need a charge, and the plans known for them.

    Attributes:
        trips: The sample, whose rates add up to those of all.
        base: The share of the electric demand that needs no charge.
        price: By station, its wait at the last equilibrium.
    """

    def __init__(self, scenario: Scenario, before: Flow, tick: Callable[[], None]) -> None:
        self.law, self.demand, self.arcs = law_of(scenario), before.electric_demand, len(before._times)
        built = scenario.replace(chargers=scenario.chargers + scenario.candidates, candidates=())
        self.price = np.zeros(len(built.chargers))
        self.free = every_resource(built, np.append(before._times, self.price + 1) + fixed_costs(built))

        # With no station, a trip that needs a charge gives up, which shows the cost that a plan must beat.
        trips = trips_of(scenario)
        trips, bare = trips.only(trips.vehicle < len(scenario.fleet)), scenario.replace(chargers=())
        priced = Pricer(bare, trips, tick).price(room_for(0, 0, 0), self.free[: self.arcs])
        plans = joined(priced.plans)
        needy = np.sort(plans.trip[plans.unserved])
        self.base = float(trips.rate[np.setdiff1d(plans.trip, needy)].sum()) / self.demand
        rows, rates = sample(trips.rate[needy], MOST_TRIPS)
        self.trips, self.give_up = replace(trips.only(needy[rows]), rate=rates), priced.best[needy[rows]]
        self.pricer = Pricer(built, self.trips, tick, shortcut=False) if len(rows) else None
        self.blur = BLUR[len(rows) < len(needy)]

        self.key, self.slack = np.empty(0, np.int64), np.empty(0)  # a key is a plan's trip, then a hash
        self.station, self.minutes = np.empty((0, 1), np.int32), np.empty((0, 1))
        self.salt = np.append(np.random.default_rng(0).integers(2**40, size=len(self.price)), 0)
        self._among: tuple[bytes, KnownPlans] | None = None

    def learn(self, opened: Flags, price: Floats, tick: Callable[[], None]) -> None:
        """Add each trip's best plan among the open stations, at these waits."""
        if not self.pricer:
            return
        cost, self.pricer.workers.tick = self.free.copy(), tick
        by_minute, by_visit = cost[self.arcs : self.arcs + 2 * len(price)].reshape(2, -1)
        (by_visit if self.law[0] else by_minute)[:] += price
        by_minute[~opened] = np.inf
        plans = joined(self.pricer.beat(self.give_up, cost, rough=True).plans)
        station, minutes = _padded(plans, self.station.shape[1])
        hashes = (self.salt[station] * (1 + minutes.astype(np.int64))).sum(axis=1) % 2**40
        self.key, kept = np.unique(np.append(self.key, plans.trip.astype(np.int64) << 40 | hashes), True)
        slack = self.give_up[plans.trip] - costs_of(plans, self.free, self.arcs)
        wider = ((0, 0), (0, station.shape[1] - self.station.shape[1]))
        self.station = np.concatenate([np.pad(self.station, wider, constant_values=-1), station])[kept]
        self.minutes = np.concatenate([np.pad(self.minutes, wider), minutes])[kept]
        self.slack, self._among = np.append(self.slack, slack)[kept], None

    def choices(self, rows: Ints) -> KnownPlans:
        """The known plans that stop only at these stations, which are numbered in this order."""
        if not self._among or self._among[0] != rows.tobytes():
            number = np.full(len(self.price) + 1, -2, np.int32)
            number[rows], number[-1] = np.arange(len(rows)), -1
            usable = np.flatnonzero((number[self.station] > -2).all(axis=1))
            trips, first = np.unique(self.key[usable] >> 40, return_index=True)
            plans = self.slack[usable], number[self.station[usable]], self.minutes[usable]
            found = KnownPlans(
                np.append(first, len(usable)), self.trips.rate[trips], *plans, self.blur, *self.law
            )
            self._among = rows.tobytes(), found
        return self._among[1]

    def solve(self, rows: Ints, plugs: Ints) -> tuple[float, float, Floats]:
        """The share served, the delay less a constant, and by station its minutes, visits and squares."""
        loads, waits = (
            np.array([_queue(count) for count in plugs.tolist()])
            .reshape(-1, 2, len(BUSY))
            .swapaxes(0, 1)
            .copy()
        )
        price = self.price[rows] * (plugs < UNLIMITED)
        sums = balance(self.choices(rows), plugs.astype(float), loads, waits, price)
        self.price[rows] = price.clip(0)
        return self.base + sums[-1, 0] / self.demand, -sums[-1, 1] / self.demand, sums[:-1]

    def covered(self, rows: Ints) -> float:
        """The share that these stations would serve with no queues."""
        return self.base + float(self.choices(rows).rate.sum()) / self.demand


def law_of(scenario: Scenario) -> tuple[bool, float]:
    """Whether queues are first come, first served, and the spread of visits."""
    return bool(scenario.queue), (scenario.queue or FirstCome()).spread


def sample(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """About so many rows, by systematic sampling in proportion to weight, and what each stands for."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    step = weights.sum() / most
    for _ in range(20):  # rows that weigh more than a step are all taken, and the rest share what is left
        light = weights < step
        step = weights[light].sum() / (most - np.count_nonzero(~light))
    light = weights < step
    rows = np.flatnonzero(~light | (np.diff(((weights * light).cumsum() / step + 0.5) // 1, prepend=0) > 0))
    return rows, np.where(light, step, weights)[rows]


def _padded(plans: Plans, width: int) -> tuple[Ints, Floats]:
    """The station and the minutes of each plan's stops, in a row of at least this width."""
    counts = np.diff(plans.first_stop)
    filled = np.arange(counts.max(initial=width)) < counts[:, None]
    station, minutes = np.full(filled.shape, -1, np.int32), np.zeros(filled.shape)
    station[filled], minutes[filled] = plans.stops["charger"], plans.stops["minutes"]
    return station, minutes


@lru_cache(maxsize=4096)
def _queue(plugs: int) -> Floats:
    """Loads and the M/M/c waits at them, in visit lengths. A slight slope makes the table invertible."""
    waits = [erlang_wait(busy * plugs, plugs)[0] if plugs < UNLIMITED else 0 for busy in BUSY.tolist()]
    return np.array([BUSY * plugs, waits + 1e-5 * BUSY])
