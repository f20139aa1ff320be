"""A user's own routes: their figures, their true gap, and what is wrong with them."""

import numpy as np
import pandas as pd
import pytest
from generated import fleet, real_drivers, with_habits
from test_drivers import roads
from test_paper import SUBFLOWS

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Term, Vehicle


def with_ranges(scenario):
    return scenario.replace(vehicles=[v.replace(initial=(v.reserve, v.battery)) for v in scenario.vehicles])


@pytest.mark.parametrize("change", [lambda seed, it: it, with_habits, lambda seed, it: with_ranges(it)])
def test_an_assignments_own_routes_give_its_figures(change):
    for seed in range(12):
        scenario = change(seed, real_drivers(seed))
        optimum = "user" if scenario.queue or seed % 2 else "system"
        flow = evlab.assign(scenario, optimum, threads=1)
        mine = evlab.evaluate(scenario, flow.routes.drop(columns=["cost", "time", "origin"]), optimum)
        assert mine.summary().drop(["converged", "status"]).to_dict() == pytest.approx(
            flow.summary().drop(["converged", "status"]).to_dict(), rel=1e-9, abs=1e-11
        )
        assert mine.status == "optimal"
        for table in ("routes", "stations", "skims", "unserved"):
            ours, theirs = (
                getattr(each, table).drop(columns="stops", errors="ignore") for each in (mine, flow)
            )
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)
        paid, least = (each["flow"] @ each["cost"] for each in (flow.routes, flow.skims))
        assert 1 - least / paid == pytest.approx(flow.gap, abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*were dropped")
def test_trips_with_no_plan_may_have_no_route():
    scenario = Scenario(
        roads(("A", "B", 5, 5), ("A", "C", 5, 50)), [("A", "B", 1), ("A", "C", 2)], [Vehicle(9)]
    )
    flow = evlab.assign(scenario, unreachable="drop")
    pd.testing.assert_frame_equal(evlab.evaluate(scenario, flow.routes).dropped, flow.dropped)
    assert flow.skims["cost"].tolist() == [5, np.inf]


@pytest.mark.parametrize("n", SUBFLOWS)
def test_the_papers_routes_give_its_objectives(n):
    *values, counts = SUBFLOWS[n]
    for guard, value in zip((0, 1e-4), values, strict=True):
        scenario = evlab.examples.seven_node(guard=guard)
        routes = {"path": list(counts), "flow": [scenario.rates[0] * each / n for each in counts.values()]}
        mine = evlab.evaluate(scenario, routes)
        assert mine.mean_time == pytest.approx(value, abs=1e-6) and mine.gap > 0 and not mine.converged


def town():
    network = roads(
        ("A", "B", 10, 8), ("B", "C", 10, 8), ("A", "C", 40, 9), ("C", "A", 5, 1), ("C", "A", 6, 1)
    )
    chargers = [Charger("B", 60, name="Slow"), Charger("B", 120, name="Fast", plugs=1)]
    return Scenario(network, [("A", "C", 10)], [Vehicle(10, share=0.4, name="Car")], chargers)


def test_rows_keep_their_order_and_labels_and_idle_ones_are_priced():
    rows = [
        ("ABC", 6, "conventional", None),
        ("AC", 0, "Car", None),
        ("ABC", 4, "Car", ["Slow"]),
        ("ABC", 0, "Car", None),
    ]
    routes = pd.DataFrame([(tuple(path), *rest) for path, *rest in rows], index=list("wxyz"))
    mine = evlab.evaluate(town(), routes.set_axis(["path", "flow", "vehicle", "stops"], axis=1), "user")
    assert mine.routes["cost"].to_dict() == pytest.approx({"w": 20, "x": 40, "y": 26, "z": 23})
    assert list(mine.routes.index) == list("wxyz") and mine.skims["cost"].tolist() == pytest.approx([23, 20])
    assert mine.gap == pytest.approx(12 / 224) and mine.electric_gap == pytest.approx(3 / 26)
    assert evlab.assign(town(), "user", start=mine).status == "optimal"


def test_a_row_with_no_vehicle_is_shared_as_the_demand_is():
    mine = evlab.evaluate(town(), {"arcs": [[2]], "flow": [10]}, "user")
    assert mine.routes[["vehicle", "flow"]].to_numpy().tolist() == [["Car", 4], ["conventional", 6]]


def test_prices_steer_the_stops_and_a_broken_limit_is_named():
    terms = [Term(energy={"Fast": 1}, price=2), Term(arcs={0: 1}, most=3, name="bridge")]
    with pytest.warns(EvlabWarning, match="'bridge'"):
        mine = evlab.evaluate(town(), {"arcs": [[0, 1]], "flow": [10]}, "user", terms=terms)
    assert mine.terms["total"].tolist() == [0, 10] and mine.status == "unproved"


def test_an_overload_has_infinite_times_and_a_gap_of_one():
    with pytest.warns(EvlabWarning, match="overload"):
        mine = evlab.evaluate(town().scaled(demand=10), {"arcs": [[0, 1]], "flow": [100]}, "user")
    assert (
        mine.gap == 1 and mine.mean_time == np.inf and mine.skims["cost"].tolist() == pytest.approx([26, 20])
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"path": ("A", "D")}, "row 7: path: there is no node 'D'"),
        ({"path": ("B", "A")}, "row 7: There is no arc 'B' → 'A'"),
        ({"path": ("A", "C", "A", "C")}, r"row 7: The arcs \[3, 4\]"),
        ({"path": "A-C"}, "row 7: path must be a list"),
        ({"arcs": (0, 2)}, "row 7: Its arcs do not follow"),
        ({"arcs": (2,), "path": ("A", "B", "C")}, "row 7: .*not those of its path"),
        ({"arcs": (0,)}, "row 7: The scenario has no demand for 'A' → 'B'"),
        ({"arcs": (2,), "vehicle": "car"}, "row 7: .*Did you mean 'Car'"),
        ({"arcs": (2, 3, 2)}, "row 7: .*runs out on 'A' → 'C'"),
        ({"arcs": (0, 1), "vehicle": "Car", "stops": ["Other"]}, r"row 7: .*No stops at \['Other'\]"),
        ({"arcs": (2,), "flow": -1}, "row 7: flow is -1"),
        ({"arcs": (2,), "flow": 9}, r"\(Car\) has 3.6 of its 4 vehicles an hour, in the rows \[7\]"),
        ({}, "row 7: It needs a path"),
    ],
)
def test_a_bad_route_is_refused_with_its_row_and_cause(row, message):
    with pytest.raises(InputError, match=message):
        evlab.evaluate(town(), pd.DataFrame([{"flow": 10} | row], index=[7]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energy_out": 7}, "runs out"),
        ({"energy_out": 11}, "at most 10"),
        ({"energy_out": 1}, "with less"),
        ({"leg": 0}, "not at 'A'"),
    ],
)
def test_a_stated_stop_is_checked(change, message):
    routes = evlab.assign(town(), "user").routes
    routes["stops"] = [tuple(stop._replace(**change) for stop in stops) for stops in routes["stops"]]
    with pytest.raises(InputError, match=f"row 0: .*{message}"):
        evlab.evaluate(town(), routes)


def test_a_row_that_suits_only_part_of_a_range_is_told_to_name_it():
    scenario = with_ranges(town())
    with pytest.raises(InputError, match="runs out.*no column initial"):
        evlab.evaluate(scenario, {"arcs": [[2]], "flow": [10]})


def test_no_route_crosses_a_zone():
    network = Network(
        [("A", "B", 1), ("B", "C", 1), ("A", "C", 5)], {"node": list("ABC"), "through": [1, 0, 1]}
    )
    with pytest.raises(InputError, match="zone 'B'"):
        evlab.evaluate(Scenario(network, [("A", "C", 1)]), {"path": [tuple("ABC")], "flow": [1]})


def test_skims_hold_conventional_trips_too():
    flow = evlab.assign(fleet(0).replace(patience=40), "user")
    cars = flow.skims[flow.skims["vehicle"] == "conventional"]
    for origin, destination, _, _, cost in cars.itertuples(index=False):
        assert cost == pytest.approx(
            evlab.route(flow.scenario, origin, destination, "conventional", traffic=flow).total_time
        )
    assert len(cars) and flow.skims["flow"].sum() == pytest.approx(flow.demand)
