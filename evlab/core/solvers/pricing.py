"""Column generation's pricing step: every trip's best plan at given costs, a batch of origins at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from evlab.core.errors import InputError
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, empty_search
from evlab.core.kernels.plans import Plans, chosen, costs_of, first_of, room_for
from evlab.core.kernels.pricing import Block, Forest, by_search, by_tree, grow_forest
from evlab.core.kernels.segments import ROUNDING
from evlab.core.kernels.trees import Graph, empty_tree, no_orders
from evlab.core.model import Scenario
from evlab.core.model.queue import Usage
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.solvers.arrays import (
    NO_BATTERY,
    battery_of,
    every_resource,
    graphs_of,
    uniform_pace,
    usage_in,
)
from evlab.core.solvers.drivers import NO_TARIFF, TIE, Drivers, least_energies
from evlab.core.solvers.planner import LABELS_A_CALL, bands_for, levelled_energy, search_costs
from evlab.core.solvers.site_graph import SiteGraph, site_graph
from evlab.core.solvers.trips import Trips, vehicle_of
from evlab.core.solvers.workers import Workers

T = TypeVar("T")
ARCS_A_BATCH = 2_500_000  # origins × arcs: short enough for Ctrl-C, long enough to hide Python's share
SEARCH_WEIGHT = 8  # a label search counts as this many trees
SLACK = 0.2  # how stale a known plan may be and still guide the search, as a part of the largest detour
FEW_LABELS = 2.5  # for each node: with fewer, the bound on energy takes longer to work out than it saves
MOST_REMEMBERED = 100_000_000  # origins × nodes, at four bytes each
# The site graph is used where the roads have many nodes, and its stations and legs are few enough.
FEW_NODES, STATIONS_AN_ORIGIN, LEGS_AN_ARC = 1000, 4, 0.15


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
    slowed: dict[int, Floats]  # likewise, for the conventional twins of vehicles with a top speed
    allowance: Floats  # by trip, with the breaks that a conventional twin takes beyond the least
    breaks: Floats  # by trip: the least cost of its breaks
    batteries: dict[int, Battery]
    search: dict[int, Costs]  # empty in a round with no label search
    sites: dict[int, SiteGraph]  # for the vehicles that search one
    no_stop: dict[int, Costs]  # for those vehicles on the roads, with every charger closed
    rough: bool  # whether the site graphs are rough, so that a trip's best plan may be missed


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
        tick: Callable[[], None] | None = None,
        *,
        shortcut: bool = True,
    ) -> None:
        self.scenario, self.trips, self.workers = (
            scenario,
            trips,
            Workers(tick) if tick else Workers.current(),
        )
        self.graph, self.back = graphs_of(scenario.network)
        self.drivers = Drivers(scenario, trips)
        self.batteries = {kind: battery_of(scenario, vehicle_of(scenario, kind)) for kind in trips.spans}
        self.paces = {
            kind: shortcut and kind not in self.drivers.premiums and uniform_pace(scenario, battery)
            for kind, battery in self.batteries.items()
        }
        self.kernels = (by_tree, by_search) if scenario.fleet else (by_tree,)
        self.batches = list(self._batches())
        self.by_road = np.zeros(len(trips))
        self.detour = np.zeros(len(trips))  # what the battery added to each trip's cost at the last search
        self.searched = np.zeros(len(trips), bool)  # whether a tree could not then solve it
        self.paying = ""  # what the last tolls would pay a driver to do
        origins = sum(len(batch.origins) for batch in self.batches)
        self.remember = origins * len(self.graph.through) <= MOST_REMEMBERED

    def _batches(self) -> Iterator[Batch]:
        trips, (pair_origin, pair_destination) = self.trips, self.trips.pairs
        origins = pair_origin[np.diff(pair_origin, prepend=-1) > 0]
        electric = sum(len(battery.energy) > 0 for battery in self.batteries.values())
        work = len(origins) * len(self.graph.arc) * (1 + SEARCH_WEIGHT * electric)
        self.small = work < ARCS_A_BATCH / 100
        count = 1 if self.small else 2 + 2 * (work // ARCS_A_BATCH // 2)
        for own in np.array_split(origins, min(count, len(origins))):
            edges, rows = np.append(own, own[-1] + 1).astype(np.int32), {}
            for kind, span in trips.spans.items():
                first = np.searchsorted(trips.origin[span], edges).astype(np.int32)
                rows[kind] = slice(span.start + first[0], span.start + first[-1]), first - first[0]
            yield Batch(own, rows, np.searchsorted(pair_origin, edges).astype(np.int32), pair_destination)

    def each(self, job: Callable[[int], T], *kernels: Any) -> list[T]:
        """Run a job for the number of each batch, on all threads, and give the results in order."""
        # Only the main thread hears Ctrl-C, so it takes the first batch if that may compile `kernels`.
        numbers = range(len(self.batches))
        alone = 1 if self.small or not all(kernel.overloads for kernel in kernels) else 0
        return self.workers.map(job, numbers[:alone], small=True) + self.workers.map(job, numbers[alone:])

    def price(self, known: Plans, cost: Floats, **options: Any) -> Priced:
        """Price all trips, with the options of `rates`. `cost` may end after the chargers' minutes."""
        cost, best = every_resource(self.scenario, cost), np.full(len(self.trips), np.inf)
        np.minimum.at(best, known.trip, costs_of(known, cost, len(self.graph.arc)))
        rates = self.rates(cost, **options)
        found = self.each(lambda number: self.improve(self.batches[number], rates, best), *self.kernels)
        return Priced(best, self.by_road, [plans for batch in found for plans in batch])

    def beat(self, limit: Floats, cost: Floats, *, rough: bool = False) -> Priced:
        """Find each electric trip's best plan that costs less than its `limit`, or else keep the limit.

        It grows no trees, so it is the quicker way to try many sets of stations on the same roads. A trip is
        left out if its limit is 0, and a charger if its minutes cost infinitely much.
        """
        rates, best = (
            self.rates(every_resource(self.scenario, cost), rough=rough, wanted=limit > 0),
            limit.copy(),
        )

        def search(number: int) -> list[Plans]:
            batch, found = self.batches[number], []
            for kind in rates.search:
                block = self._block(batch, kind, rates, best, best[batch.trips[kind][0]] > 0)
                guess = np.where(block.best < np.inf, block.best, 0)
                found += self._finished(batch, kind, self._search(batch, kind, block, rates, guess))
            return found

        return Priced(
            best, self.by_road, [plans for batch in self.each(search, by_search) for plans in batch]
        )

    @cached_property
    def may_not_stop(self) -> Flags:
        """By trip: whether some road, however slow, might need no charge."""
        flags = np.zeros(len(self.trips), bool)
        for kind, rows in self.trips.spans.items():
            if len((battery := self.batteries[kind]).energy):
                with self.workers.in_use():
                    least = least_energies(self.scenario.network, battery, self.trips.only(rows))
                flags[rows] = least <= battery.start - battery.final + 1e-6
        return flags

    def _suits_sites(self, kind: int, costs: Costs, wanted: Flags | None) -> bool:
        """Whether the site graph is likely to be quicker than the roads. Either gives the same costs."""
        stations = len(np.unique(self.scenario.charger_nodes[costs.minute + costs.stop < np.inf]))
        rows, nodes = self.trips.spans[kind], len(self.graph.through)
        # No leg of the site graph can hold a crossing that is a break.
        if nodes < FEW_NODES or self.paces[kind] or (self.batteries[kind].driving < 0).any():
            return False
        # On roads, the labels at a node grow about as the width of the network.
        legs = stations * (stations + len(np.unique(self.trips.destination[rows])))
        if legs > LEGS_AN_ARC * len(self.graph.arc) * nodes**0.5:
            return False
        asked = slice(None) if wanted is None else wanted[rows]
        origins = np.unique(self.trips.origin[rows][asked][~self.may_not_stop[rows][asked]])
        return stations < STATIONS_AN_ORIGIN * len(origins)

    def rates(
        self,
        cost: Floats,
        *,
        search: bool = True,
        load: Floats | None = None,
        rough: bool = False,
        wanted: Flags | None = None,
        tolls: Floats | None = None,
    ) -> Rates:
        """The costs of resources, made ready for `improve`. The last one, 1 or 0, weighs fixed costs.

        The search cannot weigh minutes squared, so it takes their tangent at each charger's mean visit in
        `load`. That matters only to the system optimum of first-come queues, which is not claimed as proved.

        `tolls` are those of `Terms.tolls`. Whatever they would make pay its user is free instead.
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
        self.paying = ""
        on_arcs: Any = [0.0] * (len(self.scenario.fleet) + 1)
        on_kwh = on_arcs
        cars = arc
        if tolls is not None:
            on_arcs, on_kwh = np.split(tolls, [len(arc)], axis=1)
            cars = self._unpaid_arcs(arc + on_arcs[-1])
        own, costs = {}, {}
        for kind, battery in self.batteries.items():
            extra = self.drivers.premiums.get(kind, NO_TARIFF)
            arcs = cars
            if extra is not NO_TARIFF or tolls is not None:
                arcs = self._unpaid_arcs(arc + weight * extra.arc + on_arcs[kind])
                if (extra.arc != self.drivers.slower.get(kind, 0)).any() or np.any(
                    on_arcs[kind] != on_arcs[-1]
                ):
                    own[kind] = arcs[self.graph.arc]
            if search and len(battery.energy):
                minutes = np.maximum(minute + weight * extra.minute, 0)
                kwh = self._unpaid_kwh(battery, minutes, weight * extra.kwh + on_kwh[kind])
                costs[kind] = search_costs(self.back, battery, arcs, minutes, kwh, np.maximum(visit, 0))
        allowance = self.drivers.allowance + TIE + (self.drivers.breaks - self.drivers.owed)
        # Where a rest by the roadside costs nothing, breaks never bind.
        batteries = {kind: it._replace(rest=weight * it.rest) for kind, it in self.batteries.items()}
        with self.workers.in_use():
            sites = {
                kind: site_graph(self.scenario, batteries[kind], it, rough=rough)
                for kind, it in costs.items()
                if self._suits_sites(kind, it, wanted)
            }
        return Rates(
            cars[self.graph.arc],
            own,
            {kind: (cars + weight * extra)[self.graph.arc] for kind, extra in self.drivers.slower.items()},
            np.where(np.isinf(allowance), np.inf, 0) if not weight else allowance,
            weight * self.drivers.owed,
            batteries,
            costs,
            sites,
            {
                kind: search_costs(self.back, batteries[kind], costs[kind].arc, minute, 0, np.inf)
                for kind in sites
            },
            rough and bool(sites),
        )

    def _unpaid_arcs(self, cost: Floats) -> Floats:
        """The cost of each arc, raised to where none pays its user. Note one that would."""
        if cost.min() < -TIE:
            self.paying = f"to drive {self.scenario.network.describe(int(cost.argmin()))}"
        return np.maximum(cost, 0)

    def _unpaid_kwh(self, battery: Battery, minutes: Floats, kwh: Floats) -> Floats:
        """The same for a kWh at each charger."""
        if kwh.min(initial=0) == 0:
            return kwh
        # A kWh costs at least its minutes at the quickest pace, or none if it is taken during a break.
        steps = zip(battery.first_step, battery.end_step, strict=True)
        least = minutes * [min(battery.step_pace[first:end].min(), 1e9) for first, end in steps]
        floor = 0 if battery.rest else -least * (1 - 1e-9)
        if (pays := kwh < floor - TIE).any():
            self.paying = f"to charge at {self.scenario.chargers[pays.argmax()].label!r}"
        return np.maximum(kwh, floor)

    def refuse_paying(self) -> None:
        """Stop if the last tolls would pay a driver, for whom no plan would then be best."""
        if self.paying:
            raise InputError(
                f"At their prices, the terms would pay a driver {self.paying}. Make a negative weight or "
                "price smaller, or loosen a limit."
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
            block = self._block(batch, kind, rates, best, unsolved)
            patient = size and rates.allowance[rows.start] < np.inf
            if patient:
                sources = np.repeat(np.arange(len(batch.origins)), np.diff(first))
                give_up = cars.distance[sources, block.destinations] + block.breaks + rates.allowance[rows]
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
            found += self._finished(batch, kind, new)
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
            found += self._search(batch, kind, block, rates, self._guess(batch, kind, block))
        np.subtract(block.best, self.by_road[rows], out=self.detour[rows], where=np.isfinite(block.best))
        return found

    def _guess(self, batch: Batch, kind: int, block: Block) -> Floats:
        """The known plan's cost, unless traffic has since made it far dearer than the last best."""
        detour = self.detour[batch.trips[kind][0]]
        likely = block.bound + detour
        stale = block.best > likely + SLACK * detour.max() if kind in batch.labels else np.isinf(block.best)
        return np.where(stale, likely, block.best)

    def _search(self, batch: Batch, kind: int, block: Block, rates: Rates, guess: Floats) -> list[Plans]:
        """Search for the unsolved trips: on the site graph if there is one, and else on the roads."""
        battery, costs = rates.batteries[kind], rates.search[kind]
        made = np.zeros(len(batch.origins), np.int32)

        def by_labels(graph: Graph, back: Graph, battery: Battery, costs: Costs, block: Block) -> Plans:
            def fill(out: Plans) -> int:
                room = batch.room * (4096 + 64 * len(graph.through))
                work = empty_search(graph, costs, room, bands_for(battery), LABELS_A_CALL)
                return by_search(
                    graph, back, battery, costs, block, guess, made, work, self.workers.halt, out
                )

            return self._with_room(batch, block, fill) if block.unsolved.any() else room_for(0, 0, 0)

        if (sites := rates.sites.get(kind)) is None:
            if batch.labels.get(kind, np.inf) < FEW_LABELS:
                costs = costs._replace(rates=costs.rates[:1], backward=costs.backward[:1])
            found = by_labels(self.graph, self.back, battery, costs, block)
            batch.labels[kind] = made.sum() / max(np.count_nonzero(made), 1) / len(self.graph.through)
            return [found]
        origins, destinations = sites.origin[block.origins], sites.destination[block.destinations]
        on_sites = block._replace(origins=origins, destinations=destinations)
        found, batch.labels[kind] = sites.on_roads(by_labels(*sites[:4], on_sites)), np.inf
        if rates.rough:
            return [found]
        # The site graph has no plan without a stop. A slow road may make one, so the roads are searched too.
        direct = block._replace(unsolved=block.unsolved & self.may_not_stop[batch.trips[kind][0]])
        direct_plans = by_labels(self.graph, self.back, battery, rates.no_stop[kind], direct)
        return [chosen(found, np.flatnonzero(~np.isin(found.trip, direct_plans.trip))), direct_plans]

    def _block(self, batch: Batch, kind: int, rates: Rates, best: Floats, unsolved: Flags) -> Block:
        rows, first = batch.trips[kind]
        ends, bound = self.trips.destination[rows], np.zeros(len(unsolved))
        return Block(batch.origins, first, ends, best[rows], bound, unsolved, rates.breaks[rows])

    def _finished(self, batch: Batch, kind: int, found: list[Plans]) -> list[Plans]:
        """A block's plans, with their trips' own numbers and their fixed costs."""
        for plans in found:
            plans.trip[:] += batch.trips[kind][0].start
            self.drivers.fix_costs(plans, kind)
        return [plans for plans in found if len(plans.trip)]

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
            self.workers.check()
            block.best[:], block.unsolved[:] = best, unsolved
            batch.room *= 2
