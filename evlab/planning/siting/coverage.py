"""Which sets of candidates serve which trips, on empty roads with no queues."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from evlab.core.kernels.labels import empty_search
from evlab.core.kernels.plans import room_for
from evlab.core.kernels.trees import graph_of
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.solvers.arrays import battery_of, graphs_of
from evlab.core.solvers.drivers import TIE, allowances, conventional_costs, tariff_of
from evlab.core.solvers.planner import bands_for, search_costs
from evlab.core.solvers.trips import trips_of
from evlab.planning.siting.kernels.cuts import Point, add_up, separate
from evlab.planning.siting.kernels.exchanges import NONE, add_exchanges
from evlab.planning.siting.kernels.oracle import FEW_LABELS, TROUBLE, Oracle, Roads
from evlab.planning.siting.kernels.site_sets import empty_shelves, with_room

Check = Callable[[], None]
SPARING = 1e4  # where any plan serves, a stop costs this many minutes, so that covers are small
MOST_GROUPS = 500  # up to this many trips, each is a group of its own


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

    def __init__(self, scenario: Scenario, tick: Check) -> None:
        network, candidates, self.trips = scenario.network, scenario.candidates, trips_of(scenario)
        trips, self.cost = self.trips, np.array([candidate.site_cost for candidate in candidates])
        electric = np.flatnonzero(trips.vehicle < len(scenario.fleet))
        by_road = network.times() + tariff_of(scenario, None).arc
        conventional = conventional_costs(scenario, trips, by_road)
        limit = conventional + allowances(scenario, trips) + TIE
        self.roadless = np.flatnonzero(np.isinf(conventional))

        built = scenario.replace(chargers=[*scenario.chargers, *candidates], candidates=())
        self.fleet, at_stake, hopeless = [], [], []
        for kind in np.unique(trips.vehicle[electric]):
            rows = np.flatnonzero(trips.vehicle == kind)
            rows = rows[np.argsort(trips.destination[rows], kind="stable")]
            part = _Part(built, kind, len(candidates), rows, limit)
            part.keep(part.ask(np.zeros(len(candidates)), tick).service == 0)
            possible = part.ask(np.ones(len(candidates)), tick).service > 0
            hopeless.append(part.rows[~possible])
            part.keep(possible)
            at_stake.append(part.rows)
            self.fleet.append(part)
        self.rows, self.hopeless = np.concatenate(at_stake), np.concatenate(hopeless)
        self.demand = float(trips.rate[electric].sum())
        self.weight: Floats = trips.rate[self.rows] / self.demand
        self.most = _tidy(1 - float(trips.rate[self.hopeless].sum()) / self.demand)
        self.base = self.share(np.zeros(len(self.rows), bool))
        self._rising = np.sort(self.weight)
        self._spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, at_stake)]))]
        first_stops = [part.oracle.covers.pool[part.oracle.covers.start + 1] for part in self.fleet]
        alike = np.concatenate(first_stops) if len(self.rows) > MOST_GROUPS else self.rows
        self.group: Ints = np.unique(alike, return_inverse=True)[1].astype(np.int32)

    def share(self, served: Flags) -> float:
        """The served share of all electric demand, given which trips at stake are served."""
        return _tidy(self.most - float(self.weight[~served].sum()))

    def served(self, chosen: Flags, check: Check) -> Flags:
        """Which trips at stake these candidates serve."""
        return np.concatenate([part.ask(chosen.astype(float), check).service > 0 for part in self.fleet])

    def separate(self, x: Floats, check: Check, neglect: float = 0.0) -> Floats:
        """For each group, a row such that at any `x` it serves at most `row[:-1] @ x + row[-1]`.

        The lightest trips, up to a weight of `neglect` in all, make do with the cuts that they have.
        """
        rows = np.zeros((self.group.max() + 1, len(x) + 1))
        least = self._rising[np.searchsorted(self._rising.cumsum()[:-1], neglect)]
        for part, own in zip(self.fleet, self._spans, strict=True):
            point = part.ask(x, check, cuts_for=self.weight[own] >= least)
            add_up(part.oracle.cuts, point.cut, self.weight[own], self.group[own], rows)
        return rows

    def exchanges(self, chosen: Flags) -> Floats:
        """The least that is served if one chosen site (by row) gives way to one other (by column).

        The last row closes none, and the last column opens none.
        """
        row_of = np.where(chosen, chosen.cumsum() - 1, NONE).astype(np.int32)
        table = np.zeros((chosen.sum() + 1, len(chosen) + 1))
        for part, own in zip(self.fleet, self._spans, strict=True):
            add_exchanges(part.oracle.covers, self.weight[own], row_of, table)
        table[:-1] += table[-1]
        table[:, :-1] += table[:, -1:]
        return self.base + table


def _tidy(share: float) -> float:
    """Without the rounding error that would show where nothing is served."""
    return share if share > 1e-14 else 0.0


class _Part:
    """The oracle of one part of the fleet, which is given more room whenever it runs out."""

    def __init__(self, built: Scenario, kind: int, sites: int, rows: np.ndarray, limit: Floats) -> None:
        trips, network, vehicle = trips_of(built), built.network, built.fleet[kind]
        (graph, back), nodes = graphs_of(network), len(network.ids)
        battery, tariff = battery_of(built, vehicle), tariff_of(built, vehicle)
        visit = 0.0 if np.isfinite(limit[rows]).any() else SPARING
        stop = np.append(np.zeros(len(built.chargers) - sites), np.full(sites, visit))
        costs = search_costs(back, battery, network.times() + tariff.arc, 1 + tariff.minute, tariff.kwh, stop)
        star = graph_of(np.zeros(nodes, int), np.arange(nodes), np.zeros(nodes, bool))
        aimed = costs._replace(backward=np.empty((len(costs.rates), nodes)))
        room = 512 + 16 * nodes
        work, plan = empty_search(graph, costs, room, bands_for(battery)), room_for(1, room, room)
        self.roads = Roads(graph, back, costs.backward, star, battery, aimed, visit, work, plan)
        self.rows = rows
        self.oracle = Oracle(
            trips.origin[rows],
            trips.destination[rows],
            limit[rows],
            empty_shelves(len(rows)),
            empty_shelves(len(rows)),
            np.array([0, -1, 0], np.int64),
            np.empty(sites, np.int32),
        )

    def keep(self, wanted: Flags) -> None:
        """Forget all other trips."""
        oracle, self.rows = self.oracle, self.rows[wanted]
        covers, cuts = (
            each._replace(start=each.start[wanted], end=each.end[wanted], limit=each.limit[wanted])
            for each in (oracle.covers, oracle.cuts)
        )
        ends = oracle.origin[wanted], oracle.destination[wanted]
        self.oracle = Oracle(*ends, oracle.limit[wanted], covers, cuts, oracle.state, oracle.sites)

    def ask(self, x: Floats, check: Check, cuts_for: Flags | None = None) -> Point:
        """Run `separate` over all trips. Without `cuts_for`, it only says which a whole `x` serves."""
        wanted = np.ones(len(self.rows), bool) if cuts_for is None else cuts_for
        point, done = (
            Point(x, cuts_for is not None, wanted, np.empty(len(wanted)), np.empty(len(wanted), np.int64)),
            0,
        )
        while done < len(self.rows):
            check()
            done = separate(self.roads, self.oracle, point, done)
            roads, oracle = self.roads, self.oracle
            if oracle.state[TROUBLE] == FEW_LABELS:
                room = 4 * len(roads.work.labels)
                work = empty_search(roads.graph, roads.costs, room, bands_for(roads.battery))
                self.roads = roads._replace(work=work, plan=room_for(1, room, room))
            self.oracle = oracle._replace(covers=with_room(oracle.covers), cuts=with_room(oracle.cuts))
            oracle.state[TROUBLE] = 0
        return point
