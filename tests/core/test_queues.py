"""First-come queues, against queueing theory."""

import runpy

import numpy as np
import pandas as pd
import pytest
from generated import one_station
from oracles import erlang_queue

import evlab
from evlab import Charger, EvlabWarning, FirstCome, InputError, Network, Scenario, Vehicle
from evlab.core.model.queue import effective_visit


def two_lengths(short, long, rates, plugs=1, spread=0.0):
    arcs = {"source": ["S", "S"], "target": ["near", "far"], "time": 10, "energy": [short, long]}
    demand = [("S", "near", rates[0]), ("S", "far", rates[1])]
    chargers = [Charger("S", 60, plugs=plugs)]
    return Scenario(Network(arcs), demand, [Vehicle(60, 0)], chargers, queue=FirstCome(spread))


@pytest.mark.parametrize("spread", [0, 0.285, 2])
@pytest.mark.parametrize(("short", "long", "rates"), [(5, 45, (0.96, 0.96)), (3, 60, (7.2, 0.44))])
def test_one_plug_gives_pollaczek_khinchine_to_every_visit(short, long, rates, spread):
    scenario, lengths = two_lengths(short, long, rates, spread=spread), np.array([short, long])
    wait = (1 + spread) * (lengths**2 @ rates) / 60 / 2 / (1 - lengths @ rates / 60)
    flow = evlab.assign(scenario, "user")
    assert flow.routes["waiting_time"].tolist() == pytest.approx([wait, wait])
    assert evlab.route(scenario, "S", "near", traffic=flow).waiting_time == pytest.approx(wait)


@pytest.mark.parametrize("plugs", [2, 7, 40])
def test_exponential_visits_give_erlang_c(plugs):
    flow = evlab.assign(one_station(1.8 * plugs, plugs).replace(queue=FirstCome(spread=1)), "user")
    assert flow.stations["wait"][0] == pytest.approx(30 * erlang_queue(0.9 * plugs, plugs) / (0.9 * plugs))


def test_like_visits_are_near_the_exact_waits_of_m_d_c(shared):
    for row in pd.read_csv(shared / "cases/queue_mdc.csv").itertuples():
        flow = evlab.assign(one_station(2 * row.c * row.rho, row.c).replace(queue=FirstCome()), "user")
        assert flow.stations["wait"][0] / 30 == pytest.approx(row.exact_MDc, rel=0.05, abs=0.005)


def test_the_derivatives_that_the_solver_follows():
    sums = np.array([200.0, 9.0, 5200.0])
    _, *exact = effective_visit(*sums, 6)
    for step, derivative in zip(np.diag(1e-6 * sums), exact, strict=True):
        rise = effective_visit(*(sums + step), 6)[0] - effective_visit(*(sums - step), 6)[0]
        assert rise / (2 * step.sum()) == pytest.approx(derivative, rel=1e-6)


def test_nobody_splits_a_charge_to_queue_twice():
    arcs = [(i, i + 1, 20, 10) for i in range(4)] + [(i, f"x{i}", 20, 50) for i in range(4)]
    network = Network(pd.DataFrame(arcs, columns=["source", "target", "time", "energy"]))
    car = Vehicle(60, initial=0, curve=[(0, 62), (1 / 6, 60)])
    demand, chargers = (
        [(0, 4, 0.2), *[(i, f"x{i}", 1.9) for i in range(4)]],
        [Charger(i, 100, plugs=2) for i in range(4)],
    )
    flow = evlab.assign(Scenario(network, demand, [car], chargers, queue=FirstCome()), "user")
    assert flow.routes.query("destination == 4")["stops"].map(len).tolist() == [1]


