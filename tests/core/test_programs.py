import signal
import tempfile
import threading
import time
from itertools import product

import numpy as np
import psutil
import pytest
from gekko import GEKKO
from generated import like_the_paper, one_vehicle
from oracles import replay_flow, replay_trip, simple_paths

import evlab
from evlab import Charger, Infeasible, InputError, Network, Scenario, Vehicle, programs
from evlab.examples import seven_node


@pytest.fixture
def tidy(tmp_path, monkeypatch):
    """Fails a test that leaves a solver folder or process behind."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = set(psutil.Process().children())
    yield
    assert not list(tmp_path.iterdir()) and set(psutil.Process().children()) <= before


def counter_example():
    arcs = {"source": list("ApAq"), "target": list("pBqB"), "time": [5, 5, 2, 3], "energy": [0, 0, 3, 4]}
    return Scenario(Network(arcs), [("A", "B", 1)], [Vehicle(10, 6)], [Charger(node, 60) for node in "ApqB"])


@pytest.mark.parametrize("seed", range(8))
def test_full_and_reduced_minlps_agree_and_lemmas_3_and_4_hold(seed):
    scenario, n = like_the_paper(seed, initial=seed % 3), 2 + seed % 2
    full, native = programs.full_minlp(scenario, n), evlab.assign(scenario, subflows=n)
    for program in (
        full,
        programs.reduced_minlp(scenario, n),
        programs.reduced_minlp(scenario, n, binary=True),
    ):
        flow = program.solve()
        assert flow.status == "optimal"
        assert [program.objective, flow.mean_time] == pytest.approx([native.mean_time] * 2)
    network = scenario.network
    for x, energy, recharge in zip(
        *(map(full.values, each) for each in (full.x, full.energy, full.recharge)), strict=True
    ):
        final = sum(
            energy[a] - network.energy[a] * x[a] for a in x if network.head[a] == len(network.ids) - 1
        )
        used = sum(network.energy[a] * x[a] for a in x)
        assert sum(recharge.values()) - used == pytest.approx(final - seed % 3, abs=1e-6)
        assert sum(recharge.values()) > 0 and final == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_full_and_reduced_nlps_agree_and_lemma_5_holds(seed):
    scenario = like_the_paper(seed, initial=seed % 3)
    full, native = programs.full_nlp(scenario), evlab.assign(scenario)
    for program in (full, programs.reduced_nlp(scenario)):
        assert [program.solve().mean_time, program.objective] == pytest.approx([native.mean_time] * 2)
    x, energy, recharge = (full.values(each[0]) for each in (full.x, full.energy, full.recharge))
    network = scenario.network
    assert sum(recharge.values()) == pytest.approx(
        sum(network.energy[a] * x[a] for a in x) - seed % 3, abs=1e-6
    )
    for a, b in product(x, repeat=2):
        if network.tail[a] == network.tail[b]:
            assert energy[a] * x[b] == pytest.approx(energy[b] * x[a], abs=1e-6)


def test_a_reduction_that_does_not_hold_is_not_called_optimal():
    scenario = counter_example()
    for program in (programs.reduced_nlp(scenario), programs.reduced_minlp(scenario, 2)):
        flow = program.solve()
        assert flow.status == "unproved" and not flow.converged and flow.mean_time == 10 and flow.gap > 0.1
    assert evlab.assign(scenario, subflows=2, solver="gekko").mean_time == pytest.approx(6)
    with pytest.warns(evlab.EvlabWarning, match="native"):
        evlab.assign(scenario, solver="gekko")


def test_energy_that_depends_on_congestion():
    """Two subflows on disjoint routes fill each arc by half."""
    flow = programs.full_minlp(seven_node(), 2, energy_factor=lambda ratio: 1 + ratio).solve()
    assert flow.charging_time == pytest.approx(1.5 * (12.2 + 14.5) / 2)
    assert flow.status == "unproved" and "local" in flow.note
    thrifty = programs.reduced_nlp(seven_node(), energy_factor=lambda ratio: 0.5).solve()
    assert evlab.assign(seven_node(), start=thrifty).mean_time == pytest.approx(31.450438)


def test_a_researcher_adds_constraints(tidy):
    program = programs.reduced_minlp(seven_node(), 10)
    assert program.solve().arcs["flow"][1] == 24
    program.model.Equation(program.flow_on(1, 4) <= 20)
    flow = program.solve()
    assert flow.arcs["flow"][1] == 18 and flow.status == "unproved"
    program.model.Equation(program.flow_on(1, 4) >= 21)
    with pytest.raises(evlab.SolverError, match="no solution"):
        program.solve()


def test_added_limits_on_amounts_are_kept():
    program = programs.full_minlp(seven_node(), 2)
    for recharge in program.recharge:
        program.model.Equation(recharge[0] <= 2)
    flow = program.solve()
    assert all(stops[0].energy_out <= 2 + 1e-7 for stops in flow.routes["stops"])
    replay_flow(flow)


def test_a_time_limit_is_an_error_and_leaves_nothing(tidy):
    programs.reduced_nlp(seven_node())  # never solved
    with pytest.raises(evlab.TimeLimit, match="0.5 s"):
        programs.reduced_minlp(seven_node(), 10, binary=True).solve(0.5)


def test_an_interrupt_leaves_nothing(tidy):
    main, before = threading.main_thread().ident, set(psutil.Process().children())

    def interrupt_once_solving():
        while set(psutil.Process().children()) <= before:
            time.sleep(0.01)
        time.sleep(0.2)
        signal.pthread_kill(main, signal.SIGINT)

    program = programs.reduced_minlp(seven_node(), 10, binary=True)
    threading.Thread(target=interrupt_once_solving, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        program.solve()


def test_a_sum_too_long_for_one_gekko_line():
    program = programs.reduced_nlp(seven_node())
    program.model.Equation(program.total([program.flow_on(1, 4) / 2000] * 2000) <= 20)
    assert program.solve().arcs["flow"][1] == pytest.approx(20)


def test_what_the_programs_cannot_model_is_refused():
    scenario = seven_node()
    with pytest.raises(InputError, match="no queues"):
        evlab.assign(scenario.replace(chargers=[Charger(1, 50, plugs=90)]), solver="gekko")
    with pytest.raises(InputError, match="constant rate"):
        evlab.route(scenario, 1, 7, scenario.vehicles[0].replace(curve=[(0.5, 5)]), solver="gekko")


def test_the_trip_minlp_agrees_with_the_native_search():
    compared = 0
    for seed in range(30):
        scenario = one_vehicle(seed)
        car = scenario.vehicles[0].replace(curve=None)
        scenario = scenario.replace(
            vehicles=[car], chargers=[c.replace(curve=None) for c in scenario.chargers]
        )
        try:
            native = evlab.route(scenario, 0, 4)
        except Infeasible:
            with pytest.raises(Infeasible):
                evlab.route(scenario, 0, 4, solver="gekko")
            continue
        if len(set(native.path)) == len(native.path):
            program = programs.trip_minlp(scenario, 0, 4)
            trip = program.solve()
            assert [program.objective, trip.total_time] == pytest.approx([native.total_time] * 2), seed
            assert (trip.solver, trip.status, trip.note) == ("GEKKO with APOPT, MINLP", "optimal", "")
            replay_trip(trip)
            compared += 1
    assert compared > 12


def test_the_minlp_cannot_take_a_spur_and_says_so():
    arcs = {
        "source": list("ABSBA"),
        "target": list("BSBCC"),
        "time": [1, 1, 1, 1, 50],
        "energy": [4, 1, 1, 6, 5],
    }
    scenario = Scenario(Network(arcs), vehicles=[Vehicle(10, 5)], chargers=[Charger("S", 60)])
    trip = evlab.route(scenario, "A", "C", solver="gekko")
    assert (trip.total_time, trip.status) == (50, "unproved") and evlab.route(
        scenario, "A", "C"
    ).total_time == 11
    with pytest.raises(InputError, match="visits a node twice"):
        evlab.route(scenario.replace(network=Network(scenario.network.arcs[:4])), "A", "C", solver="gekko")


def test_the_decomposition_says_whether_theorem_1_held():
    failed = evlab.route(counter_example(), "A", "B", solver="decomposition")
    assert (failed.total_time, failed.status) == (10, "unproved") and "needs no charge" in failed.note
    assert evlab.route(counter_example(), "A", "B", solver="gekko").total_time == pytest.approx(6)
    for seed in range(5):
        scenario = like_the_paper(seed, initial=2)
        ends = 0, len(scenario.network.ids) - 1
        trip, native = evlab.route(scenario, *ends, solver="decomposition"), evlab.route(scenario, *ends)
        assert trip.status == "optimal" and "holds" in trip.note
        assert (trip.total_time, trip.cost) == pytest.approx((native.total_time, native.cost))
        replay_trip(trip)
        for program, figure in [
            (programs.theorem_lp(scenario, *ends), native.total_time),
            (programs.price_lp(scenario, native), native.cost),
        ]:
            assert "corrected" not in program.solve().solver and program.objective == pytest.approx(figure)


def test_the_price_lp_never_overfills_the_battery():
    network = Network({"source": [1, 2], "target": [2, 3], "time": 1, "energy": [6, 8]})
    for cheap in (1, 0):
        chargers = [Charger(1, 60, price=cheap), Charger(2, 60, price=5)]
        trip = programs.price_lp(
            Scenario(network, vehicles=[Vehicle(10, 0)], chargers=chargers), [1, 2, 3]
        ).solve()
        assert trip.stops["energy"].tolist() == pytest.approx([10, 4])


@pytest.mark.parametrize(("setup", "status"), [(0.5, "optimal"), (10, "unproved")])
def test_the_price_lp_is_judged_with_the_fees_for_setup_that_it_overlooks(setup, status):
    """Filling up at the first node costs 3 more for energy, and saves the second stop."""
    network = Network({"source": [1, 2], "target": [2, 3], "time": 1, "energy": 3})
    chargers = [Charger(1, 60, price=3), Charger(2, 60, setup, price=1, fee=1)]
    trip = programs.price_lp(Scenario(network, [], [Vehicle(10, 0)], chargers), [1, 2, 3]).solve()
    assert trip.status == status and (trip.cost, trip.charging_time) == pytest.approx((15 + setup, 6 + setup))


def test_the_no_recharge_program():
    assert programs.no_recharge_ip(counter_example(), "A", "B").solve().path == ["A", "p", "B"]
    arcs = {"source": [1, 2, 1], "target": [2, 3, 3], "time": [1, 1, 9], "energy": [7, -5, 3]}
    hill = Scenario(Network(arcs), vehicles=[Vehicle(10, 6)], chargers=[Charger(1, 600)])
    assert programs.no_recharge_ip(hill, 1, 3).solve().total_time == 9
    with pytest.raises(Infeasible, match="needs a charge"):
        programs.no_recharge_ip(hill, 1, 3, Vehicle(10, 2)).solve()


@pytest.mark.filterwarnings("ignore::DeprecationWarning:gekko")
@pytest.mark.parametrize("seed", range(4))
def test_column_generation_agrees_with_a_program_over_enumerated_plans(seed):
    """Every path with every whole-kWh choice of amounts at two one-plug stations, where Q = L² / (1 − L)."""
    rng = np.random.default_rng(seed)
    arcs = {"source": [0, 0, 1, 1, 2], "target": [1, 2, 2, 3, 3], "capacity": 8}
    arcs |= {"time": rng.uniform(5, 15, 5), "energy": [*rng.integers(1, 4, 3), *rng.integers(4, 7, 2)]}
    chargers = [Charger(1, 60, setup=1, plugs=1), Charger(2, 40, setup=2, plugs=1)]
    scenario = Scenario(Network(arcs), [(0, 3, 10)], [Vehicle(8, 3)], chargers)
    plans = []
    for path, kwh in product(simple_paths(scenario, 0, 3), product(range(9), repeat=2)):
        amounts, level, fits = {0: 0, 1: kwh[0], 2: kwh[1]}, 3, True
        for arc in path:
            level += amounts.pop(arcs["source"][arc])
            fits &= arcs["energy"][arc] <= level <= 8
            level -= arcs["energy"][arc]
        if fits and level == 0 and not any(amounts.values()):
            plans.append(
                (path, [(c.setup + k * 60 / c.power) * (k > 0) for c, k in zip(chargers, kwh, strict=True)])
            )
    model = GEKKO(remote=False)
    model.options.SOLVER, model.options.OTOL, model.options.RTOL = 1, 1e-10, 1e-10
    flows = [model.Var(0, lb=0) for _ in plans]
    model.Equation(sum(flows) == 10)
    for arc, minutes in enumerate(arcs["time"].tolist()):
        x = sum(f for f, (path, _) in zip(flows, plans, strict=True) if arc in path)
        model.Minimize(x * minutes * (1 + 0.15 * (x / 8) ** 4))
    for station in range(2):
        load = model.Var(0, lb=0, ub=0.999)
        model.Equation(60 * load == sum(f * plug[station] for f, (_, plug) in zip(flows, plans, strict=True)))
        model.Minimize(60 * (load + load**2 / (1 - load)))
    model.solve(disp=False)
    model.cleanup()
    assert evlab.assign(scenario).objective == pytest.approx(model.options.OBJFCNVAL, rel=1e-7)
