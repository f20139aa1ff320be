"""The explorer: through its controls, and in a real JupyterLab."""

import json
import re
import shlex
import warnings
from threading import Event

import numpy as np
import pytest
from browsing import IN_VIEW, hover, pixel_of
from generated import STARTER, awkward, one_station

import evlab
from benchmarks import problems
from benchmarks.lab import PATIENT, running_cell, set_slider
from evlab import Charger, FirstCome, Network, Scenario, Vehicle
from evlab.cli import main
from evlab.core.deadline import Deadline
from evlab.examples import corridor, seven_node
from evlab.explorer import answer
from evlab.viz.layout import places


def controls(scenario):
    explorer = evlab.explore(scenario)
    return explorer, explorer._fleet, explorer._fleet.settings


def said(view):
    """The view's status line and numbers, once it has its answer."""
    view.worker.wait()
    return view.worker.message.value + view.numbers.value


def press(fleet, button, node=None):
    fleet.node.value = node or fleet.node.value
    fleet.buttons[button].click()
    return said(fleet)


def rerun(explorer, scenario, name="changed"):
    with warnings.catch_warnings(action="ignore"):
        exec(explorer.code, names := {"scenario": scenario})
    return names[name]


def line(**settings):
    """A to D needs a charge at B or at C, and A to E needs one at C."""
    network = Network({"source": list("ABCD"), "target": list("BCDE"), "time": 10, "energy": [4, 4, 4, 5]})
    return Scenario(network, [("A", "B", 1), ("A", "D", 2), ("A", "E", 3)], [Vehicle(10)], **settings)


def test_the_papers_controls():
    explorer, fleet, settings = controls(seven_node())
    assert explorer.flow.optimum == "user" and explorer.scenario == seven_node()
    settings.optimum.value, settings.speed.value = "system", 10
    assert explorer.flow.mean_time == pytest.approx(154.482473, abs=1e-4)
    start = evlab.assign(seven_node(), "user").mean_time
    assert f"<td>{start:.2f}</td><td>154.48</td><td>{154.482473 - start:+.2f}</td>" in said(fleet)
    settings.speed.value, settings.subflows.value = 1, 10
    assert explorer.flow.mean_time == pytest.approx(31.531897)
    settings.subflows.value = 1
    assert explorer.flow is None and "jams" in said(fleet) and not fleet.numbers.value
    press(fleet, "Reset")
    assert explorer.scenario == seven_node() and not fleet.worker.message.value
    fleet.refresh()
    assert explorer.flow.rounds == 1  # warm


def test_it_opens_on_the_papers_question_and_shows_its_routes():
    explorer = evlab.explore(seven_node(), "system", subflows=10)
    shown = said(explorer._fleet)
    assert "<td>Trip</td><td>31.53</td><td>31.53</td>" in shown
    routes = re.findall(r"<td>(1 → [^<]*)</td><td>([\d.]+)</td>", shown)
    assert sorted(routes) == [("1 → 2 → 3 → 7", "30.00"), ("1 → 4 → 7", "40.00"), ("1 → 5 → 6 → 7", "30.00")]
    explorer._fleet.settings.subflows.value = 0
    press(explorer._fleet, "Reset")
    assert (explorer.flow.optimum, explorer.flow.subflows) == ("system", 10)
    with pytest.raises(evlab.InputError, match="one origin"):
        evlab.explore(corridor(), subflows=10)
    with pytest.raises(evlab.InputError, match="optimum"):
        evlab.explore(corridor(), "social")


def test_a_route_is_listed_once_whatever_its_vehicles_and_the_nodes_ids():
    network = Network({"source": [1, 1, "B"], "target": ["C", "B", "C"], "time": [10, 4, 4], "energy": 3})
    scenario = Scenario(network, [(1, "C", 4)], [Vehicle(5, share=0.25), Vehicle(9, share=0.25)])
    rows = "<td>1 → B → C</td><td>75.00</td><td>8.00</td></tr><tr><td>1 → C</td><td>25.00</td><td>10.00</td>"
    assert rows in said(controls(scenario)[1])


