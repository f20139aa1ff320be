"""What the GEKKO programs claim, against enumeration, and when APOPT is wrong, fails or is absent."""

import os
from collections import Counter
from itertools import product

import numpy as np
import pytest
from generated import like_the_paper
from oracles import simple_paths

import evlab
from evlab import (
    BPR,
    Charger,
    Infeasible,
    InputError,
    Network,
    Scenario,
    SolverError,
    SpeedDensity,
    Vehicle,
    programs,
)
from evlab.core.programs import apopt
from evlab.core.solvers import enumeration
from evlab.examples import seven_node, thirteen_node

pytestmark = pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
SEEDS = int(os.environ.get("EVLAB_SUBFLOW_SEEDS", "30"))


def unequal_subflows(seed):
    """Whole kWh, mixed chargers at some nodes, either law, and in every fourth network some cycles."""
    rng = np.random.default_rng(seed)
    nodes, back = int(rng.integers(4, 7)), 0.2 * (seed % 4 == 3)
    pairs = product(range(nodes), repeat=2)
    ends = [(a, b) for a, b in pairs if b == a + 1 or rng.random() < (0.6 if a < b else back * (a > b))]
    arcs = [
        {"source": a, "target": b, "time": abs(b - a) * rng.uniform(3, 10), "energy": rng.integers(1, 12)}
        | {"capacity": rng.choice([25, 35, 60, 100])}
        for a, b in ends
    ]
    network = Network(arcs, {"node": range(nodes)}, law=[BPR(), SpeedDensity()][rng.integers(2)])
    chargers = [Charger(node, 60) for node in range(nodes)]
    if seed % 3:
        some = [node for node in range(nodes) if rng.random() < 0.5]
        chargers = [Charger(node, rng.choice([22, 60, 150]), rng.choice([0, 4])) for node in some]
    car = Vehicle(20, int(rng.integers(2, 16)), final=int(rng.choice([0, 0, 5])))
    shares = rng.permutation(9)[: rng.integers(2, 5)] + 1
    return Scenario(network, [(0, nodes - 1, rng.uniform(15, 60))], [car], chargers), tuple(
        shares / shares.sum()
    )


def charging_minutes(scenario, path):
    """By dynamic programming over whole kWh."""
    arcs, car = scenario.network.arcs, scenario.vehicles[0]
    levels = np.arange(21)
    minutes = np.where(levels == car.initial, 0, np.inf)
    for node, kwh in zip([0, *arcs["target"][path]], [*arcs["energy"][path], int(car.final)], strict=True):
        for charger in (each for each in scenario.chargers if each.node == node):
            added = levels[:, None] - levels
            cost = np.where(added > 0, charger.setup + added * 60 / charger.power, np.inf)
            minutes = np.minimum(minutes, (minutes + cost).min(axis=1))
        minutes = np.append(minutes[kwh:], np.full(kwh, np.inf))
    return minutes.min()


def enumerated(scenario, shares):
    """The least mean time of every way to give each subflow a path."""
    arcs, demand = scenario.network.arcs, scenario.rates.sum()
    paths = simple_paths(scenario, 0, len(scenario.network.ids) - 1)
    takes = np.array([np.isin(arcs.index, path) for path in paths])
    charging = np.array([charging_minutes(scenario, path) for path in paths])
    chosen = np.array(list(product(range(len(paths)), repeat=len(shares))))
    x = np.einsum("k,cka->ca", shares, takes[chosen])
    ratio = demand * x / arcs["capacity"].to_numpy()
    slowdown = 1 + 0.15 * ratio**4
    if scenario.network.law != BPR():
        slowdown = np.where(ratio < 1, 1 / (1 - ratio**2) ** 2, np.inf)
    return ((x * slowdown) @ arcs["time"].to_numpy() + charging[chosen] @ shares).min()


def outcome(scenario, shares):
    """What is claimed of an answer that is enumeration's, or else "wrong". A false claim fails at once."""
    best = enumerated(scenario, shares)
    try:
        flow = evlab.assign(scenario, subflows=shares, solver="gekko")
    except Infeasible:
        assert best == np.inf
        return "infeasible"
    except SolverError:
        return "no answer" if best == np.inf else "wrong"
    assert flow.mean_time * (1 - flow.gap) <= best * (1 + 1e-8) and flow.mean_time >= best * (1 - 1e-8)
    assert flow.status == ("optimal" if flow.gap <= 1e-6 else "unproved")
    claim = flow.status + ", corrected" * ("corrected" in flow.solver)
    return claim if flow.mean_time <= best * (1 + 1e-6) else "wrong"


