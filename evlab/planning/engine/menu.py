"""A sample of one future's trips, and the plans that have been found for them.

The program chooses among these plans, and the search screens its moves on their equilibrium. The roads keep
today's times. No figure of a result comes from a menu.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.kernels.plans import costs_of, joined, room_for
from evlab.core.model import FirstCome, Scenario
from evlab.core.model.queue import erlang_wait
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.solvers.arrays import every_resource, fixed_costs
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.trips import trips_of
from evlab.planning.engine.buildable import UNLIMITED, Sites
from evlab.planning.engine.kernels import KnownPlans, balance
from evlab.planning.engine.tuning import Tuning

BUSY = 1 - np.geomspace(1, 1e-4, 90)  # the utilisations at which a queue is tabulated
HASH_BITS = 40


class Menu:
    """The trips that a station could help, and their known plans, sorted by trip.

    Attributes:
        base: The share of the electric demand that is served with no station.
        rate, stake: By sampled trip: the vehicles an hour that it stands for, and 1 if it needs a charge.
        trip, slack: By plan: its trip, and the minutes that it may wait before the driver does without it.
        station, minutes: By plan and stop. Rows are filled up with the station -1.
        price: By station, its wait at the last equilibrium.
    """

    def __init__(self, scenario: Scenario, times: Floats, tuning: Tuning, tick: Callable[[], None]) -> None:
        built = scenario.replace(chargers=scenario.chargers + scenario.candidates, candidates=())
        self.law = law_of(scenario)
        self.price = np.zeros(len(built.chargers))
        self._arcs = len(times)
        self._free = every_resource(built, np.append(times, self.price + 1) + fixed_costs(built))

        # With no station, a trip gives up or takes a slow road. That shows the cost that a plan must beat.
        trips = trips_of(scenario)
        trips = trips.only(trips.vehicle < len(scenario.fleet))
        priced = Pricer(scenario.replace(chargers=()), trips, tick).price(
            room_for(0, 0, 0), self._free[: len(times)]
        )
        plans = joined(priced.plans)
        needy = np.isin(np.arange(len(trips)), plans.trip[plans.unserved])
        helped = np.flatnonzero(needy | (priced.best > priced.by_road + tuning.blur))
        self.demand = float(trips.rate.sum())
        self.base = float(trips.rate[~needy & np.isfinite(priced.best)].sum()) / self.demand
        rows, self.rate = sample(trips.rate[helped], tuning.trips)
        self.stake = 1.0 * needy[helped[rows]]
        self.blur = tuning.blur if len(rows) < len(helped) else tuning.blur / 10
        self._limit = priced.best[helped[rows]]
        sampled = replace(trips.only(helped[rows]), rate=self.rate)
        self._pricer = Pricer(built, sampled, tick, shortcut=False) if len(rows) else None

        self._key = self.trip = np.empty(0, np.int64)  # a key is a plan's trip, and then a hash of its stops
        self.slack = np.empty(0)
        self.station: Ints = np.empty((0, 1), np.int32)
        self.minutes = np.empty((0, 1))
        self._salt = np.append(np.random.default_rng(0).integers(2**HASH_BITS, size=len(self.price)), 0)
        self._among: tuple[bytes, KnownPlans] | None = None

    def learn(self, waits: Iterable[Floats], tick: Callable[[], None]) -> None:
        """Add each trip's best plan at each of these vectors of waits. A closed station's is infinite."""
        if not self._pricer:
            return
        self._pricer.workers.tick = tick
        found = []
        for wait in waits:
            cost = self._free.copy()
            by_minute, by_visit = cost[self._arcs : self._arcs + 2 * len(wait)].reshape(2, -1)
            (by_visit if self.law[0] else by_minute)[:] += np.nan_to_num(wait, posinf=0)
            by_minute[np.isinf(wait)] = np.inf
            plans = joined(self._pricer.beat(self._limit, cost, rough=True).plans)
            slack = self._limit[plans.trip] - costs_of(plans, self._free, self._arcs)
            found.append((plans.trip, slack, np.diff(plans.first_stop), plans.stops))
        if found:
            self._add(*map(np.concatenate, zip(*found, strict=True)))

    def _add(self, trip: Ints, slack: Floats, counts: Ints, stops: np.ndarray) -> None:
        filled = np.arange(counts.max(initial=self.station.shape[1])) < counts[:, None]
        station = np.full(filled.shape, -1, np.int32)
        station[filled] = stops["charger"]
        minutes = np.zeros(filled.shape)
        minutes[filled] = stops["minutes"]
        hashes = (self._salt[station] * (1 + minutes.astype(np.int64))).sum(axis=1) % 2**HASH_BITS
        keys = np.append(self._key, trip.astype(np.int64) << HASH_BITS | hashes)
        self._key, kept = np.unique(keys, return_index=True)
        wider = ((0, 0), (0, filled.shape[1] - self.station.shape[1]))
        self.station = np.concatenate([np.pad(self.station, wider, constant_values=-1), station])[kept]
        self.minutes = np.concatenate([np.pad(self.minutes, wider), minutes])[kept]
        self.slack = np.append(self.slack, slack)[kept]
        self.trip = self._key >> HASH_BITS
        self._among = None

    def among(self, rows: Ints) -> KnownPlans:
        """The known plans that stop only at these stations, which are numbered in this order."""
        if not self._among or self._among[0] != rows.tobytes():
            number = np.full(len(self.price) + 1, -2, np.int32)
            number[rows] = np.arange(len(rows))
            number[-1] = -1
            usable = np.arange(len(self.trip))
            for stop in self.station.T:
                usable = usable[number[stop[usable]] > -2]
            first = np.flatnonzero(np.diff(self.trip[usable], prepend=-1))
            trips = self.trip[usable[first]]
            by_trip: tuple[Any, Any, Any] = (
                np.append(first, len(usable)),
                self.rate[trips],
                self.stake[trips],
            )
            by_plan = self.slack[usable], number[self.station[usable]], self.minutes[usable]
            self._among = rows.tobytes(), KnownPlans(*by_trip, *by_plan, self.blur, *self.law)
        return self._among[1]

    def solve(self, plugs: Ints, factor: float, price: Floats) -> tuple[float, float, Floats]:
        """The share served, the delay less a constant, and by open station its minutes, visits and squares.

        The demand is multiplied by `factor`. `price` holds the waits to start from, and gets those found.
        """
        rows = np.flatnonzero(plugs)
        tables = np.array([queue_table(count) for count in plugs[rows].tolist()]).reshape(-1, 2, len(BUSY))
        plans = self.among(rows)
        waits = price[rows] * (plugs[rows] < UNLIMITED)
        queues = plugs[rows].astype(float), tables[:, 0].copy(), tables[:, 1].copy()
        sums = balance(plans._replace(rate=factor * plans.rate), *queues, waits)
        price[:] = 0
        price[rows] = waits.clip(0)
        self.price = price
        served, saved, _ = sums[-1] / (factor * self.demand)
        return self.base + served, -saved, sums[:-1]

    def gains(self, opened: Flags) -> pd.Series:
        """By set of closed sites, roughly what trips would gain from opening it, at the last waits."""
        closed = np.append(~opened, False)[self.station]
        waits = np.append(self.price * opened, 0)[self.station] * (1 if self.law[0] else self.minutes)
        margin = self.slack - waits.sum(axis=1)
        now = np.zeros(len(self.rate))
        np.maximum.at(now, self.trip, margin * ~closed.any(axis=1))
        rows = np.flatnonzero(margin > now[self.trip])
        trip = self.trip[rows]
        # A trip that is won counts 1, and so do as many minutes saved as the longest slack.
        worth = (now[trip] == 0) * self.stake[trip] + (margin[rows] - now[trip]) / self.slack.max(initial=1)
        needs = pd.DataFrame(
            {"set": (self._salt[self.station[rows]] * closed[rows]).sum(axis=1), "trip": trip}
        )
        needs = needs.assign(gain=worth * self.rate[trip], plan=rows).drop_duplicates(["set", "trip"])
        sets = needs.groupby("set").agg({"gain": "sum", "plan": "first"}).nlargest(len(opened), "gain")
        names = [Sites(self.station[plan][closed[plan]].tolist()) for plan in sets["plan"]]
        return pd.Series(sets["gain"].to_numpy(), pd.Index(names, object))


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


@lru_cache(maxsize=4096)
def queue_table(plugs: int) -> Floats:
    """Loads and the M/M/c waits at them, in visit lengths. A slight slope makes the table invertible."""
    waits = [erlang_wait(busy * plugs, plugs)[0] if plugs < UNLIMITED else 0 for busy in BUSY.tolist()]
    return np.array([BUSY * plugs, waits + 1e-5 * BUSY])
