"""A scenario as the flat arrays that kernels take."""

import math
from functools import lru_cache
from itertools import accumulate

import numpy as np

from evlab.core.kernels.battery import Battery, best_paces
from evlab.core.kernels.costs import (
    BPR_LAW,
    BY_PLUG_TIME,
    FIRST_COME,
    FLAT,
    FOLLOWER,
    RESOURCE,
    SPEED_DENSITY,
    TABULATED,
    Prices,
    reprice,
)
from evlab.core.kernels.trees import Graph, graph_of
from evlab.core.model import Network, Scenario, SpeedDensity, Vehicle
from evlab.core.model.congestion import has_closed_form
from evlab.core.model.curves import Curve, charging_steps
from evlab.core.model.potentials import johnson_potentials
from evlab.core.model.queue import Usage
from evlab.core.model.tables import Floats, Ints
from evlab.core.model.tabulation import TERMS

_FLOATS, _INTS = np.empty(0), np.empty(0, np.int32)
_EMPTY = {float: 0.0, int: 0, Floats: _FLOATS, Ints: _INTS}
NO_BATTERY = Battery._make(_EMPTY[kind] for kind in Battery.__annotations__.values())._replace(every=math.inf)


def graphs_of(network: Network) -> tuple[Graph, Graph]:
    """The network sorted for forward and for backward search."""
    tail, head, through = network.tail, network.head, network.through
    return network.derived("graphs", lambda: (graph_of(tail, head, through), graph_of(head, tail, through)))


def battery_of(scenario: Scenario, vehicle: Vehicle | None) -> Battery:
    """A vehicle's energies and charging steps. A conventional car has none."""
    if vehicle is None:
        return NO_BATTERY
    return scenario.derived(vehicle, lambda: _battery(scenario, vehicle))


def _battery(scenario: Scenario, vehicle: Vehicle) -> Battery:
    network, stations = scenario.network, scenario.stations

    def on_the_roads() -> tuple[Floats, Floats, Floats]:
        kwh, driving = network.energies(vehicle).copy(), network.driving_times(vehicle)
        return kwh, johnson_potentials(len(network.ids), network.tail, network.head, kwh)[0], driving

    key = ("potentials", vehicle.consumption, vehicle.mass, vehicle.top_speed, vehicle.breaks)
    energy, potential, driving = network.derived(key, on_the_roads)
    first_step, step_top, step_pace, best_pace = _steps(
        stations.kinds, vehicle.battery, vehicle.curve, vehicle.power, vehicle.charging_speed
    )
    return Battery(
        reserve=vehicle.reserve,
        full=vehicle.battery,
        start=vehicle.start,
        final=vehicle.finish,
        energy=energy,
        potential=potential,
        first_charger=stations.first_at.copy(),
        next_charger=stations.next_at.copy(),
        setup=stations.setup.copy(),
        first_step=first_step[stations.kind],
        end_step=first_step[1:][stations.kind],
        step_top=step_top,
        step_pace=step_pace,
        best_pace=best_pace[stations.kind],
        charge_to=vehicle.charge_to * vehicle.battery,
        every=vehicle.breaks.every if vehicle.breaks else math.inf,
        rest=vehicle.breaks.minutes if vehicle.breaks else 0.0,
        clock=0.0,
        driving=driving,
        dip=_FLOATS,
        spill=_FLOATS,
        onward=0,
    )


