"""The inputs that describe real drivers, demand by vehicle type, and the names of nodes."""

import pickle

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.core.model import Breaks
from evlab.core.solvers.trips import trips_of

BY_SPEED = [(90, 0.16), (120, 0.22)]
ROADS = evlab.Network(
    [{"source": n, "target": n + 1, "time": 60, "length": km} for n, km in enumerate([60, 105, 140])],
    {
        "node": range(4),
        "name": ["Aa", "Mill", "Mill", None],
        "region": ["north", "north", None, "south"],
        "x": [0, 1, 2, 3],
        "y": 5,
    },
)
CAR = evlab.Vehicle(60, consumption=0.2, name="Car", share=0.25)
TRUCK = evlab.Vehicle(600, initial=(400, 600), consumption=1, name="Truck", share=0)


def test_consumption_follows_the_speed_of_the_empty_road_and_the_top_speed():
    car = evlab.Vehicle(70, consumption=BY_SPEED)
    assert ROADS.energies(car) / ROADS.length == pytest.approx([0.16, 0.19, 0.22])
    slow = car.replace(top_speed=100)
    assert ROADS.energies(slow) / ROADS.length == pytest.approx([0.16, 0.18, 0.18])
    assert ROADS.extra_times(slow) == pytest.approx([0, 3, 24])
    winter = evlab.Scenario(ROADS, vehicles=[car]).scaled(consumption=1.5).vehicles[0]
    assert ROADS.energies(winter) == pytest.approx(1.5 * ROADS.energies(car))


def test_as_driven_warns_of_a_missing_curve(recwarn):
    evlab.Vehicle(60, curve=[(0, 150), (0.8, 50)]).as_driven()
    assert not recwarn
    with pytest.warns(evlab.EvlabWarning, match="Van .* no charging curve.* Give it a curve"):
        evlab.Vehicle(60, name="Van").as_driven()


@pytest.mark.filterwarnings("ignore:.*no charging curve")
def test_as_driven_fills_only_what_a_vehicle_leaves_open():
    car = evlab.Vehicle(70, consumption=0.15).as_driven()
    assert (car.charge_to, car.charging_speed, car.reserve, car.initial) == (0.8, 0.77, 7, 70)
    assert car.consumption_at(np.array([50, 90, 120])) == pytest.approx([0.15, 0.15, 0.15 * 1.38])
    assert car.as_driven() == car == pickle.loads(pickle.dumps(car))
    own = evlab.Vehicle(70, reserve=1, consumption=BY_SPEED, charge_to=0.5, charging_speed=0.9)
    assert own.as_driven() == own
    assert evlab.Vehicle(70, initial=(3, 50)).as_driven().reserve == 3
    assert evlab.Vehicle(70, final=0).as_driven().reserve == 0


@pytest.mark.parametrize(
    "bad",
    [
        {"charge_to": 80},
        {"charging_speed": 0},
        {"top_speed": 0},
        {"breaks": 45},
        {"breaks": (0, 45)},
        {"consumption": []},
        {"consumption": [0.1, 0.2]},
        {"consumption": [(90, 0.1), (90, 0.2)]},
        {"consumption": [(90, -0.1)]},
    ],
)
def test_a_bad_habit_is_refused_by_name(bad):
    with pytest.raises(evlab.InputError, match=f"(?i){next(iter(bad))}"):
        evlab.Vehicle(70, **bad)


def test_no_break_is_needed_on_arrival():
    assert Breaks(270, 45).needed(np.array([0, 270, 271, 540, 541])).tolist() == [0, 0, 45, 45, 90]


def test_losses_count_against_the_grid_limit():
    site = evlab.Charger(1, 150, plugs=2, efficiency=0.8)
    assert (site.most_power, site.peak_draw) == (150, 375)
    assert (site.replace(grid=100).most_power, site.replace(grid=100).peak_draw) == (80, 100)
    assert site.minutes(CAR.replace(charging_speed=0.5), 0, 50) == pytest.approx(40)


def test_a_row_that_names_a_vehicle_is_wholly_of_that_type():
    rows = [(0, 1, 8, "Truck"), (0, 1, 100, None), (0, 2, 10, "conventional"), (0, 1, 2, "Car")]
    scenario = evlab.Scenario(ROADS, rows, [CAR, TRUCK])
    trips = trips_of(scenario)
    flows = trips.table(scenario, slice(None)).assign(flow=trips.rate).groupby("vehicle")["flow"].sum()
    assert flows.to_dict() == {"Car": 27, "Truck": 8, "conventional": 85}
    assert scenario.electric_share == pytest.approx(35 / 120)
    assert scenario.scaled(demand=2, electric=0.5).electric_share == pytest.approx(60 / 120)
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    with pytest.raises(evlab.InputError, match="Did you mean 'Truck'"):
        scenario.replace(demand=[(0, 1, 1, "truk")])


def test_a_matrix_for_each_type_needs_no_shares():
    matrix = pd.DataFrame({1: [5], 2: [7]}, index=[0])
    fleet = [CAR.replace(share=1), TRUCK.replace(share=1)]
    scenario = evlab.Scenario(ROADS, {"Car": matrix, "Truck": 2 * matrix}, fleet)
    assert scenario.demand.groupby("vehicle")["flow"].sum().to_dict() == {"Car": 12, "Truck": 24}
    with pytest.warns(evlab.EvlabWarning, match="stays as it is"):
        assert scenario.scaled(electric=0.5).electric_share == 1


def test_a_unique_name_stands_for_an_id():
    scenario = evlab.Scenario(ROADS, [("Aa", 3, 1)], [CAR], [evlab.Charger("Aa", 50)])
    assert scenario == evlab.Scenario(ROADS, [(0, 3, 1)], [CAR], [evlab.Charger(0, 50)])
    with pytest.raises(evlab.InputError, match="2 nodes have the name 'Mill'. Use one of the ids 1, 2"):
        ROADS.position("Mill", "origin")


def test_tables_get_the_names_and_places_of_their_nodes():
    table = ROADS.located(pd.DataFrame({"node": [0, 1, 3], "name": ["0", "Own", None]}))
    assert table.drop(columns="y").to_numpy().tolist() == [
        [0, "Aa", 0, "north"],
        [1, "Own", 1, "north"],
        [3, "3", 3, "south"],
    ]
    bare = evlab.Network(ROADS.arcs)
    assert list(bare.located(pd.DataFrame({"node": [1]}))) == ["node"]
