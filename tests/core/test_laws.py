"""A researcher's own congestion law."""

import math
import pickle

import numpy as np
import pytest

import evlab
from benchmarks import problems
from evlab import BPR, InputError, Law, Network, Scenario

TWO_ROADS = [{"source": 0, "target": 1, "time": 10, "capacity": 100}, {"source": 0, "target": 1, "time": 15}]


class Linear(BPR):
    def slowdown(self, ratio, b, power):
        return 1 + ratio


def under(law, scenario):
    return scenario.replace(network=scenario.network.replace(law=law))


@pytest.mark.parametrize("law", [Law(lambda r: 1 + 0.15 * r**4), Law([1, 0, 0, 0, 0.15])])
def test_bprs_formula_gives_the_published_objective(shared, law):
    flow = evlab.assign(under(law, problems.tntp("SiouxFalls")), "user", gap=1e-12)
    assert flow.status == "optimal" and flow.objective == pytest.approx(4231335.287107, rel=1e-10)


@pytest.mark.parametrize("optimum", ["user", "system"])
def test_the_papers_law_written_out_agrees_with_the_built_in_one(optimum):
    scenario = evlab.examples.seven_node(guard=0)
    own = evlab.assign(under(Law(lambda r: 1 / (1 - r**2) ** 2, pole=1), scenario), optimum, gap=1e-12)
    assert own.objective == pytest.approx(evlab.assign(scenario, optimum, gap=1e-12).objective, rel=1e-10)


@pytest.mark.parametrize("law", [Linear(), Law(lambda r: 1 + r), Law(lambda r: 1 + math.fabs(r))])
def test_a_law_steers_the_solver_and_the_simulation(law):
    scenario = Scenario(Network(TWO_ROADS, law=law), [(0, 1, 100)])
    flow = evlab.assign(scenario, "user")
    assert flow.arcs["flow"].tolist() == pytest.approx([50, 50])
    assert evlab.assign(scenario, "system").arcs["flow"].tolist() == pytest.approx([25, 75])
    assert evlab.assign(scenario, subflows=4).arcs["flow"].tolist() == pytest.approx([25, 75])
    assert evlab.simulate(scenario, policy=flow, seed=0).mean_time == pytest.approx(15, rel=0.02)


def test_a_law_with_a_kink():
    law = Law(lambda r: 1 + 2 * np.maximum(r - 0.3, 0))
    flow = evlab.assign(Scenario(Network(TWO_ROADS, law=law), [(0, 1, 100)]), "user")
    assert flow.arcs["flow"].tolist() == pytest.approx([55, 45])


def test_a_pole_that_the_demand_passes_is_infeasible():
    network = Network(TWO_ROADS[:1], law=Law(lambda r: 1 / (1 - r / 2), pole=2))
    assert evlab.assign(Scenario(network, [(0, 1, 100)])).mean_time == pytest.approx(20)
    with pytest.raises(evlab.Infeasible, match="stands still at 200"):
        evlab.assign(Scenario(network, [(0, 1, 201)]))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda r: 1 + (r - 1) ** 2, "falls"),
        (lambda r: 2 + np.tanh(5 * (r - 1)), "must be convex"),
        (lambda r: 1 + (r > 1), "jumps"),
        (lambda r: 1 / (1 - r), "pole"),
        (lambda r: r, "empty road"),
        (lambda: 1, "must take a saturation"),
        ("1 + r", "takes a function"),
    ],
)
def test_laws_that_allow_no_proof_are_refused(function, message):
    with pytest.raises(InputError, match=message):
        Law(function)


def test_a_law_with_a_tiny_dip_is_solved_and_claims_no_optimum_that_needs_convexity():
    law = Law([1, -0.00303133, 0.0577207, -0.195677, 0.620789, -0.905919, 0.935921, -0.469131, 0.108528])
    scenario = Scenario(Network(TWO_ROADS, law=law), [(0, 1, 300)])
    user = evlab.assign(scenario, "user")
    assert user.status == "optimal" and "not convex" in user.note
    assert user.arcs["time"].tolist() == pytest.approx([15, 15])
    for flow in (evlab.assign(scenario), evlab.assign(scenario, "user", subflows=3)):
        assert flow.status == "unproved" and flow.converged and "not convex" in flow.note


def test_a_polynomial_law_is_a_value():
    network = Network(TWO_ROADS, law=Law([1, 0, 0.5]))
    assert pickle.loads(pickle.dumps(network)) == network != network.replace(law=Law([1, 0, 0.6]))
