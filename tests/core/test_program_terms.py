"""Terms in the GEKKO programs, which are a formulation apart from the native solver's."""

import os
from itertools import combinations_with_replacement

import numpy as np
import pytest
from oracles import replay_flow, simple_paths

import evlab
from evlab import Charger, Infeasible, InputError, Network, Scenario, Term, Vehicle, programs
from evlab.examples import seven_node

SEEDS = int(os.environ.get("EVLAB_TERM_SEEDS", "6"))


def one_way(seed, like_chargers):
    """Two pairs and two vehicle types on one-way roads, of which some never congest."""
    rng = np.random.default_rng(seed)
    ends = [(a, b) for a in range(5) for b in range(a + 1, 5) if b <= a + 2 or rng.random() < 0.4]
    arcs = [
        {"source": a, "target": b, "time": (b - a) * rng.integers(4, 9), "energy": rng.integers(3, 9)}
        | {"capacity": rng.choice([30, 60, np.inf])}
        for a, b in ends
    ]
    powers = [60] * 5 if like_chargers else rng.choice([30, 60, 120], 5)
    car = Vehicle(14, 2, share=0.6, final=int(rng.choice([0, 3])), name="car")
    chargers = [Charger(node, power) for node, power in enumerate(powers)]
    return Scenario(Network(arcs), [(0, 4, 50), (1, 4, 20)], [car], chargers)


def random_terms(seed, scenario, optimum, energy):
    """A price, a slope, a slack limit, and a limit with some negative weights that some flow can keep."""
    rng = np.random.default_rng([seed, 1])
    arcs = len(scenario.network.arcs)

    def weights(low):
        on_energy = {"energy": rng.uniform(low, 1, 5) / 5} if energy else {}
        return {"arcs": rng.uniform(low, 1, arcs)} | on_energy

    terms = [
        Term(**weights(0), price=2, vehicle="car"),
        Term(**weights(0), slope=0.02),
        Term(**weights(0), most=1e4),
    ]
    signed = weights(-0.1)
    free, priced = (
        evlab.assign(scenario, optimum, terms=[*terms, Term(**signed, price=price)]).terms["total"].iloc[-1]
        for price in (0, 15)
    )
    return [*terms, Term(**signed, most=(free + priced) / 2 + 1e-6)]


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(("build", "energy"), [(programs.reduced_nlp, False), (programs.full_nlp, True)])
def test_the_flow_programs_agree_with_the_native_solver(seed, build, energy):
    scenario = one_way(seed, like_chargers=not energy)
    optimum = ("system", "user")[seed % 2]
    terms = random_terms(seed, scenario, optimum, energy)
    native = evlab.assign(scenario, optimum, terms=terms, gap=1e-10)
    program = build(scenario, optimum=optimum, terms=terms)
    flow = program.solve()
    replay_flow(flow)
    assert program.objective * flow.demand == pytest.approx(native.objective, rel=1e-7)
    assert flow.status == "optimal" and flow.objective == pytest.approx(native.objective, rel=1e-7)
    assert flow.terms["total"][1] == pytest.approx(native.terms["total"][1], rel=1e-3)


@pytest.mark.parametrize("seed", [0, 1, 13, 31])
def test_the_nlp_that_mixes_energy_is_optimal_only_where_it_agrees(seed):
    """Its mixing is not convex, so APOPT may end at a local optimum."""
    scenario = one_way(seed, like_chargers=True)
    terms = random_terms(seed, scenario, "user", energy=False)
    least = evlab.assign(scenario, "user", terms=terms, gap=1e-10).objective
    flow = programs.full_nlp(scenario, optimum="user", terms=terms).solve()
    assert flow.gap == pytest.approx(1 - least / flow.objective, abs=1e-8)
    assert (flow.status == "optimal") == (flow.objective < least * (1 + 1e-6))


@pytest.mark.parametrize(("weights", "most"), [({"arcs": {(1, 4): 1}}, 15), ({"energy": {1: 1}}, 105)])
@pytest.mark.parametrize("optimum", ["system", "user"])
def test_a_shadow_price_is_the_slope_of_gekkos_own_objective(weights, most, optimum):
    def objective(limit):
        program = programs.full_nlp(seven_node(), optimum=optimum, terms=[Term(**weights, most=limit)])
        program.solve()
        return 60 * program.objective

    slope = (objective(most - 0.05) - objective(most + 0.05)) / 0.1
    for solver in ("native", "gekko"):
        flow = evlab.assign(seven_node(), optimum, solver=solver, terms=[Term(**weights, most=most)])
        assert slope > 0.1 and flow.terms["price"][0] == pytest.approx(slope, rel=1e-3)
        assert flow.terms["total"][0] == pytest.approx(most) and flow.status == "optimal"


@pytest.mark.parametrize("energy", [None, pytest.param({7: 1}, marks=pytest.mark.slow)])
def test_whole_subflows_under_terms_match_an_enumeration(energy):
    seven = seven_node()
    miles = seven.network.arcs["time"].to_numpy()
    best = np.inf
    for paths in combinations_with_replacement(simple_paths(seven, 1, 7), 3):
        x = np.bincount(np.concatenate(paths), minlength=10) / 3
        if x.max() < 1 and 60 * x[1] <= 15:
            best = min(best, x @ (miles / (1 - x**2) ** 2 + miles) + x[0] * (2 + 0.1 * 60 * x[0] / 2))

    terms = [Term(arcs={(1, 4): 1}, energy=energy, most=15), Term(arcs={0: 1}, price=2, slope=0.1)]
    with pytest.warns(evlab.EvlabWarning, match="leave a gap"):
        flow = evlab.assign(seven, subflows=3, solver="gekko", terms=terms)
    assert flow.objective == pytest.approx(60 * best) and flow.status == "unproved"
    assert np.isnan(flow.terms["price"][0]) and flow.terms["total"][0] == 0


@pytest.mark.parametrize("subflows", [None, 4])
def test_an_impossible_limit_is_infeasible(subflows):
    leaving = Term(arcs={(1, 2): 1, (1, 4): 1, (1, 5): 1}, most=59)
    with pytest.raises(Infeasible):
        evlab.assign(seven_node(), solver="gekko", subflows=subflows, terms=[leaving])


def test_a_term_that_a_program_cannot_honour_is_refused():
    seven = seven_node()
    feeder = Term(energy={4: 1}, most=10, name="feeder")
    with pytest.raises(InputError, match="cannot honour the term 'feeder'"):
        programs.reduced_nlp(seven, terms=[feeder])
    with pytest.raises(InputError, match="cannot honour the term 'feeder'"):
        programs.reduced_minlp(seven, 3, terms=[feeder])
    with pytest.raises(InputError, match="no setup"):
        programs.full_nlp(
            seven.replace(chargers=[c.replace(setup=2) for c in seven.chargers]), terms=[feeder]
        )
    with pytest.raises(InputError, match="No charger has the label"):
        programs.full_nlp(seven, terms=[Term(energy={"nowhere": 1})])