@lru_cache(maxsize=256)
def _steps(
    kinds: tuple[tuple[float, Curve | None, float], ...],
    battery: float,
    vehicle_curve: Curve | None,
    most_kw: float | None,
    speed: float,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Where each kind's steps begin, every step's top and pace, and each kind's best pace."""
    steps = [
        charging_steps(min(power, most_kw or math.inf), curve, vehicle_curve) for power, curve, _ in kinds
    ]
    first = np.array([0, *accumulate(len(tops) for tops, _ in steps)], np.int32)
    tops, paces = (np.concatenate([_FLOATS, *(own[part] for own in steps)]) for part in (0, 1))
    tops, paces = tops * battery, paces / speed
    return first, tops, paces, best_paces(first, tops, paces, np.array([kind[2] for kind in kinds], float))


def uniform_pace(scenario: Scenario, battery: Battery) -> float | None:
    """The paper's g, if every node has the same charger with one pace, no setup and no queue.

    Theorem 1 tops up at every node, which is not open to a driver with `charge_to`, nor best with breaks.
    """
    everywhere = len(battery.setup) and (battery.first_charger >= 0).all()
    if battery.charge_to or battery.rest:
        return None
    if not everywhere or battery.setup.any() or np.isfinite(scenario.stations.plugs).any():
        return None
    pace, fees = battery.step_pace[0], scenario.stations.fee * scenario.toll_weight
    return (
        float(pace)
        if pace < np.inf and (battery.step_pace == pace).all() and (fees == fees[0]).all()
        else None
    )


def fixed_costs(scenario: Scenario) -> Floats:
    """The weighted toll and distance of each arc, then the weighted fee of each charger."""
    network = scenario.network
    by_arc = scenario.toll_weight * network.toll + scenario.distance_weight * np.nan_to_num(network.length)
    return np.concatenate([by_arc, scenario.toll_weight * scenario.stations.fee])


def limits_of(scenario: Scenario) -> Floats:
    """The load at which each arc stands still, then that at which each queue grows without end."""
    network = scenario.network
    by_arc = np.where(network.time > 0, network.law.pole * network.capacity - network.background, np.inf)
    return np.concatenate([by_arc, 60 * scenario.stations.plugs])


def is_convex(scenario: Scenario) -> bool:
    """Whether both optima minimise a convex objective: they do unless a first-come queue can form."""
    return not (scenario.queue and scenario.fleet and np.isfinite(scenario.stations.plugs).any())


def every_resource(scenario: Scenario, values: Floats) -> Floats:
    """Costs or loads that may end after the chargers' minutes, filled up with 0, and 1 for fixed costs."""
    missing = len(scenario.network.time) + 3 * len(scenario.chargers) + 1 - len(values)
    return np.concatenate([values, np.zeros(missing - 1), [1.0]]) if missing else values


def usage_in(scenario: Scenario, values: Floats) -> Usage:
    """The chargers' part of the loads, or of the costs, of every resource."""
    return Usage(*values[len(scenario.network.time) : -1].reshape(3, -1))


def prices_at(scenario: Scenario, load: Floats, *, system: bool, knee: Floats | None = None) -> Prices:
    """The cost of every resource at these loads, with true costs up to `knee`."""
    network, law, load = scenario.network, scenario.network.law, every_resource(scenario, load)
    resources, limit = np.zeros(len(load), RESOURCE), limits_of(scenario)
    arcs, chargers = resources[: len(network.time)], resources[len(network.time) : len(limit)]
    for field in ("time", "capacity", "background", "b", "power"):
        arcs[field] = getattr(network, field)
    flat = np.isinf(network.capacity) | (network.time == 0)
    pieces = np.empty((0, 2 + TERMS))
    if not has_closed_form(law):
        tables, row = network.tabulations()
        pieces = np.concatenate([table.pieces for table in tables])
        first = np.cumsum([0, *(len(table.pieces) for table in tables)])
        arcs["kind"], arcs["first_piece"], arcs["end_piece"] = TABULATED, first[row], first[row + 1]
    elif isinstance(law, SpeedDensity):
        arcs["kind"], arcs["power"], arcs["b"], arcs["guard"] = SPEED_DENSITY, law.p, law.q, law.guard
    else:
        arcs["kind"] = BPR_LAW
        flat |= (network.b == 0) | (network.power == 0)
    flat |= limit[: len(arcs)] <= 0  # jammed by background traffic alone
    arcs["kind"][flat], arcs["time"][flat] = FLAT, network.times()[flat]
    chargers["time"], chargers["capacity"] = 1, scenario.stations.plugs
    queues = np.isfinite(chargers["capacity"])
    chargers["kind"][queues] = FIRST_COME if scenario.queue else BY_PLUG_TIME
    if scenario.queue:
        chargers["spread"] = scenario.queue.spread
        resources["kind"][len(limit) : -1][np.tile(queues, 2)] = FOLLOWER
    resources["time"][-1] = 1
    resources["fixed"][: len(limit)] = fixed_costs(scenario)
    resources["knee"][: len(limit)] = limit * (1 - 1e-12) if knee is None else knee
    state, jacobian = np.zeros((4, len(load))), np.zeros((len(chargers), 3, 3))
    prices = Prices(resources, pieces, system, load.copy(), *state, jacobian)  # type: ignore[call-arg]
    reprice(prices, 0, len(load))
    return prices
