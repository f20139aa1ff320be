"""One vehicle type's trips at stake, judged on its table of sites."""

import numpy as np

from evlab.core.kernels.labels import empty_search
from evlab.core.kernels.trees import graph_of
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.solvers.planner import bands_for
from evlab.core.solvers.pricing import FEW_NODES, Pricer, Rates
from evlab.core.solvers.workers import Workers
from evlab.planning.siting.kernels.cuts import Bounds, Journeys, Point, separate
from evlab.planning.siting.kernels.oracle import Oracle
from evlab.planning.siting.kernels.table import Matrix, SiteTable, add_gains, by_way_of, trip_costs
from evlab.planning.siting.table import tables_of

NO_LIMIT = 1e30  # stands in for an infinite one, so that a trip with no way at all still fails
SINGLE_ROUNDING = 1e-5  # more than single precision can add to a sum of legs, relatively
MOST_CUTS, CUT_BYTES = 12, 1.5e8  # so many cuts are kept for each trip, or as many as fit
MOST_NODES = 5000  # on larger roads a search for one trip takes too long, and the table is never doubted
TRIPS_A_JOB, ROWS_A_JOB = 1000, 32


class FleetPart:
    """Estimates for the local search, and cuts for the proof. Both learn from each exact answer.

    Attributes:
        estimate: The table on which the local search compares sets.
        offset: By trip, what it last cost beyond its estimate.
        bounds: The table of lower bounds with the known cuts, once a cut has been asked for.
    """

    def __init__(self, pricer: Pricer, rates: Rates, rows: Ints, limit: Floats, sites: int) -> None:
        kind, trips = int(pricer.trips.vehicle[rows[0]]), pricer.trips.only(rows)
        self.pricer, self.battery, self.costs, self.sites = (
            pricer,
            rates.batteries[kind],
            rates.search[kind],
            sites,
        )
        (origins, start), (destinations, end) = (
            np.unique(ends, return_inverse=True) for ends in (trips.origin, trips.destination)
        )
        self.ends, self.limit, self.offset = (
            (origins, destinations),
            limit.clip(max=NO_LIMIT),
            np.zeros(len(rows)),
        )
        rows_of = start.astype(np.int32), end.astype(np.int32)
        self.trips = Journeys(trips.origin, trips.destination, *rows_of, limit, rates.breaks[rows])
        self.bounds: Bounds | None = None
        self._bound: SiteTable | None = None
        self._answers: list[tuple[Ints, Flags, Floats]] = []
        self._tabulate(rough=len(pricer.graph.through) >= FEW_NODES)

    def _tabulate(self, *, rough: bool) -> None:
        built = self.pricer.scenario
        bound, self.estimate = tables_of(built, self.battery, self.costs, self.sites, *self.ends, rough=rough)
        self._bound = None if rough else bound

    def costs_in(self, table: SiteTable, sites: Ints) -> Floats:
        """Each trip's least cost with these sites open."""
        first, between, last = (
            part.take(sites, axis=1) for part in (table.first, table.between[sites], table.last)
        )
        ahead = by_way_of(first, between, np.arange(len(sites), dtype=np.int32))
        return trip_costs(ahead, last, self.trips.start, self.trips.end)

    def likely_served(self, sites: Ints) -> Flags:
        """The trips that these sites serve, by the estimate."""
        return self.costs_in(self.estimate, sites) + self.offset <= self.limit * (1 + SINGLE_ROUNDING)

    def add_gains(self, sites: Ints, weight: Floats, lost: Flags, gain: Floats) -> None:
        """Add to each site's gain the lost trips that it would serve together with these, by the estimate."""
        table, rows = self.estimate, np.flatnonzero(lost)
        ahead, behind = (
            by_way_of(table.first, table.between, sites),
            by_way_of(table.last, table.before, sites),
        )
        limit = self.limit[rows] * (1 + SINGLE_ROUNDING) - self.offset[rows]
        add_gains(ahead, behind, self.trips.start[rows], self.trips.end[rows], limit, weight[rows], gain)

    def learn(self, sites: Ints, asked: Flags, cost: Floats) -> None:
        """Take in the true costs of the `asked` trips with these sites. One that failed costs its limit."""
        failed = cost >= self.trips.limit
        error = np.where(failed, self.limit * (1 + 3 * SINGLE_ROUNDING), cost) - self.costs_in(
            self.estimate, sites
        )
        # With no limit, a failure says nothing of what the trip would cost with other sites.
        telling = asked & (np.abs(error) < NO_LIMIT / 2) & (~failed | (error > self.offset))
        self.offset[telling] = error[telling]
        self._answers = [*self._answers[-3:], (sites, asked, cost)]

    def cut(self, point: Point) -> Bounds:
        """Fill in each trip's lightest cut at this point."""
        bounds = self.bounds or self._first_bounds()
        while self._answers and len(self.pricer.graph.through) <= MOST_NODES:
            sites, asked, cost = self._answers.pop()
            error = np.minimum(cost, bounds.limit) - self.costs_in(bounds.table, sites)
            bounds = bounds._replace(margin=max(bounds.margin, 1.01 * float(error[asked].max(initial=0))))
        self.bounds, workers, count = bounds, Workers.current(), len(self.limit)

        def job(done: int) -> None:
            end, room = min(done + TRIPS_A_JOB, count), 512 + 16 * len(self.pricer.graph.through)
            while (
                done := separate(self.trips, bounds, self._oracle(room), point, done, end, workers.halt)
            ) < end:
                workers.check()
                room *= 4

        workers.map(job, range(0, count, TRIPS_A_JOB), small=count * self.sites < 20_000)
        return bounds

    def _first_bounds(self) -> Bounds:
        if self._bound is None:
            self._tabulate(rough=False)
        table, count, every = self._bound, len(self.limit), np.arange(self.sites, dtype=np.int32)
        assert table is not None

        def with_all_open(start: Matrix, between: Matrix) -> Matrix:
            jobs = np.array_split(start, 1 + len(start) // ROWS_A_JOB)
            found = Workers.current().map(
                lambda rows: by_way_of(rows, between, every), jobs, small=len(jobs) == 1
            )
            return np.concatenate(found)

        ahead, behind = with_all_open(table.first, table.between), with_all_open(table.last, table.before)
        size = max(np.abs(part[part < np.inf]).max(initial=0) for part in (table.first, table.last))
        width = (self.sites + 7) // 8
        cuts = np.zeros((count, int(np.clip(CUT_BYTES / count / width, 2, MOST_CUTS)), width), np.uint8)
        limit = self.limit + SINGLE_ROUNDING * (self.limit + size)
        return Bounds(table, ahead, behind, limit, 0.0, cuts, np.zeros(count, np.int32))

    def _oracle(self, room: int) -> Oracle:
        """An exact search with room for so many labels, and every site closed."""
        graph, back, nodes = self.pricer.graph, self.pricer.back, len(self.pricer.graph.through)
        star = graph_of(np.zeros(nodes, int), np.arange(nodes), np.zeros(nodes, bool))
        costs = self.costs._replace(
            stop=self.costs.stop.copy(), backward=np.empty((len(self.costs.rates), nodes))
        )
        stop, work = costs.stop[-self.sites :], empty_search(graph, costs, room, bands_for(self.battery))
        stop[:], state, used = np.inf, np.array([-1, 0], np.int64), np.zeros(self.sites, bool)
        return Oracle(graph, back, self.costs.backward, star, self.battery, costs, stop, work, state, used)
