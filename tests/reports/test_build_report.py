"""The build report's sentences, on a line of roads whose answers can be worked out."""

import base64
import json
from dataclasses import replace

import pandas as pd
import pytest
from generated import STARTER
from report_kit import RUSH, line, report_of

import evlab
from evlab import Charger, FirstCome

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")]
QUICK = {"guesses": {}, "curve": [], "replications": 0, "currency": "€"}
COSTS = {"site_cost": 300_000, "plug_cost": 80_000}


def short_of_a_site(**changes):
    """Of 20 electric trips an hour, 10 need no charge, 5 charge at B, and 5 need a station at C too."""
    stations = {
        "chargers": [Charger("B", 60, plugs=1, name="Depot", **COSTS)],
        "candidates": [Charger("C", 60, name="Yard", **COSTS), Charger("Isle", 60, **COSTS)],
    }
    trips = [("A", "B", 20), ("A", "C", 10), ("A", "D", 10)]
    return line(**{"demand": trips, "patience": 60, "queue": FirstCome()} | stations | changes)


@pytest.fixture
def build(tmp_path):
    def run(scenario, **given):
        return report_of("build", tmp_path, {"scenario": scenario} | QUICK | given, top="The stations")

    return run


def test_the_first_screen_has_the_answer_of_the_saved_scenario(build, tmp_path):
    report = build(short_of_a_site(), money=1e6)
    built = evlab.load(tmp_path / "built/built.toml")
    depot, yard = (station.plugs for station in built.chargers)
    plugs = depot - 1 + yard
    cost = 300_000 + 80_000 * plugs
    assert cost <= 1e6 and evlab.assign(built, "user").served_charging == 1
    tiles = [tile.text for tile in report.page.select("dd")]
    assert tiles == [f"€{cost:,}", "1", str(plugs), f"{60 * plugs} kW", "100%"]
    assert f"Open 1 station with plugs of 60 kW: Yard ({yard} plugs)." in report.top
    assert f"{depot - 1} at Depot" in report.top and "€300,000 for sites" in report.top
    assert "50% need a charge, and the share of those that is served goes from 50% to 100%" in report.top
    assert "without it, 50% of electric trips are lost" in report.top and "left at 1" not in report.text
    link = report.page.select_one("a[download='plan.csv']")["href"]
    assert base64.b64decode(link.partition(",")[2]) == (tmp_path / "built/plan.csv").read_bytes()


def test_with_no_question_it_holds_the_wait_in_the_worst_hour(build):
    report = build(short_of_a_site(profile=RUSH), replications=2)
    assert report.plan.worst_wait <= 5 and report.plan.served > 0.98
    assert "in its worst hour is" in report.top and "A simulated week" in report.text


def test_a_budget_for_sites_is_never_called_the_cost(build):
    report = build(short_of_a_site(), budget=300_000)
    assert report.plan.site_count == 1 and report.plan.cost == 300_000 + 80_000 * report.plan.added
    assert report.page.dd.text == f"€{report.plan.cost:,.0f}" and report.plan.added > 2
    assert "The budget of €300,000 pays for sites alone, so it is not the plan's cost" in report.top
    assert report.points["value"].tolist() == pytest.approx([75, 100])


def test_costs_left_at_one_are_pointed_out_until_they_are_given(build):
    scenario = short_of_a_site(chargers=[Charger("B", 60, plugs=1)])
    assert "some costs were left at 1: plug_cost at 1 station" in build(scenario, share=1).top
    report = build(scenario, share=1, plug_cost=1000)
    assert "left at 1" not in report.text and report.plan.cost == 300_000 + 1000 * report.plan.added
    assert "the cost is not money" in build(line(plugs=1), share=1).top


