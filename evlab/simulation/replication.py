"""One replication: its random draws, and the renewal of the arrays that the kernels use up."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evlab.core.kernels.heap import Records
from evlab.core.kernels.labels import empty_search
from evlab.core.kernels.plans import Plans, chosen, room_for
from evlab.simulation.blueprint import START, Blueprint, spread_of, table_of
from evlab.simulation.departures import ProfileClock
from evlab.simulation.kernels.diverting import advance_and_divert
from evlab.simulation.kernels.guidance import OUT_OF_LABELS, OUT_OF_PLANS
from evlab.simulation.kernels.loop import EVENTS_AT_ONCE, advance_on_plans
from evlab.simulation.kernels.replanning import advance_and_replan
from evlab.simulation.kernels.state import ARRIVAL, CAR, FINISHED, NONE

DRAWS = 16_384  # random numbers are drawn this many at a time
EFFORT = 500_000  # events, or their worth in searches, between chances to stop: some hundredths of a second


class Replication:
    """Arrivals go on after the last measured vehicle has set off, so that it meets the same traffic."""

    def __init__(self, blueprint: Blueprint, number: int, *, counting: bool) -> None:
        settings = blueprint.settings
        self.blueprint, self.world = blueprint, blueprint.world(counting=counting)
        self.guide = blueprint.guide() if blueprint.policy.searches else None
        self.bookings = blueprint.bookings() if blueprint.policy.name == "divert" else None
        self.horizon = settings.duration + blueprint.policy.long_trip
        arrivals, self.lengths = np.random.default_rng([settings.seed, number]).spawn(2)
        self.arrivals, self.spread = self._arrivals(arrivals), spread_of(blueprint.scenario, settings)
        self._make_room_for_plans()

    @property
    def done(self) -> float:
        """The part of its time that has passed."""
        warmup = self.blueprint.settings.warmup
        return min((self.world.clock["now"][0] + warmup) / (self.horizon + warmup), 1.0)

    def advance(self, effort: float = EFFORT) -> bool:
        """Go on for a moment. False once every vehicle has finished."""
        self._renew()
        self.world.clock["effort"] = effort
        if self.guide is None:
            return advance_on_plans(self.world) != FINISHED
        if self.bookings is None:
            reason = advance_and_replan(self.world, self.guide)
        else:
            reason = advance_and_divert(self.world, self.guide, self.bookings)
        if reason == OUT_OF_PLANS:
            self._make_room_for_plans()
        elif reason == OUT_OF_LABELS:
            guide, bands = self.guide, self.blueprint.bands
            self.guide = guide._replace(
                work=empty_search(guide.graph, guide.costs, 4 * len(guide.work.labels), bands)
            )
        return reason != FINISHED

    def _arrivals(self, rng: np.random.Generator) -> Iterator[Records]:
        """A Poisson process whose rate follows the profile, by inverting the profile's integral."""
        blueprint, demand = self.blueprint, ProfileClock(self.blueprint.scenario)
        settings, stack = blueprint.settings, blueprint.fleet.batteries
        kind, rate = blueprint.streams["electric_kind"], blueprint.rate.sum() / 60
        start, reserve, full = (np.take(kwh, kind) for kwh in (stack.start, stack.reserve, stack.full))
        now, end = demand.until(-settings.warmup), demand.until(self.horizon)
        while now < end:
            count = int(min(DRAWS, 1.1 * rate * (end - now) + 32))
            integral = now + rng.standard_exponential(count).cumsum() / rate
            now, integral = integral[-1], integral[: integral.searchsorted(end)]
            stream = blueprint.lottery.draw(rng, len(integral))
            level = start[stream]
            if settings.initial:
                level = np.maximum(
                    rng.uniform(*settings.initial, len(stream)) * full[stream], reserve[stream]
                )
            yield table_of(ARRIVAL, len(stream), time=demand.time_of(integral), level=level, stream=stream)
        yield table_of(ARRIVAL, 1, time=np.inf)

    def _renew(self) -> None:
        world, clock = self.world, self.world.clock[0]
        calendar, roads, sites = world.calendar, world.roads, world.sites
        new: dict[str, Any] = {}
        if clock["arrived"] == len(world.arrivals):
            new["arrivals"], clock["arrived"] = next(self.arrivals), 0
        if self.spread and clock["drawn"] == len(sites.stretches):
            stretches = self.lengths.standard_gamma(1 / self.spread, DRAWS) * self.spread
            new["sites"], clock["drawn"] = sites._replace(stretches=stretches), 0
        if clock["entries"] == len(roads.ring):
            in_order = np.roll(roads.ring, -clock["oldest"])
            new["roads"], clock["oldest"] = roads._replace(ring=_doubled(in_order)), 0
        if clock["events"] + clock["chained"] + EVENTS_AT_ONCE >= len(calendar.heap):
            calendar = calendar._replace(heap=_doubled(calendar.heap))
        for name, rows in (("log", clock["logged"]), ("paths", clock["links"])):
            if rows >= len(getattr(world, name)):
                new[name] = _doubled(getattr(world, name))
        if clock["free"] == NONE:
            have = clock["free"] = len(world.cars)
            more = table_of(CAR, max(have, START), plan=NONE, next=np.arange(max(have, START)) + have + 1)
            more["next"][-1] = NONE
            new["cars"] = _doubled(world.cars, len(more))
            new["cars"][have:] = more
            calendar = calendar._replace(chain=_doubled(calendar.chain, len(more)))
            if self.guide:
                self.guide = self.guide._replace(refused=_with_zeros(self.guide.refused, len(more)))
            if self.bookings:
                self.bookings = self.bookings._replace(by_car=_with_zeros(self.bookings.by_car, len(more)))
        self.world = world._replace(calendar=calendar, **new)

    def _make_room_for_plans(self) -> None:
        """Forget the plans that no car follows any more, and leave space for as many again as remain."""
        if self.guide is None:
            return
        plans, cars, shared = self.world.plans, self.world.cars, len(self.blueprint.plans.trip)
        own = np.flatnonzero(cars["plan"] >= shared)
        kept = chosen(plans, cars["plan"][own].astype(np.int64))
        cars["plan"][own], self.guide.desk["plans"] = shared + np.arange(len(own)), shared + len(own)
        self.guide.fallbacks["trip"] = NONE
        longest = len(self.guide.work.labels)  # no plan has more arcs or stops
        spare = np.array([START, longest, longest]) + 2 * _sizes(kept)
        used = _sizes(self.blueprint.plans)
        if (_sizes(plans) < used + spare).any():
            plans = room_for(*(used + 2 * spare))
            _write(plans, 0, self.blueprint.plans)
        _write(plans, shared, kept)
        self.world = self.world._replace(plans=plans)


def _sizes(plans: Plans) -> Any:
    return np.array([len(plans.trip), len(plans.arcs), len(plans.stops)])


def _write(room: Plans, row: int, plans: Plans) -> None:
    """Put the arcs and stops of these plans in `room`, from this row on."""
    for first, items, own_first, own in (
        (room.first_arc, room.arcs, plans.first_arc, plans.arcs),
        (room.first_stop, room.stops, plans.first_stop, plans.stops),
    ):
        items[first[row] : first[row] + len(own)] = own
        first[row : row + len(own_first)] = first[row] + own_first


def _with_zeros(table: Any, rows: int) -> Any:
    return np.concatenate([table, np.zeros((rows, table.shape[1]), table.dtype)], dtype=table.dtype)


def _doubled(records: Records, more: int = 0) -> Records:
    """A copy with as many rows again, or `more`, left as they come."""
    longer = np.empty(len(records) + (more or len(records)), records.dtype)
    longer[: len(records)].view(np.uint8)[:] = records.view(np.uint8)  # many times quicker than by field
    return longer
