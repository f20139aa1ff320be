"""Time of day, drivers who plan again, and what every simulation conserves."""

import _thread
import pickle
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from generated import fleet, one_station

import evlab
from evlab import Charger, EvlabWarning, FirstCome, InputError, Network, Scenario, Vehicle
from evlab.core.deadline import Cancelled, watching
from evlab.simulation import blueprint
from evlab.simulation.departures import Lottery
from evlab.viz.theme import png

RUSH = [0.0] * 8 + [3.0] * 2 + [0.0] * 14


def neighbours(rate=14, first=None, second=None, vehicle=None, **options):
    """A stop of 30 minutes is needed on the way from O to D: at A, or at B for 4 minutes more."""
    arcs = {"source": ["O", "A", "A", "B"], "target": ["A", "D", "B", "D"], "time": [10, 60, 4, 60]}
    network = Network(arcs | {"energy": [10, 40, 0, 40]})
    chargers = [
        Charger(node, 60, **{"plugs": 4} | (own or {})) for node, own in (("A", first), ("B", second))
    ]
    return Scenario(network, [("O", "D", rate)], [Vehicle(60, 20, **vehicle or {})], chargers, **options)


def with_everything(seed):
    """A random fleet with a profile, and now and then each of the limits that a scenario can have."""
    rng, scenario = np.random.default_rng(seed), fleet(seed, demand=4)
    chargers = [
        c.replace(grid=rng.choice([None, 1.5 * c.power]), room=rng.choice([None, 0, 2]), price=rng.random())
        for c in scenario.chargers
    ]
    first, second = scenario.vehicles
    first = first.replace(final=min(first.reserve + 3, first.battery), power=50, value_of_time=0.3)
    arcs = scenario.network.arcs.drop(columns=["capacity"] * (seed % 2))
    return scenario.replace(
        network=scenario.network.replace(arcs=arcs),
        chargers=chargers,
        vehicles=[first, second.replace(initial=(second.reserve, second.battery))],
        profile=rng.exponential(size=24),
        queue=FirstCome(rng.choice([0, 0, 0.5])),
        patience=rng.choice([None, 40]),
    )


@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
@pytest.mark.parametrize("policy", ["round_robin", "shortest", "informed", "flow"])
@pytest.mark.parametrize("seed", range(10))
def test_what_is_conserved(seed, policy):
    scenario = with_everything(seed)
    if policy == "flow":
        policy = evlab.assign(scenario.replace(patience=40), "user", gap=1e-3, unreachable="drop")
    options = {"days": 10, "warmup": 1440, "replications": 2, "sample": 1, "refresh": seed % 3 * 10}
    run = evlab.simulate(scenario, policy, seed=seed, **options)
    cars, hours, stations, limits = run.vehicles, run.hours, run.stations, scenario.stations

    most_kw = np.minimum(limits.grid, limits.plugs * limits.power)
    assert (hours["load"] <= limits.plugs[hours["charger"]] + 1e-9).all()
    assert (hours["power"] <= hours["peak_power"] + 1e-9).all()
    assert (stations["peak_power"] <= most_kw + 1e-9).all()
    assert hours.groupby("charger")["power"].mean().to_numpy() == pytest.approx(stations["energy"])

    expected = 2 * 10 * sum(scenario.profile) * scenario.rates.sum()
    assert abs(len(cars) - expected) < 4 * expected**0.5 and cars["departure"].is_unique
    arrived = cars[~cars["stranded"]]
    assert [path[-1] for path in arrived["path"]] == arrived["destination"].tolist()
    assert [path[0] for path in cars["path"]] == cars["origin"].tolist()
    assert len(arrived) + len(run.stranded) == len(cars)
    assert arrived.groupby("replication")["time"].mean().mean() == pytest.approx(run.mean_time)
    electric = cars[cars["vehicle"] != "conventional"]
    shares = electric[["stranded", "turned_away", "unserved"]].astype(bool).mean().tolist()
    assert shares == pytest.approx([run.stranded_share, run.turned_away_share, run.unserved_share])
    for name, vehicle in zip(scenario.vehicle_names, scenario.vehicles, strict=False):
        own = cars[(cars["vehicle"] == name) & ~cars["unserved"]]
        assert (own["lowest"] >= vehicle.reserve - 1e-6).all() and (own["final"] <= vehicle.battery).all()
        assert (own["final"][~own["stranded"]] >= vehicle.finish - 1e-6).all()


