import re
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

import nbformat
import psutil
import pytest
from generated import STARTER, awkward

import evlab
from evlab import Charger
from evlab.examples import corridor, seven_node


def controls(scenario):
    explorer = evlab.explore(scenario)
    return explorer, explorer._fleet, explorer._trip


def test_the_papers_controls():
    explorer, fleet, _ = controls(seven_node())
    before = fleet.panel.picture.value
    fleet.speed.value = 10
    assert (
        explorer.flow.mean_time == pytest.approx(154.482473, abs=1e-4) and fleet.panel.picture.value != before
    )
    assert "<td>31.45</td>" in fleet.panel.numbers.value and "+123.03" in fleet.panel.numbers.value
    fleet.speed.value, fleet.subflows.value = 1, 10
    assert explorer.flow.mean_time == pytest.approx(31.531897)
    fleet.subflows.value = 1
    assert (
        explorer.flow is None
        and "jams" in fleet.panel.message.value
        and fleet.panel.answer.layout.display == "none"
    )
    fleet.reset()
    assert explorer.scenario == seven_node() and not fleet.panel.message.value
    fleet.refresh()
    assert explorer.flow.rounds == 1  # warm


def test_edits_come_back_as_a_scenario_as_code_and_as_a_file(tmp_path):
    explorer, fleet, _ = controls(scenario := corridor())
    fleet.demand.value, fleet.electric.value, fleet.optimum.value = 0.8, 0.12, "user"
    for node, action in (
        ("M3", "Remove charger"),
        ("M4", "Add plug"),
        ("M1", "Add charger"),
        ("M1", "Remove plug"),
    ):
        fleet.node.label = node
        fleet.buttons[action].click()
    plugs = {charger.node: charger.plugs for charger in explorer.scenario.chargers}
    assert ("M3" in plugs, plugs["M4"], plugs["M1"]) == (False, 9, 3)
    assert explorer.flow.mean_time == pytest.approx(
        evlab.assign(explorer.scenario, "user").mean_time, rel=1e-4
    )
    names = {"scenario": scenario, "evlab": evlab}
    exec(explorer.code, names)
    assert names["changed"] == explorer.scenario

    explorer._path.value = str(tmp_path / "found.toml")
    explorer._save()
    fleet.demand.value = 0.5
    explorer._save()
    assert "exists" in explorer._saved.value and evlab.load(tmp_path / "found.toml") == names["changed"]


def test_what_cannot_be_done_is_explained_in_place():
    explorer, fleet, _ = controls(corridor())
    fleet.node.label = "West"
    fleet.buttons["Add plug"].click()
    assert "no charger at West" in fleet.panel.message.value and explorer.flow
    fleet.electric.value = 0.9
    assert "too few plugs" in fleet.panel.message.value and explorer.scenario.electric_share == pytest.approx(
        0.9
    )


def test_the_trip_view_follows_the_fleet_view():
    explorer, fleet, view = controls(corridor())
    explorer._tabs.selected_index = 1
    view.vehicle.label, view.destination.label, fleet.speed.value = "Saloon", "H5", 0.5
    assert (
        explorer.trip.total_time
        == evlab.route(corridor().scaled(power=0.5), "West", "H5", "Saloon").total_time
    )
    view.initial.value = 0.1
    assert explorer.trip is None and "out of range" in view.panel.message.value


def test_a_scenario_with_no_demand_opens_on_a_trip():
    explorer, *_ = controls(seven_node().replace(demand=[]))
    assert explorer._tabs.selected_index == 1 and explorer.trip.path == [1, 4, 7]


def test_names_stay_text():
    explorer, fleet, _ = controls(awkward())
    assert "&lt;b&gt;" in fleet.panel.numbers.value
    fleet.buttons["Add charger"].click()
    fleet.demand.value, fleet.speed.value = 3, 0.1
    assert all("<b>" not in part.value for part in (fleet.panel.message, fleet.panel.numbers, explorer._code))


def test_a_click_on_the_map_picks_a_node(need):
    need("ipyleaflet")
    explorer, fleet, view = controls(evlab.load(STARTER))

    def click(latitude, longitude):
        explorer._map.widget._handle_leaflet_event(
            None, {"event": "interaction", "type": "click", "coordinates": [latitude, longitude]}, None
        )

    click(57.6, -3.3)
    assert fleet.node.label == "Elgin"
    explorer._tabs.selected_index = 1
    click(56.5, -3.0)
    click(57.0, -3.4)
    assert explorer.trip.path == ["Dundee", "Perth", "Braemar"]
    assert len(explorer._map.roads.data["features"][-1]["geometry"]["coordinates"]) == 2


@pytest.fixture
def lab(tmp_path):
    """`evlab lab` on loopback, in a folder with a notebook that explores the corridor."""
    cell = nbformat.v4.new_code_cell("import evlab\n\nevlab.explore(evlab.examples.corridor())")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "explore.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ["--no-browser", "--allow-root", f"--port={port}", "--IdentityProvider.token=secret"]
    options += ["--LabApp.news_url=None", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options += ["--LabApp.extension_manager=readonly", f"--LabApp.workspaces_dir={tmp_path / 'spaces'}"]
    server = subprocess.Popen([sys.executable, "-m", "evlab", "lab", str(tmp_path), *options])
    try:
        for _ in range(300):
            with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/api"):
                break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/lab/tree/explore.ipynb?token=secret"
    finally:
        for process in (*psutil.Process(server.pid).children(recursive=True), server):
            with suppress(psutil.Error):
                process.kill()
        server.wait()


def test_in_a_real_jupyterlab(page, lab, tmp_path):
    from playwright.sync_api import expect

    def shows(scenario):
        now = page.locator(".evlab table").first.locator("tbody tr").first.locator("td").nth(2)
        expect(now).to_have_text(f"{evlab.assign(scenario).mean_time:.2f}", timeout=180_000)

    page.goto(lab)
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle", timeout=120_000)
    page.locator(".jp-Cell .cm-content").first.click()
    page.keyboard.press("Control+Enter")
    shows(corridor())

    demand = page.locator(".widget-slider", has_text="Demand")
    track = demand.locator(".noUi-base").bounding_box()
    demand.locator(".noUi-handle").hover()
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] * (1.3 - 0.05) / 2.95, track["y"], steps=5)
    page.mouse.up()
    expect(demand.locator(".widget-readout")).to_have_text("1.30")
    shows(busier := corridor().scaled(demand=1.3))

    page.get_by_label("At node").select_option(label="V3")
    page.get_by_role("button", name="Add charger").click()
    shows(busier.replace(chargers=[*busier.chargers, Charger("V3", 150, 3, 4)]))
    expect(page.locator(".evlab table").nth(1).locator("tbody tr").first).to_have_text(re.compile(r"V3\s+4"))
    page.locator(".evlab").screenshot(path=tmp_path / "explorer.png")
