"""The paper's programs for one vehicle, from its Section II. Numbers in brackets are its equations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from evlab.core.errors import InputError
from evlab.core.model import Node, Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.programs import equations as eq
from evlab.core.programs.program import TOLERANCE, Program
from evlab.core.programs.trip_program import Car, NoRechargeProgram, PriceProgram, TheoremProgram, TripProgram
from evlab.core.results import Trip


def trip_minlp(scenario: Scenario, origin: Node, destination: Node, vehicle: Car = None) -> Program:
    """Equations (1)–(6): the fastest path and recharge amounts together.

    Args:
        scenario: One with no charging curves.
        origin: Node 1 of the paper.
        destination: Its node n.
        vehicle: A Vehicle, or the name of one of the scenario's. By default its only one.

    Returns:
        The unsolved program, whose `solve` returns a Trip.

    Raises:
        InputError: If the scenario has something that the program cannot model.
        Infeasible: If there is no road.

    >>> import evlab
    >>> program = evlab.programs.trip_minlp(evlab.examples.seven_node(), 1, 7)
    >>> program.solve().path, round(program.objective, 2)
    ([1, 4, 7], 24.4)
    """
    program = TripProgram("MINLP", scenario, origin, destination, vehicle)
    k = program.k
    x, E, r = k.integer_x(), k.battery_E(), k.recharge_r()  # (6)
    program.minimise(eq.travel_time(k, x), eq.charging_time(k, r))  # (1)
    eq.flow_conservation(k, x)  # (2), (3)
    eq.energy_dynamics(k, x, E, r)  # (4)
    eq.energy_bounds(k, x, E, r)  # (5)
    return program.finished()


def no_recharge_ip(scenario: Scenario, origin: Node, destination: Node, vehicle: Car = None) -> Program:
    """Equations (11)–(14): the fastest path that needs no charge.

    Args:
        scenario: One with no charging curves.
        origin: Node 1 of the paper.
        destination: Its node n.
        vehicle: A Vehicle, or the name of one of the scenario's. By default its only one.

    Returns:
        The unsolved program, whose `solve` returns a Trip.

    Raises:
        InputError: If the scenario has something that the program cannot model.
        Infeasible: If there is no road.

    >>> import evlab
    >>> car = evlab.Vehicle(10, consumption=0.2)
    >>> evlab.programs.no_recharge_ip(evlab.examples.seven_node(), 1, 7, car).solve().path
    [1, 4, 7]
    """
    program = NoRechargeProgram("no-recharge IP", scenario, origin, destination, vehicle)
    k = program.k
    x = k.integer_x()  # (13)
    program.minimise(eq.travel_time(k, x))  # (11)
    eq.flow_conservation(k, x)  # (2), (3)
    if all(k.e[arc] >= 0 for arc in x):
        eq.energy_budget(k, x)  # (14)
    else:  # with recuperation, that sum can hide an empty battery on the way
        E = k.battery_E()
        eq.energy_dynamics(k, x, E, r={})  # (12)
        eq.energy_bounds(k, x, E, r={})  # (5)
    return program.finished()


def theorem_lp(scenario: Scenario, origin: Node, destination: Node, vehicle: Car = None) -> Program:
    """Equation (15), Theorem 1's LP: a shortest path at the costs τ + g·e, less the constant g·E_1.

    Its value is a lower bound for every plan. The theorem's condition holds when the LP's own route can be
    driven at that value: when it needs charge, and no recuperation is lost or left over.

    Args:
        scenario: One whose chargers all have one power, with no setup or curve.
        origin: Node 1 of the paper.
        destination: Its node n.
        vehicle: A Vehicle, or the name of one of the scenario's. By default its only one.

    Returns:
        The unsolved program, whose `solve` returns a Trip.

    Raises:
        InputError: If the scenario has something that the program cannot model.
        Infeasible: If there is no road.

    >>> import evlab
    >>> evlab.programs.theorem_lp(evlab.examples.seven_node(), 1, 7).solve().note
    "Theorem 1's condition holds."
    """
    program = TheoremProgram("Theorem 1 LP", scenario, origin, destination, vehicle)
    k = program.k
    x = k.continuous_x()
    program.minimise(eq.travel_time(k, x), eq.charging_time_by_lemmas(k, x, program.shared_g()))  # (15)
    eq.flow_conservation(k, x)  # (2), (3)
    return program.finished()


def price_lp(scenario: Scenario, path: Sequence[Node] | Trip, vehicle: Car = None) -> Program:
    """Equation (16): the cheapest recharge amounts on a fixed path.

    No more is bought than the path needs, so with chargers of one power these are also the fastest amounts.

    Args:
        scenario: One with no charging curves.
        path: A Trip, or a list of nodes, which are joined by their fastest arcs.
        vehicle: A Vehicle, or the name of one of the scenario's. By default the Trip's, or the only one.

    Returns:
        The unsolved program, whose objective is in money and whose `solve` returns a Trip.

    Raises:
        InputError: If the path visits a node twice, or the program cannot model the scenario.

    >>> import evlab
    >>> round(evlab.programs.price_lp(evlab.examples.seven_node(), [1, 4, 7]).solve().energy, 2)
    3.66
    """
    network = checked_scenario(scenario).network
    if isinstance(path, Trip):
        nodes, arcs, vehicle = path.path, path.legs["arc"].tolist(), vehicle or path.vehicle
    else:
        nodes, times = list(path), network.times()
        arcs = [min(network.arcs_between(*pair), key=times.__getitem__) for pair in pairwise(nodes)]
    if not nodes or len(set(nodes)) < len(nodes):
        raise InputError('path must list one node or more, and none twice. solver="native" prices any walk.')
    program = PriceProgram("price LP", scenario, nodes[0], nodes[-1], vehicle, arcs)
    k = program.k
    x, E, r = dict.fromkeys(arcs, 1), k.battery_E(), k.recharge_r()
    program.minimise(eq.charging_cost(k, r))  # (16)
    eq.energy_dynamics(k, x, E, r)  # (4) on the path, which is (10)
    eq.energy_bounds(k, x, E, r)  # (5)
    needed = program.least_kwh()
    if not all(scenario.chargers[charger].price for charger in r):  # free energy is no reason to stay
        program.model.Equation(program.total(r.values()) <= needed + 1e-9)
    return program.finished()


def by_gekko(
    scenario: Scenario, origin: Node, destination: Node, vehicle: Car, time_limit: float | None
) -> Trip:
    """The MINLP."""
    return trip_minlp(scenario, origin, destination, vehicle or "conventional").solve(time_limit)


def by_decomposition(
    scenario: Scenario, origin: Node, destination: Node, vehicle: Car, time_limit: float | None
) -> Trip:
    """Theorem 1's LP for the route, then the price LP for the amounts."""
    routed = theorem_lp(scenario, origin, destination, vehicle or "conventional").solve(time_limit)
    priced = price_lp(scenario, routed).solve(time_limit)
    if priced.total_time > routed.total_time * (1 + TOLERANCE):
        return routed
    return replace(priced, solver="GEKKO with APOPT, decomposition", status=routed.status, note=routed.note)
