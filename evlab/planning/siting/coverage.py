"""Which sets of candidates serve which trips, on empty roads with no queues."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from evlab.core.kernels.plans import joined
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.solvers.arrays import every_resource, fixed_costs
from evlab.core.solvers.drivers import TIE, conventional_costs
from evlab.core.solvers.pricing import FEW_NODES, Pricer
from evlab.core.solvers.trips import trips_of
from evlab.core.solvers.workers import Workers
from evlab.planning.siting.fleet_part import FleetPart
from evlab.planning.siting.kernels.cuts import Point, add_up

Check = Callable[[], None]
MOST_GROUPS = 500  # up to this many trips, each is a group of its own
# On large roads, ever larger samples of the sites show which trips can be served.
FIRST_SAMPLE, GROWTH = 100, 4
WITNESSES = 4  # the trips that are tried first, to show that a site is needed


class Coverage:
    """The trips whose service depends on the candidates, and all that has been learned of them.

    Attributes:
        trips: All the scenario's trips.
        rows: The rows of `trips` that are *at stake*: served by all candidates together, but not by none.
        weight: Each one's share of the electric demand.
        group: Each one's group. Those whose best plans stop first at one site have like cuts, and share one.
        hopeless: The rows of `trips` that even all candidates cannot serve.
        roadless: Those of them whose ends no road joins.
        base: The share that is served with no candidate.
        most: The share that is served with all.
        cost: Each candidate's.
    """

    def __init__(self, scenario: Scenario, check: Check) -> None:
        candidates, self.trips = scenario.candidates, trips_of(scenario)
        trips, count = self.trips, len(candidates)
        self.cost = np.array([each.site_cost for each in candidates])
        built = scenario.replace(chargers=[*scenario.chargers, *candidates], candidates=())
        electric, times = trips.vehicle < len(scenario.fleet), scenario.network.times()
        self._free = every_resource(
            built, np.append(times, np.ones(len(built.chargers))) + fixed_costs(built)
        )
        self._minutes = slice(len(times) + len(scenario.chargers), len(times) + len(built.chargers))
        self._workers = Workers(check)
        with self._workers.in_use():
            self._pricer = Pricer(built, trips)
            conventional = conventional_costs(scenario, trips, self._free[: len(times)])
        self._limit = conventional + self._pricer.drivers.allowance + TIE
        # Each trip has a bit for each site of its last plan.
        self._cover = np.zeros((len(trips), (count + 7) // 8), np.uint8)
        self._first_stop = np.zeros(len(trips), np.int32)
        self.roadless, self.demand = np.flatnonzero(np.isinf(conventional)), float(trips.rate[electric].sum())

        lost = needy = self._fail(np.zeros(count, bool), electric, check)[0]
        size = FIRST_SAMPLE if len(scenario.network.ids) >= FEW_NODES else count
        while size < count / 2:
            sample = np.random.default_rng(0).permutation(count) < size
            lost, size = self._fail(sample, lost, check, rough=True)[0], size * GROWTH
        lost = self._fail(np.ones(count, bool), lost, check)[0]
        rows, self.hopeless = np.flatnonzero(needy & ~lost), np.flatnonzero(lost)
        self.rows = rows[np.lexsort((trips.destination[rows], trips.vehicle[rows]))]
        self.weight: Floats = trips.rate[self.rows] / self.demand
        self.most = _tidy(1 - float(trips.rate[self.hopeless].sum()) / self.demand)
        self.base = self.share(np.zeros(len(self.rows), bool))
        alike = self._first_stop[self.rows] if len(self.rows) > MOST_GROUPS else self.rows
        self.group: Ints = np.unique(alike, return_inverse=True)[1].astype(np.int32)
        self._rising, self._popular = np.sort(self.weight), np.zeros(count)
        self._last = np.zeros(count, bool), np.zeros(len(self.rows), bool)

    @cached_property
    def _parts(self) -> list[tuple[FleetPart, slice]]:
        """Each vehicle type, and its run of the trips at stake."""
        pricer, vehicle = self._pricer, self.trips.vehicle[self.rows]
        rates = pricer.rates(self._free, wanted=np.zeros(len(self.trips), bool))
        starts = np.flatnonzero(np.diff(vehicle, prepend=-1))
        spans = map(slice, starts, [*starts[1:], None])
        with self._workers.in_use():
            rows = [(self.rows[own], own) for own in spans]
            return [
                (FleetPart(pricer, rates, each, self._limit[each], len(self.cost)), own) for each, own in rows
            ]

    def share(self, served: Flags) -> float:
        """The served share of all electric demand, given which trips at stake are served."""
        return _tidy(self.most - float(self.weight @ ~served))

    def served(self, chosen: Flags, check: Check) -> Flags:
        """Which trips at stake these candidates serve. This is exact."""
        known, served = self._last
        if (chosen != known).any():
            # A trip stays served while the sites of its last plan are open, and lost while no site is added.
            asked = np.zeros(len(self.trips), bool)
            asked[self.rows] = self._uncovered(chosen) & (served | (chosen > known).any())
            lost, cost = self._fail(chosen, asked, check)
            for part, own in self._parts:
                part.learn(_numbers(chosen), asked[self.rows[own]], cost[self.rows[own]])
            self._last = chosen.copy(), ~self._uncovered(chosen)
        return self._last[1]

    def needs(self, site: int, chosen: Flags, check: Check) -> bool:
        """Whether closing one of the chosen sites would lose a trip."""
        fewer, asked = chosen & (np.arange(len(chosen)) != site), np.zeros(len(self.trips), bool)
        exposed = self.served(chosen, check) & self._uncovered(fewer)
        asked[self.rows[exposed & ~self.estimate(fewer)][:WITNESSES]] = True
        return bool(self._fail(fewer, asked, check)[0].any() or (exposed > self.served(fewer, check)).any())

    def completed(self, chosen: Flags, share: float, check: Check) -> Flags:
        """These sites, with those of a known plan for the heaviest lost trips, enough to serve a share."""
        served = self.served(chosen, check)
        lost = np.flatnonzero(~served)[np.argsort(-self.weight[~served], kind="stable")]
        needed = lost[: 1 + np.searchsorted(self.weight[lost].cumsum(), share - self.share(served))]
        bits = np.bitwise_or.reduce(self._cover[self.rows[needed]], axis=0)
        return chosen | np.unpackbits(bits, count=len(chosen), bitorder="little").astype(bool)

    def estimate(self, chosen: Flags) -> Flags:
        """Which trips at stake these candidates are likely to serve. It is far quicker than `served`."""
        return np.concatenate(
            [np.empty(0, bool), *(part.likely_served(_numbers(chosen)) for part, _ in self._parts)]
        )

    def gains(self, chosen: Flags) -> tuple[float, Floats]:
        """Estimates of the share that these candidates serve, and of what each other one would add to it."""
        served, gain = self.estimate(chosen), np.zeros(len(chosen))
        for part, own in self._parts:
            part.add_gains(_numbers(chosen), self.weight[own], ~served[own], gain)
        return self.share(served), gain * ~chosen

    def separate(self, x: Floats, check: Check, neglect: float = 0.0) -> Floats:
        """For each group, a row such that at any `x` it serves at most `row[:-1] @ x + row[-1]`.

        At a whole `x` the rows are tight. Elsewhere the lightest trips, up to a weight of `neglect` in all,
        make do with the cuts that they have.
        """
        rows, whole = np.zeros((self.group.max() + 1, len(x) + 1)), bool(np.isin(x, (0, 1)).all())
        wanted = self.weight >= self._rising[np.searchsorted(self._rising.cumsum()[:-1], neglect)]
        if whole:
            wanted &= ~self.served(x > 0, check)
        # A cut lasts longer if it leaves out the sites that the relaxation has favoured.
        self._popular += x
        order = np.argsort(-self._popular, kind="stable").astype(np.int32)
        self._workers.tick = check
        with self._workers.in_use():
            for part, own in self._parts:
                slot = np.empty(len(part.limit), np.int32)
                bounds = part.cut(Point(x, _numbers(x > 0), order[x[order] <= 0], whole, wanted[own], slot))
                add_up(bounds.cuts, slot, self.weight[own], self.group[own], rows)
        return rows

    def _uncovered(self, chosen: Flags) -> Flags:
        """By trip at stake: whether its last plan stops at a site that is not chosen."""
        return np.asarray((self._cover[self.rows] & np.packbits(~chosen, bitorder="little")).any(axis=1))

    def _fail(
        self, chosen: Flags, asked: Flags, check: Check, *, rough: bool = False
    ) -> tuple[Flags, Floats]:
        """Search for the asked trips, and keep their plans' sites. Returns the lost ones, and all costs."""
        if not asked.any():
            return asked, self._limit
        cost, self._workers.tick = self._free.copy(), check
        cost[self._minutes][~chosen] = np.inf
        found = self._pricer.beat(np.where(asked, self._limit, 0), cost, rough=rough)
        plans, existing = joined(found.plans), len(self._pricer.scenario.chargers) - len(chosen)
        trip, site = np.repeat(plans.trip, np.diff(plans.first_stop)), plans.stops["charger"] - existing
        trip, site = trip[site >= 0], site[site >= 0]
        self._cover[plans.trip], self._first_stop[trip[::-1]] = 0, site[::-1]
        np.bitwise_or.at(self._cover, (trip, site >> 3), (1 << (site & 7)).astype(np.uint8))
        return asked & (found.best >= self._limit), found.best


def _numbers(chosen: Flags) -> Ints:
    return np.flatnonzero(chosen).astype(np.int32)


def _tidy(share: float) -> float:
    """The share without the rounding error that would show where nothing is served."""
    return share if share > 1e-14 else 0.0
