"""The paper's objective terms and constraints, each for one subflow k, in its symbols.

Numbers in brackets are its equations. An objective is a series of terms, in minutes for one vehicle.
"""

import math
from collections.abc import Iterator
from typing import Any

from evlab.core.programs.program import Program, Variables
from evlab.core.programs.subflow import Subflow


def travel_time(k: Subflow, x: Variables) -> Iterator[Any]:
    """Σ τ_ij·x_ij, in (1), (11) and (15). `FleetProgram` has its congested form."""
    tau = k.program.scenario.network.times().tolist()
    return (tau[arc] * x[arc] for arc in x)


def charging_time(k: Subflow, r: Variables, fee_weight: float = 0.0) -> Iterator[Any]:
    """Σ g·r_i, in (1), (17) and (27). Beyond the paper, a stop may have a setup time and a fee."""
    model = k.program.model
    for charger, kwh in r.items():
        minutes = k.g(charger) * kwh
        if setup := float(k.battery.setup[charger]):
            stops = model.Var(0, lb=0, ub=1, integer=True)
            model.Equation(kwh <= k.B * stops)
            minutes += setup * stops
        yield (1 + fee_weight * k.program.scenario.chargers[charger].fee) * minutes


def charging_time_by_lemmas(k: Subflow, x: Variables, g: float) -> Iterator[Any]:
    """g·(Σ e_ij·x_ij + E_n − E_1), in (15), (24) and (33): what Lemmas 1, 3 and 5 put for Σ g·r_i."""
    if g:
        yield from (g * k.e[arc] * x[arc] for arc in x)
        yield g * k.units * (k.E_n - k.E_1)


def charging_cost(k: Subflow, r: Variables) -> Iterator[Any]:
    """Σ p_i·r_i, in (16). A fee for each minute adds to the price."""
    chargers = k.program.scenario.chargers
    return ((chargers[c].price + chargers[c].fee * k.g(c)) * kwh for c, kwh in r.items())


def flow_conservation(k: Subflow, x: Variables) -> None:
    """Σ x_ij − Σ x_ji = b_i: (2) and (3), (18) and (19), or (28). Node n's row follows from the others."""
    model, total = k.program.model, k.program.total
    for i in k.nodes:
        b = k.units * k.part if i == k.origin else 0
        model.Equation(total(x[arc] for arc in k.O[i]) == b + total(x[arc] for arc in k.I[i]))


def energy_dynamics(k: Subflow, x: Variables, E: Variables, r: Variables) -> None:
    """E_j = Σ (E_i + r_i − e_ij)·x_ij: (4) and (20), or (12) with no r.

    The product E_ij = (E_i + r_i)·x_ij is a variable of its own, which `energy_bounds` holds to 0 off the
    path. That is exact for binary x, and makes the constraint linear.
    """
    model, total = k.program.model, k.program.total
    for i in k.nodes if E else ():
        model.Equation(total(E[arc] for arc in k.O[i]) == _E_at(k, x, E, i) + k.r_at(r, i))
        if len(k.O[i]) > 1 and k.I[i]:  # or a cycle could share the battery
            model.Equation(total(x[arc] for arc in k.O[i]) <= 1)


def energy_bounds(k: Subflow, x: Variables, E: Variables, r: Variables) -> None:
    """0 ≤ E_i ≤ B: (5) and (21). B holds at departure too, or charging could overfill the battery."""
    model = k.program.model
    for arc in E:
        model.Equation(E[arc] <= k.B * x[arc])
        if arc in k.lost:
            model.Equation(_E_after(k, x, E, arc) <= k.B * x[arc])
        model.Equation(_E_after(k, x, E, arc) >= 0)
    if k.E_n:
        final_energy(k, x, E, r)


def energy_budget(k: Subflow, x: Variables) -> None:
    """Σ e_ij·x_ij ≤ E_1: (14)."""
    left = k.program.model.Var(0, lb=k.E_n)
    k.program.model.Equation(left == k.E_1 - k.program.total(k.e[arc] * x[arc] for arc in x))


def energy_pooling(k: Subflow, x: Variables, E: Variables, r: Variables) -> None:
    """Σ_j E_ij = Σ_h (E_hi − e_hi·x_hi) + r_i: (29), summed over j. With (30) that gives (29) again."""
    for i in k.nodes if E else ():
        leaving = k.program.total(E[arc] for arc in k.O[i])
        k.program.model.Equation(leaving == _E_at(k, x, E, i) + k.r_at(r, i))


def energy_sharing(k: Subflow, x: Variables, E: Variables) -> None:
    """E_ij / Σ_j E_ij = x_ij / Σ_j x_ij: (30), multiplied out because an unused node gives 0/0."""
    total = k.program.total
    for i in k.nodes if E else ():
        all_x, all_E = total(x[arc] for arc in k.O[i]), total(E[arc] for arc in k.O[i])
        for arc in k.O[i][1:]:
            k.program.model.Equation(E[arc] * all_x == x[arc] * all_E)


def final_energy(k: Subflow, x: Variables, E: Variables, r: Variables) -> None:
    """The battery is not negative at node n, and holds the vehicle's `final` after any charge there."""
    if k.e:
        model, n = k.program.model, k.destination
        on_arrival = model.Var(0, lb=0)
        to_spare = model.Var(0, lb=0)
        model.Equation(on_arrival == _E_at(k, x, E, n))
        model.Equation(to_spare + k.E_n * k.part == on_arrival + k.r_at(r, n))
        if any(charger in r for charger in k.program.scenario.stations.at(n)):
            model.Equation(to_spare <= (k.B - k.E_n) * k.part)


def term_total(program: Program, weighted: list[tuple[float, Any]], most: float) -> Any:
    """T = Σ w·x + Σ w·r ≤ most, over all subflows: the total of a user's term, and its limit."""
    total = program.model.Var(0, ub=most if most < math.inf else None)
    program.model.Equation(total == program.total(weight * used for weight, used in weighted if weight))
    return total


def term_cost(total: Any, price: float, slope: float) -> Any:
    """price·T + slope·T²/2, whose derivative is what a driver pays for each unit of a user's term."""
    return price * total + slope / 2 * total**2


def _E_after(k: Subflow, x: Variables, E: Variables, arc: int) -> Any:
    """(E_i + r_i − e_ij)·x_ij."""
    left = E[arc] - k.e[arc] * x[arc]
    return left - k.lost[arc] if arc in k.lost else left


def _E_at(k: Subflow, x: Variables, E: Variables, i: int) -> Any:
    """E_i, on arrival."""
    return k.E_1 * k.part if i == k.origin else k.program.total(_E_after(k, x, E, arc) for arc in k.I[i])
