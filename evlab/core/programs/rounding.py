"""How many equal subflows are enough: a bound on what keeping them whole can cost, for every larger number.

Let x be the optimum of the flow problem, f an arc's convex cost, and h the flow of one subflow.

1. The flows that lie, on each arc, between the two multiples of h around x form a polytope whose vertices
   are multiples of h (the integrality theorem of network flows). So x is the mean of routings y of whole
   subflows, which use only x's arcs. The best routing costs no more than their mean.
2. On one arc, y is x − θh with weight 1 − θ, or x + (1 − θ)h with weight θ. So every linear cost, and f's
   tangent at x, has the same mean over y as at x.
3. The rest, R(d) = f(x + d) − f(x) − f′(x)·d, is convex with R(0) = 0. Its mean is therefore at most
   θ(1 − θ)·(R(−h) + R(h)), which is at most (f(x − h) − 2f(x) + f(x + h)) / 4.

That second difference never grows as h shrinks, so the bound for N holds for each larger N. It is at most
max f″·h² / 4, and needs no derivative. Below a flow of 0, f goes on along its tangent. No step needs x
to be exactly optimal, so whatever gap the flow solver leaves is added to the bound.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evlab.core.errors import Infeasible, InputError, choice, count, number
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.programs.fleet_program import refuse_unmodelled
from evlab.core.solvers.arrays import fixed_costs
from evlab.core.solvers.enumeration import MOST_PATHS, battery_on, choices_of, cost_of, flow_bound
from evlab.core.solvers.solution import arc_objective, objective_of
from evlab.core.solvers.subflows import equal_subflows
from evlab.core.solvers.trips import trips_of

MOST_SUBFLOWS = 5_000  # the exact solves below a threshold take time in proportion to its square


class Enough(NamedTuple):
    """Every N from `subflows` on is within the tolerance: solved below `threshold`, bounded from it on."""

    subflows: int
    threshold: int


def subflow_bound(scenario: Scenario, subflows: int, *, optimum: str = "system") -> float:
    """The most by which N or more equal subflows can exceed the optimum of the flow problem.

    Args:
        scenario: One pair and one vehicle type. On the arcs that the optimum uses, either no path needs a
            charge, or every path buys all that it lacks at one rate, as in the paper.
        subflows: N.
        optimum: "system" or "user".

    Returns:
        A fraction of the flow problem's objective. It is infinite if one subflow more could jam an arc.

    Raises:
        InputError: If the scenario is not of that kind.
        Infeasible: If the flow problem has no answer.

    >>> import evlab
    >>> round(evlab.programs.subflow_bound(evlab.examples.seven_node(), 25), 4)
    0.0038
    """
    return _rounding(scenario, optimum)[1](count("subflows", subflows))


def enough_subflows(scenario: Scenario, tolerance: float = 0.01, *, optimum: str = "system") -> Enough:
    """The least N such that N and every larger number of equal subflows come near the flow problem's optimum.

    Args:
        scenario: As for `subflow_bound`.
        tolerance: How near, as a fraction of the flow problem's objective.
        optimum: "system" or "user".

    Returns:
        That N as `subflows`, and as `threshold` the N from which `subflow_bound` alone proves it.

    Raises:
        InputError: If the scenario is not of that kind, or the threshold is above 5,000.
        Infeasible: If the flow problem has no answer.

    >>> import evlab
    >>> evlab.programs.enough_subflows(evlab.examples.seven_node(), 0.01)
    Enough(subflows=6, threshold=16)
    """
    tolerance = number("tolerance", tolerance, positive=True)
    limit, bound = _rounding(scenario, optimum)
    if bound(MOST_SUBFLOWS) > tolerance:
        raise InputError(
            f"A tolerance of {tolerance:g} needs exact solves of over {MOST_SUBFLOWS:,} subflows, where the "
            f"bound is {bound(MOST_SUBFLOWS):.2g}. Raise it."
        )
    threshold = 1 + bisect_left(range(1, MOST_SUBFLOWS), True, key=lambda n: bound(n) <= tolerance)
    system = optimum == "system"

    def too_few(n: int) -> bool:
        try:
            exact = equal_subflows(scenario, trips_of(scenario), n, system=system)
        except Infeasible:
            return True
        return cost_of(scenario, exact, system=system) > limit * (1 + tolerance)

    return Enough(1 + next(filter(too_few, range(threshold - 1, 0, -1)), 0), threshold)


def _rounding(scenario: Scenario, optimum: str) -> tuple[float, Callable[[int], float]]:
    """A lower bound on the flow problem's objective, and the bound on the excess as a function of N."""
    trips, network, system = trips_of(checked_scenario(scenario)), scenario.network, optimum == "system"
    choice("optimum", optimum, ("system", "user"))
    refuse_unmodelled(scenario)
    if len(trips) > 1:
        raise InputError(f"The bound takes one origin, destination and vehicle type, not {len(trips):,}.")
    limit, load, _ = flow_bound(scenario, system=system)
    x, unclosed = load[: len(network.time)], objective_of(scenario, load, system=system) - limit
    used = np.flatnonzero(x > 0)
    _require_linear_charging(scenario, used.tolist())
    slope_at_0 = (network.times() + fixed_costs(scenario)[: len(x)])[used]

    def bound(subflows: int) -> float:
        flows = x + np.array([[-1], [0], [1]]) * trips.rate[0] / subflows
        f = arc_objective(scenario, np.maximum(flows, 0), system=system)[:, used]
        below, at, above = f + slope_at_0 * np.minimum(flows[:, used], 0)
        return max(unclosed + float((below - 2 * at + above).sum()) / 4, 0.0) / (limit or math.inf)

    return limit, bound


def _require_linear_charging(scenario: Scenario, arcs: list[int]) -> None:
    """Step 2 needs each path's charging to be a sum over its arcs, since y may join x's arcs in new ways."""
    battery, choices = battery_on(scenario, 0), choices_of(scenario, 0, MOST_PATHS, arcs)
    if choices is None:
        raise InputError(
            f"The optimum's arcs hold over {MOST_PATHS:,} paths, too many to check the bound on."
        )
    if choices.charging.any():
        kwh = np.array([battery.energy[list(path)].sum() for path in choices.paths])
        all_lack = (kwh >= battery.start - battery.final - 1e-9).all()
        if not (all_lack and np.allclose(choices.charging, choices.least_charging, rtol=1e-9, atol=1e-9)):
            raise InputError(
                "The bound needs paths that either all need no charge, or all buy what they lack at one "
                "rate, with no setup or lost recuperation. The paths on the optimum's arcs do not."
            )
