import numpy as np
import pandas as pd
import pytest

import evlab
from evlab import Charger, FirstCome, Network, Scenario, Vehicle
from evlab.simulation.estimate import QueueEstimate, reference_flow

DAY = [0.3] * 7 + [1.0] * 8 + [2.0] * 3 + [0.6] * 6
CAR, TAPERING = Vehicle(50, 20), Vehicle(50, 20, curve=[(0, 150), (0.5, 60)])


def one_stop(rate, charger, drive=85, car=CAR, **options):
    """Every trip takes 30 kWh at B, after so many minutes: half an hour at 60 kW."""
    arcs = {"source": ["A", "B"], "target": ["B", "C"], "time": [drive, 60], "energy": [10, 40]}
    return Scenario(Network(arcs), [("A", "C", rate)], [car], [charger], **options)


def estimate(*arguments, **options):
    return QueueEstimate(reference_flow(one_stop(*arguments, **options)))


@pytest.mark.parametrize("per_day", [100, 130])
def test_exponential_visits_give_the_exact_hours(shared, per_day):
    exact = pd.read_csv(shared / "cases" / "queue_by_hour.csv").query("per_day == @per_day")
    rate, day = per_day / 24, exact["arrivals"] / (per_day / 24)
    ours = estimate(rate, Charger("B", 60, plugs=4), 0, profile=day, queue=FirstCome(1)).table()
    assert ours["wait"].tolist() == pytest.approx(exact["wait_exact_min"].tolist(), rel=0.002, abs=0.005)
    assert ours["load"].tolist() == pytest.approx(exact["busy_plugs"].tolist(), rel=0.002)
    assert ours["visits"].tolist() == pytest.approx(exact["arrivals"].tolist())


def test_like_visits_under_a_flat_profile_are_near_the_exact_m_d_c(shared):
    for row in pd.read_csv(shared / "cases/queue_mdc.csv").itertuples():
        queues = estimate(2 * row.c * row.rho, Charger("B", 60), profile=[1] * 24)
        assert queues.wait(0, row.c) / 30 == pytest.approx(row.exact_MDc, rel=0.05, abs=0.005)


@pytest.mark.parametrize(
    ("rate", "charger", "options"),
    [
        (4, Charger("B", 60, plugs=6), {}),
        (4, Charger("B", 60, plugs=3), {}),  # an overload that carries over
        (20, Charger("B", 60, plugs=22), {"queue": FirstCome(0.3)}),
        (400, Charger("B", 60, plugs=380), {}),
        (20, Charger("B", 60, plugs=24, grid=1300), {}),
        (4, Charger("B", 60, grid=330, efficiency=0.9), {}),
        (4, Charger("B", 150, setup=4, plugs=5, grid=300), {"car": TAPERING}),
    ],
)
def test_the_worst_hour_is_near_that_of_a_simulation(rate, charger, options):
    queues = estimate(rate, charger, profile=DAY, **options)
    run = evlab.simulate(queues.scenario, queues.flow, days=6000 // rate, replications=3)
    sums = run._tally.hours
    assert queues.worst()[0] == pytest.approx((sums["lost"].sum(0) / sums["visits"].sum(0)).max(), rel=0.2)
    assert queues.table()["power"].max() == pytest.approx(run.hours["power"].max(), rel=0.04)


@pytest.mark.parametrize("queue", [None, FirstCome(0.2)])
def test_with_no_profile_it_is_the_wait_of_the_assignment(queue):
    flow = evlab.assign(evlab.examples.corridor().replace(queue=queue), "user")
    assert QueueEstimate(flow).worst() == pytest.approx(flow.stations["wait"].to_numpy())


@pytest.mark.parametrize("rate", [0.2, 7, 300])
@pytest.mark.parametrize("profile", [None, DAY])
def test_the_fewest_plugs_meet_the_target_and_one_fewer_does_not(rate, profile):
    queues = estimate(rate, Charger("B", 60), profile=profile)
    for target in (0.1, 5, 90):
        plugs = queues.fewest(0, target)
        assert queues.wait(0, plugs) <= target and (plugs == 1 or queues.wait(0, plugs - 1) > target)
        assert queues.fewest(0, target, plugs + 3) == plugs + 3


def test_a_station_that_cannot_keep_up_has_no_finite_wait():
    queues = estimate(20, Charger("B", 60, grid=400), profile=DAY)
    assert np.isinf([queues.wait(0, plugs) for plugs in (5, 50, np.inf)]).all()
    assert queues.fewest(0, 5) == 7  # as many as the grid feeds


def test_a_waiting_room_shortens_no_wait_but_shows_how_many_would_overflow():
    roomy, bare = (
        estimate(4, Charger("B", 60, plugs=3, room=room), queue=FirstCome(1)) for room in (None, 0)
    )
    assert bare.worst() == pytest.approx(roomy.worst()) and roomy.table()["overflow"][0] == 0
    assert bare.table()["overflow"][0] == pytest.approx(4 / 9)  # Erlang's C for a load of 2 on 3 plugs
