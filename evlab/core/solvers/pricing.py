"""Column generation's pricing step: every trip's best plan at given costs, a batch of origins at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from evlab.core.kernels.battery import Battery
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, empty_search
from evlab.core.kernels.plans import Plans, costs_of, first_of, room_for
from evlab.core.kernels.pricing import Block, Forest, by_search, by_tree, grow_forest
from evlab.core.kernels.segments import ROUNDING
from evlab.core.kernels.trees import empty_tree, no_orders
from evlab.core.model import Scenario
from evlab.core.model.queue import Usage
from evlab.core.model.tables import Floats, Ints
from evlab.core.solvers.arrays import (
    NO_BATTERY,
    battery_of,
    every_resource,
    graphs_of,
    uniform_pace,
    usage_in,
)
from evlab.core.solvers.drivers import TIE, Drivers
from evlab.core.solvers.planner import bands_for, levelled_energy, search_costs
from evlab.core.solvers.trips import Trips, vehicle_of

T = TypeVar("T")
ARCS_A_BATCH = 2_500_000  # origins × arcs: short enough for Ctrl-C, long enough to hide Python's share
SEARCH_WEIGHT = 8  # a label search counts as this many trees
SLACK = 0.2  # how stale a known plan may be and still guide the search, as a part of the largest detour
FEW_LABELS = 2.5  # for each node: with fewer, the bound on energy takes longer to work out than it saves
MOST_REMEMBERED = 100_000_000  # origins × nodes, at four bytes each


@dataclass
class Batch:
    """A run of origins with the trips of every vehicle from them, and what is kept between rounds."""

    origins: Ints
    trips: dict[int, tuple[slice, Ints]]  # by vehicle: its rows, and where those of each origin begin
    first_target: Ints
    targets: Ints
    orders: dict[object, Ints] = field(default_factory=dict)
    labels: dict[int, float] = field(default_factory=dict)  # by vehicle: made by a search, for each node
    room: int = 1  # doubled whenever a kernel runs out


class Rates(NamedTuple):
    """One round's costs, as each vehicle sees them."""

    cars: Floats  # by slot of the graph
    own: dict[int, Floats]  # likewise, for vehicles that weigh tolls differently
    search: dict[int, Costs]  # empty in a round with no label search
    allowance: Floats  # by trip
    slowed: dict[int, Floats]  # by slot, for vehicles with a top speed: the costs of their conventional twins
    batteries: dict[int, Battery]
    breaks: Floats  # by trip: the least cost of its breaks