def test_guesses_test_the_plan_and_futures_shape_it(build):
    more = {"twice the trips": {"demand": 2}}
    tested, shaped = (build(short_of_a_site(), share=1, **{kind: more}) for kind in ("guesses", "futures"))
    assert "it fares worst with twice the trips" in tested.top and "as large a share" in shaped.top
    assert shaped.plan.cost == tested.plans["twice the trips"].cost > tested.plan.cost
    assert f"{tested.plan.added} to {shaped.plan.added} new plugs" in tested.top
    assert "Every one of these plans opens Yard" in tested.top


def test_a_guess_with_no_plan_is_a_finding(build):
    report = build(short_of_a_site(), share=1, guesses={"frost": {"consumption": 2}})
    assert "No plan was found with frost" in report.top and "when it serves 0%" in report.top


def test_stages_add_up_and_the_curve_rises(build):
    stages = {2030: {"money": 100_000}, 2035: {"money": 900_000, "demand": 1.5}}
    report = build(short_of_a_site(), stages=stages, curve=[0, 500_000])
    assert "2030: Add 1 plug to today's stations: 1 at Depot. That costs €80,000." in report.top
    assert report.plan.cost == report.points["cost"].sum() and report.plan.flow.electric_demand == 30
    assert report.rows["served_charging"].is_monotonic_increasing and len(report.rows) == 3


def test_a_search_that_ran_out_of_time_says_so(build, monkeypatch):
    engine = evlab.build
    monkeypatch.setattr(evlab, "build", lambda *a, **k: replace(engine(*a, **k), status="stopped"))
    assert "before the search ran out of time, open 1 station" in build(short_of_a_site(), money=1e6).top


@pytest.mark.parametrize(
    ("scenario", "given", "said"),
    [
        (short_of_a_site(), {"money": 0}, "The plan builds nothing."),
        (short_of_a_site(), {"money": 80_000, "wait": 1}, "1 minute that was asked for is missed at"),
        (short_of_a_site(), {"demand": 2, "initial": 0.9, "power": 50}, "Demand is 2 times"),
        (short_of_a_site(patience=None), {}, "so a patience is assumed"),
        (line(demand=[("A", "B", 5)]), {}, "No electric trip needs a charge."),
        (line(plugs=None), {}, "Plugs are unlimited at 1 station"),
        (line(chargers=[]), {"budget": 0}, "The plan builds nothing."),
        (line(plugs=2), {"goal": "time", "budgets": [1]}, "busiest nodes: delay (min)"),
    ],
)
def test_odd_scenarios_and_questions(build, scenario, given, said):
    assert said in build(scenario, **given).text


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"money": 1e6, "share": 0.9}, "Ask one question"),
        ({"money": 1e6, "budget": 1e6}, "Ask one question"),
        ({"budget": 1, "futures": {"a": {}}}, "futures"),
        ({"money": -1}, "money"),
        ({"wait": -1}, "wait"),
        ({"guesses": {"cold": {"consumtion": 2}}}, "Did you mean 'consumption'"),
        ({"stages": {2030: 3e6}}, "stages"),
        ({"electric": 0}, "no electric demand"),
    ],
)
def test_a_bad_question_is_refused(build, given, said):
    with pytest.raises(evlab.InputError, match=said):
        build(short_of_a_site(), **given)


def test_the_starters_report_hides_its_code_and_carries_its_files(tmp_path):
    asked = {"scenario": STARTER, "money": 150_000, "guesses": {}, "curve": [0], "replications": 2}
    page = evlab.reports.run("build", asked, out=tmp_path).read_text("utf-8")
    assert 'class="code"' not in page and 'download="plan.geojson"' in page
    rows = pd.read_csv(tmp_path / "tables/build/plan.csv")
    points = json.loads((tmp_path / "tables/build/plan.geojson").read_bytes())["features"]
    assert [point["geometry"]["coordinates"] for point in points] == rows[["x", "y"]].to_numpy().tolist()
    assert 100_000 < rows["cost"].sum() <= 150_000
    assert evlab.load(tmp_path / "scenarios/build/built.toml").stations.plugs.sum() == rows["plugs"].sum()
