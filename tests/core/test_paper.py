"""The paper's tables. The expected values come from full enumeration and a tight NLP solve."""

from collections import Counter

import pytest

import evlab
from evlab.examples import seven_node, thirteen_node

A, B, C, D = (1, 4, 7), (1, 2, 3, 7), (1, 5, 6, 7), (1, 4, 6, 7)
SUBFLOWS = {  # N: no guard, guard of 1e-4, route counts
    2: (37.083333, 37.077006, {A: 1, B: 1}),
    3: (31.718750, 31.714764, {A: 1, B: 1, C: 1}),
    4: (32.870889, 32.866190, {A: 2, B: 1, C: 1}),
    5: (32.196367, 32.192072, {A: 2, B: 2, C: 1}),
    6: (31.718750, 31.714764, {A: 2, B: 2, C: 2}),
    10: (31.531897, 31.527879, {A: 4, B: 3, C: 3}),
    15: (31.485189, 31.481227, {A: 5, B: 5, C: 4, D: 1}),
    25: (31.451319, 31.447353, {A: 9, B: 8, C: 7, D: 1}),
    30: (31.476845, 31.472859, {A: 11, B: 10, C: 8, D: 1}),
}
FLOWS = {1: (31.450438, 31.446472), 0.1: (18.945638, 18.941696), 10: (154.482473, 154.477730)}
both_solvers = pytest.mark.parametrize("solver", ["native", "gekko"])


@both_solvers
@pytest.mark.parametrize("n", SUBFLOWS)
def test_subflows(solver, n):
    *values, counts = SUBFLOWS[n]
    for guard, value in zip((0, 1e-4), values, strict=True):
        flow = evlab.assign(seven_node(guard=guard), subflows=n, solver=solver)
        assert flow.mean_time == pytest.approx(value, abs=1e-6) and flow.status == "optimal"
        assert Counter({route.path: round(route.share * n) for route in flow.routes.itertuples()}) == counts


@both_solvers
@pytest.mark.parametrize("eg", FLOWS)
def test_flows(solver, eg):
    for guard, value in zip((0, 1e-4), FLOWS[eg], strict=True):
        flow = evlab.assign(seven_node(eg, guard), solver=solver)
        assert flow.mean_time == pytest.approx(value, abs=1e-6) and flow.status == "optimal"


@both_solvers
def test_one_subflow_needs_the_guard(solver):
    assert evlab.assign(seven_node(guard=1e-4), subflows=1, solver=solver).mean_time == pytest.approx(1.22e9)
    with pytest.raises(evlab.Infeasible, match="1 → 4"):
        evlab.assign(seven_node(), subflows=1, solver=solver)


@pytest.mark.parametrize(("n", "value"), [(None, 57.632452), (2, 68.055), (15, 57.761639), (35, 57.648543)])
def test_the_reconstruction(n, value):
    assert evlab.assign(thirteen_node(), subflows=n).mean_time == pytest.approx(value, abs=1e-6)


def test_many_subflows_approach_the_flow():
    limit = evlab.assign(thirteen_node(), gap=1e-12).mean_time
    assert 0 <= evlab.assign(thirteen_node(), subflows=10_000).mean_time - limit < 1e-5


@pytest.mark.parametrize("subflows", [None, 3])
def test_a_law_with_no_derivative_at_zero(subflows):
    native, gekko = (
        evlab.assign(seven_node(p=0.5, q=3), subflows=subflows, solver=s) for s in ("native", "gekko")
    )
    assert gekko.mean_time == pytest.approx(native.mean_time)


def test_the_papers_parameters():
    """With p = q = 1, two subflows double the time of the two shortest disjoint routes."""
    flow = evlab.assign(seven_node(eg=0, v_f=2, R=3, p=1, q=1), subflows=2)
    assert (flow.mean_time, flow.demand) == pytest.approx(((12.2 + 14.5) / 2, 180))
    assert evlab.assign(seven_node(background=0.2)).mean_time > 35
