"""A policy as the arrays that the event kernels take."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from evlab.core.deadline import Deadline
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.costs import FLAT
from evlab.core.kernels.heap import ENTRY, Records
from evlab.core.kernels.labels import Costs, Goal, empty_search
from evlab.core.kernels.plans import Plans, joined, room_for
from evlab.core.model import Network, Scenario, Vehicle
from evlab.core.model.tables import Flags, Floats
from evlab.core.solvers.arrays import NO_BATTERY, battery_of, graphs_of
from evlab.core.solvers.drivers import tariff_of
from evlab.core.solvers.planner import bands_for, search_costs, tree_from
from evlab.simulation.departures import Lottery
from evlab.simulation.estimate import owners
from evlab.simulation.kernels import state
from evlab.simulation.kernels.diverting import BOOKING, MOST_BOOKED, PERIODS, Bookings, Ways
from evlab.simulation.kernels.guidance import DESK, FALLBACK, FORESEEN, Guide
from evlab.simulation.kernels.state import NONE, Calendar, Fleet, StationTables, Traffic, Turns, World
from evlab.simulation.policies import Policy, congested, empty_prices, twins_of

DAY = 1440.0
JAM = 0.95  # a measured flow counts as at most this part of the flow at which an arc stands still
EVENTS_A_BUCKET, MOST_BUCKETS = 4, 2**17  # of the calendar; they change only its speed
MOST_BOUNDS = 2**22  # nodes times searches whose bounds a replication keeps, at 16 bytes each
FALLBACKS = 8191  # plans kept for drivers who give up: a prime, so that their numbers spread evenly
START = 1024  # rows of each array that grows


class RunSettings(NamedTuple):
    """The arguments of `evlab.simulate`, with its defaults worked out."""

    policy: str
    seed: int
    replications: int
    duration: float
    warmup: float = 0.0
    window: float = 60.0
    sample: float = 1.0
    initial: tuple[float, float] | None = None
    charge_times: str = "planned"
    days: float | None = None  # None for a steady run, which knows no time of day
    refresh: float = 0.0


def hours_of(scenario: Scenario, settings: RunSettings) -> int:
    """The length of the cycle by which results are kept."""
    return len(scenario.profile or range(24 if settings.days else 1))


def by_clock(scenario: Scenario, settings: RunSettings) -> bool:
    """Whether stations count the visits in the measured time, and not those of the measured vehicles."""
    return bool(settings.days or np.isfinite(scenario.stations.grid).any())


def spread_of(scenario: Scenario, settings: RunSettings) -> float:
    """The squared coefficient of variation of real visit lengths about planned ones."""
    return 1.0 if settings.charge_times == "exponential" else scenario.queue.spread if scenario.queue else 0.0


def table_of(dtype: np.dtype[Any], rows: int, **columns: Any) -> Records:
    """Records with these columns, and 0 in the others."""
    table = np.zeros(rows, dtype)
    for name, values in columns.items():
        table[name] = values
    return table


class Blueprint:
    """What all replications share. Its methods give one of them its own copy of the rest."""

    def __init__(self, policy: Policy, settings: RunSettings, records: float, deadline: Deadline) -> None:
        """`records` is how many vehicles a replication is expected to keep records of, or 0."""
        self.policy, self.settings, self.records, self.recording = policy, settings, records, records > 0
        scenario = self.scenario = policy.scenario
        self.hours, self.informed = hours_of(scenario, settings), policy.name == "informed"
        self.rate = policy.rate * np.where(policy.passing, settings.sample, 1.0)
        self.lottery, self.streams = Lottery(self.rate), policy.streams.copy()
        self.streams["weight"] = np.where(policy.passing, 1 / settings.sample, 1.0)
        self.streams["traffic"] = np.where(policy.fixed, 1.0, self.streams["weight"])
        self.twinned = [None, *(car for car in scenario.fleet if car.top_speed or car.breaks)]
        self.own_batteries = [battery_of(scenario, car) for car in scenario.fleet]
        self.own_batteries += [_no_battery(scenario, car) for car in self.twinned]
        slower = np.array([scenario.network.extra_times(car) for car in (*scenario.fleet, *self.twinned)])
        stack = _stacked(self.own_batteries)
        ruled = np.logical_or(slower.any(axis=1), stack.rest > 0)
        self.fleet = Fleet(stack, twins_of(scenario), ruled, slower)
        self.bands = max(map(bands_for, self.own_batteries))
        self.roads = self._roads()
        self.buckets_a_minute, self.buckets = self._calendar()
        roaming = policy.name == "round_robin"
        self.plans = joined([_single_arcs(len(policy.times)), policy.plans]) if roaming else policy.plans
        self.turns = _turns(
            scenario, np.unique(policy.streams["destination"][policy.streams["roaming"]]), deadline
        )
        if policy.name == "divert":
            self.ways = self._ways(deadline)

    def world(self, *, counting: bool) -> World:
        """Empty roads and stations, at the start of the warm-up. It may be `counting` the arcs' traffic."""
        scenario, settings, arcs = self.scenario, self.settings, self.roads.arcs.copy()
        start, nodes = -settings.warmup, len(scenario.network.ids) * self.recording
        clock = table_of(state.CLOCK, 1, now=start, tick=start, end=settings.duration, window=settings.window)
        clock["links"], clock["free"], clock["by_clock"] = nodes, NONE, by_clock(scenario, settings)
        clock["recording"], clock["informed"] = self.recording, self.policy.name in ("informed", "divert")
        clock["buckets_a_minute"] = self.buckets_a_minute
        passed = np.zeros((self.hours * counting, len(arcs)))
        return World(
            clock=clock,
            totals=np.zeros(1, state.TOTALS),
            service=np.zeros(self.hours, state.SERVICE),
            calendar=Calendar(
                np.empty(START, ENTRY), np.full(self.buckets, NONE, np.int32), np.empty(0, np.int32)
            ),
            arrivals=np.empty(0, state.ARRIVAL),
            streams=self.streams,
            cars=np.empty(0, state.CAR),
            log=np.empty(START + int(1.01 * self.records), state.JOURNEY),
            paths=table_of(state.LINK, nodes + START, parent=NONE, child=NONE),
            plans=self.plans,
            fleet=self.fleet,
            roads=self.roads._replace(arcs=arcs, ring=np.empty(START, state.ENTERED), passed=passed),
            sites=self._sites(),
            turns=self.turns._replace(turn=self.turns.turn.copy()),
        )

    def guide(self) -> Guide:
        """What searching drivers know at first."""
        scenario, settings, policy = self.scenario, self.settings, self.policy
        (graph, back), chargers = graphs_of(scenario.network), len(scenario.chargers)
        each = []
        twins = (car and car.replace(value_of_time=None) for car in self.twinned)
        for vehicle, battery in zip([*policy.weighed.fleet, *twins], self.own_batteries, strict=True):
            tariff = tariff_of(policy.weighed, vehicle)
            each.append(search_costs(back, battery, policy.times + tariff.arc, 1 + tariff.minute, tariff.kwh))
        desk = table_of(DESK, 1, refresh=settings.refresh, roads_due=-np.inf, asking=NONE)
        desk["until"] = -settings.warmup if self.informed and settings.refresh else np.inf
        desk["plans"], desk["congested"] = len(self.plans.trip), self.informed and congested(scenario)
        desk["unbeaten"] = len(self.plans.trip) * self.informed
        plugs, nodes = scenario.stations.plugs, len(graph.through)
        slots = min(len(each) * nodes, MOST_BOUNDS // nodes + 1)
        return Guide(
            desk=desk,
            graph=graph,
            back=back,
            usual=Costs(*map(np.array, zip(*each, strict=True))),
            delay=np.zeros(len(policy.times)),
            wait=np.zeros(chargers),
            slowness=np.zeros(chargers),
            refused=np.zeros((0, chargers // 8 + 1), np.uint8),
            costs=each[0],
            goal=Goal(0, np.zeros(1, np.int32), np.zeros(1)),
            work=empty_search(graph, each[0], START + 16 * nodes, self.bands),
            plugs=np.empty(int(plugs[plugs < np.inf].max(initial=0)) + FORESEEN, ENTRY),
            bounds=np.empty((slots, nodes, 2)),
            bounded=np.full(slots, NONE, np.int64),
            fallbacks=table_of(FALLBACK, FALLBACKS, trip=NONE),
        )

    def bookings(self) -> Bookings:
        """No bookings yet. A charger that no plan uses takes the residual visit of all chargers together."""
        plans, chargers, times = self.plans, len(self.scenario.chargers), self.policy.times
        minutes, at = plans.stops["minutes"], plans.stops["charger"]
        work = minutes * self.policy.rate[owners(plans.first_stop)]
        sums = [
            np.bincount(at, part, chargers) + 1e-6 * part.sum() + 1e-12 for part in (work * minutes, work)
        ]
        residual = (1 + spread_of(self.scenario, self.settings)) / 2 * sums[0] / sums[1]
        by_car = np.zeros((0, MOST_BOOKED), BOOKING)
        return Bookings(np.zeros((chargers, PERIODS)), by_car, residual, times.copy(), self.ways)

    def _ways(self, deadline: Deadline) -> Ways:
        """The tables of diverting drivers. Those whose vehicles use the same energies share one."""
        network, asking = self.scenario.network, self.streams[self.streams["asks"]]
        places = np.unique(np.r_[asking["origin"], asking["destination"], self.scenario.charger_nodes])

        def least(cost: Floats) -> Floats:
            found = np.empty((len(places), len(places)))
            for row, node in enumerate(places.tolist()):
                deadline.tick()
                found[row] = tree_from(graphs_of(network)[0], cost, node).distance[places]
            return found

        batteries = self.own_batteries[: len(self.scenario.fleet)]
        energies = [battery.energy.tobytes() for battery in batteries]
        distinct = list(dict.fromkeys(energies))
        kwh = np.empty((len(distinct), len(places), len(places)))
        for row, energy in enumerate(distinct):
            battery = batteries[energies.index(energy)]
            height = battery.potential
            levelled = np.maximum(battery.energy + height[network.tail] - height[network.head], 0)
            kwh[row] = least(levelled) - height[places, None] + height[places]
        table = np.array([distinct.index(energy) for energy in energies], int)
        return Ways(places.searchsorted(np.arange(len(network.ids))), least(self.policy.times), kwh, table)

    def _calendar(self) -> tuple[float, int]:
        """Buckets a minute, to suit the rate of events, and enough buckets to span a long trip."""
        plans, events = self.policy.plans, np.ones(len(self.rate))
        congested_arcs = np.append(0, (~self.roads.arcs["flat"][plans.arcs]).cumsum())
        events[: len(plans.trip)] += np.diff(congested_arcs[plans.first_arc]) + 2 * np.diff(plans.first_stop)
        a_minute = float(self.rate @ events / 60 * np.mean(self.scenario.profile or 1) / EVENTS_A_BUCKET)
        return a_minute, 2 ** int(np.log2(np.clip(2 * a_minute * self.policy.long_trip, 64, MOST_BUCKETS)))

    def _roads(self) -> Traffic:
        network, arcs = self.scenario.network, len(self.policy.times)
        prices = empty_prices(self.scenario)
        top = np.where(
            network.time > 0, JAM * network.law.pole * network.capacity - network.background, np.inf
        )
        time = network.times(np.minimum(top, 0))
        roads = table_of(state.ROAD, arcs, time=time, top=top, head=network.head)
        roads["flat"] = prices.resources["kind"][:arcs] == FLAT
        steady = np.broadcast_to((1 - self.settings.sample) * self.policy.steady_flow, (self.hours, arcs))
        return Traffic(
            roads,
            prices.resources,
            prices.pieces,
            steady.copy(),
            np.empty(0, state.ENTERED),
            np.empty((0, 0)),
        )

    def _sites(self) -> StationTables:
        stations, chargers = self.scenario.stations, len(self.scenario.chargers)
        given = {name: getattr(stations, name) for name in ("plugs", "room", "setup")}
        given["grid"] = stations.grid * stations.efficiency  # the kernels count the kW that reach batteries
        sites = table_of(state.SITE, chargers, **given, speed=1, due=np.inf, first_plugged=NONE)
        sites["node"], sites["metered"] = self.scenario.charger_nodes, -self.settings.warmup
        hours = np.zeros((chargers, self.hours), state.HOUR)
        return StationTables(sites, hours, np.zeros((*hours.shape, state.WAIT_BINS), np.int32), np.empty(0))


def _no_battery(scenario: Scenario, like: Vehicle | None) -> Battery:
    """A conventional vehicle, as one that uses no energy and finds no charger. It rests `like` another."""
    own = battery_of(scenario, like)
    arcs, nodes, chargers = len(scenario.network.time), len(scenario.network.ids), len(scenario.chargers)
    by_charger = dict.fromkeys(("next_charger", "first_step", "end_step"), np.zeros(chargers, np.int32))
    return NO_BATTERY._replace(
        full=1.0,
        energy=np.zeros(arcs),
        every=own.every,
        rest=own.rest,
        driving=own.driving if like else np.zeros(arcs),
        potential=np.zeros(nodes),
        first_charger=np.full(nodes, NONE, np.int32),
        setup=np.zeros(chargers),
        best_pace=np.full(chargers, np.inf),
        **by_charger,  # type: ignore[arg-type]
    )


def _stacked(batteries: list[Battery]) -> Battery:
    """One battery whose fields have a row for each of these."""
    most = max(len(battery.step_top) for battery in batteries)

    def padded(steps: Floats) -> Floats:
        return np.append(steps, np.zeros(most - len(steps)))

    even = (it._replace(step_top=padded(it.step_top), step_pace=padded(it.step_pace)) for it in batteries)
    fields: list[Any] = [np.array(field) for field in zip(*even, strict=True)]
    return Battery(*fields)


def _single_arcs(arcs: int) -> Plans:
    plans = room_for(arcs + 1, arcs, 0)
    plans.trip[:], plans.arcs[:], plans.first_arc[:] = (
        0,
        np.arange(arcs),
        np.minimum(np.arange(arcs + 2), arcs),
    )
    return plans


def _turns(scenario: Scenario, destinations: Any, deadline: Deadline) -> Turns:
    network, graph = scenario.network, graphs_of(scenario.network)[0]
    row = np.zeros(len(network.ids), np.int32)
    row[destinations] = np.arange(len(destinations))
    useful = np.empty((len(destinations), len(network.tail)), bool)
    for destination in destinations.tolist():
        deadline.tick()
        useful[row[destination]] = _toward(network, destination)
    turn = np.zeros((len(destinations), len(row)), np.int32)
    return Turns(graph.first, graph.arc, row, useful, turn)


def _toward(network: Network, destination: int) -> Flags:
    """The arcs that round robin takes in turn: those from which the destination can be reached.

    Where an arc could lead back to the same node, it must also bring the destination nearer, so that no
    vehicle circles.
    """

    def one_way() -> Flags:
        links = csr_array((np.ones(len(network.tail)), (network.tail, network.head)), (len(network.ids),) * 2)
        component = connected_components(links, connection="strong")[1]
        return component[network.tail] != component[network.head]

    back = graphs_of(network)[1]
    tree = tree_from(back, times := network.times(), destination)
    before, after = tree.distance[network.tail], tree.distance[network.head]
    useful = (times + after < np.inf) & (network.derived("one way", one_way) | (after < before))
    useful &= network.through[network.head] | (network.head == destination)
    reached = np.isfinite(tree.distance)
    reached[destination] = False
    useful[back.arc[tree.via[reached]]] = True  # the shortest way, even if it takes no time
    return useful
