"""Classical assignment: no batteries."""

import numpy as np
import pandas as pd
import pytest
from oracles import scipy_gap

import evlab
from benchmarks import problems
from evlab import EvlabWarning, Infeasible, InputError, Network, Scenario, SpeedDensity

OBJECTIVES = {
    "Braess-Example": (386.0000001, 498.0000001),
    "SiouxFalls": (4231335.287107, 7194256.0529),
    "Anaheim": (1286032.171096, 1395015.0867),
    "Eastern-Massachusetts": (26160.345923, 27323.93226),
    "Winnipeg": (827911.494630, 890048.4805),
    "Chicago-Sketch": (17313018.738748, 18518575.806),
    "Berlin-Center": (20817213.1986, 21145041.127),
}


def pigou(**columns):
    """A road of 2 minutes beside one of 1 + x/10."""
    arcs = {"source": "A", "target": "B", "time": [2, 1], "capacity": [np.inf, 10], "b": 1, "power": 1}
    return Scenario(Network(arcs | columns), [("A", "B", 10)])


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.slow
def test_public_networks(shared, name):
    scenario = problems.tntp(name)
    network, nodes = scenario.network, len(scenario.network.ids)
    sent = np.bincount(scenario.origins, scenario.rates, nodes) - np.bincount(
        scenario.destinations, scenario.rates, nodes
    )
    for optimum, objective in zip(("user", "system"), OBJECTIVES[name], strict=True):
        flow = evlab.assign(scenario, optimum, gap=1e-10)
        x = flow.arcs["flow"]
        assert flow.converged and flow.objective == pytest.approx(objective, rel=1e-8)
        assert np.bincount(network.tail, x, nodes) - np.bincount(network.head, x, nodes) == pytest.approx(
            sent, abs=1e-6
        )
        assert flow.gap == pytest.approx(scipy_gap(flow), abs=1e-13)


def test_the_gap_of_an_unfinished_run_is_true():
    scenario = problems.grid(12, 30, 400).scaled(demand=3)
    scenario = scenario.replace(
        network=scenario.network.replace(arcs=scenario.network.arcs.assign(length=1.0))
    )
    for limit, message in (({"max_rounds": 2}, "round limit"), ({"time_limit": 0}, "time limit")):
        with pytest.warns(EvlabWarning, match=message):
            flow = evlab.assign(scenario, "user", **limit)
        assert not flow.converged and flow.gap > 1e-4
        assert flow.gap == pytest.approx(scipy_gap(flow), rel=1e-9)


def test_threads_do_not_change_the_answer():
    scenario = problems.grid(20, 100, 2000)
    one, three = (evlab.assign(scenario, threads=threads) for threads in (1, 3))
    pd.testing.assert_frame_equal(one.arcs, three.arcs, check_exact=True)


def test_paths_longer_than_the_first_arrays():
    arcs = {"source": range(3000), "target": range(1, 3001), "time": 1}
    assert evlab.assign(Scenario(Network(arcs), [(0, 3000, 1)])).mean_time == 3000


def test_pigou_and_its_toll():
    assert evlab.assign(pigou(), "user").arcs["flow"].tolist() == pytest.approx([0, 10])
    best = evlab.assign(pigou())
    assert best.arcs["flow"].tolist() == pytest.approx([5, 5])
    assert best.arcs["congestion_toll"].tolist() == pytest.approx([0, 0.5])
    assert evlab.price_of_anarchy(pigou()) == pytest.approx(2 / 1.75)


def test_background_slows_others_but_is_not_counted():
    flow = evlab.assign(pigou(background=[0, 4]), "user")
    assert flow.arcs["flow"].tolist() == pytest.approx([4, 6])
    assert (flow.mean_time, flow.objective) == pytest.approx((2, 8 + 6 * 1.7))
    assert evlab.assign(pigou(background=[0, 4])).arcs["flow"].tolist() == pytest.approx([7, 3])


def test_weights_enter_the_objective_but_not_the_time():
    flow = evlab.assign(
        pigou(toll=[0, 1], length=[1, 2]).replace(toll_weight=0.3, distance_weight=0.1), "user"
    )
    assert flow.arcs["flow"].tolist() == pytest.approx([4, 6])
    assert flow.mean_time == pytest.approx((4 * 2 + 6 * 1.6) / 10)


