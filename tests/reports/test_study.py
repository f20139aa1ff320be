"""The study report. Most tests run its cells in this process and draw nothing, which is quick."""

import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from browsing import hover, pixel_of
from bs4 import BeautifulSoup
from generated import STARTER
from report_kit import NAME, RUSH, line, report_of

import evlab
from evlab import Charger, FirstCome, Network, Scenario
from evlab.reports import wording
from evlab.viz import maps
from evlab.viz.layout import places

QUICK = {"shares": [0.5], "days": 1, "time_limit": float("inf")}


@pytest.fixture
def study(tmp_path):
    def run(scenario, **given):
        return report_of("study", tmp_path, {"scenario": scenario} | QUICK | given, top="Flows and stations")

    return run


def test_it_leads_with_the_answer(study):
    report = study(line(plugs=1, flow=6))
    # Three visits an hour of 10 minutes at one plug wait 5 minutes, by Pollaczek and Khinchine.
    assert report.page.h1.text == NAME
    assert [tile.text for tile in report.page.select("dd")][:5] == ["100", "100", "15", NAME, "5"]
    assert "Of 3 electric trips an hour, 100% are served. On average, one loses 15 minutes" in report.top
    assert "30 kW on average" in report.top and "add up to 60 kW" in report.top
    assert "first come, first served, which the scenario did not set" in report.top
    assert "patience" not in report.top
    assert [part.text for part in report.page.select("h2")][:2] == ["What to do first", "Flows and stations"]


def test_queues_are_the_scenarios_own_or_as_asked(study):
    report = study(line(plugs=1, flow=6, queue=FirstCome(spread=1)))
    assert "did not set" not in report.top and f"{NAME} (10 minutes)" in report.top
    report = study(line(plugs=1, flow=6), first_come=False)
    assert "did not set" not in report.top and f"{NAME} (10 minutes)" in report.top


@pytest.mark.filterwarnings("ignore:In the simulation")
def test_an_overloaded_scenario_states_its_patience_and_the_plugs_that_mend_it(study):
    report = study(line(plugs=1, flow=20))
    assert "cannot take all who would charge, so a patience is assumed" in report.top
    assert "more than 60 minutes plus 25% of the trip's time" in report.top
    # The allowance is 90 minutes, so the wait grows to 80, which is that of a plug in use 16/17 of the time.
    assert report.user.served == pytest.approx(6 * 16 / 17 / 10, rel=1e-4)
    assert "56.5% are served and 43.5% give up because of queues" in report.top
    assert f"Add 2 plugs to today's stations: 2 at {NAME}. Then" in report.top
    assert "from 56.5% to 100%" in report.top and "That keeps each station's mean wait within 5" in report.top
    assert "Each hour, it serves 4.4 more trips and saves drivers" in report.top


def test_unreachable_trips_are_grouped_and_a_site_is_found(study):
    trips = [("A", "C", 4), ("A", "D", 10), ("B", "Isle", 2), ("B", "A", 4)]
    scenario = line(demand=trips)
    report = study(scenario)
    assert "Some trips have no plan at all, so a patience is assumed" in report.top
    assert "20% are served, 50% are out of range and 30% have no road" in report.top
    assert re.search(r"Open 1 station with plugs of 60 kW: C(-D 1)? \(2 plugs\)", report.top)
    assert "trips that need a charge goes from 20% to 70%" in report.top
    assert report.origins.values.tolist() == [["B", "no road", 6, 2, "A"], ["A", "out of range", 5, 1, "D"]]
    with pytest.raises(evlab.Infeasible, match="'A' to 'D'"):
        study(scenario, drop_unreachable=False)


def test_the_scenarios_candidates_and_a_given_patience_are_used(study):
    scenario = line(demand=[("A", "D", 10)], candidates=[Charger("C", 60, name="Yard", site_cost=500)])
    assert "Open 1 station with plugs of 60 kW: Yard" in study(scenario).top
    report = study(scenario, patience=5)
    assert "assumed" not in report.top and "more than 5 minutes takes" in report.top
    assert "new stations found none that help" in report.top and "out of time" not in report.top


def test_a_numbered_node_is_told_by_its_name_or_its_degrees():
    nodes = {"node": [1, 2, "C"], "x": [-3.5, 1, 2], "y": [56.25, -1, 0], "name": [None, "Leeds", "Hull"]}
    network = Network([(1, 2, 5), (2, "C", 5)], nodes, geographic=True)
    assert wording.places(network, ["C", 2, 1]) == ["Hull", "Leeds", "1 at 56.250° N 3.500° W"]