@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
@pytest.mark.parametrize("policy", ["round_robin", "shortest", "informed"])
@pytest.mark.parametrize("seed", range(4))
def test_energy_is_conserved_from_the_grid_to_the_wheels(seed, policy):
    scenario = with_everything(seed)
    arcs = scenario.network.arcs.drop_duplicates(["source", "target"]).assign(
        energy=lambda a: a["energy"].abs()
    )
    network = scenario.network.replace(arcs=arcs)
    scenario = scenario.replace(network=network, profile=RUSH, queue=None)  # every trip ends within its day
    run = evlab.simulate(scenario, policy, days=20, replications=1)
    cars, kwh = (
        run.vehicles.dropna(subset="charged"),
        arcs.set_index(["source", "target"])["energy"].to_dict(),
    )
    used = [sum(kwh[arc] for arc in zip(path, path[1:], strict=False)) for path in cars["path"]]
    assert (cars["initial"] + cars["charged"] - cars["final"]).to_numpy() == pytest.approx(used, abs=1e-6)
    assert 20 * run.hours["power"].sum() == pytest.approx(cars["charged"].sum()) != 0
    assert 20 * run.hours["visits"].sum() == pytest.approx(cars["stops"].sum())
    assert 20 * 60 * run.hours["load"].sum() == pytest.approx(cars["charging_time"].sum())


@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
def test_threads_and_records_change_nothing():
    one, three = (evlab.simulate(with_everything(2), "informed", days=3, threads=n) for n in (1, 3))
    for name in ("hours", "stations", "vehicles", "replications"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(pickle.loads(pickle.dumps(three)), name))


@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
@pytest.mark.parametrize("policy", ["round_robin", "informed"])
@pytest.mark.parametrize(("events", "buckets"), [(0.05, 64), (4, 2**17), (1e3, 64)])
def test_the_calendar_orders_events_as_a_heap_alone_does(events, buckets, policy, monkeypatch):
    def vehicles(events, buckets):
        monkeypatch.setattr(blueprint, "EVENTS_A_BUCKET", events)
        monkeypatch.setattr(blueprint, "MOST_BUCKETS", buckets)
        scenario = with_everything(4).scaled(demand=5)
        return evlab.simulate(scenario, policy, days=2, warmup=600, replications=1).vehicles

    # Buckets so short that every event lies beyond the last.
    pd.testing.assert_frame_equal(vehicles(events, buckets), vehicles(1e-9, 64))


@pytest.mark.parametrize("streams", [1, 3, 5000])
def test_the_guide_table_draws_what_plain_inversion_does(streams):
    weights = np.random.default_rng(0).exponential(size=streams) ** 6
    weights[1::3] = 0
    places = weights.sum() * np.random.default_rng(1).random(50_000)
    drawn = Lottery(weights).draw(np.random.default_rng(1), 50_000)
    assert drawn.tolist() == weights.cumsum().searchsorted(places).tolist()


def far_station(**options):
    network = Network({"source": [0, 1], "target": [1, 2], "time": [180, 10], "energy": [30, 30], **options})
    return Scenario(network, [(0, 2, 4)], [Vehicle(30)], [Charger(1, 60, plugs=2)], profile=RUSH)


def test_a_rush_reaches_a_station_hours_later_and_its_queue_clears():
    hours = evlab.simulate(far_station(), "shortest", days=200).hours.set_index("hour")
    assert hours["visits"][hours["visits"] > 0].to_dict() == pytest.approx({11: 12, 12: 12}, rel=0.03)
    assert hours["wait"][12] > 2 * hours["wait"][11] > 60 and hours["power"][13] == pytest.approx(
        120, rel=0.01
    )
    assert hours["load"][10] == 0 and hours["peak_power"].max() == 120


