"""The paper's programs for many vehicles, from its Section III. Numbers in brackets are its equations."""

import math
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any, cast

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError, SolverError, TimeLimit
from evlab.core.model import Scenario
from evlab.core.model.term import Term, Terms
from evlab.core.programs import equations as eq
from evlab.core.programs.apopt import NoSolution
from evlab.core.programs.fleet_program import Factor, FleetProgram, weigh_energy
from evlab.core.programs.program import TOLERANCE, Program
from evlab.core.results import Flow
from evlab.core.solvers.subflows import checked_subflows

Subflows = int | Sequence[float]


def full_minlp(
    scenario: Scenario,
    subflows: Subflows,
    *,
    optimum: str = "system",
    energy_factor: Factor = None,
    terms: Sequence[Term] = (),
) -> Program:
    """Equations (17)–(22): a path, battery levels and recharge amounts for each subflow.

    Args:
        scenario: One with no queues, patience or charging curves.
        subflows: A number of equal parts, or a list of shares, into which each pair's demand for each
            vehicle type is cut.
        optimum: "system", as in the paper, or "user".
        energy_factor: A function of an arc's (flow + background) / capacity, which multiplies its energy.
        terms: Prices and limits of your own on arcs and on energy, as `evlab.Term`s.

    Returns:
        The unsolved program, whose `solve` returns a Flow.

    Raises:
        InputError: If the program cannot model the scenario or a term, or is too large.
        Infeasible: If a pair has no road.

    >>> import evlab
    >>> round(evlab.programs.full_minlp(evlab.examples.seven_node(), 2).solve().mean_time, 3)
    37.083
    """
    program = FleetProgram("full MINLP", scenario, _required(subflows), optimum, energy_factor, terms)
    for k in program.each_subflow():
        x, E, r = k.integer_x(), k.battery_E(), k.recharge_r()  # (22)
        program.minimise(k, eq.charging_time(k, r, scenario.toll_weight))  # (17), Σ g·r
        eq.flow_conservation(k, x)  # (18), (19)
        eq.energy_dynamics(k, x, E, r)  # (20)
        eq.energy_bounds(k, x, E, r)  # (21)
    program.add_terms()
    return program.with_congested_travel_time()  # (17), Σ τ(x)


def reduced_minlp(
    scenario: Scenario,
    subflows: Subflows,
    *,
    binary: bool = False,
    optimum: str = "system",
    energy_factor: Factor = None,
    terms: Sequence[Term] = (),
) -> Program:
    """Equation (24), or (35) with the paper's law: Lemmas 3 and 4 have removed the battery.

    Args:
        scenario: One with no queues or patience.
        subflows: A number of equal parts, or a list of shares, into which each pair's demand for each
            vehicle type is cut.
        binary: As printed, a variable for each subflow and arc. Otherwise one integer an arc counts the
            subflows that are alike, which removes their symmetry and is far quicker.
        optimum: "system", as in the paper, or "user".
        energy_factor: A function of an arc's (flow + background) / capacity, which multiplies its energy.
        terms: Prices and limits of your own, as `evlab.Term`s. They may weigh arcs, but not energy.

    Returns:
        The unsolved program, whose `solve` returns a Flow.

    Raises:
        InputError: If the program cannot model the scenario or a term, or is too large.
        Infeasible: If a pair has no road.

    >>> import evlab
    >>> round(evlab.programs.reduced_minlp(evlab.examples.seven_node(), 25).solve().mean_time, 4)
    31.4513
    """
    name = f"reduced MINLP ({'binary' if binary else 'integer'})"
    program = FleetProgram(name, scenario, _required(subflows), optimum, energy_factor, terms)
    for k in program.each_subflow() if binary else program.each_kind_of_subflow():
        x = k.integer_x()
        program.minimise(k, eq.charging_time_by_lemmas(k, x, program.least_g(k)))  # (24), Σ g·e·x
        eq.flow_conservation(k, x)  # (18), (19)
    program.add_terms()
    return program.with_congested_travel_time()  # (24), Σ τ(x)