def test_a_long_trip_gets_all_the_stations_that_it_needs(study):
    report = study(line(demand=[("A", "D", 10)], chargers=[], candidates=[Charger(at, 60) for at in "ABC"]))
    assert "There are no stations." in report.top and re.search(
        r"Open 2 stations.*: [BC] .* and [BC] ", report.top
    )


@pytest.mark.slow
def test_a_profile_gives_the_worst_hour_and_the_peak(study):
    report = study(line(plugs=2, flow=20, profile=RUSH), days=30)
    # Those who set off from 17:00 reach B an hour later.
    assert re.search(r"minutes, from 1[89]:00\)", report.top) and "busiest hour, from 18:00" in report.top
    assert "add up to 120 kW" in report.top and "within 5 minutes in every hour" in report.top
    assert report.peaks.estimated["wait"].iloc[0] == pytest.approx(report.run.hours["wait"].max(), rel=0.25)


def test_the_best_plug_is_named(study):
    report = study(STARTER, shares=None, replications=0)
    exact = report.user.plug_values(progress=False).loc[report.plugs.index]
    assert f"helps most at {exact.loc[exact['minutes_saved'].idxmax(), 'name']}." in report.top
    assert report.growth["share"].tolist() == pytest.approx([1.75 * n for n in range(1, 9)])


def test_what_if_compares_with_the_scenario_as_it_was(study):
    report = study(line(), demand=2, electric=0.25, consumption=1.2, price=3)
    assert "Demand is 2 times" in report.top and "changes nobody's plan" in report.top
    station = report.changed.stations.iloc[0]
    assert station[["energy_before", "energy_after"]].tolist() == pytest.approx([5 * 10, 5 * 18])
    assert station[["revenue_before", "revenue_after"]].tolist() == pytest.approx([25, 135])


def test_a_baseline_is_judged_with_the_same_patience(study):
    report = study(line(flow=20), baseline=line(plugs=1, flow=20, name="Today"))
    assert "Against Today" in report.text and "a charge goes from 56.5% to 100%" in report.text
    assert "it is compared with needs a patience" in report.top
    assert report.changed.stations["plugs_change"].tolist() == [2]
    assert "served 56.47 100" in report.text
    assert not any("_" in heading.text for heading in report.page.select("th"))


def test_reading_options_are_used_and_public_roads_are_credited(study, tmp_path):
    (tmp_path / "roads.csv").write_text("source,target,time,osmid\nA,B,2,77\n")
    report = study(tmp_path / "roads.csv", options={"time_unit": "h", "demand": [["A", "B", 5]]})
    assert "A mean trip takes 120 minutes" in report.top and "© OpenStreetMap contributors" in report.text
    assert "Speth" in study(line(name="trucks-NL")).text


def test_it_leads_with_the_trips_that_need_a_charge_by_region_and_name(study):
    """Of 20 electric trips, 10 need no charge, 5 charge at B, and 5 from C to Isle have no road."""
    nodes = {"node": [*"ABCD", "Isle"], "region": ["West", "West", "East", "East", ""]}
    roads = Network(line().network.arcs, nodes | {"name": ["Ayr", None, "Crewe", None, None]})
    report = study(line(network=roads, demand=[("A", "B", 20), ("A", "C", 10), ("C", "Isle", 10)]))
    assert [tile.text for tile in report.page.select("dd")][:2] == ["50", "75"]
    assert (
        "need a charge, 50% are served. By region, that runs from 0% in East to 100% in West." in report.top
    )
    assert "Such trips are 50% of all electric ones" in report.top and "sets off from Crewe" in report.text


def test_it_says_which_drivers_it_assumed(study):
    assert "Drivers are ideal" in study(line(), replications=0).top
    car = line().vehicles[0].replace(battery=40, curve=[(0, 100), (0.8, 40)]).as_driven()
    flat = study(line(vehicles=[car.replace(curve=None)]), replications=0).top
    assert "no charging curve" in flat and "as observed" not in flat
    assert "as observed: they charge to 80% or more" in study(line(vehicles=[car]), replications=0).top


def test_in_a_peak_drivers_give_up_and_the_hour_is_named(study):
    rush = [0.2] * 17 + [6.0] + [0.2] * 6
    report = study(line(plugs=1, flow=10, profile=rush, patience=30), days=30)
    assert report.run.settings.policy == "divert" and report.run.hours["wait"].max() < 30
    served = wording.percent(report.run.service["served"][17])
    assert f"set off in the hour from 17:00, only {served} are" in report.top
    assert float(report.page.dd.text) == pytest.approx(100 * report.run.served_charging, abs=0.051)
    assert report.page.select("dt")[1].text.endswith("in the steady hour")
    assert "If all stayed, the longest would be" in report.top