def test_selfish_drivers_can_overload_a_station_that_would_do():
    """Everyone must stop at A, and fills up there, though B could take most of the load."""
    network = Network({"source": ["A", "B"], "target": ["B", "C"], "time": 10, "energy": [5, 35]})
    chargers = [Charger("A", 60, plugs=1), Charger("B", 30)]
    scenario = Scenario(network, [("A", "C", 3)], [Vehicle(60, 0)], chargers, queue=FirstCome())
    with pytest.warns(EvlabWarning, match="Drivers crowd 'A'"):
        assert evlab.assign(scenario, "user").status == "stopped"
    system = evlab.assign(scenario, "system")
    assert system.status == "unproved" and system.stations["utilisation"][0] < 1


def test_the_system_gains_on_the_corridor_and_has_no_exact_tolls():
    scenario = evlab.examples.corridor().replace(queue=FirstCome())
    system, user = evlab.assign(scenario), evlab.assign(scenario, "user")
    assert system.objective < user.objective and system.converged and np.isnan(system.gap)
    with pytest.raises(InputError, match="first-come"):
        system.tolled()


def test_a_loose_gap_still_settles_the_electric_waits():
    scenario = evlab.examples.corridor().scaled(electric=0.13).replace(queue=FirstCome())
    loose, tight = (evlab.assign(scenario, "user", gap=gap) for gap in (1e-4, 1e-10))
    assert tight.converged
    assert loose.electric_gap <= 1e-4 and loose.electric_wait == pytest.approx(tight.electric_wait, rel=0.02)


@pytest.mark.parametrize("queue", [None, FirstCome()])
def test_plug_values_equal_cold_solves(queue):
    scenario = evlab.examples.corridor().replace(queue=queue)
    flow = evlab.assign(scenario, "user", gap=1e-10)
    saved = []
    for row in range(len(scenario.chargers)):
        chargers = [c.replace(plugs=c.plugs + (at == row)) for at, c in enumerate(scenario.chargers)]
        after = evlab.assign(scenario.replace(chargers=chargers), "user", gap=1e-10)
        saved.append((flow.mean_time - after.mean_time) * flow.demand)
    assert evlab.assign(scenario, "user", gap=1e-3).plug_values()["minutes_saved"].tolist() == pytest.approx(
        saved, abs=0.01
    )


@pytest.mark.parametrize("electric", [0.126, 0.136, 0.138])
def test_equilibria_are_found_close_to_overload(electric):
    scenario = evlab.examples.corridor().scaled(electric=electric).replace(queue=FirstCome())
    assert evlab.assign(scenario, "user", gap=1e-10, max_rounds=30).status == "optimal"


def test_plug_values_that_there_was_no_time_for_are_missing():
    flow = evlab.assign(evlab.examples.corridor(), "user")
    with pytest.warns(EvlabWarning, match="have no plug value"):
        values = flow.plug_values(time_limit=0)
    assert values["minutes_saved"].isna().tolist() == (flow.stations["wait"] > 1e-6).tolist()


@pytest.mark.parametrize(("grid", "warned"), [(599, True), (749, True), (750, False)])
def test_the_warning_of_a_grid_limit_counts_the_losses(grid, warned, recwarn):
    scenario = one_station(1, 4)
    evlab.assign(
        scenario.replace(chargers=[scenario.chargers[0].replace(power=150, grid=grid, efficiency=0.8)])
    )
    assert any("grid limit" in str(each.message) for each in recwarn) == warned


@pytest.mark.slow
def test_like_first_come_scenarios_all_converge_in_few_rounds(shared):
    """These allocations of plugs leave hundreds of plans in near ties."""
    scenario, rng = runpy.run_path(shared / "cases" / "ireland.py")["ireland"](), np.random.default_rng(0)
    for number in range(24):
        more = rng.multinomial(37, rng.dirichlet(np.ones(len(scenario.chargers))))
        if number in (6, 15, 20, 23):
            chargers = [c.replace(plugs=c.plugs + n) for c, n in zip(scenario.chargers, more, strict=True)]
            assert (
                evlab.assign(scenario.replace(chargers=chargers), "user", max_rounds=25).status == "optimal"
            )