def test_the_week_starts_on_monday_and_hours_not_reached_are_blank():
    scenario = one_station(2, 2).replace(profile=[0] * 24 + RUSH + [0] * 120)
    run = evlab.simulate(scenario, "shortest")
    assert run.settings.days % 7 == 0 and run.hours.query("visits > 0")["hour"].tolist() == [32, 33]
    assert set(run.vehicles["departure"] // 60 % 168) == {32, 33}
    short = evlab.simulate(scenario, "shortest", days=2)
    assert short.hours["power"].notna().tolist() == [True] * 48 + [False] * 120 and len(short.power) == 48
    with pytest.raises(InputError, match="No vehicle set off.*Raise days"):
        evlab.simulate(scenario, "shortest", days=1)


def test_a_backlog_from_the_week_before_is_there_on_monday():
    saturday = [0] * 130 + [50] * 2 + [0] * 36  # 100 hours of charging for one plug
    run = evlab.simulate(one_station(2, 1).replace(profile=saturday), "shortest", days=7)
    assert run.settings.warmup == 7 * 1440 and run.hours["load"][0] == pytest.approx(1)


def test_traffic_left_out_of_the_sample_follows_the_profile_down_the_road():
    scenario = far_station(capacity=[np.inf, 1000]).replace(vehicles=[], demand=[(0, 2, 400), (1, 2, 40)])
    scenario = scenario.replace(profile=[0.1] * 6 + [3.0] * 6 + [0.1] * 12)
    whole, part = (evlab.simulate(scenario, "shortest", days=2, sample=s).vehicles for s in (1, 0.2))
    for cars in (whole, part):
        local = cars.query("origin == 1").groupby(lambda row, cars=cars: cars["departure"][row] // 60 % 24)[
            "time"
        ]
        assert local.mean()[7] < 10.01 and local.mean()[11] == pytest.approx(10 + 1.5 * 1.32**4, rel=0.03)


def test_a_driver_who_is_turned_away_goes_to_the_next_station():
    run = evlab.simulate(neighbours(8, {"room": 0}, {"plugs": None}), "shortest", days=100)
    lost = 4**4 / 24 / (1 + 4 + 8 + 64 / 6 + 4**4 / 24)  # Erlang B, which holds for any visit lengths
    assert run.turned_away_share == pytest.approx(lost, rel=0.02) and run.stranded_share == 0
    assert run.stations["visits"][1] == pytest.approx(run.stations["turned_away"][0], rel=1e-3)
    assert run.mean_time == pytest.approx(100 + 4 * run.turned_away_share, rel=1e-4)


@pytest.mark.parametrize("policy", ["round_robin", "shortest", "informed"])
def test_a_driver_tries_each_full_station_once(policy):
    network = Network({"source": [0], "target": [1], "time": [1], "energy": [30]})
    scenario = Scenario(network, [(0, 1, 40)], [Vehicle(30, 0)], [Charger(0, 60, plugs=1, room=0)] * 10)
    with pytest.warns(EvlabWarning, match="of electric trips were stranded"):
        run = evlab.simulate(scenario, policy, days=5, warmup=1440)
    assert set(run.stranded["turned_away"]) == {10} and run.stranded_share == pytest.approx(0.538, abs=0.02)
    assert run.power.columns[:3].tolist() == ["hour", "0", "0 (2)"]


def test_informed_drivers_share_the_stations_and_stale_news_costs_minutes():
    with pytest.warns(EvlabWarning, match="queues at 'A' grow"):
        assert evlab.simulate(neighbours(), "shortest", days=2).stations["visits"][1] == 0
    live, stale = (evlab.simulate(neighbours(), "informed", days=60, refresh=minutes) for minutes in (0, 240))
    assert live.stations["visits"].tolist() == pytest.approx([7, 7], abs=0.5)
    assert live.interval[1] < stale.interval[0]
    pooled, apart = (evlab.simulate(one_station(1.75 * plugs, plugs), "shortest") for plugs in (8, 4))
    assert pooled.waiting_time < live.waiting_time < (pooled.waiting_time + apart.waiting_time) / 2


def test_informed_drivers_weigh_prices_slow_sites_and_their_patience():
    dear = neighbours(1, {"price": 0.6}, {"price": 0.3}, {"value_of_time": 0.5})
    visits = evlab.simulate(dear, "informed").stations["visits"]
    assert visits[0] < 0.01 * visits[1]
    weak = evlab.simulate(neighbours(5, {"grid": 70, "plugs": None}), "informed", days=20)
    assert weak.stations["visits"][1] > weak.stations["visits"][0] > 0

    run = evlab.simulate(neighbours(20, patience=45), "informed", days=20)
    assert 0.19 < run.unserved_share < 0.3 and run.stranded_share == 0  # the plugs can serve 16 an hour
    assert set(run.vehicles.query("unserved")["time"]) == {70}


def test_informed_drivers_settle_near_the_user_optimum_on_congested_roads():
    for scenario in (evlab.examples.seven_node(), evlab.examples.seven_node().replace(vehicles=[])):
        user = evlab.assign(scenario, "user").mean_time
        assert evlab.simulate(scenario, "informed", window=2000).mean_time == pytest.approx(user, rel=0.02)


def test_unserved_trips_drive_as_conventional_cars():
    scenario = neighbours(20, patience=45, queue=FirstCome())
    flow = evlab.assign(scenario, "user")
    run = evlab.simulate(scenario, flow)
    assert run.unserved_share == pytest.approx(1 - flow.served, abs=0.02) and run.stranded.empty
    assert run.electric_wait == pytest.approx(flow.electric_wait, rel=0.15)
    assert evlab.simulate(neighbours(patience=29), "shortest").unserved_share == 1


def test_shares_are_of_electric_trips():
    with pytest.warns(EvlabWarning, match="100.0% of electric trips were stranded"):
        assert evlab.simulate(neighbours(vehicle={"share": 0.1}).replace(chargers=[])).stranded_share == 1


@pytest.mark.parametrize(
    ("scenario", "options", "unused"),
    [
        (neighbours(1, patience=60), {}, "patience"),
        (neighbours(1, vehicle={"value_of_time": 1}), {"policy": "shortest"}, "value_of_time"),
        (neighbours(1), {"refresh": 5}, "refresh"),
        (neighbours(1, queue=FirstCome(0.3)), {"charge_times": "exponential"}, "spread"),
    ],
)
def test_what_is_not_used_is_said(scenario, options, unused):
    with pytest.warns(EvlabWarning, match=f"{unused}.* used"):
        evlab.simulate(scenario, **options)


def test_hours_are_drawn_and_saved(tmp_path):
    for profile in (RUSH, RUSH * 7):
        run = evlab.simulate(neighbours(profile=profile, rate=4), "informed", days=7)
        assert png(run.plot()).startswith(b"\x89PNG")
    loads = pd.read_csv(run.save(tmp_path / "loads.csv", ["power"]), index_col="hour")
    assert loads.columns.tolist() == ["A", "B"] and loads.index.tolist() == list(range(168))
    assert loads["B"].to_numpy() == pytest.approx(run.hours.query("node == 'B'")["power"])
    saved = {path.stem for path in run.save(tmp_path / "run").iterdir()}
    assert saved == {"summary", "provenance", "hours", "stations", "power", "replications"}


def test_memory_does_not_grow_with_the_days():
    peaks = []
    for days in (1, 100, 400):
        tracemalloc.start()
        evlab.simulate(neighbours(10), "informed", days=days, warmup=2880, replications=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_ctrl_c_stops_every_thread():
    evlab.simulate(neighbours(10), "informed", days=1)  # so that the interrupt finds it running
    before = threading.active_count()
    (timer := threading.Timer(0.3, _thread.interrupt_main)).start()
    with pytest.raises(KeyboardInterrupt):
        evlab.simulate(neighbours(10), "informed", days=100_000)
    timer.join()
    assert threading.active_count() <= before


def test_a_watcher_hears_of_progress_and_may_cancel():
    cancelled, lines = threading.Event(), []

    def report(line):
        lines.append(line)
        if line.startswith("Simulating") and line != "Simulating: 0%":
            cancelled.set()

    with watching(report, cancelled), pytest.raises(Cancelled):
        evlab.simulate(neighbours(10), "informed", days=20_000)
    assert 0 < int(lines[-1].removeprefix("Simulating: ").removesuffix("%")) < 100


@pytest.mark.parametrize(
    "options", [{"days": 0}, {"days": 1, "duration": 5}, {"days": 1e7}, {"refresh": -1}, {"threads": 0}]
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        evlab.simulate(neighbours(), **options)