@pytest.mark.parametrize(
    ("scenario", "moved"),
    [
        (seven_node(), {"optimum": "system", "subflows": 10, "speed": 2}),
        (corridor(), {"optimum": "system", "electric": 14}),
        (one_station(4, 1), {"demand": 1.5}),
        (line(), {}),
        (evlab.load(STARTER), {"electric": 20, "winter": 1.2}),
    ],
    ids=["subflows", "system", "assumed patience", "dropped trips", "first come"],
)
def test_the_kept_code_and_file_give_the_figures_on_show(scenario, moved, tmp_path, monkeypatch, capsys):
    explorer, _, settings = controls(scenario)
    for name, value in moved.items():
        getattr(settings, name).value = value
    names = ["mean_time", "waiting_time", "served"]
    on_show = pytest.approx(explorer.flow.summary()[names].tolist(), abs=0.005)
    assert rerun(explorer, scenario, "flow").summary()[names].tolist() == on_show
    assert rerun(explorer, scenario) == explorer.scenario

    monkeypatch.chdir(tmp_path)
    explorer._path.value = "my find.toml"
    explorer._save()
    command = re.search(r"# .*: evlab (assign .*)", (tmp_path / "my find.toml").read_text("utf-8"))[1]
    assert main([*shlex.split(command), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [printed[name] for name in names] == on_show


def test_a_new_charger_costs_what_the_others_do():
    old = Charger("B", 20, plugs=1, site_cost=300, plug_cost=80)
    explorer, fleet, _ = controls(line(chargers=[old], patience=60))
    fleet.budget.value = 1
    assert "Added C" in press(fleet, "Suggest next sites")
    press(fleet, "Add charger", "D")
    assert [(each.site_cost, each.plug_cost) for each in explorer.scenario.chargers] == [(300, 80)] * 3

    explorer, fleet, _ = controls(line(chargers=[Charger("B", 20)], candidates=[old.replace(node="C")]))
    fleet.new_charger.boxes["site_cost"].value = 250
    press(fleet, "Add charger", "D")
    assert (explorer.scenario.chargers[1].site_cost, explorer.scenario.chargers[1].plug_cost) == (250, 80)


def test_undo_after_reset_brings_back_chargers_and_sliders():
    explorer, fleet, settings = controls(seven_node())
    settings.demand.value, settings.optimum.value, settings.speed.value = 0.5, "system", 3
    press(fleet, "Remove charger", "4")
    before = explorer.scenario
    press(fleet, "Reset")
    press(fleet, "Undo")
    assert explorer.scenario == before and explorer.flow.optimum == "system" and settings.demand.value == 0.5


def test_drive_as_observed_says_what_it_changed():
    explorer, fleet, _ = controls(line().replace(demand=[("A", "B", 1)]))
    shown = press(fleet, "Drive as observed")
    assert re.search("changed charge_to, .*reserve", shown) and "none of the headline figures" in shown
    code = explorer.code
    assert "Nothing changed" in press(fleet, "Drive as observed") and explorer.code == code


def test_edits_come_back_as_a_scenario_as_code_and_as_a_file(tmp_path):
    explorer, fleet, settings = controls(scenario := corridor())
    settings.demand.value, settings.electric.value, settings.patience.value = 0.8, 12, 45
    settings.winter.value, settings.price.value = 1.2, 2
    expected = scenario.scaled(demand=0.8, electric=0.12, consumption=1.2, price=2).replace(patience=45)
    assert explorer.scenario == expected and "but not what they choose" in said(fleet)
    for button, node in (("Remove charger", "M3"), ("Add plug", "M4"), ("Add charger", "M1")):
        press(fleet, button, node)
    for button in ("Remove plug", "Remove charger", "Undo"):
        press(fleet, button)
    plugs = {charger.node: charger.plugs for charger in explorer.scenario.chargers}
    assert ("M3" in plugs, plugs["M4"], plugs["M1"]) == (False, 9, 3)
    assert explorer.flow.delay == pytest.approx(evlab.assign(explorer.scenario, "user").delay, rel=1e-3)
    assert f"<td>{100 * explorer.flow.served:.2f}</td>" in said(fleet)
    assert (changed := rerun(explorer, scenario)) == explorer.scenario

    explorer._path.value = str(tmp_path / "found.toml")
    explorer._save()
    settings.demand.value = 0.5
    explorer._save()
    assert "exists" in explorer._saved.value and evlab.load(tmp_path / "found.toml") == changed
    assert explorer.flow.demand == pytest.approx(0.5 * scenario.rates.sum())


@pytest.mark.parametrize(
    ("scenario", "served", "words"),
    [
        (line(), 1 / 6, "5 vehicles an hour have no plan"),
        (line().replace(demand=[("A", "E", 1)]), 0, "assume a patience of 60"),
        (line().replace(demand=[("A", "B", 1), ("E", "A", 1)], patience=5), 0.5, "have no plan"),
        (line().replace(vehicles=[]), 1, "Minutes a vehicle"),
        # One plug, for half an hour a visit: drivers come until the wait is the 32.5 minutes that are left.
        (one_station(4, 1), 32.5 / 62.5 / 2, "stations are overloaded"),
        (one_station(4, 1).replace(queue=FirstCome()), 32.5 / 47.5 / 2, "assume a patience of 60"),
    ],
    ids=["some out of range", "all out of range", "no road", "no vehicles", "overloaded", "first come"],
)
def test_it_opens_on_the_user_optimum_whatever_the_scenario(scenario, served, words):
    with warnings.catch_warnings():
        warnings.simplefilter("error", evlab.EvlabWarning)
        explorer, fleet, _ = controls(scenario)
    assert explorer.scenario is scenario and explorer.flow.optimum == "user"
    assert explorer.flow.served == pytest.approx(served, abs=1e-4)
    assert words in said(fleet) and not re.search(r"\b(inf|nan)\b", said(fleet))


def test_what_cannot_be_done_is_explained_in_place():
    explorer, fleet, _ = controls(corridor())
    assert "no charger at West" in press(fleet, "Add plug", "West")
    assert "Did you mean &#x27;Centre" in press(fleet, "Add charger", "Center")
    assert "no change" in press(fleet, "Undo")
    fleet.new_charger.boxes["power"].value, fleet.wait.value = -5, -1
    assert "power must be above 0" in press(fleet, "Suggest next sites", "West")
    assert "wait must be" in press(fleet, "Size the plugs")
    assert explorer.flow.scenario == explorer.scenario == corridor()


@pytest.fixture
def endless(monkeypatch):
    """Makes a solve at twice the demand last until it is called off. The event says that it has begun."""
    begun = Event()

    def assign(scenario, *arguments, **options):
        deadline = Deadline("Assigning", 60, progress=False)
        while scenario.rates.sum() == 2 and deadline.in_time():
            deadline.report("round 7")
            begun.set()
        return evlab.assign(scenario, *arguments, **options)

    monkeypatch.setattr(answer, "assign", assign)
    return begun


def test_a_long_solve_shows_progress_gives_way_and_is_cancelled(endless):
    explorer, fleet, settings = controls(one_station(1, 3))
    settings.demand.value = 2
    assert endless.wait(60) and "Assigning: round 7" in fleet.worker.message.value
    settings.demand.value = 3
    assert explorer.flow.demand == 3 and "evlab-stale" not in explorer._answer._dom_classes

    endless.clear()
    settings.demand.value = 2
    assert endless.wait(60)
    fleet.worker.cancel_button.click()
    assert explorer.flow is None and "Cancelled" in said(fleet)
    assert "evlab-stale" in explorer._answer._dom_classes


def test_a_fault_is_shown_and_the_solve_can_be_tried_again(monkeypatch):
    explorer, fleet, settings = controls(one_station(1, 3))
    monkeypatch.setattr(answer, "assign", lambda *_, **__: 1 / 0)
    settings.demand.value = 2
    with pytest.raises(ZeroDivisionError):
        said(fleet)
    assert "ZeroDivisionError" in fleet.worker.message.value
    monkeypatch.undo()
    fleet.worker.retry_button.click()
    assert explorer.flow.demand == 2


def test_the_next_site_serves_most_and_is_marked():
    explorer, fleet, settings = controls(scenario := line())
    settings.speed.value, fleet.budget.value = 0.5, 1
    assert "Added C, to serve the most trips on empty roads: proved best" in press(
        fleet, "Suggest next sites"
    )
    assert explorer.flow.served == 1 and explorer.scenario.chargers == (Charger("C", 75, 3, 4),)
    assert json.loads(explorer._map.state)["chosen"]["data"]["name"] == ["C"]
    assert rerun(explorer, scenario) == explorer.scenario
    press(fleet, "Undo")
    assert explorer.scenario == scenario.scaled(power=0.5)


def test_the_scenarios_own_candidates_save_time_once_all_are_served():
    candidates = [
        Charger("A", 9, site_cost=30),
        Charger("C", 300, site_cost=30),
        Charger("D", 9, site_cost=99),
    ]
    explorer, fleet, _ = controls(scenario := line(chargers=[Charger("C", 20)], candidates=candidates))
    fleet.budget.value = 29
    assert "No site within this budget" in press(fleet, "Suggest next sites")
    fleet.budget.value = 30
    assert "Added C, to save electric drivers" in press(fleet, "Suggest next sites")
    assert explorer.scenario.chargers[1] == candidates[1] and len(explorer.scenario.candidates) == 2
    assert rerun(explorer, scenario) == explorer.scenario


def test_one_budget_buys_sites_and_plugs():
    sites = [Charger(node, 20, site_cost=300, plug_cost=80) for node in "BC"]
    old = Charger("B", 20, plugs=1, site_cost=0, plug_cost=80)
    demand = [("A", "D", 12), ("A", "E", 3)]
    scenario = line(chargers=[old], candidates=sites[1:], patience=60).replace(demand=demand)
    explorer, fleet, settings = controls(scenario)
    settings.speed.value, fleet.money.value = 0.5, 70
    assert "Nothing within this budget" in press(fleet, "Build sites and plugs")
    fleet.money.value = 900
    found = evlab.build(scenario.scaled(power=0.5), budget=900)
    assert f"new stations: C. That serves {found.served:.1%}" in press(fleet, "Build sites and plugs")
    assert explorer.scenario.chargers == found.scenario.chargers
    assert explorer.flow.served == pytest.approx(found.served) and found.served > found.served_before
    assert rerun(explorer, scenario) == explorer.scenario


def test_a_build_keeps_the_scenarios_rules():
    sites = [Charger("B", 20, site_cost=300), Charger("D", 20, site_cost=300, required=True, most_plugs=2)]
    rule = evlab.Quota("sites", nodes=["B"], least=1)
    explorer, fleet, _ = controls(scenario := line(candidates=sites, patience=60, rules=[rule]))
    fleet.money.value = 400
    assert "problem" in press(fleet, "Build sites and plugs") and explorer.scenario == scenario
    fleet.money.value = 700
    press(fleet, "Build sites and plugs")
    assert {each.node for each in explorer.scenario.chargers} == {"B", "D"}
    assert rerun(explorer, scenario) == explorer.scenario


def test_plugs_are_sized_from_an_overload():
    # Two plugs' worth of visits waits 13.3 minutes at three plugs, and 2.6 at four (Erlang's formula).
    explorer, fleet, _ = controls(scenario := one_station(4, 1))
    assert "A 1 → 4" in press(fleet, "Size the plugs") and "assume" not in said(fleet)
    assert explorer.flow.stations["wait"][0] == pytest.approx(60 / 23)
    assert rerun(explorer, scenario) == explorer.scenario
    assert "No plug is needed" in press(fleet, "Size the plugs")


def test_habits_are_set_for_one_type_or_all_and_undone():
    explorer, fleet, _ = controls(scenario := corridor().replace(patience=90))
    boxes, (first, *others) = fleet.habits.boxes, scenario.vehicles
    assert "Change a box" in press(fleet, "Set habits")
    fleet.habits.kind.value = 0
    boxes["charge_to"].value, boxes["top_speed"].value, boxes["breaks"].label = 70, 90, "45 min after 4.5 h"
    press(fleet, "Set habits")
    first = first.replace(charge_to=0.7, top_speed=90, breaks=evlab.Breaks(270, 45))
    assert explorer.scenario.vehicles == (first, *others)
    fleet.habits.kind.value = -1
    press(fleet, "Drive as observed")
    expected = scenario.replace(vehicles=[car.as_driven() for car in (first, *others)])
    assert (
        rerun(explorer, scenario) == explorer.scenario == expected and boxes["charging_speed"].value == 0.77
    )
    assert explorer.flow.delay == pytest.approx(evlab.assign(expected, "user").delay, rel=1e-3)
    boxes["charge_to"].value = 120
    assert "must be at most 1" in press(fleet, "Set habits")
    press(fleet, "Undo")
    assert boxes["charging_speed"].value == 1


def test_a_node_is_found_and_marked_by_a_name_of_its_own():
    nodes = {"node": list("ABCDE"), "name": ["Aston", "Mill", "Mill", None, "Eden"]}
    scenario = line(patience=5)
    explorer, fleet, _ = controls(scenario.replace(network=scenario.network.replace(nodes=nodes)))
    assert fleet.node.value == "Aston"
    fleet.node.value = "eden"
    assert fleet.node.node == "E" and [name for *_, name in explorer._map.marked] == ["Eden"]
    assert "no node" in press(fleet, "Add charger", "Mill")
    fleet.node.pick(2)
    assert fleet.node.node == "C"


def test_the_trip_view_follows_the_fleet_view():
    explorer, _, settings = controls(corridor())
    explorer._tabs.selected_index, view = 1, explorer._trip
    view.vehicle.label, view.destination.value, settings.speed.value = "Saloon", "H5", 0.5
    slow = corridor().scaled(power=0.5)
    assert explorer.trip.total_time == evlab.route(slow, "West", "H5", "Saloon").total_time
    view.traffic.value, settings.demand.value = True, 0.5
    busy = evlab.route(explorer.scenario, "West", "H5", "Saloon", traffic=explorer.flow)
    assert explorer.trip.total_time == busy.total_time and busy.waiting_time
    view.initial.value = 10
    assert explorer.trip is None and "out of range" in said(view)


def test_a_scenario_with_no_demand_opens_on_a_trip():
    explorer, *_ = controls(seven_node().replace(demand=[]))
    assert explorer._tabs.selected_index == 1 and explorer.trip.path == [1, 4, 7]


def test_names_stay_text():
    explorer, fleet, _ = controls(awkward())
    shown = press(fleet, "Add charger") + press(fleet, "Size the plugs") + explorer._code.value
    assert explorer.trip and "&lt;b&gt;" in shown and "<b>" not in shown + said(explorer._trip)


def test_nodes_are_found_by_typing_or_clicking_and_are_marked():
    scenario = problems.grid(20, 2, 1).replace(chargers=[Charger(77, 50, name="Old Mill")])
    explorer, fleet, _ = controls(scenario)
    fleet.node.value = "39"
    assert fleet.node.options[:3] == ("39", "390", "391") and len(fleet.node.options) == 12
    fleet.node.value = "old mill "
    assert fleet.node.node == 77 and [name for *_, name in explorer._map.marked] == ["77"]

    explorer, fleet, _ = controls(scenario := evlab.load(STARTER))

    def click(town):
        x, y = places(scenario.network)[scenario.network.position(town, "town")] + 900
        explorer._map._handle_custom_msg({"x": x, "y": y}, [])

    click("Elgin")
    assert fleet.node.value == "Elgin"
    explorer._tabs.selected_index = 1
    click("Dundee")
    click("Braemar")
    assert explorer.trip.path == ["Dundee", "Perth", "Braemar"]
    assert [name for *_, name in explorer._map.marked] == ["Dundee", "Braemar"]
    assert np.count_nonzero(explorer._drawn.roads["size"]) == 2


@pytest.mark.slow
def test_in_a_real_jupyterlab_the_map_outlives_a_reload_and_per_cents_can_be_typed(page, tmp_path):
    from playwright.sync_api import expect

    code = 'import evlab\nevlab.explore(evlab.examples.seven_node(), "system", subflows=10)'
    with running_cell(page, tmp_path, code) as events:
        page.get_by_text("1 → 4 → 7").wait_for()
        with page.expect_response(
            lambda response: response.request.method == "PUT" and "ipynb" in response.url
        ):
            page.keyboard.press("Control+s")
        page.reload()
        page.get_by_text("1 → 4 → 7").wait_for()
        page.get_by_text("Flows (widest: 24").wait_for(timeout=60_000)
        assert hover(page, places(seven_node().network)[0], "1")["Visits an hour"] == 60

        set_slider(page, "N (0", 0)
        set_slider(page, "Electric", "20%")
        page.get_by_role("tab", name="Keep").click()
        expect(page.locator(".evlab pre")).to_contain_text("scaled(electric=0.2)", timeout=PATIENT)
        # anywidget says this after two seconds on a busy machine, and then goes on to draw.
        assert set(events) <= {"[anywidget] Failed to initialize model."}


@pytest.mark.slow
def test_in_a_real_jupyterlab_from_a_cold_cache(page, tmp_path):
    from playwright.sync_api import expect

    def shows(scenario):
        flow = evlab.assign(scenario, "user")
        now = page.locator(".evlab tr", has_text="Minutes lost").locator("td").nth(2)
        expect(now).to_have_text(f"{flow.delay:.2f}", timeout=PATIENT)
        return flow

    scenario = corridor().replace(chargers=[Charger("Centre", 150, 4, 8, price=0.5)], patience=90)
    code = f"import evlab\nevlab.explore(evlab.load({str(scenario.save(tmp_path / 'few.toml'))!r}))"
    with running_cell(page, tmp_path, code, NUMBA_CACHE_DIR=str(tmp_path / "cache")) as events:
        page.get_by_text("Compiling the solvers").wait_for()
        shows(scenario)
        assert not re.search(r"\b(inf|nan)\b", page.locator(".evlab").inner_text())
        set_slider(page, "Winter", 1.1)
        shows(scenario := scenario.scaled(consumption=1.1))

        page.get_by_role("button", name="Suggest next sites").click()
        nodes = re.match(r"Added (\w+), (\w+),", page.get_by_text("proved best").inner_text()).groups()
        sites = [Charger(node, 150, 3, 4, price=0.5) for node in nodes]
        best = evlab.site(evlab.with_candidates(scenario, 150, setup=3), budget=2)
        assert evlab.site(scenario, sites, budget=2).served == pytest.approx(best.served)
        shows(scenario := scenario.replace(chargers=[*scenario.chargers, *sites]))
        expect(page.get_by_label("Suggested sites")).to_be_checked()

        page.get_by_role("button", name="Size the plugs").click()
        flow = shows(evlab.size(scenario, wait=5).scenario)
        place = places(scenario.network)[scenario.charger_nodes[1]]
        card = hover(page, place, nodes[0])
        assert card["Wait (min)"] == pytest.approx(flow.stations["wait"][1], abs=0.02)
        assert card["Plugs"] == flow.stations["plugs"][1]
        page.mouse.click(*pixel_of(page, place))
        expect(page.get_by_label("At node")).to_have_value(nodes[0], timeout=PATIENT)

        page.keyboard.down("Control")
        for _ in range(5):
            page.mouse.wheel(0, -400)
        page.keyboard.up("Control")
        page.wait_for_function(IN_VIEW, arg=[*places(scenario.network)[0], False])
        page.get_by_label("At node").fill("west")
        page.wait_for_function(IN_VIEW, arg=[*places(scenario.network)[0], True])
        assert not events