def test_counts_that_the_file_names_are_compared_with_no_what_if(study, tmp_path):
    file = line().save(tmp_path / "counted.toml")
    file.write_text(f'counts = "counts.csv"\n{file.read_text()}')
    (tmp_path / "counts.csv").write_text("source,target,count\nA,B,11\nB,C,90\n")
    report = study(file, demand=2, replications=0)
    assert "checked against 2 observations" in report.top and report.fit.note in report.top
    assert "not been scored" not in report.text
    assert report.fit.table["modelled"].tolist() == pytest.approx([10, 10])


def test_advice_whose_gain_rounds_to_nothing_is_left_out(study):
    report = study(line(plugs=4, flow=10), replications=0)
    assert 0 < report.plugs["minutes_saved"].iloc[0] < 0.5
    assert "Nothing is urgent" in report.top and "single plug" not in report.top


def test_advice_from_a_search_that_ran_out_of_time_says_so(study, monkeypatch):
    build = evlab.build
    monkeypatch.setattr(evlab, "build", lambda *a, **k: replace(build(*a, **k), status="stopped"))
    assert (
        "before the search ran out of time, add 2 plugs" in study(line(plugs=1, flow=20), replications=0).top
    )


def test_a_model_that_met_no_observation_says_so_first(study):
    report = study(line(), replications=0)
    assert "not been scored against any observation" in report.text.partition("What to do first")[0]
    assert "cut short" not in report.text


@pytest.mark.filterwarnings("ignore:In the simulation")
def test_what_was_cut_short_is_said_first(study):
    report = study(line(plugs=1, flow=20, profile=RUSH), days=None, time_limit=0)
    first = report.text.partition("What to do first")[0]
    assert "divert ran out of time, so in this one all keep to their plans" in first
    assert "One more plug was tried at 0 of 1 station" in first
    assert report.run.settings.policy == "user optimum" and "simulated day" not in first


def jammed():
    arcs = {"source": ["A"], "target": ["B"], "time": 10, "capacity": 100}
    return Scenario(Network(arcs, law=evlab.SpeedDensity()), [("A", "B", 150)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
@pytest.mark.parametrize(
    ("scenario", "given", "said"),
    [
        (line(vehicles=[]), {}, "A mean trip takes 120 minutes. This scenario has no electric vehicles."),
        (line(vehicles=[], chargers=[], demand=[("B", "A", 3)]), {}, "No road serves 3 trips an hour"),
        (line(demand=[("B", "A", 4)]), {}, "0% are served and 100% have no road"),
        (line(demand=[]), {}, "no trips to study"),
        (line(demand=[("A", "A", 5)]), {}, "no trips to study"),
        (line(demand=[("A", "B", 5)]), {}, "Nobody stops to charge."),
        (line(plugs=None), {}, "Add 2 plugs"),
        (line(name=" "), {}, "scenario \n"),
        (line(chargers=[Charger("B", 60, plugs=4, grid=30)]), {}, "Relieve B, where waits are too long"),
        (line(chargers=[Charger("B", 60, plugs=1, room=0)]), {}, "turned away/h"),
        (line(profile=[0] * 167 + [1]), {"days": None}, "Mon 00:00"),
        (line(flow=1e-3), {"days": None}, "Nothing is urgent"),
        (jammed(), {}, "every figure is for 50% of it"),
        (line(), {"demand": 0}, "no trips to study"),
        (line(), {"electric": 0}, "no electric vehicles"),
        (line(), {"electric": 1, "price": 0, "shares": [0, 1]}, "Of 10 electric trips"),
        (line(), {"consumption": 100}, "100% are out of range"),
        (line(), {"patience": 0, "detour": 0}, "100% would lose too long"),
        (line(), {"replications": 0}, "With no simulation"),
        (line(), {"replications": 1, "gap": 0.5}, "1 replication of 1 day"),
        (line(profile=RUSH), {"days": 0.25}, "busiest hour"),
        (line(), {"baseline": jammed()}, "its figures are for 50% of it"),
        (
            line(plugs=1, flow=20, demand=[("A", "C", 20), ("A", "D", 1)]),
            {"time_limit": 0},
            "tried at 0 of 1",
        ),
    ],
)
def test_odd_scenarios_and_the_ends_of_the_parameters(study, scenario, given, said):
    assert said in study(scenario, **given).text


@pytest.mark.parametrize(
    "given",
    [
        *({name: -1} for name in ("demand", "consumption", "price", "patience", "replications", "seed")),
        *({name: -1} for name in ("time_limit", "wait", "days", "gap", "detour")),
        {"options": {"speed_unit": "mph"}, "scenario": ""},
        {"electric": 30},
        {"shares": [30]},
        {"baseline": line(demand=[])},
    ],
    ids=lambda given: next(iter(given)),
)
def test_a_bad_parameter_is_named(study, given):
    with pytest.raises(evlab.InputError, match=next(iter(given))):
        study(**{"scenario": line()} | given)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """The report of the starter study with awkward names, made by the runner."""
    folder, starter = tmp_path_factory.mktemp("study"), evlab.load(STARTER)
    chargers = [starter.chargers[0].replace(name=NAME), *starter.chargers[1:]]
    scenario = starter.replace(name=NAME, chargers=chargers)
    parameters = {"scenario": scenario.save(folder / "s.toml"), "shares": [0.1], "time_limit": 60}
    report = evlab.reports.run("study", parameters, out=folder)
    return SimpleNamespace(uri=report.as_uri(), folder=folder, flow=evlab.assign(scenario, "user"))


def opened(page, sent):
    """Open the report with the network blocked, and return the list of what it asks for and complains of."""
    faults = []
    page.context.set_offline(True)
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url)
    )
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.goto(sent.uri)
    page.wait_for_selector(".evlab-drawn")
    return faults