def full_nlp(
    scenario: Scenario,
    *,
    optimum: str = "system",
    energy_factor: Factor = None,
    terms: Sequence[Term] = (),
) -> Program:
    """Equations (27)–(32): flows that split freely, and whose energy mixes at each node.

    Mixing forgets who charged where, and a term on energy makes that matter. With such a term, each path
    keeps its own battery by (20) and (21) in place of (29) to (31), and the chargers may differ.

    Args:
        scenario: One with the same charger at every node, and no setup, curves, queues or patience.
        optimum: "system", as in the paper, or "user".
        energy_factor: A function of an arc's (flow + background) / capacity, which multiplies its energy.
        terms: Prices and limits of your own on arcs and on energy, as `evlab.Term`s.

    Returns:
        The unsolved program, whose `solve` returns a Flow.

    Raises:
        InputError: If the program cannot model the scenario or a term, or is too large.
        Infeasible: If a pair has no road.

    >>> import evlab
    >>> round(evlab.programs.full_nlp(evlab.examples.seven_node()).solve().mean_time, 4)
    31.4504
    """
    program = FleetProgram("full NLP", scenario, None, optimum, energy_factor, terms)
    by_path = program.weighs_energy
    for k in program.each_path() if by_path else program.each_subflow():
        x, E, r = k.continuous_x(), k.battery_E() if by_path else k.pooled_E(), k.recharge_r()  # (31), (32)
        program.minimise(k, eq.charging_time(k, r, scenario.toll_weight))  # (27), Σ g·r
        eq.flow_conservation(k, x)  # (28)
        if by_path:
            eq.energy_dynamics(k, x, E, r)  # (20)
            eq.energy_bounds(k, x, E, r)  # (21)
        else:
            program.require_one_g(k)
            eq.energy_pooling(k, x, E, r)  # (29)
            eq.energy_sharing(k, x, E)  # (30)
            eq.final_energy(k, x, E, r)  # (31) at node n
    program.add_terms()
    return program.with_congested_travel_time()  # (27), Σ τ(x)


def reduced_nlp(
    scenario: Scenario,
    *,
    optimum: str = "system",
    energy_factor: Factor = None,
    terms: Sequence[Term] = (),
) -> Program:
    """Equation (33), or (36) with the paper's law: flows that split freely. Lemma 5 has removed the battery.

    Args:
        scenario: One with no queues or patience.
        optimum: "system", as in the paper, or "user".
        energy_factor: A function of an arc's (flow + background) / capacity, which multiplies its energy.
        terms: Prices and limits of your own, as `evlab.Term`s. They may weigh arcs, but not energy.

    Returns:
        The unsolved program, whose `solve` returns a Flow.

    Raises:
        InputError: If the program cannot model the scenario or a term, or is too large.
        Infeasible: If a pair has no road.

    >>> import evlab
    >>> round(evlab.programs.reduced_nlp(evlab.examples.seven_node()).solve().mean_time, 4)
    31.4504
    """
    program = FleetProgram("reduced NLP", scenario, None, optimum, energy_factor, terms)
    for k in program.each_subflow():
        x = k.continuous_x()
        program.minimise(k, eq.charging_time_by_lemmas(k, x, program.least_g(k)))  # (33), Σ g·e·x − g·E_1
        eq.flow_conservation(k, x)  # (28)
    program.add_terms()
    return program.with_congested_travel_time()  # (33), Σ τ(x)


def by_gekko(
    scenario: Scenario,
    subflows: Subflows | None,
    optimum: str,
    time_limit: float | None,
    terms: Terms | None = None,
) -> Flow:
    """The reduced program. If it leaves subflows unproved, the best that any other means finds.

    A term on energy needs the recharge amounts, and so the full program.
    """
    seconds = 60.0 if time_limit is None else time_limit
    options: dict[str, Any] = {"optimum": optimum, "terms": terms.given if terms else ()}
    needs_amounts = terms and weigh_energy(scenario, terms)
    if subflows is None:
        return (full_nlp if needs_amounts else reduced_nlp)(scenario, **options).solve(seconds)
    if needs_amounts:
        return full_minlp(scenario, subflows, **options).solve(seconds)
    reduced = cast(FleetProgram, reduced_minlp(scenario, subflows, **options))
    found: list[Flow] = []
    failure: SolverError = NoSolution(
        "No routing of whole subflows was found. There may be one on which a subflow visits a node twice, "
        "which the paper's programs cannot. Use more subflows, or none."
    )
    deadline = Deadline(seconds=seconds)
    try:
        found.append(reduced.solve(seconds))
    except (InputError, NoSolution):  # its routes cannot be driven, or it has none
        pass
    except TimeLimit as error:
        failure = error
    if found and found[0].status == "optimal":
        return found[0]
    # The reduced program is a relaxation of the full one, which cannot gain where the routes cost no more.
    if (
        terms
        and found
        and math.isclose(found[0].objective / found[0].demand, reduced.objective, rel_tol=TOLERANCE)
    ):
        return found[0]
    if reduced.evidence.best:
        found.append(reduced.corrected())
    if not reduced.evidence.complete and (left := deadline.left):
        with suppress(InputError, SolverError) if found else nullcontext():
            found.append(full_minlp(scenario, subflows, **options).solve(left))
    if not found:
        raise failure
    return min(found, key=lambda flow: flow.objective)


def _required(subflows: Subflows) -> int | tuple[float, ...] | None:
    return checked_subflows(0 if subflows is None else subflows)
