"""The pricing step: every trip's best plan at given costs, a block of origins at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from evlab.kernels.battery import Battery
from evlab.kernels.labels import OUT_OF_ROOM, Costs, empty_search
from evlab.kernels.plans import Plans, first_of, room_for
from evlab.kernels.pricing import Block, by_search, by_tree, cheapest_known
from evlab.kernels.trees import empty_tree, no_orders
from evlab.model import Scenario
from evlab.model.tables import Floats, Ints
from evlab.solvers.arrays import battery_of, graphs_of, uniform_pace
from evlab.solvers.planner import levelled_energy, search_costs
from evlab.solvers.trips import Trips, vehicle_of

ARCS_A_BLOCK = 500_000  # origins × arcs: short enough for Ctrl-C, long enough to hide Python's share
SEARCH_WEIGHT = 8  # a label search counts as this many trees
SLACK = 0.2  # how stale a known plan may be and still guide the search, as a part of the largest detour
MOST_REMEMBERED = 100_000_000  # origins × nodes, at four bytes each


@dataclass
class Batch:
    """A run of one vehicle type's trips, and what is kept for them between rounds."""

    vehicle: int
    start: int
    end: int
    origins: Ints
    first: Ints
    orders: dict[bool, Ints] = field(default_factory=dict)
    room: int = 1  # doubled whenever a kernel runs out


@dataclass
class Priced:
    """Each trip's least cost, that of its shortest path, and the new plans that beat the known ones."""

    best: Floats
    by_road: Floats
    plans: list[Plans]


class Pricer:
    """Prices trips. Origins are independent, so the answer is the same on any number of threads."""

    def __init__(
        self,
        scenario: Scenario,
        trips: Trips,
        executor: Executor | None = None,
        tick: Callable[[], None] = lambda: None,
        *,
        shortcut: bool = True,
    ) -> None:
        self.trips, self.executor, self.tick, self.first_call = trips, executor, tick, True
        self.graph, self.back = graphs_of(scenario.network)
        kinds = np.unique(trips.vehicle).tolist()
        self.batteries = {kind: battery_of(scenario, vehicle_of(scenario, kind)) for kind in kinds}
        self.paces = {kind: shortcut and uniform_pace(scenario, self.batteries[kind]) for kind in kinds}
        self.batches = [batch for kind in kinds for batch in self._batches(kind)]
        self.detour = np.zeros(len(trips))  # what the battery added to each trip's cost in the last round
        origins = sum(len(batch.origins) for batch in self.batches)
        self.cars = [batch for batch in self.batches if batch.vehicle == len(scenario.fleet)]
        self.remember = origins * len(self.graph.through) <= MOST_REMEMBERED

    def _batches(self, kind: int) -> Iterator[Batch]:
        start, end = np.searchsorted(self.trips.vehicle, [kind, kind + 1])
        origins = self.trips.origin[start:end]
        first = np.append(np.flatnonzero(np.diff(origins, prepend=-1)), len(origins)).astype(np.int32)
        work = (
            (len(first) - 1)
            * len(self.graph.arc)
            * (SEARCH_WEIGHT if len(self.batteries[kind].energy) else 1)
        )
        count = 1 if work < ARCS_A_BLOCK / 20 else 2 + 2 * (work // ARCS_A_BLOCK)
        for a, b in pairwise(np.unique(np.linspace(0, len(first) - 1, count + 1).astype(int))):
            rows = first[a : b + 1]
            yield Batch(kind, int(start + rows[0]), int(start + rows[-1]), origins[rows[:-1]], rows - rows[0])

    def price(self, known: Plans, cost: Floats) -> Priced:
        """Price all trips. `cost` is by arc, then by charger."""
        priced = self._price(self.batches, known, cost)
        np.subtract(priced.best, priced.by_road, out=self.detour, where=np.isfinite(priced.best))
        return priced

    def better_for_cars(self, known: Plans, cost: Floats) -> list[Plans]:
        """New plans for conventional cars alone, which need no search."""
        return self._price(self.cars, known, cost).plans

    def _price(self, batches: list[Batch], known: Plans, cost: Floats) -> Priced:
        arcs = len(self.graph.arc)
        priced = Priced(np.full(len(self.trips), np.inf), np.empty(len(self.trips)), [])
        costs = {
            kind: search_costs(self.back, battery, cost[:arcs], cost[arcs:])
            for kind, battery in self.batteries.items()
            if len(battery.energy) and any(batch.vehicle == kind for batch in batches)
        }
        job = partial(self._price_batch, known, cost, cost[self.graph.arc], costs, priced)
        # Only the main thread hears Ctrl-C, so it takes the first batch, in which kernels are compiled.
        alone = 1 if self.first_call else 0
        run = self.executor.map if self.executor and len(self.batches) > len(self.batteries) else map
        for mapper, part in ((map, batches[:alone]), (run, batches[alone:])):
            for plans in mapper(job, part):
                priced.plans += plans
                self.tick()
        self.first_call = False
        return priced

    def _price_batch(
        self,
        known: Plans,
        cost: Floats,
        weight: Floats,
        costs: dict[int, Costs],
        priced: Priced,
        batch: Batch,
    ) -> list[Plans]:
        own, size = slice(batch.start, batch.end), batch.end - batch.start
        start, end = np.searchsorted(known.trip, np.array([batch.start, batch.end], np.int32)).tolist()
        cheapest_known(known, start, end, cost, len(weight), priced.best)
        destinations, unsolved = self.trips.destination[own], np.ones(size, bool)
        block = Block(batch.origins, batch.first, destinations, priced.best[own], np.zeros(size), unsolved)
        battery = self.batteries[batch.vehicle]
        found = [self._by_tree(batch, block, battery, weight, 0.0)]
        priced.by_road[own] = block.bound
        if not unsolved.any():
            return found
        search = costs[batch.vehicle]
        if (pace := self.paces[batch.vehicle]) and (rate := pace * search.minute[0]):
            weight = weight + rate * levelled_energy(self.graph, battery)
            found.append(self._by_tree(batch, block, battery, weight, rate))

        # The known plan is the best guess, unless traffic has since made it far dearer than the last best.
        likely = block.bound + self.detour[own]
        guess = np.where(block.best > likely + SLACK * self.detour[own].max(), likely, block.best)

        def by_labels(out: Plans) -> int:
            work = empty_search(self.graph, search, batch.room * (4096 + 64 * len(self.graph.through)))
            return by_search(self.graph, self.back, battery, search, block, guess, work, out)

        return [*found, self._with_room(batch, block, by_labels)] if unsolved.any() else found

    def _by_tree(self, batch: Batch, block: Block, battery: Battery, weight: Floats, rate: float) -> Plans:
        tree = empty_tree(self.graph)
        orders = batch.orders.get(rate > 0)
        if orders is None:
            orders = no_orders(self.graph, len(batch.origins) if self.remember else 1)
            if self.remember:
                batch.orders[rate > 0] = orders
        return self._with_room(
            batch, block, partial(by_tree, self.graph, weight, battery, rate, block, orders, tree)
        )

    def _with_room(self, batch: Batch, block: Block, fill: Callable[[Plans], int]) -> Plans:
        """Run a kernel, again with more room if it runs out."""
        best, unsolved, trips = block.best.copy(), block.unsolved.copy(), len(block.best)
        while True:
            out = room_for(trips, batch.room * (64 * trips + 1024), batch.room * (4 * trips + 1024))
            if (count := fill(out)) != OUT_OF_ROOM:
                out.trip[:count] += batch.start
                return first_of(out, count)
            block.best[:], block.unsolved[:] = best, unsolved
            batch.room *= 2