@pytest.mark.slow
def test_offline_a_reader_zooms_hovers_and_sorts(sent, page):
    faults, network, stations = opened(page, sent), sent.flow.scenario.network, sent.flow.stations
    assert page.title() == page.inner_text("h1") == NAME
    perth, dundee = places(network)[network.positions(["Perth", "Dundee"], "")]

    def apart():
        return abs(pixel_of(page, perth)[0] - pixel_of(page, dundee)[0])

    before = apart()
    page.mouse.move(*pixel_of(page, perth))
    page.keyboard.down("Control")  # the wheel alone scrolls the page
    page.mouse.wheel(0, -400)
    page.keyboard.up("Control")
    page.wait_for_timeout(500)
    assert apart() > 1.3 * before
    assert hover(page, perth, NAME)["Wait (min)"] == pytest.approx(stations["wait"][0], abs=0.011)

    table = page.locator("table").first
    table.get_by_role("button", name="kWh/h").click()
    by_energy = stations.sort_values("energy", ascending=False)["name"].tolist()
    assert table.locator("td:first-child").all_inner_texts() == by_energy
    assert by_energy != stations.sort_values("wait", ascending=False)["name"].tolist()
    assert faults == []


@pytest.mark.slow
def test_in_print_the_map_is_static_and_nothing_is_cut_off(sent, page):
    opened(page, sent)
    page.set_viewport_size({"width": 642, "height": 970})  # A4, within its margins
    page.emulate_media(media="print")
    assert page.locator(".evlab-map > img").is_visible() and not page.locator(".evlab-live").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 642
    boxes = page.locator(".evlab-sortable")
    assert max(boxes.evaluate_all("boxes => boxes.map(box => box.scrollHeight - box.clientHeight)")) <= 1


@pytest.mark.slow
def test_the_policy_admits_the_street_background_that_the_map_offers(sent):
    policy = BeautifulSoup((sent.folder / "study.html").read_bytes(), "html.parser").select("meta")[1][
        "content"
    ]
    server = re.search(r"img-src data: (\S+);", policy)[1]
    assert f'"{server}/' in json.dumps(maps.content(sent.flow.scenario.network, maps.BACKGROUND)["plot"])


@pytest.mark.slow
def test_the_released_tables_and_figures_keep_their_names(sent):
    saved = {path.name for path in Path(sent.folder).glob("*/study/*")}
    tables = ("stations", "vehicle_types", "optima", "tolls", "fees", "one_more_plug", "simulation")
    assert saved >= {*(f"{name}.csv" for name in tables), "flows.png", "flows.pdf", "simulated_waits.png"}


def test_an_estimated_demand_is_saved_and_reported_as_one(study):
    demand = line().demand
    demand.attrs["estimate"] = "These trips are a guess."
    assert "These trips are a guess." in study(line(demand=demand).scaled(demand=1.1), replications=0).top
