"""The paper's programs for many vehicles, from its Section III. Numbers in brackets are its equations."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import cast

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError, SolverError, TimeLimit
from evlab.core.model import Scenario
from evlab.core.programs import equations as eq
from evlab.core.programs.apopt import NoSolution
from evlab.core.programs.fleet_program import Factor, FleetProgram
from evlab.core.programs.program import Program
from evlab.core.results import Flow
from evlab.core.solvers.subflows import checked_subflows

Subflows = int | Sequence[float]


def full_minlp(
    scenario: Scenario, subflows: Subflows, *, optimum: str = "system", energy_factor: Factor = None
) -> Program:
    """Equations (17)–(22): a path, battery levels and recharge amounts for each subflow.

    Args:
        scenario: One with no queues, patience or charging curves.
        subflows: A number of equal parts, or a list of shares, into which each pair's demand for each
            vehicle type is cut.
        optimum: "system", as in the paper, or "user".
        energy_factor: Makes energy depend on congestion. It takes an arc's (flow + background) / capacity,
            and returns the factor on that arc's energy.

    Returns:
        The unsolved program, whose `solve` returns a Flow.

    Raises:
        InputError: If the scenario has something that the program cannot model, or is too large.
        Infeasible: If a pair has no road.

    >>> import evlab
    >>> round(evlab.programs.full_minlp(evlab.examples.seven_node(), 2).solve().mean_time, 3)
    37.083
    """
    program = FleetProgram("full MINLP", scenario, _required(subflows), optimum, energy_factor)
    for k in program.each_subflow():
        x, E, r = k.integer_x(), k.battery_E(), k.recharge_r()  # (22)
        program.minimise(k, eq.charging_time(k, r, scenario.toll_weight))  # (17), Σ g·r
        eq.flow_conservation(k, x)  # (18), (19)
        eq.energy_dynamics(k, x, E, r)  # (20)
        eq.energy_bounds(k, x, E, r)  # (21)
    return program.with_congested_travel_time()  # (17), Σ τ(x)


def reduced_minlp(
    scenario: Scenario,
    subflows: Subflows,
    *,
    binary: bool = False,
    optimum: str = "system",
    energy_factor: Factor = None,
) -> Program:
    """Equation (24), or (35) with the paper's law: Lemmas 3 and 4 have removed the battery.

    Args:
        binary: As printed, a variable for each subflow and arc. Otherwise one integer an arc counts the
            subflows that are alike, which removes their symmetry and is far quicker.

    The other arguments, the result and the errors are those of `full_minlp`.

    >>> import evlab
    >>> round(evlab.programs.reduced_minlp(evlab.examples.seven_node(), 25).solve().mean_time, 4)
    31.4513
    """
    name = f"reduced MINLP ({'binary' if binary else 'integer'})"
    program = FleetProgram(name, scenario, _required(subflows), optimum, energy_factor)
    for k in program.each_subflow() if binary else program.each_kind_of_subflow():
        x = k.integer_x()
        program.minimise(k, eq.charging_time_by_lemmas(k, x, program.least_g(k)))  # (24), Σ g·e·x
        eq.flow_conservation(k, x)  # (18), (19)
    return program.with_congested_travel_time()  # (24), Σ τ(x)


def full_nlp(scenario: Scenario, *, optimum: str = "system", energy_factor: Factor = None) -> Program:
    """Equations (27)–(32): flows that split freely, and whose energy mixes at each node.

    It needs the same charger at every node. The arguments, result and errors are those of `full_minlp`.

    >>> import evlab
    >>> round(evlab.programs.full_nlp(evlab.examples.seven_node()).solve().mean_time, 4)
    31.4504
    """
    program = FleetProgram("full NLP", scenario, None, optimum, energy_factor)
    for k in program.each_subflow():
        program.require_one_g(k)
        x, E, r = k.continuous_x(), k.pooled_E(), k.recharge_r()  # (31), (32)
        program.minimise(k, eq.charging_time(k, r, scenario.toll_weight))  # (27), Σ g·r
        eq.flow_conservation(k, x)  # (28)
        eq.energy_pooling(k, x, E, r)  # (29)
        eq.energy_sharing(k, x, E)  # (30)
        eq.final_energy(k, x, E, r)  # (31) at node n
    return program.with_congested_travel_time()  # (27), Σ τ(x)


def reduced_nlp(scenario: Scenario, *, optimum: str = "system", energy_factor: Factor = None) -> Program:
    """Equation (33), or (36) with the paper's law: flows that split freely. Lemma 5 has removed the battery.

    The arguments, the result and the errors are those of `full_minlp`.

    >>> import evlab
    >>> round(evlab.programs.reduced_nlp(evlab.examples.seven_node()).solve().mean_time, 4)
    31.4504
    """
    program = FleetProgram("reduced NLP", scenario, None, optimum, energy_factor)
    for k in program.each_subflow():
        x = k.continuous_x()
        program.minimise(k, eq.charging_time_by_lemmas(k, x, program.least_g(k)))  # (33), Σ g·e·x − g·E_1
        eq.flow_conservation(k, x)  # (28)
    return program.with_congested_travel_time()  # (33), Σ τ(x)


def by_gekko(scenario: Scenario, subflows: Subflows | None, optimum: str, time_limit: float | None) -> Flow:
    """The reduced program. If it leaves subflows unproved, the best that any other means finds."""
    seconds = 60.0 if time_limit is None else time_limit
    if subflows is None:
        return reduced_nlp(scenario, optimum=optimum).solve(seconds)
    reduced = cast(FleetProgram, reduced_minlp(scenario, subflows, optimum=optimum))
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
    if reduced.evidence.best:
        found.append(reduced.corrected())
    if not reduced.evidence.complete and (left := deadline.left):
        with suppress(InputError, SolverError) if found else nullcontext():
            found.append(full_minlp(scenario, subflows, optimum=optimum).solve(left))
    if not found:
        raise failure
    return min(found, key=lambda flow: flow.objective)


def _required(subflows: Subflows) -> int | tuple[float, ...] | None:
    return checked_subflows(0 if subflows is None else subflows)
