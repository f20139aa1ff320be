"""Whatever is set on a program or its scenario is used, or refused aloud."""

import math

import numpy as np
import pytest

import evlab
from evlab import Charger, EvlabWarning, InputError, Law, Network, Scenario, Vehicle, programs
from evlab.examples import seven_node

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning", "ignore:.*one initial charge")


def with_chargers(**changes):
    return seven_node().replace(chargers=[each.replace(**changes) for each in seven_node().chargers])


def with_car(scenario, **changes):
    return scenario.replace(vehicles=[scenario.vehicles[0].replace(**changes)])


@pytest.mark.parametrize(
    "build", [programs.reduced_nlp, programs.full_nlp, lambda s: programs.full_minlp(s, 2)]
)
def test_bounds_on_flow_are_kept(build):
    program = build(seven_node())
    program.flow[1].upper, program.flow_on(1, 5).lower = 10, 30
    flow = program.solve()
    assert flow.arcs["flow"][1] < 10 + 1e-6 and flow.arcs["flow"][2] > 30 - 1e-6 and flow.status == "unproved"


def test_bounds_on_one_vehicle_are_kept():
    program = programs.trip_minlp(seven_node(), 1, 7)
    program.flow[1].upper, program.recharge[0][0].lower = 0, 2
    program.energy[0][0].upper = 2
    trip = program.solve()
    assert trip.path == [1, 2, 3, 7] and trip.stops["energy"][0] == pytest.approx(2)
    program = programs.trip_minlp(seven_node(), 1, 4)
    program.flow_on(6, 7).lower = 1  # no path to 4 takes it
    with pytest.raises(evlab.SolverError):
        program.solve()


def test_a_bound_on_parallel_arcs_holds_their_sum():
    arcs = {"source": [0, 0, 0, 2], "target": [1, 1, 2, 1], "time": [1, 1, 5, 5], "capacity": 90}
    program = programs.reduced_nlp(Scenario(Network(arcs), [(0, 1, 60)]))
    both = program.flow_on(0, 1)
    assert program.solve().status == "optimal"
    both.upper = 20
    assert program.solve().arcs["flow"].tolist() == pytest.approx([10, 10, 40, 40], abs=1e-3)


def test_what_would_have_no_effect_cannot_be_set():
    program = programs.reduced_nlp(seven_node())
    for target, name in [(program, "time_limit"), (program, "flow"), (program.total(program.flow), "upper")]:
        with pytest.raises(AttributeError, match="Equation"):
            setattr(target, name, 1)
    for variables in (program.flow, program.x[0]):
        with pytest.raises(TypeError):
            variables[1] = 0


def test_a_result_that_departs_from_the_variables_warns():
    arcs = {"source": [0, 1, 2, 1], "target": [1, 2, 1, 3], "time": 1, "capacity": 90}
    program = programs.reduced_nlp(Scenario(Network(arcs), [(0, 3, 60)]))
    program.flow[0].upper, program.flow[1].lower = 60, 5
    program.x[0][1].upper = 1
    with pytest.warns(EvlabWarning, match="cycle"):
        program.solve()
    program = programs.full_nlp(with_car(seven_node(), battery=3))
    program.recharge[0][0].lower = 5
    with pytest.warns(EvlabWarning, match="APOPT's amounts"):
        program.solve()


def test_limits_on_the_full_nlps_amounts_are_kept():
    program = programs.full_nlp(seven_node())
    program.recharge[0][0].lower = 6
    assert program.solve().stations["energy"][0] == pytest.approx(6 * 60)


def test_gekkos_own_options_count():
    program = programs.reduced_minlp(seven_node(), 10, binary=True)
    program.model.options.MAX_TIME = 0.1
    with pytest.raises(evlab.TimeLimit, match="0.1 s"):
        program.solve()
    program.model.options.SOLVER, program.model.options.MAX_TIME = 2, 20
    with pytest.raises(evlab.SolverError, match="BPOPT"):
        program.solve()
    program = programs.reduced_nlp(seven_node())
    program.model.options.SOLVER = 2
    assert "BPOPT" in program.solve().solver


def hilly():
    paper = seven_node()
    nodes = paper.network.nodes.assign(elevation=[0, 40, 60, 30, 10, 50, 90])
    return with_car(paper.replace(network=paper.network.replace(nodes=nodes)), mass=2000)


@pytest.mark.parametrize(
    "scenario",
    [
        with_car(seven_node(), final=2),
        with_car(seven_node(), power=9),
        with_car(seven_node(), initial=(0, 2)),
        hilly(),
    ],
    ids=["final", "power", "range", "mass"],
)
def test_the_programs_honour_the_vehicle(scenario):
    free, native = evlab.assign(scenario).mean_time, evlab.route(scenario, 1, 7).total_time
    assert abs(free - 31.450438) > 0.1
    for program, expected in [
        (programs.reduced_nlp(scenario), free),
        (programs.full_nlp(scenario), free),
        (programs.trip_minlp(scenario, 1, 7), native),
        (programs.theorem_lp(scenario, 1, 7), native),
    ]:
        assert program.solve().status == "optimal" and program.objective == pytest.approx(expected)