class Priced(NamedTuple):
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
        self.scenario, self.trips, self.executor, self.tick = scenario, trips, executor, tick
        self.graph, self.back = graphs_of(scenario.network)
        self.drivers = Drivers(scenario, trips)
        self.batteries = {kind: battery_of(scenario, vehicle_of(scenario, kind)) for kind in trips.spans}
        self.paces = {
            kind: shortcut and kind not in self.drivers.premiums and uniform_pace(scenario, battery)
            for kind, battery in self.batteries.items()
        }
        self.batches = list(self._batches())
        self.by_road = np.zeros(len(trips))
        self.detour = np.zeros(len(trips))  # what the battery added to each trip's cost at the last search
        self.searched = np.zeros(len(trips), bool)  # whether a tree could not then solve it
        origins = sum(len(batch.origins) for batch in self.batches)
        self.remember = origins * len(self.graph.through) <= MOST_REMEMBERED

    def _batches(self) -> Iterator[Batch]:
        trips, (pair_origin, pair_destination) = self.trips, self.trips.pairs
        origins = pair_origin[np.diff(pair_origin, prepend=-1) > 0]
        electric = sum(len(battery.energy) > 0 for battery in self.batteries.values())
        work = len(origins) * len(self.graph.arc) * (1 + SEARCH_WEIGHT * electric)
        count = 1 if work < ARCS_A_BATCH / 100 else 2 + 2 * (work // ARCS_A_BATCH // 2)
        for own in np.array_split(origins, min(count, len(origins))):
            edges, rows = np.append(own, own[-1] + 1).astype(np.int32), {}
            for kind, span in trips.spans.items():
                first = np.searchsorted(trips.origin[span], edges).astype(np.int32)
                rows[kind] = slice(span.start + first[0], span.start + first[-1]), first - first[0]
            yield Batch(own, rows, np.searchsorted(pair_origin, edges).astype(np.int32), pair_destination)

    def each(self, job: Callable[[int], T]) -> Iterator[T]:
        """Run a job for the number of each batch, on all threads, and give the results in order."""
        # Only the main thread hears Ctrl-C, so it takes the first batch if that may compile kernels.
        alone = 0 if by_tree.signatures and (by_search.signatures or not self.scenario.fleet) else 1  # type: ignore[attr-defined]
        run = self.executor.map if self.executor and len(self.batches) > 1 else map
        for mapper, numbers in ((map, range(alone)), (run, range(alone, len(self.batches)))):
            for result in mapper(job, numbers):
                yield result
                self.tick()

    def price(self, known: Plans, cost: Floats) -> Priced:
        """Price all trips. `cost` is by resource, and may end after the chargers' minutes."""
        cost, best = every_resource(self.scenario, cost), np.full(len(self.trips), np.inf)
        np.minimum.at(best, known.trip, costs_of(known, cost, len(self.graph.arc)))
        rates = self.rates(cost)
        found = self.each(lambda number: self.improve(self.batches[number], rates, best))
        return Priced(best, self.by_road, [plans for batch in found for plans in batch])

    def rates(self, cost: Floats, *, search: bool = True, load: Floats | None = None) -> Rates:
        """The costs of resources, made ready for `improve`. The last one, 1 or 0, weighs fixed costs.

        The search cannot weigh minutes squared, so it takes their tangent at each charger's mean visit in
        `load`. That matters only to the system optimum of first-come queues, which is not claimed as proved.
        """
        arc, (minute, visit, square), weight = (
            cost[: len(self.graph.arc)],
            usage_in(self.scenario, cost),
            cost[-1],
        )
        if load is not None and square.any():
            usage: Usage = usage_in(self.scenario, load)
            mean = usage.minutes / np.maximum(usage.visits, 1e-9)
            minute, visit = np.maximum(minute + 2 * square * mean, 0), visit - square * mean**2
        own, costs = {}, {}
        for kind, battery in self.batteries.items():
            extra = self.drivers.premiums.get(kind)
            arcs = np.maximum(arc + weight * extra.arc, 0) if extra else arc
            if extra and (extra.arc != self.drivers.slower.get(kind, 0)).any():
                own[kind] = arcs[self.graph.arc]
            if search and len(battery.energy):
                minutes = np.maximum(minute + weight * extra.minute, 0) if extra else minute
                kwh = weight * extra.kwh if extra else 0.0
                costs[kind] = search_costs(self.back, battery, arcs, minutes, kwh, np.maximum(visit, 0))
        allowance = self.drivers.allowance + TIE
        return Rates(
            arc[self.graph.arc],
            own,
            costs,
            np.where(np.isinf(allowance), np.inf, 0) if not weight else allowance,
            {kind: (arc + weight * extra)[self.graph.arc] for kind, extra in self.drivers.slower.items()},
            # Where a rest by the roadside costs nothing, breaks never bind.
            {kind: it._replace(rest=weight * it.rest) for kind, it in self.batteries.items()},
            weight * self.drivers.breaks,
        )

    def improve(self, batch: Batch, rates: Rates, best: Floats) -> list[Plans]:
        """Lower `best` for a batch's trips, and return the plans that do so: at most one for each trip."""
        usual, found = cache(partial(self._forest, batch, rates.cars, None)), []
        for kind, (rows, first) in batch.trips.items():
            cars = (
                self._forest(batch, rates.slowed[kind], ("slowed", kind)) if kind in rates.slowed else usual()
            )
            known, size = best[rows].copy(), rows.stop - rows.start
            unsolved = np.ones(size, bool) if rates.search else ~self.searched[rows]
            ends, breaks = self.trips.destination[rows], rates.breaks[rows]
            block = Block(batch.origins, first, ends, best[rows], np.zeros(size), unsolved, breaks)
            patient = size and rates.allowance[rows.start] < np.inf
            if patient:
                sources = np.repeat(np.arange(len(batch.origins)), np.diff(first))
                give_up = cars.distance[sources, block.destinations] + breaks + rates.allowance[rows]
                np.minimum(known, give_up, out=block.best)
            new = self._serve(batch, kind, block, rates, cars)
            if patient and (left := (block.best >= give_up) & (known > give_up * (1 + 10 * ROUNDING))).any():
                by_car = block._replace(best=np.full(size, np.inf), unsolved=left)
                new.append(
                    self._with_room(
                        batch, by_car, partial(by_tree, self.graph, cars, NO_BATTERY, 0.0, by_car)
                    )
                )
                new[-1].unserved[:] = True
            for plans in new:
                plans.trip[:] += rows.start
                self.drivers.fix_costs(plans, kind)
            found += [plans for plans in new if len(plans.trip)]
        return found

    def _serve(self, batch: Batch, kind: int, block: Block, rates: Rates, cars: Forest) -> list[Plans]:
        """Try in turn the shortest path, Theorem 1 and the label search."""
        battery, rows = rates.batteries[kind], batch.trips[kind][0]

        def along(forest: Forest, rate: float) -> Plans:
            return self._with_room(batch, block, partial(by_tree, self.graph, forest, battery, rate, block))

        found = [along(self._forest(batch, rates.own[kind], kind) if kind in rates.own else cars, 0.0)]
        if rates.search or not len(battery.energy):
            self.by_road[rows], self.searched[rows] = block.bound, block.unsolved
        else:
            self.searched[rows] |= block.unsolved
        if kind not in rates.search or not block.unsolved.any():
            return found
        costs = rates.search[kind]
        if (pace := self.paces[kind]) and (rate := pace * costs.minute[0]):
            weight = rates.cars + rate * levelled_energy(self.graph, battery)
            found.append(along(self._forest(batch, weight, ("Theorem 1", kind)), rate))
        if block.unsolved.any():
            found.append(self._search(batch, kind, block, battery, costs))
        np.subtract(block.best, self.by_road[rows], out=self.detour[rows], where=np.isfinite(block.best))
        return found

    def _search(self, batch: Batch, kind: int, block: Block, battery: Battery, costs: Costs) -> Plans:
        detour, nodes = self.detour[batch.trips[kind][0]], len(self.graph.through)
        # The known plan is the best guess, unless traffic has since made it far dearer than the last best.
        likely = block.bound + detour
        stale = block.best > likely + SLACK * detour.max() if kind in batch.labels else np.isinf(block.best)
        guess = np.where(stale, likely, block.best)
        if batch.labels.get(kind, np.inf) < FEW_LABELS:
            costs = costs._replace(rates=costs.rates[:1], backward=costs.backward[:1])
        made = np.zeros(len(batch.origins), np.int32)

        def by_labels(out: Plans) -> int:
            work = empty_search(self.graph, costs, batch.room * (4096 + 64 * nodes), bands_for(battery))
            return by_search(self.graph, self.back, battery, costs, block, guess, made, work, out)

        found = self._with_room(batch, block, by_labels)
        batch.labels[kind] = float(made[made > 0].sum() / max(np.count_nonzero(made), 1) / nodes)
        return found

    def _forest(self, batch: Batch, weight: Floats, key: object) -> Forest:
        orders = batch.orders.get(key)
        if orders is None:
            orders = no_orders(self.graph, len(batch.origins))
            if self.remember:
                batch.orders[key] = orders
        shape = len(batch.origins), len(self.graph.through)
        forest, scratch = Forest(np.empty(shape), np.empty(shape, np.uint32)), empty_tree(self.graph)
        grow_forest(
            self.graph, weight, batch.origins, batch.first_target, batch.targets, orders, scratch, forest
        )
        return forest

    def _with_room(self, batch: Batch, block: Block, fill: Callable[[Plans], int]) -> Plans:
        """Run a kernel, again with more room if it runs out."""
        best, unsolved, trips = block.best.copy(), block.unsolved.copy(), len(block.best)
        while True:
            out = room_for(trips, batch.room * (64 * trips + 1024), batch.room * (4 * trips + 1024))
            if (count := fill(out)) != OUT_OF_ROOM:
                return first_of(out, count)
            block.best[:], block.unsolved[:] = best, unsolved
            batch.room *= 2