@pytest.mark.slow
def test_random_unequal_subflows_against_enumeration():
    outcomes = Counter(outcome(*unequal_subflows(seed)) for seed in range(SEEDS))
    print(dict(outcomes))
    assert outcomes["wrong"] <= 0.03 * SEEDS


@pytest.mark.parametrize("cells", [1, 1000])
def test_a_search_that_is_cut_short_still_gives_a_true_bound(monkeypatch, cells):
    monkeypatch.setattr(enumeration, "MOST_CELLS", cells)
    open_gaps = 0
    for seed in range(20):
        scenario, shares = unequal_subflows(seed)
        if (best := enumerated(scenario, shares) * scenario.rates.sum()) < np.inf:
            bound = enumeration.subflow_evidence(scenario, shares, system=True).bound
            assert bound <= best * (1 + 1e-9)
            open_gaps += bound < best * (1 - 1e-6)
    assert open_gaps


def test_where_enumeration_is_too_large_the_flow_problem_gives_the_gap(monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_PATHS", 1)
    flow = evlab.assign(seven_node(), subflows=(0.6, 0.4), solver="gekko")
    assert flow.status == "unproved" and not flow.converged
    assert flow.mean_time * (1 - flow.gap) == pytest.approx(31.450438)


def roads(rows, **options):
    columns = ("source", "target", "time", "energy", "capacity")
    return Network([dict(zip(columns, row, strict=True)) for row in rows], **options)


def test_two_small_cases_on_which_apopt_is_unreliable():
    rows = [(0, 1, 5.88, 5, 60), (0, 2, 19.25, 7, 100), (0, 3, 7.96, 3, 25), (1, 2, 9.82, 5, 35)]
    network = roads([*rows, (1, 3, 11.02, 8, 25), (2, 3, 9.37, 8, 60)], law=SpeedDensity())
    car = Vehicle(20, 14, final=0)
    four = Scenario(network, [(0, 3, 45)], [car], [Charger(node, 60) for node in range(4)])
    rows = [(0, 1, 5.78, 1, 60), (0, 3, 16.42, 8, 35), (1, 2, 9.73, 7, 100), (1, 4, 26.77, 9, 25)]
    network = roads([*rows, (2, 3, 8.44, 11, 25), (3, 4, 2.75, 12, 25)])
    five = Scenario(network, [(0, 4, 20)], [car], [Charger(1, 150), Charger(2, 22), Charger(4, 22, setup=4)])
    for scenario, shares in [(four, (0.4, 0.3, 0.2, 0.1)), (five, (0.5, 0.3, 0.2))]:
        for flow in (
            programs.full_minlp(scenario, shares).solve(),
            evlab.assign(scenario, subflows=shares, solver="gekko"),
        ):
            assert flow.status == "optimal" and flow.mean_time == pytest.approx(enumerated(scenario, shares))


@pytest.mark.parametrize("fault", ["fails", "misses"])
def test_a_faulty_apopt_is_corrected_and_named(monkeypatch, fault):
    run = apopt.run

    def faulty(model, time_limit):
        if fault == "fails":
            raise apopt.NoSolution("none")
        model.Equation(program.flow[1] == 0)  # unknown to the program, it overlooks arc 1 → 4
        name = run(model, time_limit)
        model._equations.pop()
        return name

    monkeypatch.setattr(apopt, "run", faulty)
    for build in (programs.full_minlp, programs.reduced_minlp):
        program = build(seven_node(), 2)
        flow = program.solve()
        assert (flow.mean_time, flow.status) == (pytest.approx(37.083333), "optimal")
        assert "corrected by the native solver" in flow.solver
    for build in (programs.trip_minlp, programs.theorem_lp):
        program = build(seven_node(), 1, 7)
        trip = program.solve()
        assert trip.path == [1, 4, 7] and "corrected by the native search" in trip.solver
    program = programs.reduced_nlp(seven_node())
    if fault == "fails":
        with pytest.raises(SolverError):
            program.solve()
    else:
        assert program.solve().status == "unproved"


def test_a_time_limit_does_not_lose_the_answer_of_the_check():
    flow = evlab.assign(seven_node(), subflows=(0.5, 0.3, 0.2), solver="gekko", time_limit=0.001)
    assert flow.status == "optimal" and "enumeration" in flow.solver


def test_subflows_that_need_a_spur_are_not_called_infeasible():
    rows = [("A", "B", 1, 4, 99), ("B", "S", 1, 1, 99), ("S", "B", 1, 1, 99), ("B", "C", 1, 6, 99)]
    scenario = Scenario(roads(rows), [("A", "C", 10)], [Vehicle(10, 5)], [Charger("S", 60)])
    with pytest.raises(SolverError, match="visits a node twice"):
        evlab.assign(scenario, subflows=(0.7, 0.3), solver="gekko")
    longer = scenario.replace(network=roads([*rows, ("A", "C", 50, 5, 99)]))
    flow = evlab.assign(longer, subflows=(0.7, 0.3), solver="gekko")
    assert flow.status == "unproved" and flow.mean_time * (1 - flow.gap) == pytest.approx(11, rel=1e-4)


def pretend(monkeypatch, release, machine):
    real = os.uname()
    monkeypatch.setattr(os, "uname", lambda: os.uname_result((*real[:2], release, real[3], machine)))


@pytest.mark.skipif(
    not hasattr(os, "uname") or os.uname()[::4] != ("Linux", "x86_64"), reason="imitates from Linux"
)
def test_wsl_runs_the_linux_executable_and_arm_is_told_why_not(monkeypatch):
    pretend(monkeypatch, "5.15.0-microsoft-standard-WSL2", "x86_64")
    assert programs.why_unavailable() == "" and programs.reduced_nlp(seven_node()).solve().status == "optimal"
    pretend(monkeypatch, "6.1.0", "aarch64")
    assert "cannot run" in programs.why_unavailable()
    for solve in (
        lambda: evlab.assign(seven_node(), subflows=3, solver="gekko"),
        programs.trip_minlp(seven_node(), 1, 7).solve,
    ):
        with pytest.raises(SolverError, match="APOPT cannot run"):
            solve()


def test_another_solver_in_place_of_apopt_is_an_error(monkeypatch):
    monkeypatch.setattr(apopt, "_solve", lambda model, seconds: "IPOPT")
    with pytest.raises(SolverError, match="has no APOPT"):
        programs.reduced_minlp(seven_node(), 3).solve()


@pytest.mark.parametrize("optimum", ["system", "user"])
def test_the_bound_on_subflows_holds_for_each_larger_number(optimum):
    kinked = seven_node().network.replace(law=evlab.Law(lambda r: 1 + 9 * np.maximum(r - 0.3, 0)))
    scenarios = [thirteen_node(), seven_node(p=0.5, q=3), seven_node().replace(network=kinked)]
    nearest = 0
    for scenario in scenarios + [like_the_paper(seed, initial=16 * (seed % 2)) for seed in range(4)]:
        limit = evlab.assign(scenario, optimum, gap=1e-12).objective
        sizes = [*range(3, 14), 50, 200]
        excess = [evlab.assign(scenario, optimum, subflows=n).objective / limit - 1 for n in sizes]
        bounds = np.array([programs.subflow_bound(scenario, n, optimum=optimum) for n in sizes])
        worst_from = np.maximum.accumulate(excess[::-1])[::-1]
        assert (worst_from <= bounds + 1e-12).all() and bounds[-1] < 0.01
        nearest = max(nearest, (worst_from / (bounds + 1e-12)).max())
    assert nearest > 0.25  # the bound is not idle


@pytest.mark.parametrize("tolerance", [10, 0.01, 1e-4])
def test_enough_subflows_is_the_least_number_with_no_worse_one_after_it(tolerance):
    scenario = seven_node()
    enough, limit = programs.enough_subflows(scenario, tolerance), evlab.assign(scenario, gap=1e-12).mean_time
    sizes = range(2, 2 * enough.threshold)
    too_few = [n for n in sizes if evlab.assign(scenario, subflows=n).mean_time > limit * (1 + tolerance)]
    assert enough.subflows == max(too_few, default=1) + 1 <= enough.threshold


def test_the_bound_refuses_what_its_proof_does_not_cover():
    paper = seven_node()
    for scenario, why in [
        (paper.replace(vehicles=[paper.vehicles[0].replace(initial=4)]), "all need no charge"),
        (paper.replace(chargers=[each.replace(setup=2) for each in paper.chargers]), "no setup"),
        (paper.scaled(electric=0.5), "one origin"),
    ]:
        with pytest.raises(InputError, match=why):
            programs.subflow_bound(scenario, 10)
    with pytest.raises(InputError, match="Raise it"):
        programs.enough_subflows(paper, 1e-12)