def test_a_charger_at_the_destination_supplies_the_final_charge():
    network = Network({"source": ["A"], "target": ["B"], "time": 10, "energy": 4})
    scenario = Scenario(network, [("A", "B", 1)], [Vehicle(10, 5, final=8)], [Charger("B", 60, 2, price=0.5)])
    for program, expected in [
        (programs.trip_minlp(scenario, "A", "B"), 10 + 2 + 7),
        (programs.full_minlp(scenario, 2), 10 + 2 + 7),
        (programs.price_lp(scenario, ["A", "B"]), 0.5 * 7),
    ]:
        result = program.solve()
        assert result.status == "optimal" and program.objective == pytest.approx(expected)
        assert result.charging_time > 4.9
    with pytest.raises(evlab.Infeasible, match="needs a charge"):
        programs.no_recharge_ip(scenario, "A", "B").solve()
    in_place = scenario.replace(demand=[("B", "B", 1)])
    for solve in (
        lambda: evlab.route(in_place, "B", "B", solver="gekko"),
        lambda: evlab.assign(in_place, solver="gekko"),
        lambda: evlab.assign(in_place, subflows=2),
    ):
        with pytest.raises(InputError, match="ends where it starts"):
            solve()


def test_the_programs_refuse_what_they_cannot_model():
    paper = seven_node()
    priced = with_car(with_chargers(price=0.4), value_of_time=0.3)
    for scenario, why in [
        (priced, "value_of_time"),
        (with_chargers(grid=9), "grid"),
        (with_chargers(room=2), "room"),
        (with_chargers(plugs=90).replace(queue=evlab.FirstCome()), "queues"),
        (paper.replace(patience=0), "patience"),
        (paper.replace(detour=0.1), "detour"),
    ]:
        with pytest.raises(InputError, match=why):
            programs.reduced_nlp(scenario)
    with pytest.raises(InputError, match="value_of_time"):
        programs.trip_minlp(priced, 1, 7)


def test_one_vehicle_keeps_to_the_grid_and_is_told_what_does_not_apply():
    paper = seven_node()
    program = programs.trip_minlp(with_chargers(grid=9), 1, 7)
    assert program.solve().status == "optimal" and program.objective == pytest.approx(12.2 + 3.66 * 60 / 9)
    for scenario, why in [
        (with_car(paper, initial=(0, 2)), "one initial charge"),
        (paper.replace(patience=0), "patience"),
        (paper.replace(distance_weight=1), "distance_weight"),
    ]:
        with pytest.warns(EvlabWarning, match=why):
            programs.trip_minlp(scenario, 1, 7)


def conical(r, a=4):
    """Spiess's conical law."""
    b = (2 * a - 1) / (2 * a - 2)
    return 2 + np.sqrt(a**2 * (1 - r) ** 2 + b**2) - a * (1 - r) - b


class Softened(evlab.BPR):
    def slowdown(self, ratio, b, power):
        return 1 + b * np.expm1(power * ratio)


def under(law):
    """Seven nodes, with arcs that the optimum loads past their capacity."""
    network = seven_node().network
    arcs = network.arcs.assign(capacity=18 if law.pole == math.inf else 60)
    return seven_node().replace(network=network.replace(arcs=arcs, law=law))


@pytest.mark.parametrize("optimum", ["system", "user"])
@pytest.mark.parametrize(
    "law",
    [
        Law(conical),
        Law(np.exp),
        Law([1, 0.1, 0, 0.2]),
        Law(lambda r: 1 + 0.2 * r / (1 - r), pole=1),
        Softened(),
    ],
    ids=["conical", "exp", "polynomial", "pole", "subclass"],
)
def test_own_laws_agree_between_the_solvers(law, optimum):
    scenario = under(law)
    for subflows in (None, 5):
        native = evlab.assign(scenario, optimum, subflows=subflows)
        build = programs.reduced_minlp if subflows else programs.reduced_nlp
        program = build(scenario, *[subflows][: bool(subflows)], optimum=optimum)
        flow = program.solve()
        assert flow.status == "optimal" and program.objective == pytest.approx(native.objective / 60)
        assert flow.arcs["flow"].tolist() == pytest.approx(native.arcs["flow"].tolist(), abs=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda r: math.sqrt(1 + r * r),
        lambda r: 1 if r < 1 else r,
        lambda r: np.where(r < 1, 1, r),
        lambda r: 1 + np.interp(r, [0, 2**21], [0, 2**21]),
    ],
)
def test_a_law_that_gekko_cannot_take_is_refused(function):
    with pytest.raises(InputError, match="GEKKO cannot take the congestion law"):
        evlab.assign(under(Law(function)), solver="gekko")
