"""The paper's programs for many vehicles.

Each takes any scenario without queues, and these options:

- `optimum`: "system", as in the paper, or "user".
- `energy_factor`: makes energy depend on congestion. It takes an arc's (flow + background) / capacity as a
  GEKKO expression, and returns the factor on that arc's energy.

`subflows` is a number of equal parts, or a list of shares, into which each pair's demand for each vehicle
type is cut. Subflows differ in consumption and initial energy through their vehicle types.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from evlab.errors import InputError, choice
from evlab.kernels.battery import Battery
from evlab.model import Scenario
from evlab.model.scenario import checked_scenario
from evlab.programs.answers import Group, Setup, explain_failure, read_flow
from evlab.programs.parts import add_battery, add_mixing, add_routing, plug_time
from evlab.programs.program import Program
from evlab.results import Flow
from evlab.solvers.arrays import battery_of, fixed_costs, graphs_of, limits_of, uniform_pace
from evlab.solvers.planner import shortest_path
from evlab.solvers.subflows import cheapest_kwh, checked_subflows
from evlab.solvers.trips import trips_of, vehicle_of

Factor = Callable[[Any], Any] | None
Subflows = int | Sequence[float]
MOST_VARIABLES = 20_000
OFF_ZERO = 1e-18  # a power below 1 has no derivative at 0, and APOPT then stops at a wrong answer
# An arc costs x times its mean time at these (part of x, weight): at x itself, or by quadrature from 0 to x.
SAMPLES = {
    "system": [(1.0, 1.0)],
    "user": [((point + 1) / 2, weight / 2) for point, weight in np.transpose(leggauss(16)).tolist()],
}


def full_minlp(
    scenario: Scenario, subflows: Subflows, *, optimum: str = "system", energy_factor: Factor = None
) -> Program:
    """min Σ τ(x) + g·r, with a binary path, battery levels and recharge amounts for each subflow."""
    return _build(
        scenario, Setup("full MINLP", _required(subflows), optimum, energy_factor, full=True), merge=False
    )


def reduced_minlp(
    scenario: Scenario,
    subflows: Subflows,
    *,
    binary: bool = False,
    optimum: str = "system",
    energy_factor: Factor = None,
) -> Program:
    """min Σ τ(x) + g·e·x − g·E₁: Lemmas 3 and 4 have removed the battery.

    With `binary`, as printed: a variable for each subflow and arc. Otherwise one integer an arc counts the
    subflows that are alike, which removes their symmetry and is far quicker.
    """
    name = f"reduced MINLP ({'binary' if binary else 'integer'})"
    return _build(
        scenario, Setup(name, _required(subflows), optimum, energy_factor, full=False), merge=not binary
    )


def full_nlp(scenario: Scenario, *, optimum: str = "system", energy_factor: Factor = None) -> Program:
    """min Σ τ(x) + g·r over flows that split freely, and whose energy mixes at each node."""
    return _build(scenario, Setup("full NLP", None, optimum, energy_factor, full=True), merge=True)


def reduced_nlp(scenario: Scenario, *, optimum: str = "system", energy_factor: Factor = None) -> Program:
    """min Σ τ(x) + g·e·x − g·E₁ over flows that split freely: Lemma 5 has removed the battery."""
    return _build(scenario, Setup("reduced NLP", None, optimum, energy_factor, full=False), merge=True)


def by_gekko(scenario: Scenario, subflows: Subflows | None, optimum: str, time_limit: float | None) -> Flow:
    """The reduced program, and for subflows the full one if the reduction turns out not to hold."""
    seconds = 60.0 if time_limit is None else time_limit
    if subflows is None:
        return reduced_nlp(scenario, optimum=optimum).solve(seconds)
    with suppress(InputError):  # its routes cannot be driven; any other fault comes up again below
        if (flow := reduced_minlp(scenario, subflows, optimum=optimum).solve(seconds)).status == "optimal":
            return flow
    return full_minlp(scenario, subflows, optimum=optimum).solve(seconds)


def _required(subflows: Subflows) -> int | tuple[float, ...] | None:
    return checked_subflows(0 if subflows is None else subflows)


def _build(scenario: Scenario, setup: Setup, *, merge: bool) -> Program:
    trips = trips_of(checked_scenario(scenario))
    choice("optimum", setup.optimum, ("system", "user"))
    if scenario.vehicles and np.isfinite(scenario.stations.plugs).any():
        raise InputError(
            'The paper\'s programs have no queues: make plugs unlimited, or use solver="native".'
        )
    parts = setup.subflows or 1
    sizes = Counter(parts) if isinstance(parts, tuple) else {1 / parts: parts}
    each = len(sizes) if merge else sum(sizes.values())
    if len(trips) * each * len(scenario.network.time) > MOST_VARIABLES:
        raise InputError(
            f'The {setup.name} would have over {MOST_VARIABLES:,} variables. Use solver="native".'
        )
    groups = [
        Group(trip, share * rate, units)
        for trip, rate in enumerate(trips.rate.tolist())
        for share, count in sizes.items()
        for units in ([count] if merge else [1] * count)
    ]
    program = Program(scenario, setup.name)
    for group in groups:
        ends = int(trips.origin[group.trip]), int(trips.destination[group.trip])
        add_routing(program, *ends, group.units, integer=setup.subflows is not None)
    factors = _add_congestion(program, setup, groups)
    for group, x in zip(groups, program.x, strict=True):
        _add_charging(program, setup, group, x, factors)
    return program._seal(partial(read_flow, program, setup, groups), partial(explain_failure, program, setup))


def _add_congestion(program: Program, setup: Setup, groups: list[Group]) -> list[Any]:
    """Each arc's flow and its travel time in the objective. Returns the factors on the arcs' energy."""
    scenario, model = program.scenario, program.model
    network, demand = scenario.network, float(scenario.rates.sum())
    most = limits_of(scenario) * (1 - 1e-6)
    if setup.subflows and len(rates := {group.rate for group in groups}) == 1:
        most = np.floor(most / min(rates)) * min(rates)  # keeps relaxations well away from the pole
    columns = np.array([network.time, network.capacity, network.background, network.b, network.power])
    factors, fixed = [], fixed_costs(scenario).tolist()
    for arc, (time, capacity, background, b, power) in enumerate(columns.T.tolist()):
        users = [group.rate / demand * x[arc] for group, x in zip(groups, program.x, strict=True) if arc in x]
        share = model.Var(0, lb=0, ub=float(np.clip(most[arc] / demand, 0, 1)))
        model.Equation(share == program.total(users))
        program.flow.append(demand * share)
        saturation = (demand * share + background) / capacity if capacity < np.inf else 0.0
        factors.append(setup.energy_factor(saturation) if setup.energy_factor else 1.0)
        if not users:
            continue
        model.Minimize((fixed[arc] + time * (capacity == np.inf)) * share)
        for part, weight in SAMPLES[setup.optimum] if time and capacity < np.inf else []:
            ratio = part * demand / capacity * share + (background / capacity + OFF_ZERO)
            model.Minimize(weight * time * share * network.law.slowdown(ratio, b, power))
    return factors


def _add_charging(
    program: Program, setup: Setup, group: Group, x: dict[int, Any], factors: list[Any]
) -> None:
    """One group's charging time in the objective."""
    scenario, model = program.scenario, program.model
    trips, weight = trips_of(scenario), group.rate / float(scenario.rates.sum())
    battery = battery_of(scenario, vehicle_of(scenario, trips.vehicle[group.trip]))
    origin, destination = int(trips.origin[group.trip]), int(trips.destination[group.trip])
    used = [energy * factor for energy, factor in zip(battery.energy.tolist(), factors, strict=False)]
    if not setup.full:
        if used and x and (g := _reduced_pace(scenario, battery, origin, destination)):
            for arc in x:
                model.Minimize(weight * g * used[arc] * x[arc])
            model.Minimize(-weight * g * group.units * (battery.start - battery.reserve))
        return
    if used and not setup.subflows and uniform_pace(scenario, battery) is None:
        raise InputError(
            'The full NLP needs the same charger at every node, with no setup. Use solver="native".'
        )
    add_energy = add_battery if setup.subflows else add_mixing
    recharge = add_energy(program, x if used else {}, battery, origin, used)
    for charger, minutes in plug_time(program, recharge, battery).items():
        model.Minimize(weight * (1 + scenario.toll_weight * scenario.chargers[charger].fee) * minutes)


def _reduced_pace(scenario: Scenario, battery: Battery, origin: int, destination: int) -> float:
    """g, or 0 for a vehicle that can drive the quickest road on its initial charge."""
    quickest = shortest_path(graphs_of(scenario.network)[0], scenario.network.times(), origin, destination)
    lacking = battery.energy[quickest].sum() > battery.start - battery.reserve
    return cheapest_kwh(scenario, battery) if lacking else 0.0