@pytest.mark.parametrize("power", [0, 0.5, 1.5])
def test_odd_powers_level_the_times(power):
    flow = evlab.assign(pigou(power=power, b=3), "user", gap=1e-12)
    expected = 10 * (1 / 3) ** (1 / power) if power else 0
    assert flow.arcs["flow"][1] == pytest.approx(expected)


def test_closed_zones_are_not_crossed():
    arcs = {"source": [1, 2, 1], "target": [2, 3, 3], "time": [1, 1, 9]}
    network = Network(arcs, {"node": [1, 2, 3], "through": False})
    flow = evlab.assign(Scenario(network, [(1, 3, 5), (1, 2, 1), (2, 3, 2), (2, 2, 2), (1, 3, 1)]))
    assert flow.arcs["flow"].tolist() == [1, 2, 6]
    assert flow.demand == 11


def test_unreachable_demand_is_never_lost_silently():
    scenario = pigou().replace(demand=[("A", "B", 10), ("B", "A", 3)])
    with pytest.raises(Infeasible, match="'B' → 'A': no road"):
        evlab.assign(scenario)
    with pytest.warns(EvlabWarning, match="3 vehicles an hour"):
        flow = evlab.assign(scenario, unreachable="drop")
    assert flow.dropped.to_numpy().tolist() == [["B", "A", "conventional", 3, "no road"]]
    assert flow.mean_time == pytest.approx(1.75)


@pytest.mark.parametrize("optimum", ["user", "system"])
@pytest.mark.parametrize("demand", [29.9, 29.9999, 30, 31, 3000])
def test_the_papers_law_up_to_its_pole(optimum, demand):
    arcs = {"source": "A", "target": "B", "time": [2, 1], "capacity": [20, 10]}
    scenario = Scenario(Network(arcs, law=SpeedDensity()), [("A", "B", demand)])
    if demand >= 30:
        with pytest.raises(Infeasible, match="jams on 'A' → 'B'"):
            evlab.assign(scenario, optimum)
    else:
        flow = evlab.assign(scenario, optimum)
        assert flow.converged and (flow.arcs["saturation"] < 1).all()
        paid = flow.arcs["time"] + (optimum == "system") * flow.arcs["congestion_toll"]
        assert paid[0] == pytest.approx(paid[1], rel=1e-6)


def test_an_arc_jammed_by_background_is_closed():
    scenario = pigou(background=[0, 12])
    flow = evlab.assign(scenario.replace(network=scenario.network.replace(law=SpeedDensity())))
    assert (flow.arcs["flow"].tolist(), flow.mean_time, flow.objective) == ([10, 0], 2, 20)


def test_a_warm_start_saves_rounds():
    scenario = problems.grid(12, 30, 400).scaled(demand=3)
    before = evlab.assign(scenario)
    assert evlab.assign(scenario, start=before).rounds == 1
    cold, warm = (evlab.assign(scenario.scaled(demand=1.01), start=start) for start in (None, before))
    assert warm.rounds < cold.rounds and warm.objective == pytest.approx(cold.objective, rel=1e-8)
    assert evlab.assign(pigou(), start=before).mean_time == pytest.approx(1.75)


def test_routes_using_an_arc():
    flow = evlab.assign(evlab.examples.seven_node())
    using = flow.routes_using((6, 7))
    assert set(using["path"]) == {(1, 5, 6, 7), (1, 4, 6, 7)}
    assert using["flow"].sum() == pytest.approx(flow.arcs["flow"][9]) == flow.routes_using(9)["flow"].sum()
    assert flow.routes_using(4).empty
    with pytest.raises(InputError, match="no arc 7 → 6"):
        flow.routes_using((7, 6))


@pytest.mark.parametrize(
    "options",
    [
        {"optimum": "selfish"},
        {"gap": -1},
        {"subflows": 0},
        {"subflows": 2.5},
        {"subflows": [0.5, 0.6]},
        {"start": 1},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        evlab.assign(pigou(), **options)


def test_no_demand():
    with pytest.raises(InputError, match="no demand"):
        evlab.assign(pigou().replace(demand=[]))
